"""Scalar laws U(u)_t + f(u)_x = 0 whose conserved quantity is not their variable."""

import numpy as np
import pytest
import torch
from helpers import grid_of, method_for

import wepinn
from wepinn.reference.choice import reference_solution

PHASE_RATIO, SPEED = 0.38 / 0.62, 2.2846e-3


class Langmuir(wepinn.ScalarLaw):
    """A chromatographic column: (c + F q(c))_t + v c_x = 0, with q = 2c / (1 + 0.05c)."""

    def conserved(self, c):
        return c + PHASE_RATIO * 2 * c / (1 + 0.05 * c)

    def primitive(self, total):
        half = (1 + 2 * PHASE_RATIO - 0.05 * total) / 2
        return total / (half + (half**2 + 0.05 * total).sqrt())

    def flux(self, c, axis):
        return SPEED * c


class Logarithm(wepinn.ScalarLaw):
    """Any flux of U, with u = log U as the variable, so that the plain law is its twin."""

    def __init__(self, plain, speed=1.0):
        self.plain, self.speed = plain, wepinn.parameter("speed", speed)

    def conserved(self, u):
        return u.exp()

    def primitive(self, density):
        return density.log()

    def flux(self, u, axis):
        return self.speed * self.plain(u.exp())


def twins(flux, formula, start, speed="1", boundary="periodic", **terms):
    box = {"t_end": 0.3, "boundary": boundary}
    plain = wepinn.Problem(wepinn.CustomLaw(f"({speed})*({formula})", **terms), start, **box)
    return plain, wepinn.Problem(Logarithm(flux, speed, **terms), f"log({start})", **box)


def burgers(density):
    return density**2 / 2


WAVE, JUMP = "1+0.7*sin(2*pi*x)", "where(x<0.3,2,0.2)"
TWINS = {
    "convex": (burgers, "u^2/2", WAVE),
    "inflection": (lambda d: (d - 1) ** 3, "(u-1)^3", JUMP, "1", "outflow"),
    "varying": (burgers, "u^2/2", WAVE, "1+0.4*sin(2*pi*x)"),
}
TERMS = {"viscous": {"viscosity": 0.02}, "source": {"source": "1+t"}}


def twins_named(name):
    if name in TERMS:
        return twins(*TWINS["convex"], boundary="outflow", **TERMS[name])
    return twins(*TWINS[name])


@pytest.mark.parametrize("kind", ["auto", "finite_volume"])
@pytest.mark.parametrize("name", [*TWINS, *TERMS])
def test_the_reference_does_not_depend_on_the_choice_of_variable(name, kind):
    plain, own = (
        reference_solution(problem, *grid_of(problem), kind=kind, cells=600).values
        for problem in twins_named(name)
    )
    assert (own.exp() - plain).abs().mean() < 1e-3


@pytest.mark.parametrize("name", ["convex", "inflection", "varying"])
def test_the_scaled_entropies_are_entropies_of_the_scaled_density(name):
    """A pair has dq = (d eta / dD) df, so eta' f' = q' D' along z."""
    window = method_for(twins_named(name)[1]).problem
    place = window.place(torch.full((2, 40), 0.3, dtype=torch.float64))
    z = torch.linspace(-0.45, 0.45, 40, dtype=torch.float64)[None]

    def fields(z):
        laws, entropies = window.law.conservation(z, place), window.law.entropy(z, place)
        rows = laws.density, laws.fluxes[0], entropies.density, entropies.fluxes[0]
        return torch.stack(torch.broadcast_tensors(*rows))

    density, flux, entropy, entropy_flux = (fields(z + 1e-6) - fields(z - 1e-6)) / 2e-6
    torch.testing.assert_close(entropy * flux, entropy_flux * density, atol=1e-4, rtol=1e-3)
    assert density.max() > 3 * density.min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("name", [*TWINS, *TERMS])
def test_training_does_not_depend_on_the_choice_of_variable(name):
    plain, own = twins_named(name)
    solution = wepinn.solve(own, progress=False)
    t, x = torch.tensor(solution.t), torch.tensor(solution.x)
    expected = reference_solution(plain, t, [x]).values[0].numpy()
    assert abs(np.exp(solution.u[..., 0]) - expected).mean() < 0.005 * expected.mean()


@pytest.mark.slow
def test_a_column_breaks_through_when_its_shock_condition_says():
    ends = {"left": "12*(t<50)", "right": "outflow"}
    column = wepinn.Problem(Langmuir(), "0", x=(0, 0.1), t_end=120, boundary=ends)
    solution = wepinn.solve(column, progress=False)
    times = np.linspace(60, 100, 401)
    assert times[(solution(t=times, x=0.1)[:, 0] > 6).argmax()] == pytest.approx(77.3, abs=0.3)
    assert solution.metrics["u"]["rel_l1"] < 0.01


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"primitive": lambda self, total: total}, "not the inverse"),
        ({"conserved": lambda self, c: -c, "primitive": lambda self, total: -total}, "must rise"),
    ],
)
def test_a_conserved_quantity_that_cannot_work_is_refused(methods, cause):
    with pytest.raises(wepinn.InputError, match=cause):
        wepinn.Problem(type("Faulty", (Langmuir,), methods)(), "1+x")


def test_the_operator_refuses_such_a_law():
    with pytest.raises(wepinn.InputError, match="conserved quantity"):
        wepinn.solve(wepinn.Problem(Langmuir(), "1+x"), "operator")

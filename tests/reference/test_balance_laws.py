"""References with sources, viscosity and beds, against solutions that are known in closed form."""

import math

import numpy as np
import pytest
import torch
from helpers import grid_of, problem_for, riemann, tensor
from scipy.optimize import brentq

import wepinn
from wepinn import Burgers, Problem, ShallowWater, Sides
from wepinn.problems.domain import mesh
from wepinn.reference.exact import exact_solution
from wepinn.reference.finite_volume import LaxFriedrichs, MusclHancock

GRAVITY = 9.81
BUMP = "max(0,0.2-0.05*(x-10)**2)"


def final(problem, cells, scheme=MusclHancock):
    """The states (m, x) at the end, and their points."""
    t, axes = grid_of(problem, times=2, cells=cells)
    return scheme(problem, cells).solve(t, axes)[:, -1], axes[0]


def test_cole_hopf_has_the_published_slope():
    # Basdevant and others (1986): the steepest slope is 152.00516, at pi t = 1.6037.
    x = tensor([-1e-5, 1e-5])
    u = exact_solution(problem_for("case=viscous"), tensor([1.6037 / math.pi]), [x])[0, 0]
    assert float(u.diff() / x.diff()) == pytest.approx(-152.00516, rel=1e-4)


@pytest.mark.parametrize(
    ("law", "initial", "boundary"),
    [
        (Burgers(viscosity=0.02), "sin(pi*x)+sin(3*pi*x)", Sides(0, 0)),
        (Burgers(viscosity=0.02), "-x", Sides(0, "outflow")),
        (Burgers(viscosity=0.5), "1+sin(2*pi*x)", "periodic"),
        (wepinn.LWR(2, 3, viscosity=0.02), "where(x<0.6,0.3,2)", "outflow"),
    ],
)
def test_finite_volumes_converge_to_cole_hopf(law, initial, boundary):
    problem = Problem(law, initial, t_end=0.3, boundary=boundary)
    errors = []
    for cells in (50, 200):
        exact = exact_solution(problem, *grid_of(problem, times=2, cells=cells))[:, -1]
        errors.append((final(problem, cells)[0] - exact).abs().mean())
    assert errors[1] < min(errors[0] / 8, 5e-4)


@pytest.mark.parametrize(
    ("law", "boundary"),
    [
        (Burgers(source="-u"), "periodic"),
        (Burgers(viscosity=0.1), Sides(1, 0)),
        (wepinn.CustomLaw("u**3", viscosity=0.1), "periodic"),
        (Burgers(), Sides("t", "outflow")),
    ],
)
def test_exact_solutions_step_aside_where_they_do_not_hold(law, boundary):
    problem = Problem(law, "x", boundary=boundary)
    assert exact_solution(problem, *grid_of(problem)) is None


class Forced(Burgers):
    """Its solution is u = 2 + sin(2 pi x - t)."""

    def source(self, state, t, x):
        phase = 2 * math.pi * x - t
        return (2 * math.pi * state - 1) * phase.cos() + 0.04 * math.pi**2 * phase.sin()


SLOPE = "cos(2*pi*x-t)"


@pytest.mark.parametrize(
    ("law", "others", "boundary"),
    [
        (Forced(viscosity=0.01), [], "periodic"),
        (Burgers(source=f"(2*pi*u-1)*{SLOPE}"), [], Sides("2-sin(t)", "outflow")),
        (
            wepinn.Euler(source=[f"(2*pi-1)*{SLOPE}"] * 2 + [f"(2*pi-1)*{SLOPE}/2"]),
            [1, 1],
            "periodic",
        ),
        (
            ShallowWater(
                4,
                bed="0.3*cos(2*pi*x)",
                source=[f"(2*pi-1)*{SLOPE}", f"(2*pi*(1+4*h)-1)*{SLOPE}-2.4*pi*h*sin(2*pi*x)"],
            ),
            [1],
            "periodic",
        ),
    ],
)
def test_second_order_on_a_manufactured_solution(law, others, boundary):
    problem = Problem(law, ["2+sin(2*pi*x)", *others], t_end=0.2, boundary=boundary)
    errors = []
    for cells in (64, 256):
        state, x = final(problem, cells)
        exact = torch.stack([2 + (2 * math.pi * x - 0.2).sin(), *(0 * x + w for w in others)])
        errors.append((state - exact).abs().mean())
    assert math.log(errors[0] / errors[1], 4) > 1.8
    assert errors[1] < 3e-4


def test_viscosity_holds_data_even_where_waves_leave():
    # The steady layer is u = tanh((1 - x) / (2 viscosity)).
    problem = Problem(Burgers(viscosity=0.04), "1", t_end=2, boundary=Sides(1, 0))
    (u,), x = final(problem, 200)
    assert (u - ((1 - x) / 0.08).tanh()).abs().mean() < 1e-3


def test_viscosity_follows_data_that_vary():
    sides = Sides("2-sin(t)", "2-sin(t)")
    (u,), x = final(
        Problem(Forced(viscosity=0.01), "2+sin(2*pi*x)", t_end=0.2, boundary=sides), 256
    )
    assert (u - 2 - (2 * math.pi * x - 0.2).sin()).abs().mean() < 1e-3


def test_a_stiff_source_relaxes_without_overshoot():
    state, _ = final(Problem(Burgers(source="1e5*(0.5-u)"), "sin(2*pi*x)", t_end=0.1), 32)
    torch.testing.assert_close(state, torch.full_like(state, 0.5))


def test_a_solution_that_blows_up_is_reported():
    with pytest.raises(wepinn.InputError, match=r"near t = 1.*Check the source"):
        final(Problem(wepinn.Advection(source="u**2"), "1", t_end=2), 64)


@pytest.mark.parametrize("scheme", [MusclHancock, LaxFriedrichs])
@pytest.mark.parametrize("level", [0.5, 0.1])  # at 0.1, the bump is an island
@pytest.mark.parametrize("boundary", ["wall", "outflow", "periodic", "sides"])
def test_a_lake_at_rest_stays_at_rest(scheme, level, boundary):
    bed = f"{BUMP}+0.002*x*(x>20)"
    if boundary == "sides":
        boundary = Sides({"q": 0}, {"h": level - 0.05})
    depth = f"max(0,{level}-({bed}))"
    problem = Problem(ShallowWater(bed=bed), [depth, "0"], x=(0, 25), t_end=5, boundary=boundary)
    assert final(problem, 100, scheme)[0][1].abs().max() < 1e-12


def steady_depth(x, discharge, outlet):
    """SWASHES 3.1.3 to 3.1.5 (Delestre and others 2013), from Bernoulli's relation."""
    critical = (discharge**2 / GRAVITY) ** (1 / 3)

    def head(h):
        return h + discharge**2 / (2 * GRAVITY * h**2)

    def momentum(h):
        return discharge**2 / h + GRAVITY * h**2 / 2

    def depth(total, bound):
        available = total - max(0, 0.2 - 0.05 * (x - 10) ** 2)
        if available <= head(critical):
            return critical
        return brentq(lambda h: head(h) - available, critical, bound)

    at_crest = head(critical) + 0.2
    if head(outlet) > at_crest:
        return depth(head(outlet), 10)
    if x < 10:
        return depth(at_crest, 10)
    fast = depth(at_crest, 1e-3)
    slow = depth(head(outlet), 10)
    return slow if momentum(slow) > momentum(fast) else fast


@pytest.mark.parametrize(
    ("discharge", "level", "t_end"),
    [
        pytest.param(4.42, 2, 20, marks=pytest.mark.slow),
        (1.53, 0.66, 17),
        pytest.param(0.18, 0.33, 50, marks=pytest.mark.slow),
    ],
    ids=["subcritical", "transcritical", "with a shock"],
)
def test_flows_over_a_bump_reach_the_steady_states_of_swashes(discharge, level, t_end):
    # Only the stretch around the bump, where the flow settles sooner.
    law, sides = ShallowWater(bed=BUMP), Sides({"q": discharge}, {"h": level})
    problem = Problem(law, [f"{level}-{BUMP}", "0"], x=(7, 14), t_end=t_end, boundary=sides)
    (h, u), x = final(problem, 70)
    expected = np.array([steady_depth(point, discharge, level) for point in x.tolist()])
    assert abs(h.numpy() - expected).mean() < 0.005 * expected.mean()
    assert (h * u - discharge).abs().mean() < 0.01 * discharge


def test_ritters_dam_break():
    problem = problem_for("case=dry_bed")
    c = math.sqrt(GRAVITY)
    h, u = exact_solution(problem, tensor([0.5]), [tensor([-c, 0, 0.999 * c, 1.001 * c])])[:, 0]
    assert h.tolist() == pytest.approx([1, 4 / 9, 0, 0], abs=1e-6)
    assert u.tolist() == pytest.approx([0, 2 * c / 3, 2 * c, 0], abs=0.01)


@pytest.mark.parametrize(
    ("left", "right"), [([1, 0], [0, 0]), ([0, 0], [1, 1]), ([1, -8], [0.5, 7])]
)
def test_finite_volumes_follow_water_onto_dry_ground(left, right):
    problem = riemann(ShallowWater(), left, right, t_end=0.04)
    exact = exact_solution(problem, *grid_of(problem, times=2, cells=400))[:, -1]
    state, _ = final(problem, 400)
    error = problem.law.conserved(state) - problem.law.conserved(exact)
    assert state[0].min() >= 0
    assert (error.abs().mean(1) < tensor([0.002, 0.015])).all()


def test_water_sloshes_in_a_bowl_as_thacker_found():
    # The surface stays a plane, and after half a period it tilts the other way.
    law, half_period = ShallowWater(bed="0.5*(x**2-1)"), math.pi / math.sqrt(GRAVITY)
    initial = ["max(0,0.5*(1-(x+0.5)**2))", "0"]
    problem = Problem(law, initial, x=(-2, 2), t_end=half_period, boundary="wall")
    (h, _), x = final(problem, 200)
    expected = problem.profile(mesh(-x))[0]
    assert (h - expected).abs().sum() < 0.01 * expected.sum()
    assert h.sum() == pytest.approx(float(expected.sum()), rel=1e-4)

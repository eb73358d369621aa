"""ARZ, friction, a piston and users' own systems, against closed forms."""

import numpy as np
import pytest
import torch
from helpers import grid_of, method_for, riemann, tensor
from scipy.integrate import cumulative_trapezoid

import wepinn
from wepinn import ARZ, InputError, Problem
from wepinn.reference.choice import reference_solution

A, G = 1000, 9.81


class Pipe(wepinn.SystemLaw):
    variables = ("H", "V")

    def flux(self, state, axis):
        return torch.stack([A**2 / G * state[1], G * state[0]])


class Hammer(Pipe):
    def entropy(self, state):
        return ((G / A * state[0]) ** 2 + state[1] ** 2) / 2

    def entropy_flux(self, state, axis):
        return G * state[0] * state[1]


def closure(law, t_end=4):
    ends = {"left": {"H": 70}, "right": {"V": 0}}
    return Problem(law, ["70", "1"], x=(0, 1000), t_end=t_end, boundary=ends)


def macdonald():
    """The long subcritical channel of SWASHES, and its exact depth."""
    x = np.linspace(0, 1000, 1001)
    h = (4 / G) ** (1 / 3) * (1 + np.exp(-16 * (x / 1000 - 0.5) ** 2) / 2)
    slope = (4 / (G * h**3) - 1) * np.gradient(h, x) - 4 * 0.033**2 / h ** (10 / 3)
    z = cumulative_trapezoid(slope, x, initial=0)
    law = wepinn.ShallowWater(manning=0.033, bed=lambda at: np.interp(at, x, z - z[-1]))
    ends = {"left": {"q": 2}, "right": {"h": h[-1]}}
    problem = Problem(law, ["0.75", "2/0.75"], x=(0, 1000), t_end=1500, boundary=ends)
    return problem, x[10:-10], h[10:-10]


def test_a_closed_valve_sends_joukowskys_surge_which_returns_inverted():
    states = reference_solution(closure(Hammer()), tensor([1, 3]), [tensor([900])], cells=64).values
    assert states[0, :, 0].tolist() == pytest.approx([70 + A / G, 70 - A / G], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"entropy_flux": lambda self, s, axis: s[0] * s[1]}, "q' = eta' f'"),
        (
            {
                "entropy": lambda self, s: -Hammer.entropy(self, s),
                "entropy_flux": lambda self, s, axis: -G * s[0] * s[1],
            },
            "not convex",
        ),
        (
            {
                "entropy": lambda self, s: s[0] * s[1],
                "entropy_flux": lambda self, s, axis: (A**2 / G * s[1] ** 2 + G * s[0] ** 2) / 2,
            },
            "not convex",
        ),
        ({"entropy": lambda self, s: s**2}, "one finite number for each state"),
    ],
)
def test_a_wrong_entropy_pair_is_refused_with_what_fails(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        closure(type("Wrong", (Hammer,), changes)())


def test_a_wrong_term_that_vanishes_at_rest_is_found_too():
    class Wrong(wepinn.ShallowWater):
        def entropy_flux(self, state, axis):
            return self.gravity * state[0] ** 2 * state[1]

    with pytest.raises(InputError, match="q' = eta' f'"):
        riemann(Wrong(), [2, 0], [1, 0], 0.05)


@pytest.mark.parametrize("method", ["wepinn_no_entropy", "diffpinn", "vpinn"])
def test_a_system_without_an_entropy_serves_the_methods_that_need_none(method):
    assert method_for(closure(Pipe(), 0.2), method).loss(0).isfinite()


@pytest.mark.parametrize("method", ["wepinn", "wpinn"])
def test_a_method_that_needs_an_entropy_says_so(method):
    with pytest.raises(InputError, match="Pipe has no entropy"):
        method_for(closure(Pipe(), 0.2), method)


@pytest.mark.parametrize("gamma", [0.5, 1, 2])
@pytest.mark.parametrize("sides", [([0.3, 0.6], [0.5, 0.2]), ([0.8, 0.1], [0.3, 0.5])])
def test_the_exact_solution_of_arz_conserves_and_finite_volumes_come_to_it(sides, gamma):
    law = ARZ(gamma=gamma)
    problem = riemann(law, *sides, 0.3)
    t, axes = grid_of(problem, 2, 4000)
    exact = reference_solution(problem, t, axes)
    assert exact.name == "the exact solution"
    gained = law.conserved(exact.values).mean(2).diff()[:, 0]
    entered = -0.3 * law.flux(tensor(sides).T, 0).diff()[:, 0]
    torch.testing.assert_close(gained, entered, atol=2e-4, rtol=0)
    found = reference_solution(problem, t, axes, "finite_volume", 200).values
    assert (found - exact.values)[:, -1].abs().mean() < 3e-3


@pytest.mark.parametrize("gamma", [0.5, 1, 2])
def test_the_entropy_of_arz_falls_at_a_braking_shock_and_not_at_a_contact(gamma):
    law = ARZ(gamma=gamma)

    def production(left, right):
        sides = tensor([left, right]).T
        speed = law.flux(sides, 0).diff()[0] / sides.diff()[0]
        return float(law.entropy_flux(sides, 0).diff() - speed * law.entropy(sides).diff())

    fast, slow = [0.3, 0.9 - 0.3**gamma], [0.6, 0.9 - 0.6**gamma]
    assert production(fast, slow) < -1e-4
    assert production(slow, fast) > 1e-4
    assert production([0.3, 0.4], [0.7, 0.4]) == pytest.approx(0, abs=1e-12)


def test_relaxation_brings_even_traffic_to_its_diagram_and_an_empty_road_is_refused():
    problem = Problem(ARZ(relaxation_time=0.5), ["0.4", "0.1"], t_end=1)
    v = reference_solution(problem, tensor([1]), [tensor([0.5])], cells=64).values[1].item()
    assert v == pytest.approx(0.6 - 0.5 * np.exp(-2), rel=1e-4)
    with pytest.raises(InputError, match="empty stretch"):
        riemann(ARZ(), [0.2, 0.1], [0.2, 0.9], 0.1)


@pytest.mark.slow
def test_friction_settles_on_macdonalds_channel():
    problem, x, h = macdonald()
    state = reference_solution(problem, tensor([1500]), [tensor(x)], cells=100).values[:, 0]
    assert abs(state[0].numpy() - h).mean() < 5e-3 * h.mean()
    assert (state[0] * state[1]).mean() == pytest.approx(2, rel=5e-3)


@pytest.mark.parametrize(("velocity", "side"), [(0.5, "left"), (0.5, "right"), (3, "left")])
def test_a_piston_drives_the_shock_that_rankine_and_hugoniot_give(velocity, side):
    shock = 0.6 * velocity + np.sqrt((0.6 * velocity) ** 2 + 1.4)
    sign, t_end = (1 if side == "left" else -1), 0.6 / shock
    ends = {side: {"u": sign * velocity}}
    problem = Problem(wepinn.Euler(), ["1", "0", "1"], t_end=t_end, boundary=ends)
    x = 0.5 + sign * (tensor([0.05, 0.55, 0.65]) - 0.5)
    states = reference_solution(problem, tensor([t_end]), [x], cells=200).values[:, 0].T
    behind = [shock / (shock - velocity), sign * velocity, 1 + shock * velocity]
    torch.testing.assert_close(states, tensor([behind, behind, [1, 0, 1]]), rtol=0.02, atol=1e-3)


def test_data_may_vary_along_a_side_of_a_plane_whose_other_axis_is_periodic():
    """u = sin(2 pi (y - x)) is steady under the velocity (1, 1)."""
    law, ring = wepinn.CustomLaw2D(["u", "u"]), {"bottom": "periodic", "top": "periodic"}
    for left in ("sin(2*pi*y)", lambda t, x, y: np.sin(2 * np.pi * y), "dirichlet"):
        start = "sin(2*pi*(y-x))" + "*(x<1e-9)" * (left != "dirichlet")
        problem = Problem(law, start, t_end=1.2, boundary={"left": left, **ring})
        t, axes = grid_of(problem, 2, 16)
        found = reference_solution(problem, t, axes, cells=48).values[0, -1]
        assert (found - (2 * np.pi * (axes[1] - axes[0][:, None])).sin()).abs().mean() < 0.05

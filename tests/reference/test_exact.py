import math

import numpy as np
import pytest
import torch
from helpers import grid_of, problem_for, riemann, tensor

import wepinn
from wepinn.problems.domain import mesh
from wepinn.reference import scalar
from wepinn.reference.exact import exact_solution


def fan_of(law, left, right, speeds):
    """Return the states (m, n) at x / t = ``speeds``."""
    problem = riemann(law, left, right, t_end=0.01, at=0.5)
    return exact_solution(problem, tensor([0.01]), [0.5 + 0.01 * tensor(speeds)])[:, 0].numpy()


# Toro, Riemann Solvers and Numerical Methods for Fluid Dynamics, chapter 4.
@pytest.mark.parametrize(
    ("left", "right", "star"),
    [
        ([1, 0, 1], [0.125, 0, 0.1], [0.30313, 0.92745, 0.42632, 0.26557]),
        ([1, -2, 0.4], [1, 2, 0.4], [0.00189, 0, 0.02185, 0.02185]),
        ([1, 0, 1000], [1, 0, 0.01], [460.894, 19.5975, 0.57506, 5.99924]),
        ([1, 0, 0.01], [1, 0, 100], [46.0950, -6.19633, 5.99242, 0.57511]),
        (
            [5.99924, 19.5975, 460.894],
            [5.99242, -6.19633, 46.0950],
            [1691.64, 8.68975, 14.2823, 31.0426],
        ),
    ],
)
def test_toros_star_states(left, right, star):
    rho, u, p = fan_of(wepinn.Euler(), left, right, [star[1] - 1e-3, star[1] + 1e-3])
    np.testing.assert_allclose([p[0], u[1], *rho], star, rtol=1e-5, atol=5e-6)


def test_stokers_dam_break():
    middle = fan_of(wepinn.ShallowWater(), [2, 0], [1, 0], [1.0])[:, 0]
    assert middle == pytest.approx((1.4538408924, 1.3058337532), abs=1e-9)


@pytest.mark.parametrize("case", ["sod", "dam", "toro_2", "toro_3", "toro_5", "oil", "merge"])
def test_exact_solutions_conserve(case):
    problem = problem_for(f"case={case}")
    t, (x,) = grid_of(problem, times=2, cells=200_000)
    states, law = exact_solution(problem, t, [x]), problem.law
    totals = law.conserved(states).mean(-1) * np.ptp(problem.domain.x)
    inflow = t[-1] * (law.flux(states[:, 0, 0], 0) - law.flux(states[:, 0, -1], 0))
    size = law.conserved(states).abs().amax((1, 2))
    assert ((totals[:, 1] - totals[:, 0] - inflow).abs() < 1e-4 * size).all()


def test_the_buckley_leverett_shock():
    a = 0.5
    speed = (1 + math.sqrt(1 + 1 / a)) / 2
    u = scalar.osher(
        lambda u: u**2 / (u**2 + a * (1 - u) ** 2), 1, 0, speed + np.array([-1e-4, 1e-4])
    )
    assert u == pytest.approx([math.sqrt(a / (1 + a)), 0], abs=1e-4)


@pytest.mark.parametrize("flux", ["u**2/2", "u*(1-u)", "exp(2*u)", "-u**4"])
@pytest.mark.parametrize("states", [(-0.5, 0.9), (0.9, -0.5)])
def test_hopf_lax_agrees_with_osher(flux, states):
    law = wepinn.CustomLaw(flux)
    problem = riemann(law, *states, t_end=0.04, at=0.4)
    t, (x,) = grid_of(problem, times=2, cells=997)
    expected = scalar.osher(
        lambda u: law.flux(torch.tensor(u), 0).numpy(), *states, (x.numpy() - 0.4) / 0.04
    )
    np.testing.assert_allclose(exact_solution(problem, t, [x])[0, 1], expected, atol=2e-4)


@pytest.mark.parametrize(
    ("law", "formula", "speed"),
    [
        (wepinn.Advection(-3), "sin(2*pi*x)", lambda u: -3),
        (wepinn.Burgers(), "2 + sin(2*pi*x)", lambda u: u),
        (wepinn.LWR(), "0.4 + 0.3*cos(2*pi*x)", lambda u: 1 - 2 * u),
        (wepinn.Burgers2D(), "0.3*sin(2*pi*x)*cos(4*pi*y)", lambda u: u),
    ],
)
def test_smooth_solutions_are_constant_along_characteristics(law, formula, speed):
    problem = wepinn.Problem(law, formula, t_end=0.1)
    t, axes = grid_of(problem, times=2, cells=40)
    u = exact_solution(problem, t, axes)[:, 1]
    torch.testing.assert_close(u, problem.profile(mesh(*axes) - 0.1 * speed(u)), atol=1e-5, rtol=0)


def test_there_is_no_formula_for_smooth_data_of_a_system():
    problem = wepinn.Problem(wepinn.ShallowWater(), ["1 + x + (x > 0.5)", "0"], boundary="outflow")
    assert exact_solution(problem, *grid_of(problem)) is None

"""Short real trainings that must reach an accuracy."""

import numpy as np
import pytest
from helpers import problem_for, riemann

import wepinn
from wepinn.reference.choice import reference_solution
from wepinn.solution.layout import Layout

pytestmark = pytest.mark.slow


def solve(problem, steps, method="wepinn", **settings):
    return wepinn.solve(problem, method, steps=steps, settings=settings, progress=False)


def test_a_shock_forms_from_smooth_data():
    solution = solve(problem_for("case=sine"), 900)
    assert solution.metrics["u"]["rel_l1"] < 0.01
    assert solution.metrics["u"]["s_rate"] > 0.95
    assert solution.failed_checks == []


def test_a_non_convex_flux_gets_the_right_compound_wave():
    assert solve(problem_for("case=oil"), 600).metrics["u"]["rel_l1"] < 0.02


def test_the_fan_between_two_shocks_is_found():
    """A level state in its place is a weak solution too, and has an error of 1.6%."""
    solution = wepinn.solve(problem_for("case=two_inflections"), progress=False)
    assert solution.metrics["u"]["rel_l1"] < 0.002


def test_a_shock_leaves_through_an_open_end():
    solution = solve(riemann(wepinn.Burgers(), 1, 0, t_end=1.5, boundary="outflow"), 400)
    assert solution.metrics["u"]["rel_l1"] < 0.01
    assert solution(1.5, 1.0).item() == pytest.approx(1, abs=0.03)


def test_a_bore_comes_back_from_a_wall():
    problem = riemann(wepinn.ShallowWater(), [2, 0], [1, 0], t_end=0.2, boundary="wall")
    solution = solve(problem, 700, **{"grid.x": 64, "grid.t": 32, "reference.cells": 400})
    assert solution.metrics["h"]["rel_l1"] < 0.015
    assert solution(0.2, 1.0)[1] == pytest.approx(0, abs=0.1)


def test_traffic_in_real_units_is_as_accurate_as_its_unit_twin():
    unit = riemann(wepinn.LWR(), 0.25, 0.5, t_end=1)
    road = riemann(wepinn.LWR(v_max=100, rho_max=160), 40, 80, t_end=0.2, at=10, x=(0, 20))
    errors = [solve(problem, 300).metrics["u"]["rel_l1"] for problem in (unit, road)]
    assert errors[0] < 0.005
    assert errors[1] == pytest.approx(errors[0], abs=2e-4)


def test_an_advected_jump_stays_sharp():
    solution = solve(wepinn.Problem(wepinn.Advection(), wepinn.Steps([0.2, 0.4], [0, 1, 0.5])), 400)
    assert solution.metrics["u"]["rel_l1"] < 0.004


def test_an_advected_wave_keeps_its_crests():
    solution = solve(wepinn.Problem(wepinn.Advection(), "sin(6*pi*x)"), 500)
    assert solution.u[-1].max() == pytest.approx(solution.reference[-1].max(), abs=0.005)


def test_a_dam_break_on_a_current_is_solved_in_a_travelling_box():
    problem = riemann(wepinn.ShallowWater(), [2, 10], [1, 10], t_end=0.04, at=0.2)
    assert solve(problem, 800, **{"grid.x": 96, "grid.t": 32}).metrics["h"]["rel_l1"] < 0.005


def test_a_red_light_builds_the_queue_that_the_shock_condition_gives():
    road = wepinn.Problem(
        wepinn.LWR(), "0.2", boundary={"left": 0.2, "right": "1.0*(t>0.5)"}, t_end=1.5
    )
    solution = solve(road, 500, **{"grid.x": 96, "grid.t": 32, "reference": "none"})
    # The queue's tail moves at -0.2 from t = 0.5 on.
    assert solution(1.5, [0.4, 0.77, 0.83])[:, 0] == pytest.approx([0.2, 0.2, 1], abs=0.03)


def test_a_lake_over_a_bump_stays_at_rest():
    bed = "max(0,0.2-0.05*(x-10)**2)"
    law = wepinn.ShallowWater(bed=bed)
    lake = wepinn.Problem(law, [f"0.5-{bed}", "0"], x=(0, 25), t_end=10, boundary="wall")
    solution = solve(lake, 200, **{"grid.x": 64, "grid.t": 24, "reference": "none"})
    assert abs(solution.u[..., 1]).max() < 1e-3 * (9.81 * 0.5) ** 0.5
    assert abs(solution.u[..., 0] + solution.bed - 0.5).max() < 5e-4


def first_order_error(problem, cells):
    """Of Lax-Friedrichs' scheme, by variable: the least that a shock-capturing code achieves."""
    grid = Layout.of(problem).grid()
    exact, rough = (
        reference_solution(problem, *grid, *kind).values.flatten(1)
        for kind in (["auto"], ["lax_friedrichs", cells])
    )
    return ((rough - exact).abs().sum(1) / exact.abs().sum(1)).tolist()


def test_sods_tube_is_within_the_published_error_of_a_weighted_pinn():
    # Liu et al., Discontinuity computing using physics-informed neural networks.
    solution = solve(problem_for("case=sod"), 1200)
    for name, published in {"rho": 0.0056, "u": 0.0111, "p": 0.0052}.items():
        assert solution.metrics[name]["rel_l1"] < published
    assert solution(0.2, 0.75) == pytest.approx([0.26557, 0.92745, 0.30313], rel=0.01)  # Toro


def test_an_oblique_shock_in_the_plane_runs_at_the_speed_of_the_shock_condition():
    # Along x + y, which waves of speed u cross at 2 u, this is a Riemann problem from 1 to 0.
    data = "where((x+y)%1<0.5,1,0)"
    problem = wepinn.Problem(wepinn.Burgers2D(), data, t_end=0.15, boundary="periodic")
    solution = solve(problem, 600, **{"grid.t": 8, "grid.x": 40, "reference": "none"})
    along = np.array([0.15, 0.4, 0.6, 0.7, 0.9])  # the fan ends at 0.3, and the shock is at 0.65
    states = solution(0.15, along - 0.1, 0.1)[:, 0]
    assert states == pytest.approx([0.5, 1, 1, 0, 0], abs=0.05)


def test_viscous_burgers_has_the_published_slope_of_its_layer():
    solution = solve(problem_for("case=viscous"), 1500)
    # Basdevant et al. (1986): the slope at x = 0 peaks at -152.005, when pi t = 1.6037.
    left, right = solution(1.6037 / np.pi, [-1e-3, 1e-3])[:, 0]
    assert (right - left) / 2e-3 == pytest.approx(-152.005, rel=0.1)
    assert solution.metrics["u"]["rel_l2"] < 0.005


@pytest.mark.parametrize("method", ["diffpinn", "vpinn", "wpinn"])
def test_a_baseline_beats_a_first_order_scheme_while_the_solution_is_smooth(method):
    # The wave breaks at t = 1 / pi.
    problem = wepinn.Problem(wepinn.Burgers(), "-sin(pi*x)", x=(-1, 1), t_end=0.2)
    solution = solve(problem, 500, method, **{"grid.x": 64, "grid.t": 24})
    assert solution.metrics["u"]["rel_l1"] < first_order_error(problem, 128)[0]


@pytest.mark.parametrize(("case", "limits"), [("whisper", [0.1, 4, 0.001]), ("stiff", [0.5])])
def test_faint_waves_and_stiff_sources_are_right_by_default(case, limits):
    solution = wepinn.solve(case, progress=False)
    errors = [100 * scores["rel_l1"] for scores in solution.metrics.values()]
    assert all(error < limit for error, limit in zip(errors, limits, strict=True)), errors
    assert solution.failed_checks == []


def test_a_shock_keeps_its_speed_in_a_gas_that_is_a_thousand_times_lighter():
    start = wepinn.Steps([0.4], [[2, 0, 300], [0.002, 0, 0.001]])
    problem = wepinn.Problem(wepinn.Euler(), start, t_end=0.01, boundary="outflow")
    assert wepinn.solve(problem, progress=False).metrics["u"]["rel_l1"] < 0.03


def test_a_flux_with_inflections_keeps_its_fan_in_2d():
    """The data depend on x alone, so the solution is the exact one of the same flux in 1D."""
    line = problem_for("case=two_inflections")
    plane = problem_for(
        *("pde=custom_2d", "pde.flux=['u**4/4-u**2/2','0*u']", "bc=outflow"),
        *("ic=formula", "ic.formula='where(x<0.5,1.2,-1.2)'", "domain.t_end=0.6"),
    )
    times, (x,) = Layout.of(line).grid()
    exact = reference_solution(line, times, [x]).values[0, -1].numpy()
    found = wepinn.solve(plane, progress=False)(t=0.6, x=x.numpy(), y=0.4)[:, 0]
    assert abs(found - exact).mean() < 0.005 * abs(exact).mean()

"""References with data at their ends, and the warnings when those data do not hold."""

import warnings

import pytest
import torch
from helpers import grid_of, problem_for, riemann

import wepinn
from wepinn import Burgers, Problem, ShallowWater, Sides
from wepinn.problems.domain import mesh
from wepinn.reference.choice import reference_solution
from wepinn.reference.ends import warn_if_waves_reach_ends
from wepinn.reference.exact import exact_solution
from wepinn.reference.finite_volume import LaxFriedrichs, MusclHancock


def solve(problem, cells=200, scheme=MusclHancock):
    t, axes = grid_of(problem, cells=cells)
    return scheme(problem, cells).solve(t, axes), mesh(t, *axes)


@pytest.mark.parametrize(("scheme", "limit"), [(MusclHancock, 5e-4), (LaxFriedrichs, 1e-2)])
def test_data_enter_upstream_and_do_nothing_downstream(scheme, limit):
    problem = Problem(wepinn.Advection(2), "-sin(x)", boundary=Sides("sin(2*t)", 5))
    u, (t, x) = solve(problem, scheme=scheme)
    assert (u[0] - (2 * t - x).sin()).abs().mean() < limit


def test_a_red_light_stops_every_car():
    sides = Sides(0.2, "where(t<0.3,0.2,1)")
    u, (t, _) = solve(Problem(wepinn.LWR(), "0.2", boundary=sides))
    torch.testing.assert_close(u[0].mean(1), 0.2 + 0.16 * (t[:, 0] - 0.3).clamp(min=0))


@pytest.mark.parametrize(
    ("law", "initial", "boundary"),
    [
        (wepinn.BuckleyLeverett(), "0", Sides(1)),
        (wepinn.CustomLaw("u**3-u"), "1", Sides(-1)),  # part of the wave enters, and part does not
        (Burgers(), "where(x<=0,1,0)", "outflow"),
        (Burgers(), "where(x<1,0,-1)", "dirichlet"),
        (Burgers(), "-0.5", Sides(1, -1)),
        (wepinn.Euler(), ["0.125", "0", "0.1"], Sides([1, 0.75, 1])),
    ],
)
def test_inflow_agrees_with_the_exact_riemann_solution(law, initial, boundary):
    problem = Problem(law, initial, t_end=0.4, boundary=boundary)
    exact = exact_solution(problem, *grid_of(problem))
    assert (exact[:, -1] - exact[:, 0]).abs().mean() > 0.05
    assert (solve(problem)[0] - exact).abs().mean() < 0.006


def test_a_held_end_sends_its_state_in_again_sooner_than_the_whole_line_would():
    steps = wepinn.Steps([0.05, 0.35], [1, -3, 0])
    held, opened = (Problem(Burgers(), steps, boundary=bc) for bc in ("dirichlet", "outflow"))
    assert exact_solution(held, *grid_of(held)) is None
    whole_line = exact_solution(opened, *grid_of(opened))
    assert (solve(opened)[0] - whole_line).abs().mean() < 0.005
    assert (solve(held)[0] - whole_line).abs().mean() > 0.02


def test_a_shock_leaves_through_a_held_end_without_a_reflection():
    problem = riemann(wepinn.Euler(), [1, 0, 1], [0.125, 0, 0.1], t_end=0.5)
    assert (solve(problem)[0] - exact_solution(problem, *grid_of(problem))).abs().mean() < 0.003


def test_a_given_discharge_fills_a_dry_basin():
    problem = Problem(ShallowWater(), ["0", "0"], boundary=Sides({"q": 0.1}, "wall"))
    (h, _), _ = solve(problem, 100)
    assert h[-1].mean() == pytest.approx(0.1, rel=0.01)


def warn(problem, kind="none"):
    t, axes = grid_of(problem, times=41, cells=128)
    warn_if_waves_reach_ends(problem, t, axes, reference_solution(problem, t, axes, kind, 128))


@pytest.mark.parametrize("kind", ["auto", "none"])
def test_a_wave_that_reaches_a_held_end_gives_a_warning(kind):
    with pytest.warns(wepinn.BoundaryWarning, match="right end.*Waves leave.*bc=outflow"):
        warn(riemann(Burgers(), 1, 0, t_end=1.2), kind)
    with warnings.catch_warnings(action="error"):
        warn(riemann(Burgers(), 1, 0, t_end=0.9), kind)


@pytest.mark.parametrize("kind", ["auto", "none"])
@pytest.mark.parametrize(
    ("law", "initial", "sides"),
    [
        (Burgers(), "1", Sides(1, 0.2)),
        (ShallowWater(), ["0.1", "5"], Sides([0.1, 5], {"h": 0.2})),
    ],
)
def test_data_that_are_overruled_give_a_warning(kind, law, initial, sides):
    with pytest.warns(wepinn.BoundaryWarning, match="right end are overruled 100%") as seen:
        warn(Problem(law, initial, t_end=0.2, boundary=sides), kind)
    assert len(seen) == 1


@pytest.mark.parametrize(
    "overrides",
    [
        ["case=river", "domain.t_end=15"],
        ["case=injection"],
        ["pde=shallow_water_2d", "ic.formula=[1,0,0]", "bc=sides", "bc.left={q:0.2}"],
        ["case=signal", "bc.right=1", "domain.t_end=1"],
        ["ic=formula", 'ic.formula="where(x<=0,1,0)"', "bc=dirichlet"],
    ],
)
def test_data_that_hold_give_no_warning(overrides):
    with warnings.catch_warnings(action="error"):
        warn(problem_for(*overrides))

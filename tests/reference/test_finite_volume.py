import warnings

import numpy as np
import pytest
import torch
from helpers import grid_of, problem_for, riemann

import wepinn
from wepinn.reference.choice import reference_solution
from wepinn.reference.ends import warn_if_waves_reach_ends
from wepinn.reference.exact import exact_solution
from wepinn.reference.finite_volume import LaxFriedrichs, MusclHancock


def errors(scheme, problem, counts):
    found = []
    for cells in counts:
        # At many times, since one snapshot's error depends on where in its cell a shock lies.
        t, axes = grid_of(problem, times=11, cells=cells)
        exact = exact_solution(problem, t, axes)
        found.append(
            float((scheme(problem, cells).solve(t, axes) - exact).abs().sum() / exact.abs().sum())
        )
    return np.array(found)


@pytest.mark.parametrize(("scheme", "order"), [(MusclHancock, 2), (LaxFriedrichs, 1)])
@pytest.mark.parametrize(
    ("law", "formula", "counts"),
    [
        (wepinn.Burgers(), "0.5 + 0.2*sin(2*pi*x)", (128, 256)),
        (wepinn.Burgers2D(), "0.5 + 0.1*sin(2*pi*x)*sin(2*pi*y)", (48, 96)),
    ],
)
def test_order_on_a_smooth_solution(scheme, order, law, formula, counts):
    coarse, fine = errors(scheme, wepinn.Problem(law, formula, t_end=0.3), counts)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("case", ["waves", "steps", "jam", "oil", "sod", "dam", "toro_2", "toro_4"])
def test_both_schemes_converge_to_the_exact_solution_through_shocks(case):
    problem = problem_for(f"case={case}")
    second, first = (
        errors(scheme, problem, (200, 800)) for scheme in (MusclHancock, LaxFriedrichs)
    )
    assert second[1] < 0.5 * second[0]
    assert first[1] < 0.7 * first[0]
    assert second[1] < min(0.01, first[1])


def test_waves_leave_through_open_ends():
    problem = riemann(wepinn.Euler(), [1, 0, 1], [0.125, 0, 0.1], t_end=0.6, boundary="outflow")
    assert errors(MusclHancock, problem, [200])[0] < 0.005


def test_walls_keep_the_water_in_and_act_as_mirrors():
    law = wepinn.ShallowWater()
    walled = riemann(law, [2, 0], [1, 0], t_end=0.3, boundary="wall")
    mirrored = wepinn.Problem(law, ["1 + (abs(x) < 0.5)", "0"], x=(-1, 1), t_end=0.3)
    t, axes = grid_of(walled, cells=100)
    states = MusclHancock(walled, 100).solve(t, axes)
    torch.testing.assert_close(states[0].mean(1), torch.full_like(t, 1.5))
    torch.testing.assert_close(states, MusclHancock(mirrored, 200).solve(t, axes))


@pytest.mark.parametrize("kind", ["auto", "none"])
def test_a_wave_that_reaches_a_fixed_end_gives_a_warning(kind):
    def check(problem):
        t, axes = grid_of(problem, times=21)
        warn_if_waves_reach_ends(problem, t, axes, reference_solution(problem, t, axes, kind))

    with pytest.warns(wepinn.BoundaryWarning, match="right end.*bc=outflow"):
        check(riemann(wepinn.Burgers(), 1, 0, t_end=1.2))
    with warnings.catch_warnings(action="error"):
        check(riemann(wepinn.Burgers(), 1, 0, t_end=0.9))

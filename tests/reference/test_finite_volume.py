import numpy as np
import pytest
import torch
from helpers import grid_of, problem_for, riemann

import wepinn
from wepinn.reference.exact import exact_solution
from wepinn.reference.finite_volume import LaxFriedrichs, MusclHancock


def errors(scheme, problem, counts, times=3):
    found = []
    for cells in counts:
        t, axes = grid_of(problem, times=times, cells=cells)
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
    # At many times, since one snapshot's error depends on where in its cell a shock lies.
    second, first = (
        errors(scheme, problem, (200, 800), times=11) for scheme in (MusclHancock, LaxFriedrichs)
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


@pytest.mark.parametrize("flux", ["sin(u)", "cos(u)", "(u**2-25)*(u**2-100)/1000"])
@pytest.mark.parametrize("states", [(11, -8), (-8, 11)])
def test_a_flux_with_many_inflections_gets_its_entropy_solution(flux, states):
    coarse, fine = errors(MusclHancock, riemann(wepinn.CustomLaw(flux), *states, 0.15), (100, 400))
    assert fine < min(0.5 * coarse, 0.005)


def test_an_own_system_is_solved_like_the_one_it_copies():
    class Copy(wepinn.ShallowWater):
        def flux(self, state, axis):
            return super().flux(state, axis)

    own, known = (riemann(law, [2, 0], [1, 0], 0.08) for law in (Copy(), wepinn.ShallowWater()))
    exact = exact_solution(known, *grid_of(known))
    assert (MusclHancock(own, 200).solve(*grid_of(own)) - exact).abs().mean() < 0.005


def test_two_blast_waves_keep_their_mass_and_energy_and_meet_where_they_should():
    problem = problem_for("case=two_blasts")
    t, (x,) = grid_of(problem, times=2, cells=400)
    states = MusclHancock(problem, 400).solve(t, [x])
    totals = problem.law.conserved(states)[[0, 2]].mean(-1)
    torch.testing.assert_close(totals[:, 1], totals[:, 0])
    # Woodward and Colella (1984): the density peaks at about 6.5, near x = 0.78.
    peak, place = states[0, 1].max(0)
    assert (peak, x[place]) == (pytest.approx(6.5, rel=0.1), pytest.approx(0.78, abs=0.01))

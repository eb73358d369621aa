"""Without the entropy loss, nothing else may pick the entropy solution."""

import pytest
from helpers import loss_at, method_for, riemann

import wepinn

CUBIC = riemann(wepinn.CustomLaw("u**3"), 1, -1, t_end=0.2, at=0.2)


@pytest.mark.parametrize(
    ("name", "settings", "is_told"),
    [
        ("wepinn", {}, True),
        ("wepinn", {"method__fronts": False}, False),
        ("wepinn_no_entropy", {}, False),
        ("wepinn_no_entropy", {"method__fronts": True}, True),
        ("diffpinn", {}, True),
        *((name, {"method__fronts": False}, False) for name in ("vpinn", "wpinn", "relaxnn")),
    ],
)
def test_the_ablation_is_told_no_front_in_any_window(name, settings, is_told):
    method = method_for(CUBIC, name, grid__windows=2, **settings)
    assert bool(method.network.fronts) == is_told
    loss_at(method, method.planned_steps - 1)
    assert is_told or method.network.fronts == method.problem.fronts == []


def test_a_linear_flux_keeps_its_fronts():
    problem = riemann(wepinn.Advection(), 1, 0, t_end=0.2)
    assert len(method_for(problem, "wepinn_no_entropy").network.fronts) == 1


@pytest.mark.slow
def test_the_ablation_ends_in_the_single_shock_that_breaks_oleiniks_condition():
    # It moves at [u^3] / [u] = 1. The entropy solution is between -0.8 and -0.5 just ahead of it.
    with pytest.warns(wepinn.TrainingWarning, match=r"Do not trust.*Without the entropy loss"):
        solution = wepinn.solve(CUBIC, "wepinn_no_entropy", progress=False)
    assert solution(0.2, [0.38, 0.42, 0.5])[:, 0] == pytest.approx([1, -1, -1], abs=0.05)

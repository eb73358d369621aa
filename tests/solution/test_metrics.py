import numpy as np
import pytest
import torch
from helpers import diagnose, problem_for

from wepinn.solution.metrics import find_shocks, score, shock_height, shock_scores, true_shocks
from wepinn.solution.verdict import failures


def step(at, cells=128):
    return np.tile((np.arange(cells) < at).astype(float), (4, 1))


def test_relative_errors():
    scores = score(step(132, 256), step(128, 256), periodic=False)
    assert scores == pytest.approx(
        {
            "rel_l1": 1 / 32,
            "rel_l2": 32**-0.5,
            "s_rate": 1,
            "s_acc": 2 / 128,
            "variation_l1": 1 / 32,
        }
    )


def test_a_shock_is_matched_within_a_tenth_of_the_domain():
    assert shock_scores(step(72), step(60), periodic=False) == (1, 12 / 128)
    assert shock_scores(step(73), step(60), periodic=False) == (0, None)


def test_distance_wraps_only_on_a_periodic_domain():
    def saw(at):
        return np.tile(np.roll(np.arange(128.0), at), (4, 1))

    assert shock_scores(saw(126), saw(2), periodic=True) == (1, 4 / 128)
    assert shock_scores(saw(0), saw(0), periodic=True) == (1, 0)
    assert shock_scores(saw(126), saw(2), periodic=False) == (0, None)


def test_a_smeared_shock_is_missed():
    smeared = np.tile(1 / (1 + np.exp((np.arange(128) - 60) / 6)), (4, 1))
    assert shock_scores(smeared, step(60), periodic=False)[0] == 0


def test_undefined_metrics_are_none():
    assert set(score(step(9), np.zeros((4, 128)), periodic=True).values()) == {None}
    assert score(step(9), 1e-16 * step(9), periodic=True, spread=1)["rel_l1"] is None


@pytest.mark.parametrize("case", ["waves", "merge", "oil", "sod", "dam", "fan"])
def test_data_that_stand_still_are_flagged(case):
    problem = problem_for(f"case={case}")
    assert failures(diagnose(problem, lambda points: problem.profile(points[1:])))


def test_drift_is_the_largest_change_of_the_total():
    problem = problem_for("case=sine")  # its states are scaled by 2
    found = diagnose(problem, lambda p: problem.profile(p[1:]) + 0.2 * torch.sin(torch.pi * p[0]))
    assert found["conservation_drift"] == pytest.approx(0.1, abs=1e-4)


def test_plots_mark_a_jump_and_not_the_peaks_inside_a_steep_fan():
    x = np.linspace(0, 1, 128)
    fan = np.clip((x - 0.2) / 0.05, 0, 1) + 1e-12 * np.sin(999 * x)
    u = (fan - 0.5 * (x > 0.7))[None]
    assert len(find_shocks(u, shock_height(u, False), False)[0]) > 1
    assert x[true_shocks(u, 0, periodic=False)] == pytest.approx([0.7], abs=0.01)

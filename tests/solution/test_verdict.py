"""A poor answer must say so wherever it is shown."""

import logging

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import diagnose, job, problem_for, record
from PIL import Image
from scipy.ndimage import gaussian_filter1d, map_coordinates

import wepinn
from wepinn.reference.choice import reference_solution
from wepinn.report.writing import write_report
from wepinn.solution.layout import Layout
from wepinn.solution.metrics import smooth_share, true_shocks, variation_error
from wepinn.solution.verdict import failures

X = (np.arange(1000) + 0.5) / 1000


def test_a_background_does_not_flatter_the_error_over_the_variation():
    for background in (0, 100):  # a ramp of height 1 lies 1/4 from its median
        assert variation_error(background + X + 0.01, background + X) == pytest.approx(0.04)
    assert variation_error(1 + 0 * X + 0.01, 1 + 0 * X, spread=2) == pytest.approx(0.02)
    assert variation_error(X, 0 * X) is None


def test_a_reference_judges_each_variable_and_overrules_what_stands_in_for_it():
    doubtful, good, bad = {"weak_residual": 1.0}, {"variation_l1": 0.049}, {"variation_l1": 0.051}
    assert failures(doubtful) == ["weak_residual"]
    assert failures(doubtful, {"h": good, "u": good}) == []
    assert failures({}, {"h": good, "u": bad}) == ["u/variation_l1"]
    assert failures({"weak_residual": float("nan")}) == ["weak_residual"]


def reference(problem, *grid):
    return reference_solution(problem, *(grid or Layout.of(problem).grid())).values


def test_a_smoothed_solution_is_caught_even_as_a_small_wave_on_a_large_background():
    problem = wepinn.Problem(wepinn.Burgers(), "50+0.3*sin(2*pi*x+1)+0.7*sin(8*pi*x+2)", t_end=0.5)
    still = problem_for("case=decay", "domain.t_end=0.5")

    times = torch.linspace(0, 0.5, 401, dtype=torch.float64)
    exact = reference(still, times, [torch.tensor(X)])[0].numpy()

    def smoothed(cells):
        table = gaussian_filter1d(exact, cells, mode="wrap")

        def states(points):
            t, x = points.numpy()
            places = [800 * t, (x - 50 * t) % 1 * 1000 - 0.5]
            return 50 + torch.tensor(map_coordinates(table, places, order=1, mode="nearest"))[None]

        return states

    assert failures(diagnose(problem, smoothed(0.1))) == []
    assert failures(diagnose(problem, smoothed(20))) == ["u/estimated_variation_l1"]


def test_values_beyond_the_datas_range_and_wrong_ends_are_caught():
    road, sine = problem_for("case=signal"), problem_for("case=sine")
    ignored = diagnose(road, lambda points: 0.2 + 0 * points[:1])
    growing = diagnose(sine, lambda p: (1 + p[0]) * sine.profile(p[1:]))
    assert (ignored["data_misfit"] > 0.1, growing["range_excess"] > 0.05) == (True, True)
    assert failures(ignored) == failures(growing) == ["u/estimated_variation_l1"]


def test_the_dam_breaks_fan_is_not_marked_and_a_fan_is_said_to_be_counted():
    depth = reference(problem_for("case=dam"))[0].numpy()
    for row in (20, 60, 100):
        assert (true_shocks(depth, row, periodic=False) > 128).tolist() == [True]
    assert smooth_share(depth, periodic=False) > 0.1
    assert smooth_share(reference(problem_for("case=moving_shock"))[0].numpy(), False) == 0


@pytest.mark.slow
def test_the_verdict_reaches_the_summary_the_picture_the_loggers_and_the_report(tmp_path, caplog):
    caplog.set_level(logging.INFO, "wepinn")
    assert job(tmp_path / "run", "case=sine", "method=diffpinn").exit_code == 0
    assert "u/variation_l1" in record(tmp_path / "run")["failed_checks"]
    assert "Do not trust this solution" in caplog.text
    assert "Try method=wepinn" in caplog.text
    assert "Do not trust" in wepinn.Solution.load(tmp_path / "run").plot().get_suptitle()
    assert pd.read_csv(tmp_path / "run" / "history.csv")["trusted"].iloc[-1] == 0
    write_report([tmp_path / "run"], tmp_path / "report")
    assert "1/1, 1 flagged" in (tmp_path / "report" / "results.md").read_text()
    assert "should not be trusted" in (tmp_path / "report" / "report.html").read_text()


def test_solve_warns_with_the_likely_cause():
    with pytest.warns(UserWarning, match="Do not trust.*10 steps are too few"):
        wepinn.solve(problem_for("case=sine"), recipe="smoke", progress=False)


@pytest.mark.slow
def test_a_finished_run_can_be_animated_and_shows_its_bed(tmp_path, monkeypatch):
    monkeypatch.setattr("wepinn.solution.plots.MOST_FRAMES", 3)
    overrides = ["case=river", "grid.windows=1", "reference=none"]
    job(tmp_path, *overrides)
    assert job(tmp_path, *overrides, "animation=true").status == "finished"
    assert Image.open(tmp_path / "solution.gif").n_frames == 3
    solution = wepinn.Solution.load(tmp_path)
    hump = np.maximum(0, 0.2 - 0.05 * (solution.x - 10) ** 2)
    np.testing.assert_allclose(solution.bed, hump, atol=1e-4)
    assert solution.plot().axes[0].get_title() == "h + bed"


def test_a_variable_counts_as_constant_only_within_the_references_own_error():
    faint = 1 + 1e-4 * X
    assert variation_error(1 + 0 * X, faint, spread=1, noise=1e-6) == pytest.approx(2)
    assert variation_error(1 + 0 * X, faint, spread=1, noise=1e-4) == pytest.approx(2e-4)

"""One knob for the work, and a tolerance that turns it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import METHODS, interrupted_at, job, plan_for, planned_work, problem_for, record, run

import wepinn
from wepinn.marching.effort import JACOBIAN_WEIGHTS
from wepinn.report.rows import collect

SMALL = ["case=moving_shock", "network.width=8", "network.depth=2", "finish=none"]


@pytest.mark.parametrize("case", ["waves", "sod", "disk"])
@pytest.mark.parametrize("effort", [0.25, 4, 16])
def test_the_work_goes_with_the_effort(case, effort):
    problem = problem_for(f"case={case}")
    ratio = planned_work(problem, effort=effort) / planned_work(problem)
    assert ratio == pytest.approx(effort, rel=0.1)


def test_a_system_in_2d_spends_effort_on_a_wider_network_unless_its_width_is_typed():
    problem = problem_for("case=round_dam")
    usual, more, most, typed = (
        wepinn.build(problem, settings=settings)
        for settings in ({}, {"effort": 4}, {"effort": 64}, {"effort": 4, "network.width": 20})
    )
    widths = [model.network_architecture["width"] for model in (usual, more, most, typed)]
    assert widths[0] < widths[1] < widths[2] and widths[3] == 20
    assert sum(weight.numel() for weight in most.network.parameters()) <= JACOBIAN_WEIGHTS
    assert 2 < more.planned_steps / usual.planned_steps < 4
    assert more.marcher.controller.restarted(more.marcher.spec, 1, is_rejected=False) is None


def test_on_a_ring_a_window_that_others_follow_is_finished_further():
    def goes_on(boundary):
        problem = wepinn.Problem(wepinn.Burgers(), "sin(2*pi*x)", t_end=20, boundary=boundary)
        controller = wepinn.build(problem).marcher.controller
        spec = replace(controller.plan[0], residual=0.9 * controller.target, gain=5.0)
        return controller.finished_further(spec, spec) is not None

    assert goes_on("periodic")
    assert not goes_on("outflow")  # whose errors leave


def test_everything_is_refined_together_but_what_is_typed():
    problem = problem_for("case=waves")
    (usual,), (fine,) = plan_for(problem), plan_for(problem, effort=16, finish="none")
    assert all(getattr(fine, name) > getattr(usual, name) for name in ("rows", "cells", "degree"))
    factors = dict(fine.factors)
    assert factors["steepness"] < factors["variance"] < 1 < factors["local"]
    typed = {"grid.x": 64, "basis.degree": 8, "trainer.max_steps": 500, "loss.variance": 0.1}
    (spec,) = plan_for(problem, effort=16, **typed)
    assert (spec.cells, spec.degree, spec.steps) == (64, 8, 500)
    assert "variance" not in dict(spec.factors)


@pytest.mark.parametrize(
    ("method", "overrides"),
    [
        *((method, ["case=sine"]) for method in [*METHODS, "operator"]),
        ("wepinn", ["case=ring", "sensors=synthetic"]),
        ("wepinn", ["case=quadrants"]),
    ],
)
@pytest.mark.slow
def test_every_method_and_kind_of_problem_takes_it(method, overrides):
    problem = problem_for(*overrides)
    low, high = (wepinn.build(problem, method, settings={"effort": e}) for e in (0.1, 2))
    assert low.planned_steps < high.planned_steps


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["effort=0"], "effort must be greater than 0"),
        (["effort=high"], "effort must be a finite number"),
        (["finish=newton"], "one of auto, none, lbfgs, gauss_newton"),
        (
            ["finish=lbfgs", "case=ring", "sensors=synthetic"],
            "does not serve a problem with sensors",
        ),
        (["finish=lbfgs", "method=operator"], "does not serve method=operator"),
        (["finish=gauss_newton", "network=residual"], "too many weights"),
        (["tolerance=1"], "not per cent"),
        (["tolerance=0.01", "trainer.max_steps=9"], "chooses the steps itself"),
        (["tolerance=0.01", "effort=32"], "at most 16"),
        (["tolerance=0.01", "case=ring", "sensors=synthetic"], "Use effort"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, overrides, cause):
    outcome = job(tmp_path, *overrides)
    assert (outcome.exit_code, cause in outcome.reason) == (2, True), outcome


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_a_tolerance_that_the_cap_does_not_reach_is_flagged_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr("wepinn.training.tolerance.MOST_EFFORT", 4)
    with interrupted_at(15):  # in the second level
        assert job(tmp_path, *SMALL, "tolerance=1e-9").status == "interrupted"
    assert job(tmp_path, *SMALL, "tolerance=1e-9").status == "finished"
    result, solution = record(tmp_path), wepinn.Solution.load(tmp_path)
    coarse, fine = (wepinn.Solution.load(tmp_path / f"levels/effort_{e}").u for e in (1, 4))
    assert "error_over_tolerance" in result["failed_checks"]
    assert result["estimated_error"] == solution.estimated_error
    assert 1 / 5 < result["estimated_error"]["u"] / result["metrics"]["u"]["rel_l1"] < 5
    np.testing.assert_array_equal(solution.u, {1: coarse, 4: fine}[result["effort"]])
    assert len(collect([tmp_path])) == 1


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_a_tolerance_leaves_a_roads_files_in_the_runs_own_folder(tmp_path):
    assert job(tmp_path, *SMALL, "pde=lwr", "tolerance=0.9").status == "finished"
    best = tmp_path / "levels" / f"effort_{record(tmp_path)['effort']:g}"
    assert (tmp_path / "traffic.csv").read_text() == (best / "traffic.csv").read_text()
    assert (tmp_path / "traffic.png").exists()


@pytest.mark.slow
def test_a_tolerance_is_met_and_its_estimate_is_near_the_truth():
    settings = {"tolerance": 1e-3, "effort": 0.5}
    solution = wepinn.solve(problem_for("case=steps"), settings=settings, progress=False)
    true, estimated = solution.metrics["u"]["rel_l1"], solution.estimated_error["u"]
    assert (estimated <= 1e-3, solution.failed_checks) == (True, [])
    assert true / 3 < estimated < 3 * true


@pytest.mark.slow
def test_the_convergence_experiment_draws_its_figure(tmp_path):
    quick = ["recipe=smoke", "logger=csv", "method=wepinn", "effort=1,2"]
    run("experiment=convergence", *quick, f"hydra.sweep.dir={tmp_path}")
    assert (tmp_path / "figures" / "convergence-1.png").exists()
    assert json.loads((tmp_path / "1" / "metrics.json").read_text())["labels"]["effort"] == "2"

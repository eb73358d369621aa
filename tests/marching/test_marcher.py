"""A run as a sequence of windows: how they are chosen, and that a seam changes nothing else."""

import logging
import os
import signal

import lightning
import numpy as np
import pytest
import torch
from helpers import (
    job,
    method_for,
    planned_work,
    problem_for,
    record,
    riemann,
    standing_window,
    tensor,
)
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

import wepinn
from wepinn.marching.controller import Controller
from wepinn.marching.estimate import Balances
from wepinn.marching.marcher import Marcher
from wepinn.marching.setup import Schedule
from wepinn.scaling.window import WindowSpec
from wepinn.solution.layout import Layout
from wepinn.training import monitors
from wepinn.weakform.grids import crowding

TINY = {"grid.t": 8, "grid.x": 16, "basis.degree": 4, "reference": "none"}
THREE = [*(f"{key}={value}" for key, value in TINY.items()), "grid.windows=3"]
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


def seams(*overrides):
    return wepinn.build(problem_for(*overrides)).window_seams


@given(st.integers(1, 300), st.integers(1, 12), st.integers(0, 200))
def test_every_window_gets_its_share_of_the_steps_and_a_whole_schedule(steps, windows, done):
    assume(steps - done >= windows)
    shares = np.diff([index * steps // windows for index in range(windows + 1)]).tolist()
    moments = [
        Schedule([WindowSpec(0, 1, steps=n) for n in shares], done).at(step)
        for step in range(done, steps)
    ]
    assert [m.window for m in moments] == sorted(m.window for m in moments)
    for window in range(windows):
        own = [m for m in moments if m.window == window]
        assert abs(len(own) - (steps - done) / windows) < 2
        assert [m.step for m in own] == list(range(own[0].first, own[0].steps))


def test_windows_follow_the_data():
    assert [len(seams(f"case={case}")) for case in ("sod", "dam", "disk")] == [2, 2, 2]
    assert {0.3, 1, 1.7, 2.3} <= {round(seam, 6) for seam in seams("case=signal")}
    lengths = np.diff(seams("case=decay"))
    assert (np.diff(lengths) > 0).all()
    short, long = (len(seams("case=tank", f"domain.t_end={t}")) - 1 for t in (0.2, 2))
    assert short < long <= 10 * short + 1


def test_a_typed_number_of_steps_is_the_total_and_the_papers_recipe_has_one_window():
    problem, small = problem_for("case=decay"), {"network.width": 4, "network.depth": 1}
    typed = wepinn.build(problem, steps=900, settings=TINY)
    assert (typed.planned_steps, len(typed.window_seams) > 2) == (900, True)
    assert wepinn.build(problem, recipe="paper", settings=small).window_seams == [0, 2]
    with pytest.raises(wepinn.InputError, match="too few for 5 windows"):
        wepinn.build(problem, steps=3, settings=TINY | {"grid.windows": 5})


def test_a_window_starts_where_the_last_one_ended_and_is_scaled_anew():
    method = method_for(problem_for("case=tank"), grid__windows=2)
    method.marcher.move_to(method.planned_steps - 1)
    window = method.problem.survey
    ended = wepinn.Solution(method.field, Layout.of(method.user_problem))
    before = ended(window.start, window.points[0].numpy()).T
    assert abs(before - window.samples.numpy()).mean() < 1e-3
    assert method.problem.initial(window.points).abs().max() < 0.55


@pytest.mark.parametrize(
    ("step", "overrides"),
    [(4, ["case=signal", "method=wpinn"]), (5, ["case=river"]), (7, ["init_from=first"])],
)
@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_a_run_that_stops_at_or_past_a_seam_ends_like_an_unbroken_one(
    tmp_path, monkeypatch, step, overrides
):
    def interrupt(self, trainer, *_):
        if trainer.global_step == step:
            os.kill(os.getpid(), signal.SIGTERM)

    monkeypatch.chdir(tmp_path)
    if "init_from=first" in overrides:
        job(tmp_path / "first", *THREE, "seed=5")
    overrides = [*THREE, "trainer.max_steps=12", "reference=none", *overrides]
    job(tmp_path / "unbroken", *overrides)
    with monkeypatch.context() as patch:
        patch.setattr(monitors.ScoreLogger, "on_train_batch_end", interrupt)
        assert job(tmp_path / "broken", *overrides).status == "interrupted"
    assert job(tmp_path / "broken", *overrides).status == "finished"
    broken, unbroken = (wepinn.Solution.load(tmp_path / name) for name in ("broken", "unbroken"))
    np.testing.assert_array_equal(broken.u, unbroken.u)
    np.testing.assert_array_equal(wepinn.Solution.load(tmp_path / "broken/last.ckpt").u, broken.u)
    assert len(record(tmp_path / "broken")["seams"]) == 4


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_a_finished_run_of_several_windows_trains_on(tmp_path):
    errors = []
    for steps in (90, 240):
        overrides = [override for override in THREE if override != "reference=none"]
        assert job(tmp_path, "case=sine", *overrides, f"trainer.max_steps={steps}").exit_code == 0
        errors.append(record(tmp_path)["metrics"]["u"]["rel_l1"])
    assert (record(tmp_path)["steps"], errors[1] < errors[0]) == (240, True)


def test_stopping_before_the_last_window_is_flagged():
    class Stop(lightning.Callback):
        def on_train_batch_end(self, trainer, *_):
            trainer.should_stop = trainer.global_step == 3

    model = wepinn.build(problem_for("case=sine"), steps=8, settings=TINY | {"grid.windows": 2})
    lightning.Trainer(callbacks=[Stop()], **QUIET).fit(model)
    solution = wepinn.evaluate(model)
    assert solution.diagnostics["unsolved_time"] == pytest.approx(0.5)
    assert "unsolved_time" in solution.failed_checks
    assert "stopped before its end" in solution.advice


def stop_at(step):
    return lightning.pytorch.callbacks.LambdaCallback(
        on_train_batch_end=lambda t, *_: setattr(t, "should_stop", t.global_step == step)
    )


def measured(monkeypatch, errors, is_late=True, **settings):
    """A small run whose plan follows estimates that find these errors, and after them none."""
    found = iter(errors)
    monkeypatch.setattr("wepinn.marching.resolution.FEW_STEPS", 0)
    monkeypatch.setattr("wepinn.marching.resolution.RESOLUTION_KEYS", set())
    monkeypatch.setattr(Controller, "_finish", lambda _: "none")
    monkeypatch.setattr(Marcher, "_estimate", lambda _: (next(found, 0.0), is_late))
    return wepinn.build(problem_for("case=sine"), recipe="smoke", settings=TINY | settings)


def trained(model, **options):
    lightning.Trainer(**QUIET, **options).fit(model)
    return model


def test_a_window_that_goes_wrong_late_is_split_and_good_ones_grow(monkeypatch):
    model = measured(monkeypatch, [1.0])
    assert model.window_seams == [0, 1]
    first, *later = plan = trained(model).marcher.plan
    assert (first.stop, first.discarded, later[-1].stop) == (0.25, 10, 1)
    assert later[0].stop - later[0].start > first.stop
    assert model.global_step == sum(spec.steps + spec.discarded for spec in plan)
    assert wepinn.evaluate(model).diagnostics["unsolved_time"] == 0


@pytest.mark.parametrize("is_late", [False, True])
def test_a_run_that_stays_wrong_ends_within_eight_times_its_planned_cost(monkeypatch, is_late):
    model = trained(measured(monkeypatch, [1.0] * 99, is_late))
    assert 10 < model.global_step <= 8 * 10
    assert model.window_seams[-1] == 1


def test_the_best_attempt_is_kept_and_the_run_says_what_it_does(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "wepinn")
    once = wepinn.evaluate(trained(measured(monkeypatch, [0.0], is_late=False)))
    model = trained(measured(monkeypatch, [0.5, 0.9, 0.7, 0.6], is_late=False))
    assert model.marcher.spec.attempt == 0 < model.marcher.spec.discarded
    np.testing.assert_array_equal(wepinn.evaluate(model).u, once.u)
    assert "50.00% of the variation: starting it again" in caplog.text


def test_a_loss_that_is_not_finite_is_a_reason_to_start_again():
    class Fragile(wepinn.WEPINN):
        def loss_terms(self, batch):
            spoilt = float("nan") if self.global_step == 4 else 1.0
            return {name: spoilt * term for name, term in super().loss_terms(batch).items()}

    solution = wepinn.solve(problem_for("case=sine"), Fragile, recipe="smoke", settings=TINY)
    assert np.isfinite(solution.u).all()
    assert solution.history["step"].iloc[-1] == 5 + 10
    with pytest.raises(wepinn.DivergenceError):  # a typed budget stays as it is
        wepinn.solve(problem_for("case=sine"), Fragile, steps=10, settings=TINY)


@pytest.mark.parametrize(("step", "is_late"), [(7, True), (10, True), (10, False), (14, False)])
def test_a_run_resumes_exactly_around_a_second_attempt(monkeypatch, tmp_path, step, is_late):
    errors = [0.5] if is_late else [0.5, 0.9, 0.7, 0.6]
    unbroken = trained(measured(monkeypatch, errors, is_late))
    trainer = lightning.Trainer(callbacks=stop_at(step), **QUIET)
    trainer.fit(measured(monkeypatch, errors, is_late))
    trainer.save_checkpoint(tmp_path / "last.ckpt")
    resumed = measured(monkeypatch, errors[step >= 10 :], is_late)
    lightning.Trainer(**QUIET).fit(resumed, ckpt_path=tmp_path / "last.ckpt")
    assert resumed.marcher.plan == unbroken.marcher.plan
    np.testing.assert_array_equal(wepinn.evaluate(resumed).u, wepinn.evaluate(unbroken).u)


def test_a_state_dict_restores_every_window(monkeypatch):
    model, fresh = trained(measured(monkeypatch, [1.0])), measured(monkeypatch, [])
    fresh.load_state_dict({name: value.clone() for name, value in model.state_dict().items()})
    np.testing.assert_array_equal(wepinn.evaluate(fresh).u, wepinn.evaluate(model).u)


def test_cells_crowd_where_the_residual_is():
    window = standing_window(riemann(wepinn.Burgers(), 1, -1, t_end=0.2, at=0.3))

    def misplaced(points):  # the shock should stand still
        return torch.where(points[1:] < 0.3 + 0.1 * points[:1], 1.0, -1.0).double()

    along_x = gaussian_filter1d(Balances(window, misplaced).within_window().sum((0, 1)), 2).tolist()
    controller = wepinn.build(window.problem, recipe="smoke").marcher.controller
    assert set(controller.crowding(window.spec, 0.0, along_x)) == {1}
    wanted = controller.crowding(window.spec, 1.0, along_x)
    edges = tensor(np.interp(np.linspace(0, 1, 101), *crowding(wanted, periodic=False)))
    assert edges[edges.diff().argmin()] == pytest.approx(0.31, abs=0.02)
    assert edges.diff().max() > 5 * edges.diff().min()


SOD = ["1-0.875*(x>0.5)", "0", "1-0.9*(x>0.5)"]


@pytest.mark.parametrize(
    "problem_with",
    [
        lambda tiny: wepinn.Problem(
            wepinn.Euler(), [f"{f}+{tiny}*x" for f in SOD], t_end=0.2, boundary="outflow"
        ),
        lambda tiny: wepinn.Problem(wepinn.Burgers(source=f"{tiny}*u"), "sin(2*pi*x)"),
        lambda tiny: wepinn.Problem(wepinn.Burgers(viscosity=tiny), "sin(2*pi*x)"),
        lambda tiny: wepinn.Problem(
            wepinn.LWR(), "0.2+0.5*x", boundary={"left": f"0.2+{100 * tiny}*(t>0.5)"}
        ),
    ],
)
def test_a_tiny_change_of_the_problem_hardly_changes_the_planned_work(problem_with):
    plain, changed = (planned_work(problem_with(tiny)) for tiny in (0, 1e-9))
    assert changed == pytest.approx(plain, rel=0.01)


@pytest.mark.parametrize("case", ["sine", "tank"])
@pytest.mark.slow
def test_the_planned_work_has_no_cliff_as_the_horizon_grows(case):
    t_end = problem_for(f"case={case}").domain.t_end
    horizons = t_end * 1.1 ** np.arange(25)
    work = [planned_work(problem_for(f"case={case}", f"domain.t_end={t}")) for t in horizons]
    assert np.abs(np.diff(np.log(work))).max() < np.log(1.25)
    assert work[-1] > work[0]

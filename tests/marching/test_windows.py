"""A run as a sequence of windows: how they are chosen, and that a seam changes nothing else."""

import os
import signal

import lightning
import numpy as np
import pytest
from helpers import job, method_for, problem_for, record
from hypothesis import assume, given
from hypothesis import strategies as st

import wepinn
from wepinn.evaluation.layout import Layout
from wepinn.marching.schedule import Schedule
from wepinn.marching.seams import natural_seams
from wepinn.scaling.survey import Survey
from wepinn.tracking import monitors

TINY = {"grid.t": 8, "grid.x": 16, "basis.degree": 4, "reference": "none"}
THREE = [*(f"{key}={value}" for key, value in TINY.items()), "grid.windows=3"]
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


def seams(*overrides):
    return natural_seams(Survey(problem_for(*overrides)))


@given(st.integers(1, 300), st.integers(1, 12), st.integers(0, 200))
def test_every_window_gets_its_share_of_the_steps_and_a_whole_schedule(steps, windows, done):
    assume(steps - done >= windows)
    shares = np.diff([index * steps // windows for index in range(windows + 1)]).tolist()
    moments = [Schedule(shares, done).at(step) for step in range(done, steps)]
    assert [m.window for m in moments] == sorted(m.window for m in moments)
    for window in range(windows):
        own = [m for m in moments if m.window == window]
        assert abs(len(own) - (steps - done) / windows) < 2
        assert [m.step for m in own] == list(range(own[0].first, own[0].steps))


@pytest.mark.parametrize("family", ["fourier", "trig", "bell", "pwc", "riemann", "sigmoid"])
def test_the_papers_problems_have_one_window(family):
    for law in (wepinn.Burgers(), wepinn.LWR(), wepinn.Advection()):
        for seed in range(6):
            problem = wepinn.Problem(law, wepinn.RandomFamily(family, seed))
            assert natural_seams(Survey(problem)) == [0, 1]


def test_only_a_sawtooth_gets_sinusoids_as_inputs_in_one_window():
    def octaves(formula, t_end):
        return method_for(
            wepinn.Problem(wepinn.Burgers(), formula, t_end=t_end)
        ).problem.spec.octaves

    # k sines of amplitude a decay in the time 1 / (4 k a).
    assert octaves("sin(8*pi*x)", 6 / 16) > 0
    assert octaves("sin(8*pi*x)", 4 / 16) == octaves("sin(2*pi*x)", 6 / 4) == 0


@pytest.mark.parametrize("method", ["wepinn", "wpinn"])
def test_a_checkpoint_without_those_inputs_resumes_exactly(method, tmp_path, monkeypatch):
    def trained(stop, start=None):
        model = wepinn.build(problem_for("case=stop_and_go"), method=method, settings=TINY)
        halt = lightning.pytorch.callbacks.LambdaCallback(
            on_train_batch_end=lambda t, *_: setattr(t, "should_stop", t.global_step == stop)
        )
        trainer = lightning.Trainer(max_steps=60, callbacks=halt, accelerator="cpu", **QUIET)
        trainer.fit(model, ckpt_path=start)
        trainer.save_checkpoint(tmp_path / f"{stop}.ckpt")
        return wepinn.Solution.load(tmp_path / f"{stop}.ckpt").u

    with monkeypatch.context() as release:
        release.setattr("wepinn.marching.controller.SAWTOOTH_OCTAVES", 0)
        unbroken, _ = trained(6), trained(3)
    assert np.array_equal(trained(6, tmp_path / "3.ckpt"), unbroken)
    assert not np.array_equal(trained(6), unbroken)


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
    assert wepinn.build(problem, recipe="paper", settings=TINY | small).window_seams == [0, 2]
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

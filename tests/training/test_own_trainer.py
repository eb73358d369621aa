"""`build`, `evaluate` and `solve` with the user's own Trainer, network and optimiser."""

import signal
import subprocess
import sys
from functools import partial

import lightning
import numpy as np
import pytest
import torch
from helpers import interrupted_at, riemann
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from torch import nn

import wepinn

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
PROBLEM = riemann(wepinn.Burgers(), 1, 0, t_end=0.4)
build = partial(wepinn.build, PROBLEM, recipe="smoke")
solve = partial(wepinn.solve, PROBLEM, recipe="smoke", progress=False)


def trainer(**options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return lightning.Trainer(**{"enable_checkpointing": False, **quiet, **options})


def perceptron():
    return nn.Sequential(nn.Linear(2, 8), nn.Tanh(), nn.Dropout(0.1), nn.Linear(8, 1))


def test_a_bare_trainer_ends_where_solve_does_and_its_checkpoint_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = build(steps=60)
    own = lightning.Trainer()
    own.fit(model)
    solution = wepinn.evaluate(model)
    assert own.global_step == 60
    np.testing.assert_allclose(solution.u, solve(steps=60).u, atol=1e-4)
    assert list(solution.history["step"]) == [1, 50, 60]
    saved = wepinn.Solution.load(own.checkpoint_callback.best_model_path)
    np.testing.assert_allclose(saved.u, solution.u, atol=1e-6)
    assert saved.history.equals(solution.history)


def test_the_trainers_limit_becomes_the_length_of_every_schedule():
    model = build()
    trainer(max_steps=20).fit(model)
    assert (model.planned_steps, model.recipe.steps_are_total) == (20, True)
    assert not build().recipe.steps_are_total
    np.testing.assert_allclose(wepinn.evaluate(model).u, solve(steps=20).u, atol=1e-4)
    for limit, steps in [({"max_steps": 5}, 5), ({"max_epochs": 1}, 50)]:
        model = build(steps=30)
        with pytest.warns(wepinn.TrainingWarning, match=f"makes {steps} steps"):
            trainer(**limit).fit(model)
        assert model.global_step == model.planned_steps == steps


def test_callbacks_monitor_scores_and_loss_terms(tmp_path):
    stop = EarlyStopping("rel_l1", min_delta=1e9, patience=1)
    best = ModelCheckpoint(tmp_path, monitor="loss/weak")
    model = build(steps=1e4)
    own = trainer(callbacks=[stop, best, wepinn.ShockMetrics()], enable_checkpointing=True)
    own.fit(model)
    solution = wepinn.evaluate(model)
    assert own.global_step == 100
    assert own.callback_metrics["rel_l1"] == pytest.approx(solution.metrics["u"]["rel_l1"])
    assert best.best_model_score == pytest.approx(solution.history["loss/weak"][1:].min())


def test_a_solution_stays_as_it_was_when_its_model_trains_on():
    model = build()
    untrained = wepinn.evaluate(model)
    before = untrained(0.2, untrained.x)
    trainer(precision="64-true").fit(model)
    np.testing.assert_array_equal(untrained(0.2, untrained.x), before)
    assert not np.allclose(wepinn.evaluate(model)(0.2, untrained.x), before)


def test_half_precision_is_refused():
    with pytest.raises(wepinn.InputError, match="16 bits"):
        trainer(precision="bf16-true").fit(build())


@pytest.mark.slow
def test_an_own_trainer_shards_the_grid_over_its_ranks(tmp_path):
    script = """
import lightning, wepinn
problem = wepinn.Problem(wepinn.Burgers(), wepinn.Steps([0.5], [1, 0]), t_end=0.4)
model = wepinn.build(problem, recipe="smoke", optimizer="adam")
whole = model.points_per_step
trainer = lightning.Trainer(accelerator="cpu", devices=2, strategy="ddp", logger=False)
trainer.fit(model)
assert model.points_per_step < 0.6 * whole
if trainer.is_global_zero:
    wepinn.evaluate(model).save("sharded.npz")
"""
    (tmp_path / "ranks.py").write_text(script)
    subprocess.run([sys.executable, "ranks.py"], cwd=tmp_path, check=True, timeout=300)
    losses = wepinn.Solution.load(tmp_path / "sharded.npz").history["loss/total"]
    np.testing.assert_allclose(losses, solve(optimizer="adam").history["loss/total"], rtol=1e-3)


def test_an_interrupt_keeps_what_was_trained_and_the_next_one_still_works():
    handler = signal.getsignal(signal.SIGINT)
    with interrupted_at(7, signal.SIGINT), pytest.warns(wepinn.TrainingWarning, match="step 7 of"):
        stopped = solve(steps=1000)
    assert stopped.history["step"].iloc[-1] == 7
    assert signal.getsignal(signal.SIGINT) is handler
    np.testing.assert_array_equal(wepinn.evaluate(build(init_from=stopped)).u, stopped.u)
    assert not np.allclose(wepinn.evaluate(build()).u, stopped.u)


def test_an_own_module_is_the_one_that_is_trained_and_saved(tmp_path):
    class Assigning(wepinn.WEPINN):
        def __init__(self, setup):
            super().__init__(setup)
            self.network = modules[1]

    modules = perceptron(), perceptron()
    for module, options in zip(
        modules, [{"network": modules[0]}, {"method": Assigning}], strict=True
    ):
        before = module[0].weight.clone()
        solution = solve(**options)
        assert not torch.equal(module[0].weight, before)
        solution.save(tmp_path / "own.npz")
        loaded = wepinn.Solution.load(tmp_path / "own.npz", network=perceptron())
        np.testing.assert_array_equal(loaded(solution.t[:, None], solution.x), solution.u)


def test_an_own_optimiser_keeps_its_rate_unless_a_schedule_is_named():
    class Configuring(wepinn.WEPINN):
        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), lr=0.0125)

    sgd = partial(torch.optim.SGD, lr=0.0125)
    for options, rate in [
        ({"method": Configuring}, 0.0125),
        ({"optimizer": sgd}, 0.0125),
        ({"settings": {"optimizer": torch.optim.LBFGS, "optimizer.max_iter": 2}}, 1),
        ({"optimizer": sgd, "settings": {"optimizer.schedule": "steps"}}, 0.0125 * 0.3**2),
    ]:
        own = trainer()
        own.fit(build(**options))
        assert own.optimizers[0].param_groups[0]["lr"] == pytest.approx(rate)


def test_no_setting_is_ignored_in_silence():
    assert build(settings={"method": "vpinn"}).name == "vpinn"
    with pytest.warns(wepinn.TrainingWarning, match="Using 'diffpinn'"):
        assert build("diffpinn", settings={"method": "vpinn"}).name == "diffpinn"
    with pytest.raises(wepinn.InputError, match=r"nearest key is network\.width"):
        build(settings={"network.widht": 4})
    with pytest.warns(wepinn.TrainingWarning, match="Nothing reads label"):
        build(settings={"+label": "a"})
    with pytest.warns(wepinn.TrainingWarning, match="makes no Trainer"):
        build(settings={"trainer.gradient_clip_val": 1})


def test_whole_numbers_may_be_written_as_floats():
    counts = {"grid.x": 4e1, "grid.t": 1e1, "basis.degree": 1e1, "network.branches": 2.0}
    whole = {key: int(value) for key, value in counts.items()}
    assert build(settings=counts, seed=1e1).loss(0) == build(settings=whole, seed=10).loss(0)
    with pytest.raises(wepinn.InputError, match="whole number"):
        build(steps=10.5)


def test_a_misspelt_loss_weight_is_named_and_an_inherited_one_is_not():
    class Misspelt(wepinn.WEPINNNoEntropy):
        def loss_weights(self, progress):
            return {**super().loss_weights(progress), "intial": 5.0}

    with pytest.warns(wepinn.TrainingWarning, match="'intial'.*Did you mean initial") as seen:
        build(Misspelt, settings={"network.branches": 1}).loss(0)
    assert len(seen) == 1

"""Lightning's parts and the user's own, from the command line's overrides."""

import logging
import os
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import QUICK, interrupted_at, job, own_module, record, run

import wepinn

STOP = [
    "+callbacks.stop._target_=lightning.pytorch.callbacks.EarlyStopping",
    "+callbacks.stop.monitor=loss/total",
    "+callbacks.stop.patience=1",
    "+callbacks.stop.min_delta=1e9",
    "trainer.max_steps=1e3",
    *("grid.t=8", "grid.x=16", "basis.degree=4"),
]
NETWORK = """
    from torch import nn

    class Net(nn.Module):
        def __init__(self, inputs, outputs, hidden=8, depth=1):
            super().__init__()
            assert depth == 1
            self.layers = nn.Sequential(
                nn.Linear(inputs, hidden), nn.Tanh(), nn.Linear(hidden, outputs)
            )

        def forward(self, points):
            return self.layers(points)
"""


def checkpoint(folder):
    return torch.load(folder / "last.ckpt", weights_only=True)


@pytest.mark.usefixtures("undrawn")
def test_early_stopping_ends_as_a_finished_run_even_across_an_interrupt(tmp_path, caplog):
    caplog.set_level(logging.INFO, "wepinn")
    with interrupted_at(50):
        job(tmp_path, *STOP)
    assert job(tmp_path, *STOP).status == "finished"
    assert (record(tmp_path)["steps"], checkpoint(tmp_path)["global_step"]) == (100, 100)
    assert "stopped early, of 1,000" in caplog.text
    job(tmp_path, *STOP)
    assert "Skipped" in caplog.text


@pytest.mark.slow
def test_ranks_stop_early_together_on_a_score(tmp_path):
    stop = [text.replace("loss/total", "rel_l1") for text in STOP]
    output = run(
        *QUICK,
        *stop,
        "callbacks=snapshots",
        "callbacks.snapshots.every_n_train_steps=50",
        "trainer=ddp",
        f"hydra.run.dir={tmp_path}",
    )
    assert "Finished 100 steps" in output
    assert len(list(tmp_path.glob("checkpoints/*.ckpt"))) == 2


@pytest.mark.slow
def test_a_callback_of_the_users_can_log_to_the_wandb_run(tmp_path):
    (tmp_path / "notes.py").write_text(
        "import lightning\n\n"
        "class Notes(lightning.Callback):\n"
        "    def on_train_end(self, *_):\n"
        "        import wandb\n"
        "        print('logging to', wandb.run.id)\n"
    )
    own = "+callbacks.notes._target_=notes.Notes", f"hydra.run.dir={tmp_path / 'run'}"
    output = run("recipe=smoke", *own, env={**os.environ, "PYTHONPATH": str(tmp_path)})
    assert f"logging to {(tmp_path / 'run' / 'wandb_id.txt').read_text().strip()}" in output


@pytest.mark.usefixtures("undrawn")
def test_loggers_get_the_losses_and_the_scores_inside_the_run_folder(tmp_path):
    job(tmp_path / "board", "logger=tensorboard")
    events = b"".join(path.read_bytes() for path in tmp_path.glob("board/tensorboard/events.*"))
    assert b"loss/entropy" in events
    assert b"s_rate" in events
    own = ["logger=wandb", "++logger._target_=lightning.pytorch.loggers.CSVLogger"]
    job(tmp_path / "csv", *own, "+logger.name=mine", "+trainer.log_every_n_steps=5")
    rows = pd.read_csv(tmp_path / "csv" / "mine" / "version_0" / "metrics.csv")
    assert list(rows.dropna(subset="loss/total")["step"]) == [1, 5, 10]
    assert rows["rel_l1"].iloc[-1] == pytest.approx(
        record(tmp_path / "csv")["metrics"]["u"]["rel_l1"]
    )
    assert not (tmp_path / "csv" / "wandb").exists()


@pytest.mark.usefixtures("undrawn")
def test_trainer_arguments_take_effect(tmp_path):
    job(
        tmp_path,
        "+trainer.precision=64-true",
        "+trainer.max_epochs=1",
        "method=wpinn",
        "method.adversary_steps=1e0",
    )
    assert record(tmp_path)["steps"] == 50
    assert {
        w.dtype for w in checkpoint(tmp_path)["state_dict"].values() if w.is_floating_point()
    } == {torch.float64}
    stored = wepinn.Solution.load(tmp_path)
    np.testing.assert_allclose(stored(stored.t[:, None], stored.x), stored.u, atol=1e-12)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["+trainer.precision=bf16-mixed"], "16 bits"),
        (["+trainer.accumulate_grad_batches=2"], "whole grid"),
        (["+trainer.val_check_interval=5"], "no validation"),
        (["+trainer.gradient_clip_val=high"], "gradient_clip_val"),
        (["+callbacks.stop._target_=lightning.pytorch.callbacks.EarlyStopping"], "monitor"),
        (["+callbacks.stop._target_=pathlib.Path"], "subclass of Callback"),
        (["++optimizer._target_=torch.optim.SGD", "+optimizer.momentum=-1"], "Invalid momentum"),
        (["++network._target_=torch.nn.Linear", "+network.out_features=2"], "column for each"),
        (["++network._target_=torch.nn.Linear", "+network.in_features=5"], r"shape (n, 2)"),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_what_cannot_take_effect_is_refused_with_the_reason(tmp_path, overrides, cause):
    outcome = job(tmp_path, *overrides)
    assert (outcome.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert cause in outcome.reason


@pytest.mark.usefixtures("undrawn")
def test_a_misspelt_monitor_is_named(tmp_path):
    outcome = job(tmp_path, "callbacks=early_stopping", "callbacks.stop.monitor=loss/totl")
    assert "Did you mean loss/total?" in outcome.reason


@pytest.mark.usefixtures("undrawn")
def test_an_own_network_and_optimiser_save_resume_and_reload(tmp_path, monkeypatch):
    own_module(tmp_path, "my_net", NETWORK, monkeypatch)
    own = ["++network._target_=my_net.Net", "+network.hidden=5"]
    own += ["++optimizer._target_=torch.optim.Adamax", "+optimizer.weight_decay=0.125"]
    job(tmp_path / "unbroken", *own)
    with interrupted_at(4):
        job(tmp_path / "broken", *own)
    assert job(tmp_path / "broken", *own).status == "finished"
    saved = checkpoint(tmp_path / "broken")
    (group,) = saved["optimizer_states"][0]["param_groups"]
    assert (group["lr"], group["weight_decay"]) == (2e-3, 0.125)  # Adamax's own rate
    assert saved["state_dict"]["network.module.layers.0.weight"].shape == (5, 2)
    broken, unbroken = (wepinn.Solution.load(tmp_path / name) for name in ("broken", "unbroken"))
    np.testing.assert_array_equal(broken(0.3, broken.x), unbroken(0.3, broken.x))

    kind = sys.modules.pop("my_net").Net
    unaided = wepinn.Solution.load(tmp_path / "broken")
    assert unaided.metrics == broken.metrics
    with pytest.raises(wepinn.InputError, match=r"needs your network my_net\.Net"):
        unaided(0.3, 0.5)
    assert "my_net" not in sys.modules
    assert wepinn.Solution.load(tmp_path / "broken", kind)(0.3, 0.5) == broken(0.3, 0.5)


@pytest.mark.usefixtures("undrawn")
def test_keys_that_nothing_reads_are_named_at_once_and_in_the_summary(tmp_path, caplog):
    caplog.set_level(logging.INFO, "wepinn")
    meant = {
        "trainer.max_step": "trainer.max_steps",
        "sed": "seed",
        "lr": "optimizer.lr",
        "pde.vmax": "pde.v_max",
        "ic.sed": "ic.seed",
        "domain.tend": "domain.t_end",
        "grid.xx": "grid.x",
        "basis.degre": "basis.degree",
        "loss.intial": "loss.initial",
        "entropy.wieght": "entropy.weight",
        "network.widht": "network.width",
        "optimizer.beta": "optimizer.betas",
        "method.from": "method.form",
        "reference.cell": "reference.cells",
        "logger.knd": "logger.kind",
        "callbacks.stop.patince": "callbacks.stop.patience",
    }
    added = [f"+{key}=3" for key in meant]
    used = ["+w=8", "network.width=${w}", "pde=lwr", "method=wpinn", "callbacks=early_stopping"]
    assert job(tmp_path, *added, *used).reason == ""
    early, summary = (tmp_path / "run.log").read_text().split("Finished")
    for key, nearest in meant.items():
        line = f"Nothing reads {key}, so it only labels the run. The nearest key is {nearest}."
        assert (early.count(line), summary.count(line)) == (1, 1), key
    assert len(record(tmp_path)["warnings"]) == len(meant)


@pytest.mark.usefixtures("undrawn")
def test_what_is_said_while_the_problem_is_built_reaches_the_log(tmp_path, monkeypatch, caplog):
    source = """
        import logging, warnings, wepinn

        class Chatty(wepinn.Burgers):
            def __init__(self):
                logging.getLogger("wepinn").info("Column 2 is u.")
                warnings.warn("Mind\\n  the end.", wepinn.BoundaryWarning)
    """
    caplog.set_level(logging.INFO, "wepinn")
    own_module(tmp_path, "chatty", source, monkeypatch)
    job(tmp_path / "run", "pde._target_=chatty.Chatty")
    text = (tmp_path / "run" / "run.log").read_text()
    assert (text.count("Column 2 is u."), text.count("Warning: Mind the end.")) == (1, 2)

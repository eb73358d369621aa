"""One job at a time, in this process."""

import logging
import signal

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import interrupted_at, job, record

import wepinn

SMALL = ["grid.t=8", "grid.x=16", "basis.degree=4"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("overrides", "names", "shape"),
    [
        (["pde=euler", "bc=wall", "reference.cells=64"], ["rho", "u", "p"], (101, 256, 3)),
        pytest.param(
            ["pde=burgers_2d", "reference=lax_friedrichs", "reference.cells=32"],
            ["u"],
            (21, 128, 128, 1),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_run_folder(tmp_path, overrides, names, shape):
    assert job(tmp_path, *overrides).status == "finished"
    arrays, result = np.load(tmp_path / "solution.npz"), record(tmp_path)
    assert (list(arrays["names"]), arrays["u"].shape, arrays["reference"].shape) == (
        names,
        shape,
        shape,
    )
    assert (result["status"], result["steps"], list(result["metrics"])) == ("finished", 10, names)
    error = (
        abs(arrays["u"] - arrays["reference"])[..., 0].sum()
        / abs(arrays["reference"][..., 0]).sum()
    )
    assert result["metrics"][names[0]]["rel_l1"] == pytest.approx(error)
    assert (tmp_path / "solution.png").read_bytes().startswith(b"\x89PNG")
    checkpoint = torch.load(tmp_path / "last.ckpt", weights_only=True)
    assert checkpoint["format_version"] == result["format_version"] == arrays["format_version"] == 3
    np.testing.assert_allclose(
        wepinn.Solution.load(tmp_path / "last.ckpt").u, arrays["u"], atol=1e-5
    )


@pytest.mark.usefixtures("undrawn")
def test_the_seed_decides_the_result_and_the_reference_does_not(tmp_path):
    variants = {"first": [], "blind": ["reference=none"], "other": ["seed=1"]}
    for name, overrides in variants.items():
        job(tmp_path / name, "trainer.max_steps=60", *SMALL, *overrides)
    first, blind, other = (wepinn.Solution.load(tmp_path / name) for name in variants)
    np.testing.assert_array_equal(first.u, blind.u)
    assert (blind.reference, blind.metrics, blind.diagnostics) == (None, {}, first.diagnostics)
    assert not np.allclose(first.u, other.u)
    history = pd.read_csv(tmp_path / "first" / "history.csv", index_col="step")
    assert (
        history.loc[[50, 60], ["loss/weak", "loss/entropy", "rel_l1", "u/rel_l2"]]
        .notna()
        .all(axis=None)
    )


@pytest.mark.parametrize(
    ("number", "overrides"),
    [
        (signal.SIGINT, ["method=wpinn", "method.reset_every=7"]),
        pytest.param(
            signal.SIGTERM,
            ["network=residual", "network.width=4", "network.depth=1"],
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_a_signal_saves_and_the_resumed_run_ends_like_an_unbroken_one(tmp_path, number, overrides):
    job(tmp_path / "unbroken", *overrides)
    with interrupted_at(4, number):
        assert job(tmp_path / "broken", *overrides).exit_code == 128 + number
    stopped = record(tmp_path / "broken")
    assert (stopped["status"], stopped["steps"]) == ("interrupted", 4)
    assert job(tmp_path / "broken", *overrides).status == "finished"
    assert record(tmp_path / "broken")["steps"] == 10
    np.testing.assert_array_equal(
        *(wepinn.Solution.load(tmp_path / n).u for n in ("broken", "unbroken"))
    )


def test_the_first_of_two_signals_is_the_reason_for_a_stop(tmp_path):
    with interrupted_at(4, signal.SIGUSR2, signal.SIGTERM):
        assert job(tmp_path).exit_code == 128 + signal.SIGUSR2
    assert record(tmp_path)["reason"] == "stopped by SIGUSR2 at step 4"


@pytest.mark.usefixtures("undrawn")
def test_a_folder_keeps_its_run_against_other_configs_and_damage(tmp_path):
    (tmp_path / "data.csv").write_text("x,u\n0,0\n1,1\n")
    folder, data = tmp_path / "run", ["ic=file", f"ic.path='{tmp_path}/data.csv'"]
    job(folder, *data)
    before = contents(folder)
    refusal = job(folder, *data, "basis.degree=8")
    assert (refusal.status, "basis.degree is 32 there and 8 here" in refusal.reason) == (
        "refused",
        True,
    )
    assert job(folder, *data, "trainer.threads=2").status == "finished"
    assert {path.name for path, text in contents(folder).items() if before.get(path) != text} <= {
        "run.log"
    }

    (folder / "metrics.json").unlink()
    (folder / "last.ckpt").write_bytes(b"not a checkpoint")
    assert "last.ckpt is damaged" in job(folder, *data).reason
    assert (folder / "last.ckpt").read_bytes() == b"not a checkpoint"
    (tmp_path / "data.csv").write_text("x,u\n0,0\n1,2\n")
    assert job(folder, *data).status == "refused"


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["ic=formula"], "ic.formula has no value"),
        (["pde=custom"], "pde.flux has no value"),
        (["pde=lwr", "pde._target_=wepinn.Burgers"], "do not fit Burgers"),
        (["pde._target_=absent.Law"], "Cannot load"),
        (["pde._target_=pathlib.Path"], "subclass of Law"),
        (["trainer=gpu"], "CUDA GPU"),
        (["trainer.max_steps=0"], "trainer.max_steps"),
        (["trainer.devices=true"], "trainer.devices"),
        (["grid.windows=many"], "grid.windows"),
        (["grid.follow_waves=nope"], "grid.follow_waves"),
        (["optimizer.betas=[0.9,1]"], "optimizer.betas"),
        (["loss.initial=nan"], "loss.initial"),
        (["pde=euler", "ic=fourier"], "does not fit euler"),
        (["reference=finite_volume", "reference.cells=0"], "reference.cells"),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_bad_input_ends_before_anything_is_written(tmp_path, overrides, cause):
    outcome = job(tmp_path, *overrides)
    assert (outcome.exit_code, cause in outcome.reason, contents(tmp_path)) == (2, True, {})


@pytest.mark.usefixtures("undrawn")
def test_divergence_is_recorded_with_its_reason(tmp_path):
    assert job(tmp_path, "optimizer.lr=1e30").exit_code == 1
    assert (record(tmp_path)["status"], "diverged" in record(tmp_path)["reason"]) == (
        "failed",
        True,
    )


@pytest.mark.usefixtures("undrawn")
def test_the_summary_warns_of_a_failed_training_and_of_waves_at_the_ends(tmp_path, caplog):
    caplog.set_level(logging.INFO, "wepinn")
    job(tmp_path, "case=moving_shock", "domain.t_end=3")
    assert "Use bc=outflow" in caplog.text
    assert "Do not trust this solution" in caplog.text


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("broken", ["init", "log"])
def test_a_wandb_failure_never_costs_a_run(tmp_path, monkeypatch, caplog, broken):
    class Run:
        def __getattr__(self, name):
            raise ConnectionError("W&B is down")

    monkeypatch.setattr("wandb.init", lambda **_: Run().init if broken == "init" else Run())
    assert job(tmp_path, "logger=wandb").status == "finished"
    assert "W&B is down" in caplog.text

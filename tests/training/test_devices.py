"""A GPU that torch lists and cannot use. The tests see no GPU, so any use of one really fails."""

import lightning
import pytest
import torch
from helpers import job
from simulated_gpu import simulated_gpu

import wepinn
from benchmarks import gpu as benchmark
from wepinn.training import devices

LARGE = ["network.width=128", "trainer.max_steps=2", "reference=none"]
PROBLEM = wepinn.Problem(wepinn.Burgers(), "sin(2*pi*x)", t_end=0.2)


@pytest.fixture(autouse=True)
def old_driver(monkeypatch, undrawn):
    """The driver lists its GPU, which is all that torch asks once Lightning is imported."""
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 1)


@pytest.mark.parametrize("typed", [["trainer=cpu", *LARGE], ["optimizer=adam", "reference=none"]])
def test_a_run_that_wants_no_gpu_trains_without_a_word(tmp_path, caplog, typed):
    assert (job(tmp_path, *typed).status, "GPU" in caplog.text) == ("finished", False)


@pytest.mark.slow
def test_auto_falls_back_to_the_cpu_and_says_so_once(tmp_path, caplog):
    assert job(tmp_path, *LARGE).status == "finished"
    assert caplog.text.count("cannot use this machine's GPU") == 1


def test_a_users_own_trainer_works_on_the_cpu():
    model = wepinn.build(PROBLEM, recipe="smoke", steps=2)
    trainer = lightning.Trainer(accelerator="cpu", logger=False, enable_checkpointing=False)
    trainer.fit(model)
    assert trainer.global_step == 2


def test_a_gpu_that_was_asked_for_is_refused(tmp_path):
    outcome = job(tmp_path, "trainer=gpu")
    assert (outcome.exit_code, "cannot use this machine's GPU" in outcome.reason) == (2, True)


def test_the_gpu_benchmark_says_that_it_skips(capsys):
    benchmark.main()
    assert capsys.readouterr().out.startswith("Skipped")


def test_each_rank_uses_its_own_among_the_gpus_that_were_reserved(monkeypatch):
    model, chosen = wepinn.build(PROBLEM, recipe="smoke"), []
    model.recipe.config["trainer"] |= {"accelerator": "auto", "devices": 2}
    with simulated_gpu(), monkeypatch.context() as patch:
        patch.setattr(torch.cuda, "device_count", lambda: 4)
        patch.setattr(torch.cuda, "set_device", chosen.append)
        for rank in (0, 1):
            devices.choose_devices(model, rank, reserve=lambda needs: [1, 3][: needs.devices])
    assert chosen == [1, 3]

"""A GPU that torch lists and cannot use. The tests see no GPU, so any use of one really fails."""

import pytest
from helpers import config_for, job

from wepinn.errors import InputError
from wepinn.training import devices


@pytest.fixture(autouse=True)
def listed_gpu(monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 1)


def test_auto_falls_back_to_the_cpu_and_says_so_once(caplog):
    config = config_for()
    for _ in range(2):
        devices.check_devices(config)
    assert devices.accelerator(config) == "cpu"
    assert caplog.text.count("cannot use this machine's GPU") == 1


def test_a_job_trains_on_the_cpu_instead(tmp_path, monkeypatch):
    # Lightning saves the random state of each GPU that torch lists.
    monkeypatch.setattr("torch.cuda.get_rng_state_all", list)
    monkeypatch.setattr("torch.cuda.set_rng_state_all", lambda _: None)
    assert job(tmp_path, "reference=none").status == "finished"


def test_a_gpu_that_was_asked_for_is_refused(tmp_path):
    outcome = job(tmp_path, "trainer=gpu")
    assert (outcome.exit_code, "cannot use this machine's GPU" in outcome.reason) == (2, True)


def test_a_working_gpu_is_kept(monkeypatch):
    monkeypatch.setattr(devices, "_gpu_fault", lambda: None)
    config = config_for()
    devices.check_devices(config)
    assert devices.accelerator(config) == "cuda"


def test_each_rank_tries_its_own_gpu_and_cannot_take_the_cpu_alone(monkeypatch):
    current = [0]
    monkeypatch.setattr("torch.cuda.set_device", current.append)
    monkeypatch.setattr(devices, "_gpu_fault", lambda: f"GPU {current[-1]} is full")
    with pytest.raises(InputError, match="GPU 3 is full"):
        devices.check_devices(config_for(), rank=3)

"""Sweeps through submitit's real SLURM executor, against stand-ins for SLURM's commands."""

import os
import signal
import time
from itertools import product
from unittest.mock import patch

import pandas as pd
import pytest
from fake_slurm import Slurm
from helpers import QUICK, ROOT, record, run, start, wait_for
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.types import HydraContext

from wepinn.cli.cluster import by_resources
from wepinn.cli.main import register_resolvers
from wepinn.cli.slurm import ClusterTask
from wepinn.training.settings import CONF

SWEEP = ["-m", *QUICK, "hydra/launcher=slurm", "reference=none"]


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    cluster = Slurm(tmp_path / "slurm")
    for name, value in cluster.install().items():
        monkeypatch.setenv(name, value)
    return cluster


@pytest.fixture
def submit(slurm, tmp_path):
    """Starts a sweep, and returns it once its jobs are in the queue."""
    sweeps = []

    def submitted(*overrides):
        sweeps.append(start(*SWEEP, *overrides, f"hydra.sweep.dir={tmp_path}/out"))
        said = ""
        for line in sweeps[-1].stdout:
            said += line
            if line.startswith("Jobs:"):
                break
        return sweeps[-1], said

    yield submitted
    for sweep in sweeps:
        sweep.kill()
        sweep.communicate()


@pytest.mark.slow
def test_each_task_asks_for_its_own_devices_and_ctrl_c_cancels_the_queue(slurm, submit, tmp_path):
    sweep, said = submit("trainer=cpu,gpu", "trainer.devices=1,8")
    assert "Submitted 4 job(s) as 100, 101, 102, 103" in said
    assert "Jobs: 4 pending" in said
    tasks = ["100", "101", "102", "103"]
    asked = [
        [line.split("--")[1] for line in slurm.script(task).splitlines() if "pus-per-" in line]
        for task in tasks
    ]
    assert asked == [
        ["cpus-per-task=4"],
        ["cpus-per-task=8"],
        ["cpus-per-task=4", "gpus-per-node=1"],
        ["cpus-per-task=8", "gpus-per-node=8"],
    ]
    sweep.send_signal(signal.SIGINT)
    assert "4 of 4 jobs did not finish" in sweep.communicate(timeout=200)[0]
    assert sweep.returncode == 130
    assert {slurm.state(task) for task in tasks} == {"CANCELLED by 0"}
    assert record(tmp_path / "out" / "3")["status"] == "interrupted"


@pytest.mark.slow
def test_a_task_saves_and_resumes_and_a_killed_one_does_not_cost_the_report(
    slurm, submit, tmp_path
):
    sweep, _ = submit("seed=0,1", "trainer.max_steps=400", "trainer.checkpoint_seconds=0.1")
    slurm.set_state("100_0", "OUT_OF_MEMORY")
    folder, steps = tmp_path / "out" / "1", [0]
    # The warning before a time limit, a pre-emption, and at last an undisturbed run.
    for number in (signal.SIGUSR2, signal.SIGTERM, None):
        saved = folder / "last.ckpt"
        task = slurm.start("100_1", ROOT)
        try:
            if number:
                if saved.exists():  # wait for this attempt's first checkpoint
                    before = saved.stat().st_mtime_ns
                    while saved.stat().st_mtime_ns == before and task.poll() is None:
                        time.sleep(0.02)
                wait_for(saved, task)
                os.killpg(task.pid, number)  # as SLURM does, to every process of the task
            task.wait(200)
        finally:
            if task.poll() is None:
                os.killpg(task.pid, signal.SIGKILL)
        steps.append(record(folder)["steps"])
        if number:
            assert slurm.state("100_1") == "PENDING"
            assert record(folder)["reason"].startswith(f"stopped by {number.name}")
    output = sweep.communicate(timeout=200)[0]
    assert (sweep.returncode, "1 of 2 jobs did not finish" in output) == (1, True), output
    assert steps[0] < steps[1] < steps[2] < steps[3] == 400
    assert (folder / "run.log").read_text().count("Resuming") == 2
    rows = pd.read_csv(tmp_path / "out" / "results.csv")
    assert (list(rows["seed"]), list(rows["status"])) == ([0, 1], ["failed", "finished"])
    assert "OUT_OF_MEMORY. Raise hydra.launcher.mem_gb" in rows["reason"][0]
    assert (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize(
    ("state", "requeued"),
    [("RUNNING", True), ("PREEMPTED", True), ("CANCELLED", False), ("PENDING", False)],
)
def test_sigterm_requeues_unless_the_task_was_cancelled_or_slurm_did_so_itself(
    slurm, monkeypatch, state, requeued
):
    monkeypatch.setenv("SUBMITIT_EXECUTOR", "slurm")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    slurm.set_state("7", state)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    task, calls = ClusterTask([signal.SIGTERM]), []
    task.requeue = lambda *arguments: calls.append(arguments)
    with pytest.raises(SystemExit):
        task.hand_back()
    assert bool(calls) == requeued


@pytest.mark.slow
def test_a_large_sweep_goes_in_several_arrays_that_share_the_limit_on_running_tasks(slurm, submit):
    _, said = submit("seed=range(5)", "hydra.launcher.array_parallelism=4")
    assert "Submitted 5 job(s) as 100, 101," in said  # this cluster takes three in an array
    assert "--array=0-2%2" in slurm.script("100")
    assert "--array=0-1%2" in slurm.script("101")


@pytest.mark.slow
def test_a_task_inherits_the_users_variables_and_not_those_of_our_own_job(
    slurm, submit, monkeypatch
):
    names = {"SLURM_JOB_ID", "SLURM_MEM_PER_CPU", "SLURM_CONF", "SBATCH_ACCOUNT"}
    for name in names:
        monkeypatch.setenv(name, "1")
    submit()
    assert names & set(slurm.variables("100")) == {"SLURM_CONF", "SBATCH_ACCOUNT"}


def test_the_resources_of_many_jobs_take_few_configs():
    axes = ["burgers", "lwr"], ["cpu", "gpu"], [1, 8], range(100)
    keys = "pde", "trainer", "trainer.devices", "seed"
    chosen = dict(enumerate(product(*axes), 5))
    jobs = {n: [f"{k}={v}" for k, v in zip(keys, row, strict=True)] for n, row in chosen.items()}
    register_resolvers()
    with initialize_config_dir(str(CONF), version_base="1.3"):
        master = compose("config", ["hydra/launcher=slurm"], return_hydra_config=True)
        loader = GlobalHydra.instance().config_loader()
        with patch.object(loader, "load_sweep_config", wraps=loader.load_sweep_config) as load:
            groups = by_resources(HydraContext(loader, None), master, jobs)
    assert {number: needs for needs in groups for number in groups[needs]} == {
        number: (devices if trainer == "gpu" else None, max(4, devices), 8, 240)
        for number, (_, trainer, devices, _) in chosen.items()
    }
    assert load.call_count == 6


def test_a_refused_submission_gets_slurms_reason(slurm, tmp_path):
    refused = ["hydra.launcher.partition=absent", f"hydra.sweep.dir={tmp_path}/out"]
    output = run(*SWEEP, *refused, expect=2)
    assert ("invalid partition" in output, "Traceback" in output) == (True, False)

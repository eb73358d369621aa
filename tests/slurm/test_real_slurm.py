"""The real command line on a real SLURM. `make test-slurm` runs these."""

import os
import re
import shlex
import signal
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROOT, job, offline_runs, record, start
from slurm_cluster import Cluster, until, why_not_here

import wepinn

pytestmark = [pytest.mark.slow, pytest.mark.slurm]
# Keeps a run in training, without using the processor, for as long as a test needs.
BRAKE = """
import pathlib, time, lightning

class Brake(lightning.Callback):
    def on_train_batch_end(self, trainer, *_):
        if trainer.global_step >= 55 and pathlib.Path("brake").exists():
            pathlib.Path(f"braking-{trainer.global_rank}-of-{trainer.world_size}").touch()
            time.sleep(3)
"""
LONG = ["trainer.max_steps=160", "reference=none"]
BRAKED = [*QUICK, *LONG, "+callbacks.brake._target_=brake.Brake"]
SWEEP = ["-m", "hydra/launcher=slurm", "trainer=cpu", "hydra.sweep.dir=out"]


@pytest.fixture(scope="module")
def cluster():
    if reason := why_not_here():
        pytest.skip(reason)
    with tempfile.TemporaryDirectory() as home:  # pytest's own is too long a path for a socket
        started = Cluster(Path(home))
        try:
            started.start()
            yield started
        finally:
            started.stop()


@pytest.fixture
def slurm(cluster, tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", cluster.variables["SLURM_CONF"])
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), str(ROOT / "src")]))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    Path("brake.py").write_text(BRAKE)
    Path("brake").touch()
    yield cluster
    cluster.clear()


@pytest.fixture
def submit(slurm):
    """Starts a sweep, and returns it with the ids of its arrays."""
    sweeps = []

    def submitted(*overrides):
        sweeps.append(start(*SWEEP, *overrides, cwd="."))
        said = ""
        for line in sweeps[-1].stdout:
            said += line
            if found := re.match(r"Submitted \d+ job\(s\) as (.*), with", line):
                return sweeps[-1], found[1].split(", ")
        raise AssertionError(said)

    yield submitted
    for sweep in sweeps:
        sweep.kill()
        sweep.communicate()


def ended(sweep, code):
    output = sweep.communicate(timeout=400)[0]
    assert sweep.returncode == code, output
    return output


def braking(rank=0, ranks=1):
    """Waits until a run is in the midst of training."""
    marker = Path(f"braking-{rank}-of-{ranks}")
    marker.unlink(missing_ok=True)
    until(marker.exists, "training")


def sbatch(slurm, *arguments):
    return slurm.ask("sbatch", "--parsable", "--output=job.log", "--open-mode=append", *arguments)


def outcome(slurm, number):
    until(lambda: slurm.state(number) in ("COMPLETED", "FAILED"), "end of the job")
    return slurm.state(number), Path("job.log").read_text()


def uploads(folder):
    """The steps of the rows that `wandb sync` would send."""
    return [step for part in offline_runs(folder) for step in part["steps"]]


def test_a_task_outlives_suspension_requeueing_and_preemption_and_wandb_has_each_step_once(
    slurm, submit
):
    sweep, (task,) = submit(*BRAKED, "logger=wandb")
    braking()
    slurm.ask("scontrol", "suspend", task)
    assert any("1 suspended" in line for line in sweep.stdout)
    slurm.ask("scontrol", "resume", task)
    braking()
    slurm.ask("scontrol", "requeue", task)
    slurm.hurry(task)
    braking()
    sbatch(slurm, "--partition=urgent", "--cpus-per-task=5", "--wrap=true")
    slurm.wait_for(task, "PENDING")
    Path("brake").unlink()
    slurm.hurry(task)
    ended(sweep, 0)

    folder = Path("out/0")
    assert (folder / "run.log").read_text().count("Resuming") == 2
    assert uploads(folder) == list(pd.read_csv(folder / "history.csv")["step"])
    assert {1, 50, 100, 160} <= set(uploads(folder))
    job(Path("unbroken"), *LONG)
    np.testing.assert_array_equal(*(wepinn.Solution.load(f).u for f in (folder, "unbroken")))


def test_a_task_is_requeued_before_its_time_limit(slurm, submit):
    sweep, (task,) = submit(*BRAKED, "hydra.launcher.signal_delay_s=90")
    braking()
    slurm.ask("scontrol", "update", f"JobId={task}", "TimeLimit=3")
    slurm.wait_for(task, "PENDING")
    assert record(Path("out/0"))["reason"].startswith("stopped by SIGUSR2")
    Path("brake").unlink()
    slurm.ask("scontrol", "update", f"JobId={task}", "TimeLimit=60")
    slurm.hurry(task)
    ended(sweep, 0)
    assert record(Path("out/0"))["steps"] == 160


def test_without_accounting_the_sweep_ends_after_scancel(slurm, submit):
    assert slurm.ask("sacct", "--noheader") == ""
    sweep, (array,) = submit(*BRAKED, "seed=0,1,2")
    braking()
    slurm.ask("scancel", f"{array}_1")  # it is waiting, and SLURM keeps no trace of it
    slurm.ask("scancel", array)
    assert "3 of 3 jobs did not finish" in ended(sweep, 1)
    assert list(pd.read_csv("out/results.csv")["status"]) == ["interrupted"] * 3
    assert record(Path("out/0"))["steps"] >= 55


def test_ctrl_c_saves_and_cancels(slurm, submit):
    sweep, _ = submit(*BRAKED, "seed=0,1")
    braking()
    sweep.send_signal(signal.SIGINT)
    assert "2 of 2 jobs did not finish" in ended(sweep, 130)
    assert Path("out/0/last.ckpt").exists()
    until(lambda: not slurm.ask("squeue", "--noheader"), "empty queue")


def test_the_papers_size_goes_in_two_arrays(slurm, submit):
    closed = "hydra.launcher.partition=closed"
    _, arrays = submit("experiment=periodic_table", "size=paper", closed)
    queued = slurm.ask("squeue", "--noheader", "--array", "--format=%F").split()
    assert [queued.count(array) for array in arrays] == [720, 720]


def test_a_sweep_is_submitted_from_within_a_batch_job(slurm):
    command = shlex.join(["wepinn", *SWEEP, *QUICK, "pde=burgers,lwr"])
    state, log = outcome(slurm, sbatch(slurm, "--mem-per-cpu=500", f"--wrap={command}"))
    assert state == "COMPLETED", log
    assert list(pd.read_csv("out/results.csv")["status"]) == ["finished"] * 2


def test_the_sample_script_trains_once_on_two_ranks_and_requeues_itself(slurm):
    number = sbatch(slurm, ROOT / "examples/slurm/train.sbatch", *BRAKED, "grid.windows=2")
    braking(rank=1, ranks=2)
    slurm.ask("scontrol", "update", f"JobId={number}", "TimeLimit=3")  # so SIGUSR1 is soon due
    slurm.wait_for(number, "PENDING")
    (folder,) = Path("outputs").glob("2*")
    assert record(folder)["reason"].startswith("stopped by SIGUSR1")
    Path("brake").unlink()
    slurm.ask("scontrol", "update", f"JobId={number}", "TimeLimit=60")
    slurm.hurry(number)
    state, log = outcome(slurm, number)
    assert (state, log.count("Resuming from"), log.count("Finished ")) == ("COMPLETED", 1, 1), log
    assert list(Path("outputs").glob("2*")) == [folder]
    job(Path("alone"), *LONG, "grid.windows=2")
    losses = [pd.read_csv(f / "history.csv")["loss/total"][0] for f in (folder, Path("alone"))]
    assert losses[0] == pytest.approx(losses[1], rel=1e-3)


def test_a_sweep_in_a_script_requeues_itself_and_skips_what_is_done(slurm):
    jobs = "trainer.max_steps=10,160,12", "hydra.launcher.n_jobs=2"
    command = shlex.join(["srun", "wepinn", "-m", *BRAKED, *jobs])
    number = sbatch(slurm, "--requeue", f"--wrap={command}")
    braking()
    until(lambda: Path("job.log").read_text().count("Finished") == 2, "end of the other two jobs")
    slurm.ask("scancel", "--signal=USR1", number)
    slurm.wait_for(number, "PENDING")
    Path("brake").unlink()
    slurm.hurry(number)
    state, log = outcome(slurm, number)
    assert (state, log.count("Skipped"), log.count("Resuming")) == ("COMPLETED", 2, 1), log
    (table,) = Path("multirun").glob("*/results.csv")
    assert list(pd.read_csv(table)["steps"]) == [10, 160, 12]


def test_the_death_of_a_task_ends_the_run_with_its_reason(slurm):
    command = shlex.join(["srun", "wepinn", *BRAKED, "hydra.run.dir=out"])
    number = sbatch(slurm, "--ntasks=2", f"--wrap={command}")
    braking(rank=1, ranks=2)
    rows = [line.split() for line in slurm.ask("scontrol", "listpids", f"{number}.0").splitlines()]
    (second,) = [int(row[0]) for row in rows if row[-1] == "1"]
    os.kill(second, signal.SIGKILL)
    assert outcome(slurm, number)[0] == "FAILED"
    assert record(Path("out"))["reason"].startswith("Rank 1 has died")


def test_tasks_with_different_commands_stay_separate_runs(slurm):
    command = shlex.join(["wepinn", *QUICK, "+trainer.gradient_clip_val=1"])
    slurm.ask("srun", "--ntasks=2", "sh", "-c", f"{command} seed=$SLURM_PROCID", timeout=400)
    records = [record(folder) for folder in Path("outputs").glob("2*")]
    assert sorted((r["labels"]["seed"], r["status"]) for r in records) == [
        (0, "finished"),
        (1, "finished"),
    ]


@pytest.mark.parametrize(
    ("typed", "message"),
    [("trainer.devices=3", "make them equal"), ("-m", "a sweep starts its own processes")],
)
def test_what_does_not_fit_two_tasks_is_refused_once(slurm, typed, message):
    state, log = outcome(slurm, sbatch(slurm, "--ntasks=2", f"--wrap=srun wepinn {typed}"))
    assert (state, log.count(message)) == ("FAILED", 1), log

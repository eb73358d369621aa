"""What a user's own batch script meets, as far as it needs no SLURM."""

import signal
from pathlib import Path

import pandas as pd
import pytest
from helpers import QUICK, interrupted_at, record

from wepinn.cli.request import Outcome

RUN = [*QUICK, "reference=none"]


@pytest.fixture
def asked(monkeypatch):
    """The commands that are given to SLURM from within task 3 of an array."""
    commands = []
    monkeypatch.setattr("wepinn.cli.slurm.ask", lambda *words: commands.append(words) or "")
    for name, value in {"JOB_ID": "7", "ARRAY_JOB_ID": "7", "ARRAY_TASK_ID": "3"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    return commands


@pytest.mark.usefixtures("undrawn")
def test_sigusr1_saves_and_requeues_and_the_script_resumes_in_its_folder(
    command, asked, monkeypatch
):
    with interrupted_at(4, signal.SIGUSR1):
        assert command(*RUN)[0] == 128 + signal.SIGUSR1
    assert asked == [("scontrol", "requeue", "7_3")]
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert "Resuming" in command(*RUN)[1]
    (folder,) = Path("outputs").glob("2*")
    assert record(folder)["status"] == "finished"
    seconds = pd.read_csv(folder / "history.csv")["seconds"]
    assert seconds.is_monotonic_increasing
    assert seconds.iloc[-1] == pytest.approx(record(folder)["train_seconds"])


def test_sigusr1_before_training_waits_for_the_first_step(command, asked, monkeypatch):
    monkeypatch.setattr("wepinn.cli.slurm.join_tasks", lambda: signal.raise_signal(signal.SIGUSR1))
    assert "stopped by SIGUSR1 at step 1" in command(*RUN)[1]
    assert len(asked) == 1


@pytest.mark.slow
def test_only_the_same_command_of_a_requeued_job_gets_its_old_folder(
    command, asked, stand_in, monkeypatch
):
    stand_in(lambda _: Outcome("planned"))

    def folders_after(restarts, typed):
        monkeypatch.setenv("SLURM_RESTART_COUNT", str(restarts))
        assert command("-m", typed)[0] == 0
        return len(list(Path("multirun").glob("2*")))

    attempts = [(0, "seed=1"), (0, "seed=1"), (1, "seed=1"), (1, "seed=2")]
    assert [folders_after(*attempt) for attempt in attempts] == [1, 2, 2, 3]

"""How the answers of SLURM's commands are read."""

import pytest

from wepinn.cli import cluster, slurm


@pytest.fixture
def answers(monkeypatch):
    """By command. One that is left out fails."""
    given = {}
    monkeypatch.setattr(slurm, "ask", lambda name, *_: given.get(name))
    return given


@pytest.mark.parametrize(
    ("later", "state", "done"),
    [
        ({"squeue": "7_5|SUSPENDED"}, "SUSPENDED", False),
        ({"sacct": "7_5|SUSPENDED"}, "SUSPENDED", False),
        ({"squeue": "7_5|REQUEUE_HOLD"}, "REQUEUE_HOLD", False),
        ({"squeue": "7_5|PENDING", "sacct": "7_5|NODE_FAIL"}, "PENDING", False),
        ({"sacct": "7_5|PREEMPTED"}, "REQUEUED", False),
        ({}, "RUNNING", False),
        ({"squeue": "", "sacct": "7_5|PREEMPTED"}, "PREEMPTED", True),
        ({"squeue": "", "sacct": "7_5|OUT_OF_MEMORY"}, "OUT_OF_MEMORY", True),
        ({"sacct": "7_[1,4-6%2]|CANCELLED by 0"}, "CANCELLED", True),
        ({"squeue": "7_5|TIMEOUT"}, "TIMEOUT", True),
        ({"squeue": "7_4|RUNNING"}, "CANCELLED", True),
    ],
)
def test_a_task_has_ended_only_if_it_cannot_run_again(answers, later, state, done):
    watcher, answers["squeue"] = cluster.Watcher(), "7_5|RUNNING"
    watcher.add(["7_5"])
    answers.clear()
    answers.update(later)
    watcher.look()
    assert (watcher.states["7_5"], state in cluster.ENDED) == (state, done)


def test_a_task_on_another_cluster_is_waited_for(answers):
    watcher, answers["squeue"] = cluster.Watcher(), ""
    watcher.add(["7_5"])
    assert watcher.states["7_5"] == "PENDING"


@pytest.mark.parametrize(
    ("config", "size"),
    [
        (None, 1001),
        ("MaxArraySize   = 0", 1),
        ("MaxArraySize   = 50000\nSchedulerParameters = bf_continue,max_array_tasks=300", 300),
    ],
)
def test_the_size_of_an_array_is_the_clusters(answers, config, size):
    answers["scontrol"] = config
    assert cluster.largest_array() == size

"""What we ask of SLURM's commands: the state of tasks, the size of an array, and a requeue."""

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from wepinn.console import log

# Every other state, such as SUSPENDED or REQUEUE_HOLD, is that of a task which may yet run.
ENDED = (
    *("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY"),
    *("NODE_FAIL", "BOOT_FAIL", "DEADLINE", "PREEMPTED"),
)
DEFAULT_ARRAY_SIZE = 1001
LONGEST_PAUSE = 30  # between looks at the queue, which forgets an ended task after 300 s
# These say how to reach the cluster and whom to charge, and nothing of the job that we are in.
USERS_VARIABLES = (
    *("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_ACCOUNT"),
    *("SBATCH_", "SUBMITIT_CHECKPOINT_SIGNAL"),
)


def ask(*command: str) -> str | None:
    """What a command prints, or None if it fails."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout


class Watcher:
    """Takes the place of submitit's, which needs accounting and takes SUSPENDED for an end.

    ``squeue`` knows the tasks that are alive or have just ended, and ``sacct`` may know the rest.
    """

    def __init__(self) -> None:
        self.states: dict[str, str] = {}
        self.listed_arrays: set[str] = set()
        self.started = self.looked = time.monotonic()

    def add(self, tasks: list[str]) -> None:
        self.states |= dict.fromkeys(tasks, "PENDING")
        self.look()

    def get_state(self, task: str, mode: str = "standard") -> str:
        pause = 1 if mode == "force" else min(2 + (self.looked - self.started) / 10, LONGEST_PAUSE)
        if time.monotonic() - self.looked > pause:
            self.look()
        return self.states[task]

    def is_done(self, task: str, mode: str = "standard") -> bool:
        return self.get_state(task, mode) in ENDED

    def look(self) -> None:
        options = "--all", "--array", "--states=all", "--noheader", "--format=%i|%T"
        answer = ask("squeue", f"--user={os.getuid()}", *options)
        queue = _states_in(answer)
        self.listed_arrays |= set(map(array_of, queue))
        alive = [task for task, state in self.states.items() if state not in ENDED]
        accounts = _accounts({array_of(task) for task in alive if task not in queue})
        for task in alive:
            if state := queue.get(task) or accounts.get(task):
                # Only the queue can say that a pre-empted task has not been put back in it.
                self.states[task] = "REQUEUED" if state == "PREEMPTED" and answer is None else state
            elif answer is not None and array_of(task) in self.listed_arrays:
                self.states[task] = "CANCELLED"  # before it started, which leaves no trace
        self.looked = time.monotonic()


def array_of(task: str) -> str:
    return task.partition("_")[0]


def _accounts(arrays: set[str]) -> dict[str, str]:
    options = "--allocations", "--parsable2", "--noheader", "--format=JobID,State"
    return _states_in(ask("sacct", f"--jobs={','.join(arrays)}", *options)) if arrays else {}


def _states_in(table: str | None) -> dict[str, str]:
    """From lines such as ``12_3|CANCELLED by 0`` and ``12_[4-7,9%256]|PENDING``."""
    states = {}
    for task, state in re.findall(r"^(\S+?)\|([A-Z_]+)", table or "", re.MULTILINE):
        array, _, indices = task.partition("_[")
        states[task] = state
        for first, last in re.findall(r"(\d+)(?:-(\d+))?", indices.partition("%")[0]):
            states |= {f"{array}_{i}": state for i in range(int(first), int(last or first) + 1)}
    return states


def largest_array() -> int:
    """How many tasks one array may have. A cluster without arrays takes them one by one."""
    config = ask("scontrol", "show", "config") or ""
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)
    return max(min(map(int, limits), default=DEFAULT_ARRAY_SIZE), 1)


@contextmanager
def outside_this_job() -> Iterator[None]:
    """A job that is submitted from within another must not inherit its memory, cores or tasks."""
    from submitit.helpers import clean_env

    if "SLURM_JOB_ID" not in os.environ:
        yield
        return
    kept = {name: value for name, value in os.environ.items() if name.startswith(USERS_VARIABLES)}
    with clean_env():
        os.environ.update(kept)
        yield


def requeue_this_job() -> None:
    """Put the batch job that we are in, if any, back in the queue."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return
    if array := os.environ.get("SLURM_ARRAY_JOB_ID"):  # its own id may stand for the whole array
        job = f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    log.info("Requeueing SLURM job %s, which will carry on from here.", job)
    if ask("scontrol", "requeue", job) is None:
        log.warning("Warning: SLURM refused to requeue it. It must be a batch job with --requeue.")


class ClusterTask:
    """This process, as submitit started it. Make it before replacing submitit's signal handlers."""

    def __init__(self) -> None:
        import submitit

        self.environment = submitit.JobEnvironment()
        self.warning = signal.Signals[f"SIG{self.environment.USR_SIG}"]
        self.requeue: Any = signal.getsignal(self.warning)

    def hand_back(self, received: Collection[int]) -> None:
        """After ``received`` stopped the job: exit if it may run again, and else return.

        To return leaves a result, which tells the sweep that this task is over for good.
        """
        from submitit.core.utils import UncompletedJobError

        warned = self.warning in received
        terminated = signal.SIGTERM in received and self.environment.cluster == "slurm"
        if not (warned or terminated):
            return
        try:
            # SLURM may refuse, or may have requeued the task itself.
            with suppress(OSError, subprocess.SubprocessError):
                if not terminated or _needs_requeue(self.environment.job_id):
                    self.requeue(self.warning, None)
        except UncompletedJobError:  # it has run out of time `max_num_timeout` times
            return
        sys.exit(128 + signal.SIGTERM)


def _needs_requeue(job_id: str) -> bool:
    """A pre-emption and ``scancel`` both send SIGTERM, and only SLURM can tell them apart."""
    words = (ask("scontrol", "show", "job", job_id) or "").split()
    fields = dict(word.split("=", 1) for word in words if "=" in word)
    return fields.get("JobState") == "RUNNING" or fields.get("PreemptTime", "None") != "None"

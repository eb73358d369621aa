"""Runs the jobs of a sweep as SLURM tasks: it submits, watches and cancels them.

Hydra's submitit launcher asks the same resources for every task, waits in silence, and gives up
at the first task that dies. Submitit's own watcher needs accounting, and takes a suspended task for
one that has ended. So those two only submit and run the tasks, and `Queue` does the rest.
"""

import math
import os
import pickle
import re
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import fields
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

import cloudpickle
import submitit
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, run_job
from hydra.types import HydraContext
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from hydra_plugins.hydra_submitit_launcher.submitit_launcher import SlurmLauncher
from omegaconf import DictConfig, OmegaConf

from wepinn.cli import slurm
from wepinn.cli.overrides import Jobs, key_of, variations
from wepinn.cli.request import Outcome
from wepinn.cli.search import Value
from wepinn.cli.sweep import FOLDER_KEYS, Board, SweepJob, job_config
from wepinn.console import log, shown

RESOURCES = ("gpus_per_node", "cpus_per_task", "mem_gb", "timeout_min")
LIMITS = {"OUT_OF_MEMORY": "mem_gb", "TIMEOUT": "timeout_min"}
# Every other state, such as SUSPENDED or REQUEUE_HOLD, is that of a task which may yet run.
ENDED = {"COMPLETED", "FAILED", "CANCELLED", "NODE_FAIL", "BOOT_FAIL", "DEADLINE", "PREEMPTED"}
ENDED |= LIMITS.keys()
LONGEST_PAUSE = 30  # seconds between looks at the queue, which forgets an ended task after 300
SECONDS_TO_END = 60
# These say how to reach the cluster and whom to charge, and nothing of the job that we are in.
USERS_VARIABLES = (
    *("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_ACCOUNT"),
    *("SBATCH_", "SUBMITIT_CHECKPOINT_SIGNAL"),
)


class _Pickled:
    """An object that is pickled once however often it is sent, and arrives as itself."""

    def __init__(self, thing: object) -> None:
        self.content = cloudpickle.dumps(thing)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.content,)


class Queue:
    """A sweep's tasks, given the ``options`` of its launcher and the arguments of its setup."""

    def __init__(self, options: dict[str, Any], **setup: Any) -> None:
        # Each task calls this, which composes the job's config and lets submitit requeue it.
        self.runner = SlurmLauncher(**options)
        self.runner.setup(**setup)
        self.context, self.config = setup["hydra_context"], setup["config"]
        self.board = Board(Path(self.config.hydra.sweep.dir).absolute())
        self.tasks: dict[int, Any] = {}  # submitit's, by the number of the job
        self.watcher = Watcher()

    def run(self, jobs: Jobs) -> list[JobReturn]:
        """Run every job to its end, and return what each has returned."""
        if mode := self.config.hydra.sweep.get("mode"):
            self.board.path.parent.chmod(int(str(mode), 8))
        try:
            self._submit(jobs)
        except RuntimeError as error:  # there is no SLURM here, or sbatch refused
            self._cancel()
            log.error("Error: the jobs could not be submitted. %s", error)
            sys.exit(2)
        arrays = ", ".join(arrays_of(self.watcher.states))
        logs = shown(Path(self.tasks[min(jobs)].paths.folder).parent)
        log.info("Submitted %d job(s) as %s, with logs in %s", len(jobs), arrays, logs)
        log.info("Waiting for them. Ctrl-C saves and cancels them.")
        self._wait()
        return [self._result(number, jobs) for number in jobs]

    def _submit(self, jobs: Jobs) -> None:
        options = self.runner.params.copy()
        logs, timeouts = options.pop("submitit_folder"), options.pop("max_num_timeout")
        common = {part.name for part in fields(BaseQueueConf)}  # the others need a prefix
        # These two are the same for all tasks, and nearly all of what each one is sent.
        runner, state = _Pickled(self.runner), _Pickled(Singleton.get_state())
        # Tasks must not inherit the memory, cores or tasks of a job that we are in.
        inherited = USERS_VARIABLES if "SLURM_JOB_ID" in os.environ else ""
        kept = {name: text for name, text in os.environ.items() if name.startswith(inherited)}
        for numbers, asked in self._arrays(jobs, options):
            executor = submitit.AutoExecutor(logs, cluster="slurm", slurm_max_num_timeout=timeouts)
            named = {key if key in common else f"slurm_{key}": asked[key] for key in asked}
            executor.update_parameters(**named)
            calls = [(list(jobs[n]), FOLDER_KEYS[0], n, str(n), state) for n in numbers]
            with submitit.helpers.clean_env():
                os.environ.update(kept)
                array = executor.map_array(cast(Any, runner), *zip(*calls, strict=True))
            self.tasks.update(zip(numbers, array, strict=True))
            self.watcher.add(task.job_id for task in array)

    def _arrays(self, jobs: Jobs, options: dict[str, Any]) -> Iterator[tuple[list[int], Any]]:
        """Yield the jobs and the options of each array. Its jobs need the same resources."""
        size = largest_array()
        for amounts, numbers in by_resources(self.context, self.config, jobs).items():
            asked = options | dict(zip(RESOURCES, amounts, strict=True))
            count = math.ceil(len(numbers) / size)
            if at_once := asked.get("array_parallelism"):  # SLURM counts it for each array
                asked["array_parallelism"] = max(at_once // count, 1)
            length = math.ceil(len(numbers) / count)
            for first in range(0, len(numbers), length):
                yield numbers[first : first + length], asked

    def _wait(self) -> None:
        """Tell of the tasks' states until all have ended, and cancel them on a signal."""
        said, deadline = "", math.inf
        while time.monotonic() < deadline:
            self.watcher.look_if_due(hurry=deadline < math.inf)
            states = Counter(map(self._state, self.tasks.values()))
            news = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
            if news != said:
                log.info("Jobs: %s", said := news)
            if states.keys() == {"ended"}:
                return
            if deadline == math.inf and self.board.stop_signal():
                log.info("Cancelling the jobs that are left.")
                self._cancel()
                deadline = time.monotonic() + SECONDS_TO_END
            time.sleep(1)

    def _state(self, task: Any) -> str:
        state = self.watcher.states[task.job_id]
        return "ended" if state in ENDED or task.paths.result_pickle.exists() else state.lower()

    def _cancel(self) -> None:
        """Cancel the last array first, so that no task starts in a place that has been freed."""
        for array in reversed(arrays_of(self.watcher.states)):
            slurm.ask("scancel", array)

    def _result(self, number: int, jobs: Jobs) -> JobReturn:
        """Return what a task has returned, or else record why it did not."""
        task = self.tasks[number]
        state, result = self.watcher.states[task.job_id], task.paths.result_pickle
        for _ in range(SECONDS_TO_END if state == "COMPLETED" else 0):
            if not result.exists():  # a shared file system may be slow to show it
                time.sleep(1)
        if result.exists() and task.exception() is None:
            return task.result()
        advice = f"Raise hydra.launcher.{LIMITS[state]}. " if state in LIMITS else ""
        advice += f"Its log is in {shown(task.paths.folder)}."
        outcome = Outcome("failed", f"Task {task.job_id} ended as {state}. {advice}", 1)
        if self.board.stop_signal() or state == "CANCELLED":
            outcome = Outcome("interrupted", "cancelled", 1)
        config = job_config(self.context, self.config, jobs[number], number, task.job_id)
        return run_job(partial(_conclude_lost, outcome), config, *FOLDER_KEYS, self.context)


def _conclude_lost(outcome: Outcome, config: DictConfig) -> Value:
    """Speak for a task that was killed, unless it had time to do so itself."""
    job = SweepJob(config)
    return job.conclude(job.board.outcome(job.number) or outcome)


def by_resources(context: HydraContext, master: DictConfig, jobs: Jobs) -> dict[Any, list[int]]:
    """Return the numbers of the jobs, grouped by the amounts of `RESOURCES` that they need.

    Jobs that differ only in keys which do not bear on their resources share one composed config.
    """

    @cache
    def needs(overrides: tuple[str, ...]) -> tuple[Any, Any]:
        config = job_config(context, master, overrides, min(jobs))
        amounts = tuple(config.hydra.launcher[key] for key in RESOURCES)
        return amounts, OmegaConf.to_container(config.trainer)  # which the amounts depend on

    first, varied = tuple(jobs[min(jobs)]), variations(context, list(jobs.values()))
    telling = {key for job, key in varied.items() if needs(job) != needs(first)}
    usual, groups = {key_of(text): text for text in first}, defaultdict(list)
    for number, job in jobs.items():
        like = (text if key_of(text) in telling else usual.get(key_of(text), text) for text in job)
        groups[needs(tuple(like))[0]].append(number)
    return groups


class Watcher:
    """The ``states`` of tasks, by their ids.

    ``squeue`` knows the tasks that are alive or have just ended, and ``sacct`` may know the rest.
    """

    def __init__(self) -> None:
        self.states: dict[str, str] = {}
        self.listed_arrays: set[str] = set()
        self.started = self.looked = time.monotonic()

    def add(self, tasks: Iterable[str]) -> None:
        self.states |= dict.fromkeys(tasks, "PENDING")
        self.look()

    def look_if_due(self, hurry: bool) -> None:
        """Look less often as time passes, to spare the scheduler."""
        pause = min(2 + (self.looked - self.started) / 10, LONGEST_PAUSE)
        if hurry or time.monotonic() - self.looked > pause:
            self.look()

    def look(self) -> None:
        options = "--all", "--array", "--states=all", "--noheader", "--format=%i|%T"
        answer = slurm.ask("squeue", f"--user={os.getuid()}", *options)
        known = _states_in(answer)
        self.listed_arrays.update(arrays_of(known))
        alive = [task for task, state in self.states.items() if state not in ENDED]
        if arrays := arrays_of(task for task in alive if task not in known):
            columns = "--allocations", "--parsable2", "--noheader", "--format=JobID,State"
            known = _states_in(slurm.ask("sacct", f"--jobs={','.join(arrays)}", *columns)) | known
        for task in alive:
            if state := known.get(task):
                # Only the queue can say that a pre-empted task has not been put back in it.
                self.states[task] = "REQUEUED" if state == "PREEMPTED" and answer is None else state
            elif answer is not None and task.partition("_")[0] in self.listed_arrays:
                self.states[task] = "CANCELLED"  # before it started, which leaves no trace
        self.looked = time.monotonic()


def arrays_of(tasks: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(task.partition("_")[0] for task in tasks))


def _states_in(table: str | None) -> dict[str, str]:
    """Read lines such as ``12_3|CANCELLED by 0`` and ``12_[4-7,9%256]|PENDING``."""
    states = {}
    for task, state in re.findall(r"^(\S+?)\|([A-Z_]+)", table or "", re.MULTILINE):
        array, _, indices = task.partition("_[")
        states[task] = state
        for first, last in re.findall(r"(\d+)(?:-(\d+))?", indices.partition("%")[0]):
            states |= {f"{array}_{i}": state for i in range(int(first), int(last or first) + 1)}
    return states


def largest_array() -> int:
    """Return how many tasks one array may have. A cluster without arrays takes them one by one."""
    config = slurm.ask("scontrol", "show", "config") or ""
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)
    return max(min(map(int, limits), default=1001), 1)  # SLURM's default

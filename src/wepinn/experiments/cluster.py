"""A sweep's tasks in a cluster's queue: submitting, watching and cancelling them.

Hydra's submitit launcher asks the same resources for every task, waits in silence, and gives up
at the first task that dies. It has no hook for any of that, so for the length of a sweep `Queue`
takes the place of the executor that it looks up.
"""

import math
import pickle
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import cloudpickle
import submitit
from hydra.core.utils import JobReturn, run_job
from omegaconf import DictConfig, open_dict
from submitit.auto.auto import AutoExecutor

from wepinn.console import log, shown
from wepinn.experiments.board import Board
from wepinn.experiments.probing import read_jobs
from wepinn.experiments.request import Outcome
from wepinn.experiments.search import Value
from wepinn.launch.slurm import Watcher, array_of, largest_array, outside_this_job

RESOURCES = ("gpus_per_node", "cpus_per_task", "mem_gb", "timeout_min")
PARALLELISM = "slurm_array_parallelism"
SECONDS_TO_STOP = 60
ADVICE = {
    "OUT_OF_MEMORY": "Raise hydra.launcher.mem_gb. ",
    "TIMEOUT": "Raise hydra.launcher.timeout_min. ",
}
# Records, as the task function of a job, the outcome of that job.
Recorder = Callable[[Outcome, DictConfig], Value]
Parameters = dict[str, Any]


def watch_queue(board: Board, record: Recorder) -> None:
    vars(submitit)["AutoExecutor"] = partial(Queue, board, record)


def leave_queue() -> None:
    vars(submitit)["AutoExecutor"] = AutoExecutor


@dataclass
class Lost:
    """Stands for a task that left no result."""

    returned: JobReturn

    def results(self) -> list[JobReturn]:
        return [self.returned]


class _Pickled:
    """Is pickled once however often it is sent, and arrives as the ``thing`` itself."""

    def __init__(self, thing: object) -> None:
        self.content = cloudpickle.dumps(thing)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.content,)


class Queue:
    """As much of submitit's ``AutoExecutor`` as Hydra's launcher uses."""

    def __init__(self, board: Board, record: Recorder, **options: Any) -> None:
        self.board, self.record, self.options = board, record, options
        self.parameters: Parameters = {}

    def update_parameters(self, **parameters: Any) -> None:
        self.parameters.update(parameters)

    def map_array(self, launcher: Any, *columns: Any) -> list[Any]:
        """Run every task to its end. ``columns`` hold the arguments of the ``launcher``."""
        calls = list(zip(*columns, strict=True))
        tasks = self._submit(launcher, calls)
        self._wait(tasks)
        return [
            task if _has_result(task) else self._record_loss(launcher, task, call[0], call[2])
            for task, call in zip(tasks, calls, strict=True)
        ]

    def _submit(self, launcher: Any, calls: list[Any]) -> list[Any]:
        watcher = Watcher()
        tasks: dict[int, Any] = {}
        # These two are the same for all tasks, and nearly all of what each one is sent.
        shared_launcher, shared_state = _Pickled(launcher), _Pickled(calls[0][-1])
        try:
            for parameters, indices in self._arrays(launcher, calls):
                executor = AutoExecutor(**self.options)
                executor.update_parameters(**parameters)
                columns = zip(*((*calls[i][:-1], shared_state) for i in indices), strict=True)
                with outside_this_job():
                    array = executor.map_array(cast(Any, shared_launcher), *columns)
                tasks.update(zip(indices, array, strict=True))
                if isinstance(array[0], submitit.SlurmJob):
                    watcher.add([task.job_id for task in array])
                    for task in array:
                        vars(task)["watcher"] = watcher
        except RuntimeError as error:  # there is no SLURM here, or sbatch refused
            _cancel(list(tasks.values()))
            log.error("Error: the jobs could not be submitted. %s", error)
            sys.exit(2)
        ids = dict.fromkeys(array_of(task.job_id) for task in tasks.values())
        logs = shown(Path(tasks[0].paths.folder).parent)
        log.info("Submitted %d job(s) as %s, with logs in %s", len(tasks), ", ".join(ids), logs)
        log.info("Waiting for them. Ctrl-C saves and cancels them.")
        return [tasks[index] for index in range(len(calls))]

    def _arrays(self, launcher: Any, calls: list[Any]) -> Iterator[tuple[Parameters, list[int]]]:
        """Jobs that need the same resources share an array, or as many as SLURM needs for them."""
        needs = read_jobs(launcher, {call[2]: call[0] for call in calls}, _resources)
        alike = defaultdict(list)
        for index, call in enumerate(calls):
            alike[needs[call[2]]].append(index)
        size = largest_array() if self.options["cluster"] == "slurm" else len(calls)
        for amounts, indices in alike.items():
            parameters = self.parameters | dict(zip(RESOURCES, amounts, strict=True))
            count = math.ceil(len(indices) / size)
            if at_once := parameters.get(PARALLELISM):  # SLURM counts it for each array
                parameters[PARALLELISM] = max(at_once // count, 1)
            length = math.ceil(len(indices) / count)
            for first in range(0, len(indices), length):
                yield parameters, indices[first : first + length]

    def _wait(self, tasks: list[Any]) -> None:
        said = ""
        while not self.board.stop_signal():
            states = Counter("ended" if task.done() else _state(task) for task in tasks)
            news = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
            if news != said:
                log.info("Jobs: %s", said := news)
            if states["ended"] == len(tasks):
                return
            time.sleep(1)
        log.info("Cancelling the jobs that are left.")
        _cancel(tasks)
        deadline = time.monotonic() + SECONDS_TO_STOP
        while not all(task.done(force_check=True) for task in tasks):
            if time.monotonic() > deadline:
                return
            time.sleep(1)

    def _record_loss(self, launcher: Any, task: Any, overrides: list[str], number: int) -> Lost:
        state = task.state
        if self.board.stop_signal() or state == "CANCELLED":
            outcome = Outcome("interrupted", "cancelled", 1)
        else:
            advice = f"{ADVICE.get(state, '')}Its log is in {shown(task.paths.folder)}."
            outcome = Outcome("failed", f"Task {task.job_id} ended as {state}. {advice}", 1)
        # Hydra gives the recorder the job's settings and folder, as it would have given the job.
        config = launcher.hydra_context.config_loader.load_sweep_config(launcher.config, overrides)
        with open_dict(config):
            config.hydra.job.id, config.hydra.job.num = task.job_id, number
        keys = "hydra.sweep.dir", "hydra.sweep.subdir"
        return Lost(run_job(partial(self.record, outcome), config, *keys, launcher.hydra_context))


def _resources(config: DictConfig) -> tuple[Any, ...]:
    return tuple(config.hydra.launcher[key] for key in RESOURCES)


def _state(task: Any) -> str:
    return "pending" if task.state == "UNKNOWN" else task.state.lower()


def _has_result(task: Any) -> bool:
    # For a task that completed, submitit gives a slow file system time to show the result.
    if task.paths.result_pickle.exists() or task.state == "COMPLETED":
        return task.exception() is None
    return False


def _cancel(tasks: list[Any]) -> None:
    """Last first, so that none starts in a place just freed. Local tasks see the board's stop."""
    for task in reversed(tasks):
        if isinstance(task, submitit.SlurmJob) and not task.done():
            with suppress(OSError):
                task.cancel(check=False)

"""A sweep's tasks in a cluster's queue: submitting, watching and cancelling them.

Hydra's submitit launcher asks the same resources for every task, waits in silence, and gives up
at the first task that dies. It has no hook for any of that, so for the length of a sweep `Queue`
takes the place of the executor that it looks up.
"""

import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import submitit
from hydra.core.utils import JobReturn, run_job
from omegaconf import DictConfig, open_dict
from submitit.auto.auto import AutoExecutor

from wepinn.console import log, shown
from wepinn.experiments.board import Board
from wepinn.experiments.request import Outcome

RESOURCES = ("gpus_per_node", "cpus_per_task", "mem_gb", "timeout_min")
SECONDS_TO_STOP = 60
ADVICE = {
    "OUT_OF_MEMORY": "Raise hydra.launcher.mem_gb. ",
    "TIMEOUT": "Raise hydra.launcher.timeout_min. ",
}
# Records, as the task function of a job, the outcome of that job.
Recorder = Callable[[Outcome, DictConfig], None]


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


class Queue:
    """As much of submitit's ``AutoExecutor`` as Hydra's launcher uses."""

    def __init__(self, board: Board, record: Recorder, **options: Any) -> None:
        self.board, self.record, self.options = board, record, options
        self.parameters: dict[str, Any] = {}

    def update_parameters(self, **parameters: Any) -> None:
        self.parameters.update(parameters)

    def map_array(self, launcher: Any, *columns: Any) -> list[Any]:
        """Run every task to its end. ``columns`` hold the arguments of the ``launcher``."""
        calls = list(zip(*columns, strict=True))
        configs = [_job_config(launcher, call[0], call[2]) for call in calls]
        tasks = self._submit(launcher, calls, configs)
        self._wait(tasks)
        return [
            task if _has_result(task) else self._record_loss(launcher, task, config)
            for task, config in zip(tasks, configs, strict=True)
        ]

    def _submit(self, launcher: Any, calls: list[Any], configs: list[DictConfig]) -> list[Any]:
        """One array for each set of resources, which may depend on a job's settings."""
        arrays = defaultdict(list)
        for index, config in enumerate(configs):
            arrays[tuple(config.hydra.launcher[key] for key in RESOURCES)].append(index)
        tasks: dict[int, Any] = {}
        try:
            for amounts, indices in arrays.items():
                executor = AutoExecutor(**self.options)
                resources = dict(zip(RESOURCES, amounts, strict=True))
                executor.update_parameters(**(self.parameters | resources))
                columns = zip(*(calls[index] for index in indices), strict=True)
                tasks.update(zip(indices, executor.map_array(launcher, *columns), strict=True))
        except RuntimeError as error:  # there is no SLURM here, or sbatch refused
            _cancel(list(tasks.values()))
            log.error("Error: the jobs could not be submitted. %s", error)
            sys.exit(2)
        ids = dict.fromkeys(task.job_id.partition("_")[0] for task in tasks.values())
        logs = shown(Path(tasks[0].paths.folder).parent)
        log.info("Submitted %d job(s) as %s, with logs in %s", len(tasks), ", ".join(ids), logs)
        log.info("Waiting for them. Ctrl-C saves and cancels them.")
        return [tasks[index] for index in range(len(calls))]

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

    def _record_loss(self, launcher: Any, task: Any, config: DictConfig) -> Lost:
        state = task.state.split()[0]
        if self.board.stop_signal() or state == "CANCELLED":
            outcome = Outcome("interrupted", "cancelled", 1)
        else:
            advice = f"{ADVICE.get(state, '')}Its log is in {shown(task.paths.folder)}."
            outcome = Outcome("failed", f"Task {task.job_id} ended as {state}. {advice}", 1)
        # Hydra gives the recorder the job's settings and folder, as it would have given the job.
        keys = "hydra.sweep.dir", "hydra.sweep.subdir"
        return Lost(run_job(partial(self.record, outcome), config, *keys, launcher.hydra_context))


def _job_config(launcher: Any, overrides: list[str], number: int) -> DictConfig:
    config = launcher.hydra_context.config_loader.load_sweep_config(launcher.config, overrides)
    with open_dict(config):
        config.hydra.job.id = config.hydra.job.num = number
    return config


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

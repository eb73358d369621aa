"""A sweep's tasks in a cluster's queue: submitting, watching and cancelling them.

Hydra's submitit launcher asks the same resources for every task, waits in silence, and gives up
at the first task that dies. So it only runs each task here, and `Queue` does the rest.
"""

import math
import pickle
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, cast

import cloudpickle
import submitit
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, run_job
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from hydra_plugins.hydra_submitit_launcher.submitit_launcher import SlurmLauncher
from omegaconf import DictConfig, open_dict

from wepinn.cli.probing import Jobs, Overrides, read_jobs
from wepinn.cli.request import Outcome
from wepinn.cli.search import Value, value_of
from wepinn.cli.slurm import Watcher, array_of, largest_array, outside_this_job
from wepinn.cli.sweep import Board, SweepJob
from wepinn.console import log, shown

RESOURCES = ("gpus_per_node", "cpus_per_task", "mem_gb", "timeout_min")
PARALLELISM = "slurm_array_parallelism"
SECONDS_TO_STOP = 60
ADVICE = {
    "OUT_OF_MEMORY": "Raise hydra.launcher.mem_gb. ",
    "TIMEOUT": "Raise hydra.launcher.timeout_min. ",
}
Parameters = dict[str, Any]
Task = Any  # submitit's SlurmJob, with our own `Watcher`


class _Pickled:
    """Is pickled once however often it is sent, and arrives as the ``thing`` itself."""

    def __init__(self, thing: object) -> None:
        self.content = cloudpickle.dumps(thing)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.content,)


class Queue:
    """Runs jobs as SLURM tasks, given the launcher's ``options`` and the arguments of its setup."""

    def __init__(self, options: Parameters, **setup: Any) -> None:
        self.runner = SlurmLauncher(**options)
        """What each task calls. It composes the job's config, and lets submitit requeue it."""
        self.runner.setup(**setup)
        self.context, self.config = setup["hydra_context"], setup["config"]
        self.board = Board(Path(self.config.hydra.sweep.dir).absolute())
        # Submitit wants the options that only SLURM has under a prefix.
        common, options = {part.name for part in fields(BaseQueueConf)}, self.runner.params.copy()
        self.logs, self.timeouts = options.pop("submitit_folder"), options.pop("max_num_timeout")
        self.parameters = {k if k in common else f"slurm_{k}": v for k, v in options.items()}

    def run(self, jobs: Jobs) -> list[JobReturn]:
        """Run every job to its end, and return what each has returned."""
        if mode := self.config.hydra.sweep.get("mode"):
            self.board.path.parent.chmod(int(str(mode), 8))
        tasks = dict(sorted(self._submit(jobs).items()))
        self._wait(list(tasks.values()))
        return [
            task.result() if _has_result(task) else self._record_loss(task, jobs[number], number)
            for number, task in tasks.items()
        ]

    def _submit(self, jobs: Jobs) -> dict[int, Task]:
        watcher = Watcher()
        tasks: dict[int, Task] = {}
        # These two are the same for all tasks, and nearly all of what each one is sent.
        runner, state = _Pickled(self.runner), _Pickled(Singleton.get_state())
        try:
            for parameters, numbers in self._arrays(jobs):
                executor = submitit.AutoExecutor(
                    self.logs, cluster="slurm", slurm_max_num_timeout=self.timeouts
                )
                executor.update_parameters(**parameters)
                calls = [(list(jobs[n]), "hydra.sweep.dir", n, str(n), state) for n in numbers]
                with outside_this_job():
                    array = executor.map_array(cast(Any, runner), *zip(*calls, strict=True))
                tasks.update(zip(numbers, array, strict=True))
                watcher.add([task.job_id for task in array])
                for task in array:
                    vars(task)["watcher"] = watcher
        except RuntimeError as error:  # there is no SLURM here, or sbatch refused
            _cancel(list(tasks.values()))
            log.error("Error: the jobs could not be submitted. %s", error)
            sys.exit(2)
        ids = dict.fromkeys(array_of(task.job_id) for task in tasks.values())
        logs = shown(Path(tasks[min(jobs)].paths.folder).parent)
        log.info("Submitted %d job(s) as %s, with logs in %s", len(tasks), ", ".join(ids), logs)
        log.info("Waiting for them. Ctrl-C saves and cancels them.")
        return tasks

    def _arrays(self, jobs: Jobs) -> Iterator[tuple[Parameters, list[int]]]:
        """Jobs that need the same resources share an array, or as many as SLURM needs for them."""
        needs, alike = read_jobs(self.runner, jobs, _resources), defaultdict(list)
        for number in jobs:
            alike[needs[number]].append(number)
        size = largest_array()
        for amounts, numbers in alike.items():
            parameters = self.parameters | dict(zip(RESOURCES, amounts, strict=True))
            count = math.ceil(len(numbers) / size)
            if at_once := parameters.get(PARALLELISM):  # SLURM counts it for each array
                parameters[PARALLELISM] = max(at_once // count, 1)
            length = math.ceil(len(numbers) / count)
            for first in range(0, len(numbers), length):
                yield parameters, numbers[first : first + length]

    def _wait(self, tasks: list[Task]) -> None:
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

    def _record_loss(self, task: Task, overrides: Overrides, number: int) -> JobReturn:
        state = task.state
        if self.board.stop_signal() or state == "CANCELLED":
            outcome = Outcome("interrupted", "cancelled", 1)
        else:
            advice = f"{ADVICE.get(state, '')}Its log is in {shown(task.paths.folder)}."
            outcome = Outcome("failed", f"Task {task.job_id} ended as {state}. {advice}", 1)
        # Hydra gives the recorder the job's settings and folder, as it would have given the job.
        config = self.context.config_loader.load_sweep_config(self.config, list(overrides))
        with open_dict(config):
            config.hydra.job.id, config.hydra.job.num = task.job_id, number
        keys = "hydra.sweep.dir", "hydra.sweep.subdir"
        return run_job(partial(_conclude_lost, outcome), config, *keys, self.context)


def _conclude_lost(outcome: Outcome, config: DictConfig) -> Value:
    """Speak for a task that was killed, unless it had time to do so itself."""
    job = SweepJob(config)
    if posted := job.board.outcome(job.number):
        return value_of(posted, job.plan["directions"])
    return job.conclude(outcome)


def _resources(config: DictConfig) -> tuple[Any, ...]:
    return tuple(config.hydra.launcher[key] for key in RESOURCES)


def _state(task: Task) -> str:
    return "pending" if task.state == "UNKNOWN" else task.state.lower()


def _has_result(task: Task) -> bool:
    # For a task that completed, submitit gives a slow file system time to show the result.
    if task.paths.result_pickle.exists() or task.state == "COMPLETED":
        return task.exception() is None
    return False


def _cancel(tasks: list[Task]) -> None:
    """Cancel the last first, so that none starts in a place that has just been freed."""
    for task in reversed(tasks):
        if not task.done():
            with suppress(OSError):
                task.cancel(check=False)

"""Runs the jobs of a sweep side by side on this machine, under one progress bar.

A job starts when cores are free. It builds its method, says what it needs, and trains once the
machine has that much memory to spare. One loop in the sweep's process serves all the jobs.
"""

import logging
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait

import joblib
import psutil
from hydra.core.utils import JobReturn, run_job
from hydra.types import HydraContext
from omegaconf import DictConfig, open_dict
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from wepinn.cli.processes import Isolated, ProcessDiedError
from wepinn.cli.request import Outcome, Request
from wepinn.cli.search import Value
from wepinn.cli.shares import Link, Shares, job_cores
from wepinn.cli.sweep import NOT_STARTED, SweepJob, outcome_of_death
from wepinn.console import log, log_to_terminal
from wepinn.training.machine import Needs, memory_limit

BAR = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


def run_side_by_side(
    context: HydraContext, master: DictConfig, jobs: Mapping[int, Sequence[str]], most: int | None
) -> list[JobReturn]:
    """Run the ``jobs``, which are overrides by number, with at ``most`` so many at once."""
    # Hydra's `run_job` only starts a job here, so its callbacks hear of the job from us.
    callbacks, returns = context.callbacks, []
    unheard = HydraContext(context.config_loader, type(callbacks)())

    def pass_on(returned: JobReturn, config: DictConfig, value: Value) -> None:
        returned.return_value = value
        callbacks.on_job_end(config=config, job_return=returned)

    with Pool(len(jobs), most, master.trainer.progress_bar) as pool:
        for number, overrides in jobs.items():
            config = context.config_loader.load_sweep_config(master, list(overrides))
            with open_dict(config):
                config.hydra.job.id = config.hydra.job.num = number
            returned = run_job(pool.start, config, "hydra.sweep.dir", "hydra.sweep.subdir", unheard)
            callbacks.on_job_start(config=config, task_function=pool.start)
            pool.jobs.append(job := returned.return_value)
            job.on_value = partial(pass_on, returned, config)
            returns.append(returned)
        pool.wait_until(lambda: not pool.jobs)
    return returns


class RunningJob:
    """A job as its sweep sees it. The methods that begin with ``on_`` take the job's messages."""

    def __init__(self, job: SweepJob) -> None:
        self.job, self.progress = job, 0.0
        self.process: Isolated | None = None
        self.needs: Needs | None = None
        """What the job is waiting for, if anything."""
        self.outcome: Outcome | None = None
        self.news = [f"\n#{job.number} {job.request.title()}"]
        self.on_value: Callable[[Value], None]

    def on_log(self, level: int, text: str) -> None:
        """Warnings show at once. The rest waits for the job's end, so that it stays together."""
        if level == logging.INFO:
            self.news.append(text)
        else:
            with tqdm.external_write_mode():
                log.log(level, "#%d %s", self.job.number, text)

    def on_progress(self, progress: float) -> None:
        self.progress = progress

    def on_needs(self, needs: Needs) -> None:
        self.needs = needs

    def on_outcome(self, outcome: Outcome) -> None:
        self.outcome = outcome


class Pool:
    """The running jobs among ``count``, with their shares of the machine and their progress bar."""

    def __init__(self, count: int, most: int | None, shows_bar: bool) -> None:
        cores = joblib.cpu_count()
        self.most = most if most and most > 0 else cores
        self.cores_for_each = max(cores // min(count, self.most), 1)
        memory = min(memory_limit(), psutil.virtual_memory().available)
        self.shares = Shares(max(cores, self.most), memory)
        self.jobs: list[RunningJob] = []
        self.ended = 0
        self.bar = tqdm(
            total=count,
            desc=f"0 of {count} jobs done",
            bar_format=BAR,
            disable=not shows_bar,
            mininterval=1 if sys.stderr.isatty() else 30,  # a log file keeps every redrawing
            miniters=0,
            smoothing=0,
        )

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        """If the sweep has failed, as on a full disk, its jobs still save before it ends."""
        for running in self.jobs:
            if running.process:
                running.process.stop()
        self.wait_until(lambda: not self.jobs)
        self.bar.close()

    def start(self, config: DictConfig) -> RunningJob:
        """Wait for free cores, and start the job that Hydra has prepared with ``config``."""
        running = RunningJob(job := SweepJob(config))
        trainer = job.request.config["trainer"]
        cores = job_cores(trainer["devices"], trainer["threads"])
        self.wait_until(lambda: len(self.jobs) < self.most and self.shares.admit(job.number, cores))
        if job.board.stop_signal():
            running.outcome, running.news = NOT_STARTED, []
            return running
        try:
            running.process = job.start(partial(_run_linked, job.request, self.cores_for_each))
        except ProcessDiedError as error:
            running.outcome = outcome_of_death(error, job.board.stop_signal())
        return running

    def wait_until(self, is_ready: Callable[[], bool]) -> None:
        """Serve the running jobs until ``is_ready()``."""
        while not is_ready():
            if not any(running.outcome for running in self.jobs):
                wait([running.process.line for running in self.jobs if running.process], 0.2)
            for running in list(self.jobs):
                self._serve(running)
            self._show_progress()

    def _serve(self, running: RunningJob) -> None:
        job, process = running.job, running.process
        stop = job.board.stop_signal()
        try:
            while process and not running.outcome and process.line.poll():
                name, *arguments = process.receive()
                getattr(running, name)(*arguments)
        except ProcessDiedError as error:
            running.outcome = outcome_of_death(error, stop)
        if running.outcome:
            self._close(running, running.outcome)
        elif process and stop:
            process.stop()
        elif process and running.needs:
            gpus = self.shares.grant(job.number, running.needs)
            if gpus is not None:
                running.needs = None
                with suppress(ConnectionError):  # its death will show as we read
                    process.line.send(gpus)

    def _close(self, running: RunningJob, outcome: Outcome) -> None:
        if running.process:
            running.process.close()
        self.jobs.remove(running)
        self.shares.release(running.job.number)
        self.ended += 1
        with tqdm.external_write_mode():
            if running.news:
                log.info("\n".join(running.news))
            running.on_value(running.job.conclude(outcome))

    def _show_progress(self) -> None:
        text = f"{self.ended} of {self.bar.total} jobs done"
        self.bar.desc = f"{text}, {len(self.jobs)} running" if self.jobs else text
        self.bar.update(self.ended + sum(running.progress for running in self.jobs) - self.bar.n)


def _run_linked(request: Request, cores: int, line: Connection) -> None:
    from wepinn.cli.job import run_job  # imports torch

    log_to_terminal()
    log.handlers = [link := Link(line, cores)]
    link.setLevel(logging.INFO)
    with threadpool_limits(cores, user_api="blas"):  # or NumPy would take every core in each job
        line.send(("on_outcome", run_job(request, link)))

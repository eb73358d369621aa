"""Runs the jobs of a sweep on this machine, each in a process of its own.

A job starts when cores are free. It builds its method, says what it needs, and trains once the
machine has that much memory to spare. One loop in the sweep's process serves all the jobs.
"""

import logging
import sys
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import cast

import joblib
import psutil
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn, JobStatus, run_job
from hydra.types import HydraContext
from omegaconf import DictConfig
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from wepinn.cli.overrides import Jobs
from wepinn.cli.processes import Child, ProcessDiedError
from wepinn.cli.request import Outcome, Request
from wepinn.cli.search import SearchStoppedError, Value
from wepinn.cli.shares import Link, Shares, job_cores
from wepinn.cli.slurm import ClusterTask
from wepinn.cli.sweep import FOLDER_KEYS, SweepJob, job_config
from wepinn.console import log, log_to_terminal
from wepinn.training.machine import Needs, memory_limit

BAR = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


def run_side_by_side(
    context: HydraContext, master: DictConfig, jobs: Jobs, most: int | None
) -> list[JobReturn]:
    """Run the ``jobs`` under one progress bar, with at ``most`` so many at once."""
    # Hydra's `run_job` only starts a job here, so its callbacks hear of the job from us.
    callbacks, returns = context.callbacks, []
    unheard = HydraContext(context.config_loader, type(callbacks)())

    def conclude(returned: JobReturn, config: DictConfig, outcome: Outcome) -> None:
        try:
            returned.return_value = returned.return_value.conclude(outcome)
        except SearchStoppedError as error:  # the sweeper raises it, once the others have ended
            returned.return_value, returned.status = error, JobStatus.FAILED
        callbacks.on_job_end(config=config, job_return=returned)

    with Pool(len(jobs), most, master.trainer.progress_bar) as pool:
        for number, overrides in jobs.items():
            config = job_config(context, master, overrides, number)
            returned = run_job(lambda own: pool.start(PoolJob(own)), config, *FOLDER_KEYS, unheard)
            callbacks.on_job_start(config=config, task_function=pool.start)
            returned.return_value.on_end = partial(conclude, returned, config)
            returns.append(returned)
    return returns


def run_one(config: DictConfig) -> Value:
    """Run one job to its end, for a launcher that calls us once for each: Hydra's, or SLURM's."""
    job = PoolJob(config)
    is_submitted = "submitit_folder" in cast(DictConfig, HydraConfig.get().launcher)
    task = ClusterTask(job.signals) if is_submitted else None
    with Pool(count=1, most=1, shows_bar=False) as pool:
        pool.start(job, shares_machine=False)
    assert job.outcome
    if task and job.outcome.status == "interrupted" and not job.board.stop_signal():
        task.hand_back()
    return job.conclude(job.outcome)


class PoolJob(SweepJob):
    """A job and its process, whose messages set ``progress``, ``needs`` and ``outcome``."""

    process: Child | None = None
    progress = 0.0
    needs: Needs | None = None
    outcome: Outcome | None = None
    news = ""  # its log, which waits for its end so as to stay together

    def on_end(self, outcome: Outcome) -> None:
        """Do nothing. A caller that does not wait for the job puts its own function here."""

    def launch(self, cores: int | None) -> None:
        """Start the process. It is a new Python if it has variables, which imports may read."""
        work = partial(_work, self.request, cores)
        self.process = Child("The job's process", work, fresh=bool(self.variables))

    def listen(self) -> None:
        """Take the messages that have come. Warnings show at once."""
        while self.process and not self.outcome and self.process.line.poll():
            match self.process.receive():
                case (logging.INFO, text):
                    self.news += f"\n{text}"
                case (int(level), text):
                    with tqdm.external_write_mode():
                        log.log(level, "#%d %s", self.number, text)
                case (name, value):
                    setattr(self, name, value)

    def died(self, error: ProcessDiedError) -> None:
        self.outcome = Outcome("failed", str(error), 1)
        if stop := self.stop_signal():
            self.outcome = Outcome("interrupted", "stopped outside training", 128 + stop)


class Pool:
    """The running jobs among ``count``. Leaving its ``with`` block waits for them all."""

    def __init__(self, count: int, most: int | None, shows_bar: bool) -> None:
        cores = joblib.cpu_count()
        self.most = most if most and most > 0 else cores
        self.cores_for_each = max(cores // min(count, self.most), 1)
        memory = min(memory_limit(), psutil.virtual_memory().available)
        self.shares = Shares(max(cores, self.most), memory)
        self.jobs: list[PoolJob] = []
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

    def __exit__(self, error: type | None, *_: object) -> None:
        """Wait for the jobs. If the sweep fails, as on a full disk, they save and stop."""
        try:
            self._serve_until(lambda: bool(error) or not self.jobs)
        finally:
            for process in filter(None, (job.process for job in self.jobs)):
                process.stop()
            self._serve_until(lambda: not self.jobs)
            self.bar.close()

    def start(self, job: PoolJob, shares_machine: bool = True) -> PoolJob:
        """Wait for free cores, and start a job. Alone on the machine, it prints for itself."""
        trainer = job.request.config["trainer"]
        cores = job_cores(trainer["devices"], trainer["threads"])
        self._serve_until(
            lambda: len(self.jobs) < self.most and self.shares.admit(job.number, cores)
        )
        try:
            if job.stop_signal():
                job.outcome = Outcome("interrupted", "not started")
            elif shares_machine:
                job.news = f"\n{job.title}"
                job.launch(self.cores_for_each)
            else:
                log.info("\n%s", job.title)
                job.launch(None)
        except ProcessDiedError as error:
            job.died(error)
        self.jobs.append(job)
        return job

    def _serve_until(self, is_ready: Callable[[], bool]) -> None:
        while not is_ready():
            if not any(job.outcome for job in self.jobs):
                wait([job.process.line for job in self.jobs if job.process], 0.2)
            for job in list(self.jobs):
                self._serve(job)
            text = f"{self.ended} of {self.bar.total} jobs done"
            self.bar.desc = f"{text}, {len(self.jobs)} running" if self.jobs else text
            self.bar.update(self.ended + sum(job.progress for job in self.jobs) - self.bar.n)

    def _serve(self, job: PoolJob) -> None:
        try:
            job.listen()
        except ProcessDiedError as error:
            job.died(error)
        if job.outcome:
            if job.process:
                job.process.close()
            self.jobs.remove(job)
            self.shares.release(job.number)
            self.ended += 1
            with tqdm.external_write_mode():
                if job.news:
                    log.info(job.news)
                job.on_end(job.outcome)
        elif job.process and job.stop_signal():
            job.process.stop()
        elif job.process and job.needs:
            gpus = self.shares.grant(job.number, job.needs)
            if gpus is not None:
                job.needs = None
                job.process.send(gpus)


def _work(request: Request, cores: int | None, line: Connection) -> None:
    """Run a job, with so many ``cores`` if it shares the machine."""
    from wepinn.cli.job import run_job  # imports torch

    log_to_terminal()
    if link := Link(line, cores) if cores else None:
        log.handlers = [link]
    with threadpool_limits(cores, user_api="blas"):  # or NumPy would take every core in each job
        line.send(("outcome", run_job(request, link)))

"""What surrounds the jobs of a sweep: stopping them, their outcomes, and the closing report."""

import json
import shutil
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, ClassVar, cast

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from wepinn.cli import srun
from wepinn.cli.folder import RunFolder
from wepinn.cli.hydra_state import (
    current_request,
    exit_if_unwritable,
    keep_first_time,
    note_if_new,
    replace_presets,
    varied_keys,
)
from wepinn.cli.processes import (
    REQUEUE_SIGNAL,
    STOP_SIGNALS,
    Isolated,
    ProcessDiedError,
    has_warm_server,
    held_signal,
    hold_requeue_signal,
)
from wepinn.cli.request import Outcome, Request
from wepinn.cli.search import Value, announce_best, begin_search, value_of
from wepinn.cli.slurm import ClusterTask, requeue_this_job
from wepinn.console import log, log_to_terminal, shown
from wepinn.errors import InputError, whole_number
from wepinn.files import write_text


class Board:
    """The files that one run of a sweep shares with its jobs."""

    def __init__(self, sweep_folder: Path) -> None:
        self.path = sweep_folder / ".sweep"
        self.plan, self.stop = self.path / "plan.json", self.path / "stop"

    def post(self, request: Request, number: int, outcome: Outcome) -> None:
        entry = {"number": number, "title": request.title(), **asdict(outcome)}
        write_text(self.path / f"job-{number}.json", json.dumps(entry))

    def outcome(self, number: int) -> Outcome | None:
        path = self.path / f"job-{number}.json"
        if not path.exists():
            return None
        entry = json.loads(path.read_text(encoding="utf-8"))
        return Outcome(**{key: entry[key] for key in entry.keys() - {"number", "title"}})

    def entries(self) -> list[dict[str, Any]]:
        entries = (
            json.loads(path.read_text(encoding="utf-8")) for path in self.path.glob("job-*.json")
        )
        return sorted(entries, key=lambda entry: entry["number"])

    def stop_signal(self) -> int:
        return int(self.stop.read_text(encoding="utf-8")) if self.stop.exists() else 0


SUCCESSES = ("finished", "planned")
NOT_STARTED = Outcome("interrupted", "not started")
PRELOADED = ["wepinn.cli.preloaded"]


class SweepCallback(Callback):
    """Hydra turns a callback's exception into a warning, so these exit instead."""

    running: ClassVar["SweepCallback"]

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        with exit_if_unwritable():
            keep_first_time(config, config.hydra.run)
        # A folder named after the running job cannot be known yet, and is taken to be the user's.
        with suppress(OSError, OmegaConfBaseException):
            note_if_new(Path(str(config.hydra.run.dir)))

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        log_to_terminal()
        replace_presets(config)
        try:
            _refuse_several_tasks()
            if config.hydra.launcher.get("n_jobs") not in (None, -1):
                whole_number("hydra.launcher.n_jobs", config.hydra.launcher.n_jobs, 1)
            self.directions = begin_search(config)
        except InputError as error:
            log.error("Error: %s", error)
            sys.exit(2)
        with exit_if_unwritable():
            keep_first_time(config, config.hydra.sweep)
            self.folder = Path(config.hydra.sweep.dir).absolute()
            self.board = Board(self.folder)
            shutil.rmtree(self.board.path, ignore_errors=True)
            plan = {"varied": varied_keys(config), "directions": self.directions}
            write_text(self.board.plan, json.dumps(plan))
            # Hydra is about to overwrite this, before any job can refuse the folder.
            self.master = self.folder / "multirun.yaml"
            self.earlier_master = (
                self.master.read_text(encoding="utf-8") if self.master.exists() else None
            )
        for number in STOP_SIGNALS:
            signal.signal(number, lambda received, _: write_text(self.board.stop, str(received)))
        if held := held_signal():
            write_text(self.board.stop, str(held))
        SweepCallback.running = self

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        self.close()

    def close(self) -> None:
        """Report, and exit if anything is amiss. Hydra does not come here if its sweeper raises."""
        entries, stop = self.board.entries(), self.board.stop_signal()
        self._stand_down()
        statuses = {entry["status"] for entry in entries}
        if self.earlier_master and statuses & {"refused", "planned"}:
            with exit_if_unwritable():
                write_text(self.master, self.earlier_master)
        unfinished = [entry for entry in entries if entry["status"] not in SUCCESSES]
        # To find where training diverges is a part of a search's work.
        amiss = any(not (self.directions and entry["diverged"]) for entry in unfinished)
        if not stop and "planned" not in statuses:
            if trouble := _report_where_quickest(self.folder):
                log.error("Error: the report could not be written. %s", trouble)
            found = not self.directions or announce_best(entries, self.directions)
            amiss = amiss or bool(trouble) or not found
        if unfinished:
            log.error("%d of %d jobs did not finish:", len(unfinished), len(entries))
            for entry in unfinished:
                log.error("  #%(number)d %(title)s: %(status)s. %(reason)s", entry)
        if unfinished and amiss:
            log.error("To resume, repeat the command with hydra.sweep.dir=%s", shown(self.folder))
        if stop == REQUEUE_SIGNAL:
            requeue_this_job()
        if stop or amiss:
            sys.exit(128 + stop if stop else 1)

    def _stand_down(self) -> None:
        shutil.rmtree(self.board.path, ignore_errors=True)
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        hold_requeue_signal()


def _refuse_several_tasks() -> None:
    if srun.followers:
        raise InputError(
            f"srun started this sweep {1 + len(srun.followers)} times, but a sweep starts its own "
            "processes. Use one task; trainer.devices then shards each job."
        )


class SweepJob:
    """The job of a sweep that Hydra has prepared with ``config``, under any launcher."""

    def __init__(self, config: DictConfig) -> None:
        state = HydraConfig.get()
        folder = Path(state.runtime.cwd) / state.sweep.dir
        self.number, self.variables = state.job.num, dict(state.job.env_set)
        self.board = Board(folder)
        self.plan = json.loads(self.board.plan.read_text(encoding="utf-8"))
        varied = tuple(self.plan["varied"])
        self.request = replace(current_request(config), sweep=folder.name, varied=varied)

    def start(self, work: Callable[[Connection], None]) -> Isolated:
        """Run ``work`` in a process that has this job's environment."""
        return Isolated(work, PRELOADED, self.variables)

    def conclude(self, outcome: Outcome) -> Value:
        """Record how the job has ended, and return its value for Hydra's sweeper."""
        if outcome.status in ("failed", "refused"):
            log.error("Error in #%d: %s", self.number, outcome.reason)
        with suppress(OSError):  # the folder may be the trouble; the board still gets the outcome
            _record_silent_end(self.request, outcome)
        self.board.post(self.request, self.number, outcome)
        return value_of(outcome, self.plan["directions"])


def run_in_sweep(config: DictConfig) -> Value:
    """Run one job to its end, for a launcher that calls us once for each: Hydra's, or SLURM's."""
    job = SweepJob(config)
    is_submitted = "submitit_folder" in cast(DictConfig, HydraConfig.get().launcher)
    task = ClusterTask() if is_submitted else None
    received: list[int] = []
    if task:
        for stop in {*STOP_SIGNALS, task.warning}:
            signal.signal(stop, lambda caught, _: received.append(caught))

    def stop_signal() -> int:
        return received[0] if received else job.board.stop_signal()

    outcome = NOT_STARTED
    if not stop_signal():
        log.info("\n#%d %s", job.number, job.request.title())
        outcome = _run_apart(job, stop_signal)
    if task and outcome.status == "interrupted" and not job.board.stop_signal():
        task.hand_back(received)
    return job.conclude(outcome)


def outcome_of_death(error: ProcessDiedError, stop_signal: int) -> Outcome:
    """Return the outcome of a job whose process has ended without one."""
    if stop_signal:
        return Outcome("interrupted", "stopped outside training", 128 + stop_signal)
    return Outcome("failed", str(error), 1)


def _run_apart(job: SweepJob, stop_signal: Callable[[], int]) -> Outcome:
    try:
        return job.start(partial(_run_job, job.request)).result(stop_signal)
    except ProcessDiedError as error:
        return outcome_of_death(error, stop_signal())


def _run_job(request: Request, line: Connection) -> None:
    from wepinn.cli.job import run_job  # imports torch

    log_to_terminal()
    line.send(run_job(request))


def _report_where_quickest(folder: Path) -> str | None:
    """The report needs torch, which as a rule only the jobs' server has imported."""
    if "torch" in sys.modules or not has_warm_server():
        return _report(folder)
    try:
        return Isolated(partial(_send_report, folder), PRELOADED, {}).result()
    except ProcessDiedError as error:
        return str(error)


def _send_report(folder: Path, line: Connection) -> None:
    line.send(_report(folder))


def _report(folder: Path) -> str | None:
    """Write the report, or return why it could not be written."""
    from wepinn.report.writing import write_report

    log_to_terminal()
    try:
        write_report([folder], folder)
    except KeyboardInterrupt:
        return "It was interrupted."
    except Exception as error:
        return str(error) or type(error).__name__
    return None


def _record_silent_end(request: Request, outcome: Outcome) -> None:
    """Give a record to a job that could not write its own, without touching another run's."""
    folder = RunFolder(request.folder)
    if outcome.status in ("failed", "interrupted") and not (
        folder.config.exists() or folder.solution.exists()
    ):
        folder.write_record(outcome.status, request.labels(), reason=outcome.reason)
    elif outcome.status == "failed" and outcome.exit_code == 1:
        with suppress(InputError):
            record = folder.read_record()
            if record.get("status") == "interrupted":
                record.update(status="failed", reason=outcome.reason)
                folder.write_record(**record)

"""What surrounds the jobs of a sweep, under any launcher: its start, their outcomes, its report."""

import json
import shutil
import signal
import sys
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, ClassVar

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import HydraContext
from omegaconf import DictConfig

from wepinn.cli import slurm
from wepinn.cli.folder import RunFolder, exit_if_unwritable
from wepinn.cli.overrides import replace_presets, varied_keys
from wepinn.cli.processes import REQUEUE_SIGNAL, STOP_SIGNALS, Child, ProcessDiedError, held_signal
from wepinn.cli.request import Outcome, Request
from wepinn.cli.search import Value, announce_best, begin_search, value_of
from wepinn.console import log, log_to_terminal, shown
from wepinn.errors import InputError, whole_number
from wepinn.files import write_text

FOLDER_KEYS = "hydra.sweep.dir", "hydra.sweep.subdir"


class Board:
    """The files through which a running sweep and its jobs, on any machine, tell each other."""

    def __init__(self, sweep_folder: Path) -> None:
        self.path = sweep_folder / ".sweep"
        self.plan, self.stop = self.path / "plan.json", self.path / "stop"

    def post(self, number: int, outcome: Outcome) -> None:
        write_text(self.path / f"{number}.json", json.dumps(asdict(outcome)))

    def outcome(self, number: int) -> Outcome | None:
        path = self.path / f"{number}.json"
        return Outcome(**json.loads(path.read_bytes())) if path.exists() else None

    def outcomes(self) -> list[Outcome]:
        numbers = sorted(int(path.stem) for path in self.path.glob("[0-9]*.json"))
        return list(filter(None, map(self.outcome, numbers)))

    def stop_signal(self) -> int:
        """Return the number of the signal that has told the sweep to stop, or zero."""
        return int(self.stop.read_bytes()) if self.stop.exists() else 0


class SweepCallback(Callback):
    """Opens and closes a sweep. Hydra turns a callback's exception into a warning, so it exits."""

    running: ClassVar["SweepCallback"]

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        log_to_terminal()
        replace_presets(config)
        try:
            if slurm.followers:
                raise InputError(
                    f"srun started this sweep {1 + len(slurm.followers)} times, but a sweep starts "
                    "its own processes. Use one task; trainer.devices then shards each job."
                )
            if config.hydra.launcher.get("n_jobs") not in (None, -1):
                whole_number("hydra.launcher.n_jobs", config.hydra.launcher.n_jobs, 1)
            self.directions = begin_search(config)
        except InputError as error:
            log.error("Error: %s", error)
            sys.exit(2)
        with exit_if_unwritable():
            slurm.keep_first_time(config, config.hydra.sweep)
            self.folder = Path(config.hydra.sweep.dir).absolute()
            self.board, self.master = Board(self.folder), self.folder / "multirun.yaml"
            shutil.rmtree(self.board.path, ignore_errors=True)
            write_text(self.board.plan, json.dumps([varied_keys(config), self.directions]))
            # Hydra is about to overwrite this file, before any job can refuse the folder.
            self.earlier_master = self.master.read_text("utf-8") if self.master.exists() else ""
        self.handlers = {number: signal.signal(number, self._stop) for number in STOP_SIGNALS}
        if held := held_signal():
            self._stop(held)
        SweepCallback.running = self

    def _stop(self, number: int, _: Any = None) -> None:
        write_text(self.board.stop, str(number))

    def on_multirun_end(self, config: DictConfig | None = None, **_: Any) -> None:
        """Write the report, and exit if anything is amiss."""
        outcomes, stop = self.board.outcomes(), self.board.stop_signal()
        for number, handler in self.handlers.items():
            signal.signal(number, handler)
        shutil.rmtree(self.board.path, ignore_errors=True)
        statuses = {outcome.status for outcome in outcomes}
        if self.earlier_master and statuses & {"refused", "planned"}:
            with exit_if_unwritable():
                write_text(self.master, self.earlier_master)
        unfinished = [o for o in outcomes if o.status not in ("finished", "planned")]
        # To find where training diverges is a part of a search's work.
        amiss = any(not (self.directions and outcome.diverged) for outcome in unfinished)
        if not stop and "planned" not in statuses:
            if trouble := report(self.folder):
                log.error("Error: the report could not be written. %s", trouble)
            found = not self.directions or announce_best(outcomes, self.directions)
            amiss = amiss or bool(trouble) or not found
        if unfinished:
            log.error("%d of %d jobs did not finish:", len(unfinished), len(outcomes))
            for outcome in unfinished:
                log.error("  %s: %s. %s", outcome.job, outcome.status, outcome.reason)
        if unfinished and amiss:
            log.error("To resume, repeat the command with hydra.sweep.dir=%s", shown(self.folder))
        if stop == REQUEUE_SIGNAL:
            slurm.requeue_this_job()
        if stop or amiss:
            sys.exit(128 + stop if stop else 1)


def job_config(
    context: HydraContext, master: DictConfig, overrides: Sequence[str], number: int, name: str = ""
) -> DictConfig:
    """Compose the config of the job ``number``, which a cluster may know by another ``name``."""
    config = context.config_loader.load_sweep_config(master, list(overrides))
    config.hydra.job.num, config.hydra.job.id = number, name or number
    return config


class SweepJob:
    """The job of a sweep that Hydra has prepared with ``config``."""

    def __init__(self, config: DictConfig) -> None:
        state = HydraConfig.get()
        folder = Path(state.runtime.cwd) / state.sweep.dir
        self.number, self.variables = state.job.num, dict(state.job.env_set)
        self.board = Board(folder)
        varied, self.directions = json.loads(self.board.plan.read_bytes())
        self.request = replace(Request.current(config), sweep=folder.name, varied=tuple(varied))
        self.title = f"#{self.number} {self.request.title()}"
        self.signals: list[int] = []  # those that a cluster has sent to this job alone

    def stop_signal(self) -> int:
        return self.signals[0] if self.signals else self.board.stop_signal()

    def conclude(self, outcome: Outcome) -> Value:
        """Record how the job has ended, and return its value for Hydra's sweeper."""
        if outcome.status in ("failed", "refused"):
            log.error("Error in #%d: %s", self.number, outcome.reason)
        with suppress(OSError, InputError):  # the folder may be the trouble
            RunFolder(self.request.folder).record_silent_end(outcome, self.request.labels())
        self.board.post(self.number, replace(outcome, job=self.title))
        return value_of(outcome, self.directions)


def report(folder: Path) -> str | None:
    """Write a sweep's report, or return why it could not be written.

    The report needs torch, so it is written by a process like a job's, which has imported it.
    """
    try:
        with closing(Child("Its process", partial(_write_report, folder), fresh=False)) as child:
            return child.receive()
    except ProcessDiedError as error:
        return str(error)


def _write_report(folder: Path, line: Connection) -> None:
    from wepinn.report.writing import write_report

    log_to_terminal()
    try:
        write_report([folder], folder)
        line.send(None)
    except (Exception, KeyboardInterrupt) as error:
        line.send(str(error) or type(error).__name__)

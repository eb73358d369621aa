"""What surrounds the jobs of a sweep: stopping them, their outcomes, and the closing report."""

import json
import os
import shutil
import signal
import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from wepinn.console import log, log_to_terminal, shown
from wepinn.errors import InputError
from wepinn.experiments.board import Board
from wepinn.experiments.folder import RunFolder
from wepinn.experiments.request import Outcome, Request
from wepinn.files import write_text
from wepinn.launch.isolation import ProcessDiedError, run_isolated
from wepinn.launch.signals import STOP_SIGNALS
from wepinn.launch.slots import free_gpus, visible_gpus

# joblib's workers pass on a start method that exists only once joblib is imported.
PRELOADED = ["joblib", "torch._dynamo", "wepinn.experiments.job", "wepinn.evaluation.plots"]


class SweepCallback(Callback):
    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        log_to_terminal()
        self.folder = Path(config.hydra.sweep.dir).absolute()
        self.board = Board(self.folder)
        shutil.rmtree(self.board.path, ignore_errors=True)
        presets = [
            f"{key}={value}" for key, value in (config.hydra.sweeper.get("params") or {}).items()
        ]
        parsed = OverridesParser.create().parse_overrides([*presets, *config.hydra.overrides.task])
        swept = {override.key_or_group: override.is_sweep_override() for override in parsed}
        plan = {"varied": [key for key in swept if swept[key]], "pid": os.getpid()}
        write_text(self.board.plan, json.dumps(plan))
        # Hydra is about to overwrite this, before any job can refuse the folder.
        self.master = self.folder / "multirun.yaml"
        self.earlier_master = (
            self.master.read_text(encoding="utf-8") if self.master.exists() else None
        )
        for number in STOP_SIGNALS:
            signal.signal(number, lambda received, _: write_text(self.board.stop, str(received)))

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        from wepinn.report.writing import write_report

        entries, stop = self.board.entries(), self.board.stop_signal()
        shutil.rmtree(self.board.path, ignore_errors=True)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if self.earlier_master and any(entry["status"] == "refused" for entry in entries):
            write_text(self.master, self.earlier_master)
        unfinished = [entry for entry in entries if entry["status"] != "finished"]
        code = 128 + stop if stop else int(bool(unfinished))
        if not stop:
            try:
                write_report([self.folder], self.folder)
            except Exception as error:  # Hydra would turn this into a warning and exit with 0
                log.error("Error: the report could not be written. %s", error)
                code = 1
        if unfinished:
            log.error("%d of %d jobs did not finish:", len(unfinished), len(entries))
            for entry in unfinished:
                log.error("  #%(number)d %(title)s: %(status)s. %(reason)s", entry)
            log.error("To resume, repeat the command with hydra.sweep.dir=%s", shown(self.folder))
        if code:
            sys.exit(code)


def run_in_sweep(request: Request, sweep_folder: Path, number: int, launcher: str) -> None:
    """Run one job, wherever the launcher has put us, and post its outcome."""
    board = Board(sweep_folder)
    plan = json.loads(board.plan.read_text(encoding="utf-8"))
    side_by_side, trainer = "joblib" in launcher, request.config["trainer"]
    request = replace(
        request, sweep=sweep_folder.name, varied=tuple(plan["varied"]), side_by_side=side_by_side
    )
    if side_by_side and trainer["threads"] == "auto":
        trainer["threads"] = 1
    received: list[int] = []
    in_worker = os.getpid() != plan["pid"]
    if in_worker:
        for stop in STOP_SIGNALS:
            signal.signal(stop, lambda caught, _: received.append(caught))

    def stop_signal() -> int:
        if side_by_side and in_worker and os.getppid() != plan["pid"]:
            os._exit(1)  # the sweep was killed, and joblib's workers would outlive it
        return received[0] if received else board.stop_signal()

    outcome = Outcome("interrupted", "not started")
    if not stop_signal():
        log.info("\n#%d %s", number, request.title())
        gpus = visible_gpus(trainer["accelerator"]) if side_by_side else []
        with free_gpus(gpus, trainer["devices"], board.path) if gpus else nullcontext() as reserved:
            outcome = _run_apart(request, reserved, stop_signal)
    if outcome.status in ("failed", "refused"):
        log.error("Error in #%d: %s", number, outcome.reason)
    _record_silent_end(request, outcome)
    board.post(request, number, outcome)


def _run_apart(request: Request, gpus: str | None, stop_signal: Callable[[], int]) -> Outcome:
    try:
        return run_isolated(partial(_run_job, request), PRELOADED, gpus, stop_signal)
    except ProcessDiedError as error:
        if stop_signal():
            return Outcome("interrupted", "stopped outside training", 128 + stop_signal())
        return Outcome("failed", str(error), 1)


def _run_job(request: Request) -> Outcome:
    from wepinn.experiments.job import run_job  # imports torch

    log_to_terminal()
    return run_job(request)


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

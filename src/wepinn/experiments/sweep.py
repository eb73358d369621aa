"""What surrounds the jobs of a sweep: stopping them, their outcomes, and the closing report."""

import json
import os
import shutil
import signal
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from wepinn.console import log, log_to_terminal, shown
from wepinn.errors import InputError
from wepinn.experiments.board import Board
from wepinn.experiments.folder import RunFolder
from wepinn.experiments.hydra_state import current_request, varied_keys
from wepinn.experiments.output import exit_if_unwritable, note_if_new
from wepinn.experiments.probing import HYDRAS_CHECK, check_jobs, replace_sweepers_check
from wepinn.experiments.request import Outcome, Request
from wepinn.experiments.restarts import keep_first_time
from wepinn.experiments.search import Value, announce_best, begin_search, value_of
from wepinn.files import write_text
from wepinn.launch import srun
from wepinn.launch.isolation import ProcessDiedError, has_warm_server, run_isolated
from wepinn.launch.requeue import ClusterTask
from wepinn.launch.signals import REQUEUE_SIGNAL, STOP_SIGNALS, held_signal, hold_requeue_signal
from wepinn.launch.slots import free_cores, free_gpus, job_cores, visible_gpus
from wepinn.launch.slurm import requeue_this_job

SUCCESSES = ("finished", "planned")
PRELOADED = ["wepinn.experiments.preloaded"]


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
        try:
            _refuse_several_tasks()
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
            shares = {"pid": os.getpid(), "cores": _shared_cores(config)}
            write_text(self.board.plan, json.dumps(plan | shares))
            # Hydra is about to overwrite this, before any job can refuse the folder.
            self.master = self.folder / "multirun.yaml"
            self.earlier_master = (
                self.master.read_text(encoding="utf-8") if self.master.exists() else None
            )
        for number in STOP_SIGNALS:
            signal.signal(number, lambda received, _: write_text(self.board.stop, str(received)))
        if held := held_signal():
            write_text(self.board.stop, str(held))
        SweepCallback.running, self.on_cluster = self, _on_cluster(config.hydra.launcher)
        # A cluster's queue checks the jobs itself, as it reads their resources.
        replace_sweepers_check((lambda *_: None) if self.on_cluster else check_jobs)
        if self.on_cluster:
            from wepinn.experiments.cluster import watch_queue  # submitit is an extra

            watch_queue(self.board, _record_lost_job)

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
        replace_sweepers_check(HYDRAS_CHECK)
        if self.on_cluster:
            from wepinn.experiments.cluster import leave_queue

            leave_queue()


def _refuse_several_tasks() -> None:
    if srun.followers:
        raise InputError(
            f"srun started this sweep {1 + len(srun.followers)} times, but a sweep starts its own "
            "processes. Use one task; trainer.devices then shards each job."
        )


def run_in_sweep(config: DictConfig) -> Value:
    """Run one job, wherever the launcher has put us, and post its outcome."""
    state = HydraConfig.get()
    request, board, plan = _job_of_sweep(config)
    trainer = request.config["trainer"]
    if request.side_by_side and trainer["threads"] == "auto":
        trainer["threads"] = 1
    task = ClusterTask() if _on_cluster(state.launcher) else None
    in_worker = task is not None or os.getpid() != plan["pid"]
    received: list[int] = []
    if in_worker:
        for stop in {*STOP_SIGNALS, task.warning} if task else STOP_SIGNALS:
            signal.signal(stop, lambda caught, _: received.append(caught))

    def stop_signal() -> int:
        if request.side_by_side and in_worker and os.getppid() != plan["pid"]:
            os._exit(1)  # the sweep was killed, and joblib's workers would outlive it
        return received[0] if received else board.stop_signal()

    outcome = Outcome("interrupted", "not started")
    share = _share(config.trainer, plan["cores"], board) if request.side_by_side else nullcontext()
    with share as gpus:
        if not stop_signal():
            log.info("\n#%d %s", state.job.num, request.title())
            outcome = _run_apart(request, gpus, stop_signal)
    if task and outcome.status == "interrupted" and not board.stop_signal():
        task.hand_back(received)
    _conclude(request, board, outcome)
    return value_of(outcome, plan["directions"])


def _report_where_quickest(folder: Path) -> str | None:
    """The report needs torch, which as a rule only the jobs' server has imported."""
    if "torch" in sys.modules or not has_warm_server():
        return _report(folder)
    try:
        return run_isolated(partial(_report, folder), PRELOADED, None, lambda: 0, {})
    except ProcessDiedError as error:
        return str(error)


def _report(folder: Path) -> str | None:
    """Writes the report, or says why it could not."""
    from wepinn.report.writing import write_report

    log_to_terminal()
    try:
        write_report([folder], folder)
    except KeyboardInterrupt:
        return "It was interrupted."
    except Exception as error:
        return str(error) or type(error).__name__
    return None


def _job_of_sweep(config: DictConfig) -> tuple[Request, Board, dict[str, Any]]:
    state = HydraConfig.get()
    folder = Path(state.runtime.cwd) / state.sweep.dir
    board = Board(folder)
    plan = json.loads(board.plan.read_text(encoding="utf-8"))
    request = replace(
        current_request(config),
        sweep=folder.name,
        varied=tuple(plan["varied"]),
        side_by_side=plan["cores"] is not None,
    )
    return request, board, plan


def _on_cluster(launcher: Any) -> bool:
    return "submitit" in launcher._target_


def _shared_cores(config: DictConfig) -> int | None:
    """For jobs side by side: the machine's cores, or more if the user asks for more jobs."""
    if "joblib" not in config.hydra.launcher._target_:
        return None
    import joblib

    return max(joblib.cpu_count(), config.hydra.launcher.n_jobs)


def _share(trainer: DictConfig, cores: int, board: Board) -> AbstractContextManager[str | None]:
    """Waits for this job's part of the machine, and names its GPUs if it has any."""
    if gpus := visible_gpus(trainer.accelerator):
        return free_gpus(gpus, trainer.devices, board.path)
    return free_cores(cores, job_cores(trainer.devices, trainer.threads), board.path)


def _run_apart(request: Request, gpus: str | None, stop_signal: Callable[[], int]) -> Outcome:
    variables = dict(HydraConfig.get().job.env_set)
    try:
        return run_isolated(partial(_run_job, request), PRELOADED, gpus, stop_signal, variables)
    except ProcessDiedError as error:
        if stop_signal():
            return Outcome("interrupted", "stopped outside training", 128 + stop_signal())
        return Outcome("failed", str(error), 1)


def _record_lost_job(outcome: Outcome, config: DictConfig) -> Value:
    """Speak for a cluster's task that was killed, unless it had time to do so itself."""
    request, board, plan = _job_of_sweep(config)
    if posted := board.outcome(HydraConfig.get().job.num):
        return value_of(posted, plan["directions"])
    _conclude(request, board, outcome)
    return value_of(outcome, plan["directions"])


def _conclude(request: Request, board: Board, outcome: Outcome) -> None:
    number = HydraConfig.get().job.num
    if outcome.status in ("failed", "refused"):
        log.error("Error in #%d: %s", number, outcome.reason)
    with suppress(OSError):  # the folder may be the trouble, and the board still has the outcome
        _record_silent_end(request, outcome)
    board.post(request, number, outcome)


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

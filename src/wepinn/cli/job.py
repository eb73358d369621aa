"""One job's life: check the input, claim the folder, train or resume, and record the result."""

import re
import signal
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from wepinn.cli.folder import FolderTakenError, RunFolder
from wepinn.cli.following import prepare_rank
from wepinn.cli.identity import Identity
from wepinn.cli.levels import run_levels
from wepinn.cli.loggers import JobLoggers, wandb_settings
from wepinn.cli.objective import check_metrics, read_metrics
from wepinn.cli.processes import STOP_SIGNALS, held_signal
from wepinn.cli.ranks import RankLostError, other_ranks
from wepinn.cli.request import Outcome, Request, decides_result
from wepinn.cli.resuming import Start, pick_up, restore_results, write_results
from wepinn.cli.search import metric_names
from wepinn.cli.shares import Link
from wepinn.console import Transcript, log
from wepinn.errors import DivergenceError, InputError, one_of, true_or_false, warn
from wepinn.files import cannot_write, is_write_failure
from wepinn.methods.base import Method
from wepinn.problems.laws.base import Law
from wepinn.reference.choice import check_reference
from wepinn.report.summary import summarise
from wepinn.solution.metrics import smooth_share
from wepinn.solution.solution import Solution
from wepinn.training.arithmetic import cpu_tuning, keep_freed_memory
from wepinn.training.checkpoints import AtomicCheckpointIO, Checkpointer
from wepinn.training.devices import threads_for
from wepinn.training.fitting import build_method, fit
from wepinn.training.history import HistoryLogger
from wepinn.training.machine import whole_machine
from wepinn.training.monitors import ProgressBar, ProgressReport, ScoreLogger, logged_scores
from wepinn.training.parts import own_callbacks, own_loggers
from wepinn.training.planning import describe_plan, warn_if_long
from wepinn.training.problems import build_problem, save_synthetic
from wepinn.training.scoring import scorer_of
from wepinn.training.settings import Config, default_settings, flatten, resolve
from wepinn.training.starting import Weights, init_from
from wepinn.training.targets import locate
from wepinn.training.tolerance import efforts_for
from wepinn.training.unread import without_unread
from wepinn.upgrade import has_other_data


def resolve_job(composed: Config) -> Config:
    law = locate(composed["pde"]["_target_"], Law)
    method = locate(composed["method"]["_target_"], Method)
    config = resolve(OmegaConf.create(composed), law, bool(composed.get("sensors")), method)
    if "_target_" not in config["logger"]:
        one_of("logger.kind", config["logger"].get("kind"), ("wandb", "csv"))
    for key in ("animation", "dry_run"):
        true_or_false(key, config.setdefault(key, False))
    return config


def run_job(request: Request, link: Link | None = None) -> Outcome:
    """Run a job, with a ``link`` if it shares the machine. Any error becomes the outcome."""
    keep_freed_memory()
    transcript = Transcript()
    try:
        with cpu_tuning(threads=1), transcript.listening():
            job = Job(request, transcript, link)
            outcome = job.run()
            if outcome.status == "finished" and job.optimized:
                return replace(outcome, scores=read_metrics(job.optimized, job.folder))
            return outcome
    except KeyboardInterrupt:
        return Outcome("interrupted", "stopped by SIGINT", 128 + signal.SIGINT)
    except Exception as error:
        return _outcome_of(error, request.folder)


class Job:
    def __init__(self, request: Request, transcript: Transcript, link: Link | None) -> None:
        self.request, self.transcript, self.folder = request, transcript, RunFolder(request.folder)
        self.link = link
        self.whole_config, self.asked = resolve_job(request.config), request.asked()
        self.config = _what_is_read(self.whole_config, request, self.asked)
        self.optimized = metric_names(self.config.get("optimized_metric"))
        wandb_settings(self.whole_config, request)  # so that it refuses them now
        self.problem = build_problem(self.config)
        self.whole_config["domain"]["t_end"] = self.config["domain"]["t_end"]  # a file may set it
        reserve = link.reserve if link else whole_machine
        self.method = build_method(self.problem, self.config, self.asked, reserve=reserve)
        if link:
            self.config["trainer"]["threads"] = threads_for(self.method, link.cores)
        check_reference(self.problem, **self.config["reference"])
        self.efforts = efforts_for(self.method)
        self.callbacks = own_callbacks(self.config, request.folder)
        self.own_loggers: list[Any] = own_loggers(self.config, self.asked, request.folder)
        self.start = Start()
        if self.config["init_from"] is not None and not self.folder.checkpoint.exists():
            self.start = Start(weights=init_from(self.config["init_from"], self.method))
            log.info("Starting from the weights of %s", self.config["init_from"])
        if self.optimized:
            check_metrics(self.optimized, self.method)
        self.labels = request.labels() | {
            "pde": self.problem.law.name,
            "method": self.method.name,
            "basis.degree": self.method.recipe.basis.degree,
        }
        period = self.config["trainer"]["checkpoint_seconds"]
        self.checkpointer = Checkpointer(
            self.folder.checkpoint, period, STOP_SIGNALS, self._save_progress, held_signal
        )

    def run(self) -> Outcome:
        if self.config["dry_run"]:
            log.info("%r\n%s", self.problem, describe_plan(self.method))
            return Outcome("planned")
        with self.folder.lock():
            owner, record = self.folder.owner(), self.folder.read_record()
            identity, done = self._identity(owner), record.get("steps", 0)
            trained = self.folder.checkpoint.exists() or self.folder.solution.exists()
            if owner and (difference := identity.difference(owner, done, trained)):
                self.folder.refuse(difference)
            with self.folder.logging(self.transcript.records):
                more_steps = bool(owner and identity.trains_on(owner, done))
                finished = record.get("status") == "finished" and not more_steps
                if owner and finished and restore_results(self.folder, self.method, record):
                    return self._skip(record, identity.differing_keys(owner))
                if self.efforts:
                    self.folder.write_record("interrupted", self.labels)
                    self.folder.write_owner(identity, self.request)
                    run_level = partial(run_job, link=self.link)
                    return run_levels(self.request, self.efforts, self.labels, run_level)
                if owner and self.folder.checkpoint.exists():
                    planned = owner.config["trainer"]["max_steps"]
                    self.start = pick_up(self.folder.checkpoint, self.method, planned, more_steps)
                    self.checkpointer.steps = done
                    self.checkpointer.seconds = record.get("train_seconds", 0.0)
                elif more_steps and self.folder.solution.exists():
                    weights = Weights(self.folder.solution, done)
                    weights.load_into(self.method)
                    self.start, self.checkpointer.steps = Start(weights=weights), done
                    log.info("Training on from the weights in solution.npz.")
                warn_if_long(self.method)
                scorer_of(self.method)
                self.history = HistoryLogger(self.folder.history, lambda: self.checkpointer.seconds)
                if not self.start.checkpoint:
                    self.history.forget_after(self.method.marcher.head_start.step)
                # The record first: a finished one must never stand beside a new config.
                self._save_progress()
                self.folder.write_owner(identity, self.request)
                return self._run_logged()

    def _identity(self, owner: Identity | None) -> Identity:
        settings = flatten(self.config)
        keys = [key for key in settings if key.endswith("._target_") and decides_result(key)]
        parts = [locate(settings[key], functions=True) for key in keys]
        identity = Identity.of(self.request, self.whole_config, parts)
        files = owner.files if owner and "ic.path" in identity.files else {}
        if has_other_data(files, self.problem.samples):
            self.folder.refuse("the file at ic.path gives other data")
        return identity

    def _skip(self, record: dict[str, Any], changed: dict[str, tuple[Any, Any]]) -> Outcome:
        log.info("Skipped: this job is already done.\n%s", summarise(record, self.folder.path))
        if old := [f"{key}={then}" for key, (then, _) in changed.items() if then is not None]:
            log.info(
                "It was trained with earlier defaults (%s). For today's, use another folder.",
                ", ".join(old),
            )
        return Outcome("finished")

    def _run_logged(self) -> Outcome:
        outcome, loggers = Outcome("interrupted", exit_code=1), None
        try:
            run = self.request, self.whole_config, self.labels
            loggers = JobLoggers(self.history, self.own_loggers, *run)
            self._train(loggers)
            outcome = self._conclude(loggers)
        except Exception as error:
            outcome = _outcome_of(error, self.folder.path)
            if outcome.status == "failed":
                self._record("failed", reason=outcome.reason)
        finally:
            if loggers:
                loggers.finish(outcome.exit_code)
        return outcome

    def _train(self, loggers: JobLoggers) -> None:
        trainer, folder = self.config["trainer"], self.folder.path
        callbacks = [ScoreLogger(trainer["evaluations"]), *self.callbacks, self.checkpointer]
        bar = ProgressReport(self.link.report) if self.link else ProgressBar()
        if (windows := len(self.method.window_seams) - 1) > 1:
            log.info("Training on about %d windows of time, in turn (grid.windows).", windows)
        follower = partial(prepare_rank, self.config, self.asked, folder, self.start)
        with other_ranks(trainer["devices"], follower, self._record_loss) as options:
            options |= {"logger": loggers.all, "plugins": [AtomicCheckpointIO()]}
            options["default_root_dir"] = folder
            fit(self.method, self.config, callbacks, bar, self.start.checkpoint, **options)

    def _conclude(self, loggers: JobLoggers) -> Outcome:
        steps, stop = self.checkpointer.steps, self.checkpointer.signal
        if stop:
            reason = f"stopped by {signal.Signals(stop).name} at step {steps}"
            self._record("interrupted", reason=reason)
            return Outcome("interrupted", reason, 128 + stop)
        scorer = scorer_of(self.method)
        solution = scorer.final(self.method, self.history.numbers())
        if not all(abs(value) < float("inf") for value in solution.diagnostics.values()):
            raise DivergenceError(
                "Training diverged: the solution is not finite. Lower optimizer.lr."
            )
        write_results(self.folder, solution, self.config["animation"])
        save_synthetic(self.problem, self.folder.path / "readings.csv")
        values = logged_scores(solution) | {"train_seconds": self.checkpointer.seconds}
        loggers.log_result(values, self.folder.picture, steps)
        record = self._record(
            "finished",
            planned_steps=self.method.planned_steps,
            weights=sum(p.numel() for p in self.method.parameters() if p.requires_grad),
            reference=scorer.reference_name,
            metrics=solution.metrics,
            diagnostics=solution.diagnostics,
            failed_checks=solution.failed_checks,
            parameters=solution.parameters,
            parameter_intervals=solution.parameter_intervals,
            **({"sensors": solution.sensors.record()} if solution.sensors else {}),
            advice=solution.advice,
            smooth_peaks=_smooth_peaks(solution),
            plan=[spec.record() for spec in self.method.marcher.trained(steps)],
            seams=self.method.window_seams,
            warnings=self.transcript.warnings,
        )
        log.info(summarise(record, self.folder.path))
        return Outcome("finished")

    def _record_loss(self, reason: str) -> None:
        log.error("Error: %s", reason)
        self._record("failed", reason=reason)

    def _save_progress(self) -> None:
        """Leave the folder as it should look if the process is killed now."""
        self._record("interrupted")

    def _record(self, status: str, **fields: Any) -> dict[str, Any]:
        self.history.write()
        progress = {"steps": self.checkpointer.steps, "train_seconds": self.checkpointer.seconds}
        return self.folder.write_record(status, self.labels, **progress, **fields)


def _smooth_peaks(solution: Solution) -> dict[str, float]:
    """By variable, how much of what S-Rate counts is no shock."""
    if solution.reference is None or solution.y is not None:
        return {}
    return {
        name: smooth_share(solution.reference[..., index], solution.periodic)
        for index, name in enumerate(solution.names)
    }


def _what_is_read(config: Config, request: Request, asked: Collection[str]) -> Config:
    """An unread key is no error, since people add keys to label the jobs of a sweep."""
    kept, unread = without_unread(config, default_settings(request.choices), asked)
    for key, nearest in unread.items():
        if not re.search(rf"\$\{{{re.escape(key)}[.}}]", str(request.config)):  # as ${key}
            warn(f"Nothing reads {key}, so it only labels the run. The nearest key is {nearest}.")
    return kept


def _outcome_of(error: Exception, folder: Path) -> Outcome:
    if isinstance(error, FolderTakenError):
        return Outcome("refused", str(error), 2)
    if isinstance(error, InputError):
        return Outcome("failed", str(error), 2)
    if isinstance(error, DivergenceError):
        return Outcome("failed", str(error), 1, diverged=True)
    if isinstance(error, RankLostError):
        return Outcome("failed", str(error), 1)
    if isinstance(error, OSError) and is_write_failure(error):
        return Outcome("refused", cannot_write(folder, error), 1)
    log.error("The job crashed.", exc_info=error)
    return Outcome("failed", f"{type(error).__name__}: {error}", 1)

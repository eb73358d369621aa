"""One job's life: check the input, claim the folder, train or resume, and record the result."""

import math
import re
import signal
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch.distributed as distributed
from omegaconf import OmegaConf

from wepinn.cli.folder import FolderTakenError, RunFolder
from wepinn.cli.processes import STOP_SIGNALS, held_signal, without_collections
from wepinn.cli.ranks import RankLostError, ddp_options, other_ranks
from wepinn.cli.request import Outcome, Request
from wepinn.cli.results import (
    check_metrics,
    findings,
    read_metrics,
    restore_results,
    write_results,
)
from wepinn.cli.search import metric_names
from wepinn.cli.shares import Link
from wepinn.console import Transcript, log, shown
from wepinn.errors import DivergenceError, InputError, true_or_false, warn
from wepinn.files import atomic_path, cannot_write, is_write_failure
from wepinn.methods.base import Method
from wepinn.methods.weak_losses import WeakLoss
from wepinn.problems.laws.base import Law
from wepinn.reference.choice import check_reference
from wepinn.report.record import LEVELS, Identity, decides_result
from wepinn.report.summary import summarise
from wepinn.solution.files import read_checkpoint
from wepinn.solution.solution import Solution
from wepinn.training.arithmetic import cpu_tuning
from wepinn.training.checkpoints import AtomicCheckpointIO, Checkpointer, load_weights
from wepinn.training.devices import threads_for
from wepinn.training.fitting import build_method, fit
from wepinn.training.loggers import HistoryLogger, WandbRun, kept_open, wandb_options
from wepinn.training.machine import whole_machine
from wepinn.training.monitors import (
    ProgressReport,
    ScoreLogger,
    StepBar,
    describe_plan,
    logged_scores,
    warn_if_long,
)
from wepinn.training.parts import own_callbacks, own_loggers, without_unread
from wepinn.training.problems import build_problem
from wepinn.training.scoring import scorer_of
from wepinn.training.settings import GROUPS, Config, default_settings, flatten, resolve
from wepinn.training.targets import locate
from wepinn.training.tolerance import converge, levels_of


def resolve_job(composed: Config) -> Config:
    """Return a job's config with every interpolation settled."""
    law = locate(composed["pde"]["_target_"], Law)
    method = locate(composed["method"]["_target_"], Method)
    config = resolve(OmegaConf.create(composed), law, bool(composed.get("sensors")), method)
    true_or_false("animation", config.setdefault("animation", False))
    return config


def run_job(request: Request, link: Link | None = None) -> Outcome:
    """Run a job, with a ``link`` if it shares the machine. Any error becomes the outcome."""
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


@dataclass(frozen=True)
class Start:
    """A ``checkpoint`` to resume exactly, or the arguments of `load_weights`, or neither."""

    checkpoint: Path | None = None
    weights: tuple[Any, ...] = ()

    def apply(self, method: Method) -> "Start":
        """Load the weights, if there are any. A checkpoint is left to Lightning."""
        if self.weights:
            load_weights(method, *self.weights)
        return self


class Job:
    """One run in its folder. Making a job checks all of its input, and writes nothing."""

    def __init__(self, request: Request, transcript: Transcript, link: Link | None) -> None:
        self.request, self.transcript, self.link = request, transcript, link
        self.folder, self.asked = RunFolder(request.folder), request.asked()
        self.whole_config = resolve_job(request.config)
        self.config = config = self._what_is_read()
        self.optimized = metric_names(config.get("optimized_metric"))
        self.wandb_options = wandb_options(config["logger"], request.overrides)
        problem = build_problem(config)
        self.whole_config["domain"]["t_end"] = config["domain"]["t_end"]  # a file may set it
        reserve = link.reserve if link else whole_machine
        self.method = method = build_method(problem, config, self.asked, reserve=reserve)
        if link:
            config["trainer"]["threads"] = threads_for(method, link.cores)
        check_reference(problem, **config["reference"])
        self.levels = levels_of(method)
        self.callbacks = own_callbacks(config, request.folder)
        self.logger_makers = own_loggers(config, self.asked, request.folder)
        self.start = Start()
        if config["init_from"] is not None and not self.folder.checkpoint.exists():
            self.start = Start(weights=(config["init_from"],)).apply(method)
            log.info("Starting from the weights of %s", config["init_from"])
        if self.optimized:
            check_metrics(self.optimized, method)
        names = {"pde": problem.law.name, "method": method.name}
        self.labels = request.labels() | names | {"basis.degree": method.recipe.basis.degree}
        period, on_save = config["trainer"]["checkpoint_seconds"], self._record
        self.checkpointer = Checkpointer(
            self.folder.checkpoint, period, STOP_SIGNALS, on_save, held_signal
        )

    def _what_is_read(self) -> Config:
        """Return the config less its unread keys, which people add to label a sweep's jobs."""
        defaults = dict.fromkeys(GROUPS) | default_settings(self.request.choices)
        kept, unread = without_unread(self.whole_config, defaults, self.asked)
        for key, near in unread.items():
            if not re.search(rf"\$\{{{re.escape(key)}[.}}]", str(self.request.config)):  # as ${key}
                warn(f"Nothing reads {key}, so it only labels the run. The nearest key is {near}.")
        return kept

    def run(self) -> Outcome:
        """Claim the folder, and skip, resume or start the run in it."""
        folder, method = self.folder, self.method
        if method.recipe.dry_run:
            log.info("%r\n%s", method.user_problem, describe_plan(method))
            return Outcome("planned")
        with folder.lock():
            owner, record, identity = folder.owner(), folder.read_record(), self._identity()
            done = record.get("steps", 0)
            trained = folder.checkpoint.exists() or folder.solution.exists()
            if owner and (difference := identity.difference(owner, done, trained)):
                folder.refuse(difference)
            with folder.logging(self.transcript.records):
                more_steps = bool(owner and identity.trains_on(owner, done))
                finished = record.get("status") == "finished" and not more_steps
                if owner and finished and restore_results(folder, method, record):
                    return self._skip(record, identity.differing_keys(owner))
                if self.levels:
                    folder.write_record("interrupted", self.labels)
                    folder.write_owner(identity, self.request)
                    return self._run_levels()
                if owner and (folder.checkpoint.exists() or (trained and more_steps)):
                    self._pick_up(record, owner.config["trainer"]["max_steps"], more_steps)
                warn_if_long(method)
                scorer_of(method)  # so that a fault in the reference shows before training
                self.history = HistoryLogger(folder.history, lambda: self.checkpointer.seconds)
                if not self.start.checkpoint:
                    self.history.forget_after(method.marcher.head_start.step)
                self._record()  # first, or a finished record might stand beside a new config
                folder.write_owner(identity, self.request)
                return self._run_logged()

    def _identity(self) -> Identity:
        settings = flatten(self.config)
        keys = [key for key in settings if key.endswith("._target_") and decides_result(key)]
        parts = [locate(settings[key], functions=True) for key in keys]
        return self.request.identity(self.whole_config, parts)

    def _skip(self, record: Config, changed: dict[str, tuple[Any, Any]]) -> Outcome:
        log.info("Skipped: this job is already done.\n%s", summarise(record, self.folder.path))
        if old := ", ".join(f"{k}={then}" for k, (then, _) in changed.items() if then is not None):
            log.info(
                "It was trained with earlier defaults (%s). For today's, use another folder.", old
            )
        return Outcome("finished")

    def _pick_up(self, record: Config, planned: int, more_steps: bool) -> None:
        """Go on with a run of ``planned`` steps: exactly if it had our recipe, else by weights."""
        folder, method = self.folder, self.method
        self.checkpointer.steps = done = record.get("steps", 0)
        self.checkpointer.seconds = record.get("train_seconds", 0.0)
        self.checkpointer.cpu_seconds = record.get("train_cpu_seconds") or self.checkpointer.seconds
        path, progress = folder.solution, 1.0
        if folder.checkpoint.exists():
            checkpoint = read_checkpoint(path := folder.checkpoint)
            run, done = checkpoint.get("run", {}), checkpoint["global_step"]
            if run.get("fingerprint") == method.recipe.fingerprint():
                self.start = Start(checkpoint=path)
                log.info("Resuming from %s", shown(path))
                return
            progress = min(done / run.get("steps", planned), 1)
        self.start = Start(weights=(path, done, progress)).apply(method)
        reason = "trainer.max_steps has been raised" if more_steps else "The recipe has changed"
        step = f"step {method.marcher.head_start.step:,} of {method.planned_steps:,}"
        message = "Resuming from the weights in %s, at %s. %s, so the optimiser starts afresh."
        log.info(message, shown(path), step, reason)

    def _run_logged(self) -> Outcome:
        """Open the loggers, train, and close them with the outcome, whatever it is."""
        outcome, own, wandb = Outcome("interrupted", exit_code=1), [], None
        try:
            own = [make() for make in self.logger_makers]
            for logger in own:
                logger.log_hyperparams(self.whole_config)
            wandb = self._start_wandb(self.wandb_options) if self.wandb_options else None
            outcome = self._train([*own, self.history], wandb)
        except Exception as error:
            outcome = _outcome_of(error, self.folder.path)
            if outcome.status == "failed":
                self._record("failed", reason=outcome.reason)
        finally:
            for logger in own:
                logger.finalize("failed" if outcome.exit_code else "success")
            if wandb:
                wandb.finish(outcome.exit_code)
        return outcome

    def _start_wandb(self, options: Config) -> WandbRun:
        facts = {key.replace(".", "_"): value for key, value in self.labels.items()}
        facts["settings"] = self.whole_config
        options |= {"name": self.request.title(), "group": self.request.sweep, "config": facts}
        with without_collections():
            wandb = WandbRun(self.folder.path, **options)
        for step, row in sorted(self.history.rows.items()):
            wandb.log_metrics({key: row[key] for key in row if key != "seconds"}, step)
        return wandb

    def _train(self, loggers: list[Any], wandb: WandbRun | None) -> Outcome:
        method, trainer, folder = self.method, self.config["trainer"], self.folder
        callbacks = [ScoreLogger(trainer["evaluations"]), *self.callbacks, self.checkpointer]
        bar = ProgressReport(self.link.report) if self.link else StepBar()
        if (windows := len(method.window_seams) - 1) > 1:
            log.info("Training on about %d windows of time, in turn (grid.windows).", windows)
        follower = partial(prepare_rank, self.config, self.asked, folder.path, self.start)
        with other_ranks(trainer["devices"], follower, self._record_lost_rank) as options:
            options["logger"] = [*loggers, wandb] if wandb else loggers
            options |= {"plugins": [AtomicCheckpointIO()], "default_root_dir": folder.path}
            with kept_open(loggers):
                fit(method, self.config, callbacks, bar, self.start.checkpoint, **options)
        steps, stop = self.checkpointer.steps, self.checkpointer.signal
        if stop:
            reason = f"stopped by {signal.Signals(stop).name} at step {steps}"
            self._record(reason=reason)
            return Outcome("interrupted", reason, 128 + stop)
        solution = scorer_of(method).final(method, self.history.numbers())
        if not all(map(math.isfinite, solution.diagnostics.values())):
            raise DivergenceError(
                "Training diverged: the solution is not finite. Lower optimizer.lr."
            )
        write_results(folder, solution, method)
        values = logged_scores(solution) | {"train_seconds": self.checkpointer.seconds}
        for logger in loggers:
            logger.log_metrics(values, steps)
        if wandb:
            wandb.log_result(values, folder.picture, steps)
        record = self._record(
            "finished",
            planned_steps=method.planned_steps,
            weights=sum(p.numel() for p in method.parameters() if p.requires_grad),
            has_degree=any(isinstance(part, WeakLoss) for part in method.modules()),
            reference=scorer_of(method).reference_name,
            **findings(solution),
            plan=[spec.record() for spec in method.marcher.trained(steps)],
            seams=method.window_seams,
            warnings=self.transcript.warnings,
        )
        log.info(summarise(record, folder.path))
        return Outcome("finished")

    def _run_levels(self) -> Outcome:
        """Run each level of a tolerance as a job in a folder within, and keep the best one."""
        request, folder, outcomes = self.request, self.folder, []

        def folder_of(level: Config) -> RunFolder:
            return RunFolder(folder.path / LEVELS / f"effort_{level['effort']:g}")

        def solve_at(level: Config) -> Solution | None:
            (path := folder_of(level).path).mkdir(parents=True, exist_ok=True)
            unset = {"tolerance": None, "optimized_metric": None, "animation": False}
            typed = {key: text for key, text in request.overrides.items() if key != "tolerance"}
            typed["effort"] = f"{level['effort']:g}"
            inner = replace(request, folder=path, config=request.config | level | unset)
            outcomes.append(run_job(replace(inner, overrides=typed), self.link))
            return Solution.load(path) if outcomes[-1].status == "finished" else None

        best = converge(self.levels, self.config["tolerance"], solve_at)
        if best is None or outcomes[-1].status != "finished":
            status = "failed" if outcomes[-1].status == "failed" else "interrupted"
            folder.write_record(status, self.labels, reason=outcomes[-1].reason)
            return outcomes[-1]
        level, solution = best
        for source in filter(Path.exists, [folder_of(level).checkpoint, folder_of(level).history]):
            with atomic_path(folder.path / source.name) as copy:
                copy.write_bytes(source.read_bytes())
        write_results(folder, solution, self.method)
        records = [folder_of(tried).read_record() for tried in self.levels[: len(outcomes)]]
        record = folder_of(level).read_record() | findings(solution)
        record |= {"labels": self.labels, "effort": level["effort"]}
        for key in ("train_seconds", "train_cpu_seconds"):
            record[key] = sum(tried.get(key, 0.0) for tried in records)
        log.info(summarise(folder.write_record(**record), folder.path))
        return Outcome("finished")

    def _record_lost_rank(self, reason: str) -> None:
        log.error("Error: %s", reason)
        self._record("failed", reason=reason)

    def _record(self, status: str = "interrupted", **fields: Any) -> Config:
        """Write the history and the record. By default, that is how a kill should leave them."""
        self.history.write()
        progress = {"steps": self.checkpointer.steps, "train_seconds": self.checkpointer.seconds}
        progress["train_cpu_seconds"] = self.checkpointer.cpu_seconds
        return self.folder.write_record(status, self.labels, **progress, **fields)


def prepare_rank(
    config: Config, asked: Collection[str], folder: Path, start: Start, rank: int, port: int
) -> Callable[[], None]:
    """Build the method of a rank above zero, and return the function that trains it."""
    warnings.simplefilter("ignore")  # rank zero gives the same ones
    with cpu_tuning(threads=1):
        method = build_method(build_problem(config), config, asked, rank)
        start.apply(method)
    checkpointer = Checkpointer(RunFolder(folder).checkpoint, math.inf, STOP_SIGNALS)
    # The user's callbacks vote across ranks, and may monitor a score.
    callbacks = [ScoreLogger(0), *own_callbacks(config, folder), checkpointer]
    options = ddp_options(rank, port) | {"default_root_dir": folder}

    def train() -> None:
        fit(method, config, callbacks, None, start.checkpoint, **options)
        distributed.destroy_process_group()

    return train


def _outcome_of(error: Exception, folder: Path) -> Outcome:
    if isinstance(error, FolderTakenError):
        return Outcome("refused", str(error), 2)
    if isinstance(error, InputError):
        return Outcome("failed", str(error), 2)
    if isinstance(error, DivergenceError | RankLostError):
        return Outcome("failed", str(error), 1, diverged=isinstance(error, DivergenceError))
    if isinstance(error, OSError) and is_write_failure(error):
        return Outcome("refused", cannot_write(folder, error), 1)
    log.error("The job crashed.", exc_info=error)
    return Outcome("failed", f"{type(error).__name__}: {error}", 1)

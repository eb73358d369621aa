"""One job's life: check the input, claim the folder, train or resume, and record the result."""

import hashlib
import signal
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from wepinn.console import log, shown
from wepinn.errors import BoundaryWarning, DivergenceError, InputError, one_of
from wepinn.evaluation.solution import Solution
from wepinn.experiments.folder import FolderTakenError, RunFolder
from wepinn.experiments.request import Outcome, Request
from wepinn.launch.isolation import exit_with_parent
from wepinn.launch.ranks import ddp_options, other_ranks
from wepinn.launch.signals import STOP_SIGNALS
from wepinn.problems.initial.base import InitialData
from wepinn.problems.laws.base import Law
from wepinn.problems.problem import Problem
from wepinn.reference.choice import check_reference
from wepinn.report.summary import summarise
from wepinn.tracking.checkpoints import AtomicCheckpointIO, Checkpointer
from wepinn.tracking.history import HistoryLogger
from wepinn.tracking.monitors import ProgressBar, ScoreLogger, logged_scores
from wepinn.tracking.scoring import Scorer
from wepinn.tracking.wandb_logger import WandbLogger
from wepinn.training.cpu import cpu_tuning, keep_freed_memory
from wepinn.training.fitting import build_method, fit
from wepinn.training.settings import Config, resolve
from wepinn.training.targets import instantiate, locate


def resolve_job(composed: Config) -> Config:
    config = resolve(OmegaConf.create(composed), locate(composed["pde"]["_target_"], Law))
    one_of("logger.kind", config["logger"]["kind"], ("wandb", "csv"))
    return config


def build_problem(config: Config) -> Problem:
    law = instantiate(locate(config["pde"]["_target_"], Law), config["pde"])
    initial = instantiate(locate(config["ic"]["_target_"], InitialData), config["ic"])
    return instantiate(Problem, {**config["domain"], "boundary": config["bc"]}, law, initial)


def run_job(request: Request) -> Outcome:
    """Never raises: whatever goes wrong becomes the outcome."""
    keep_freed_memory()
    try:
        with cpu_tuning(threads=1):
            return Job(request).run()
    except KeyboardInterrupt:
        return Outcome("interrupted", "stopped by SIGINT", 128 + signal.SIGINT)
    except FolderTakenError as error:
        return Outcome("refused", str(error), 2)
    except InputError as error:
        return Outcome("failed", str(error), 2)
    except Exception as error:
        log.exception("The job crashed.")
        return Outcome("failed", _reason(error), 1)


class Job:
    def __init__(self, request: Request) -> None:
        self.request, self.folder = request, RunFolder(request.folder)
        self.config = resolve_job(request.config)
        self.problem = build_problem(self.config)
        self.method = build_method(self.problem, self.config)
        check_reference(self.problem, **self.config["reference"])
        self.labels = request.labels() | {
            "pde": self.problem.law.name,
            "method": self.method.name,
            "basis.degree": self.method.recipe.basis.degree,
        }
        period = self.config["trainer"]["checkpoint_seconds"]
        self.checkpointer = Checkpointer(
            self.folder.checkpoint, period, STOP_SIGNALS, self._save_progress
        )

    def run(self) -> Outcome:
        # The data themselves belong to the config: a file may change under the same name.
        digest = hashlib.sha256(self.problem.samples.float().numpy().tobytes()).hexdigest()[:16]
        stored = self.config | ({"file_digest": digest} if "path" in self.config["ic"] else {})
        with self.folder.claim(stored, self.request):
            record = self.folder.read_record()
            results = self.folder.solution, self.folder.picture
            if record.get("status") == "finished" and all(map(Path.exists, results)):
                log.info(
                    "Skipped: this job is already done.\n%s", summarise(record, self.folder.path)
                )
                return Outcome("finished")
            resume_from = self._checkpoint_to_resume()
            with warnings.catch_warnings(
                record=True, category=BoundaryWarning, action="always"
            ) as seen:
                scorer = Scorer(self.problem, self.config)
            for warning in seen:
                log.warning("Warning: %s", warning.message)
            return self._run_logged(scorer, resume_from)

    def _checkpoint_to_resume(self) -> Path | None:
        path = self.folder.checkpoint
        if not path.exists():
            return None
        try:
            Solution.load(path)
        except InputError as error:
            raise InputError(f"Cannot resume from the checkpoint. {error}") from None
        log.info("Resuming from %s", shown(path))
        return path

    def _run_logged(self, scorer: Scorer, resume_from: Path | None) -> Outcome:
        self.history, self.wandb = HistoryLogger(self.folder.history), None
        if self.config["logger"]["kind"] == "wandb":
            facts = {key.replace(".", "_"): value for key, value in self.labels.items()}
            run = self.request.title(), self.request.sweep, {**facts, "settings": self.config}
            self.wandb = WandbLogger(self.folder.path, self.config["logger"], *run)
        self.loggers = [self.history, *([self.wandb] if self.wandb else [])]
        if not resume_from:
            self._save_progress()
        outcome = Outcome("interrupted", exit_code=1)
        try:
            self._train(scorer, resume_from)
            outcome = self._conclude(scorer)
        except Exception as error:
            if not isinstance(error, DivergenceError):
                log.exception("The job crashed.")
            outcome = Outcome("failed", _reason(error), 1)
            self._record("failed", reason=outcome.reason)
        finally:
            if self.wandb and (where := self.wandb.finish(outcome.exit_code)):
                log.info("W&B: %s", where)
        return outcome

    def _train(self, scorer: Scorer, resume_from: Path | None) -> None:
        trainer = self.config["trainer"]
        # The checkpointer comes last, so that the history it saves includes this step.
        callbacks = [ScoreLogger(scorer, trainer["evaluations"]), self.checkpointer]
        if trainer["progress_bar"] and not self.request.side_by_side:
            callbacks.insert(0, ProgressBar())
        follower = partial(_follow, self.config, self.folder.checkpoint, resume_from)
        with other_ranks(trainer["devices"], follower) as options:
            options |= {"logger": self.loggers, "plugins": [AtomicCheckpointIO()]}
            fit(self.method, self.config, callbacks, resume_from, **options)

    def _conclude(self, scorer: Scorer) -> Outcome:
        steps, stop = self.checkpointer.steps, self.checkpointer.signal
        if stop:
            reason = f"stopped by {signal.Signals(stop).name} at step {steps}"
            self._record("interrupted", reason=reason)
            return Outcome("interrupted", reason, 128 + stop)
        solution = scorer.final(self.method)
        if not all(abs(value) < float("inf") for value in solution.diagnostics.values()):
            raise DivergenceError(
                "Training diverged: the solution is not finite. Lower optimizer.lr."
            )
        solution.save(self.folder.solution)
        solution.plot(self.folder.picture)
        for logger in self.loggers:
            logger.log_metrics(
                logged_scores(solution) | {"train_seconds": self.checkpointer.seconds}, steps
            )
        if self.wandb:
            self.wandb.log_picture(self.folder.picture, steps)
        record = self._record(
            "finished",
            reference=scorer.reference_name,
            metrics=solution.metrics,
            diagnostics=solution.diagnostics,
            failed_checks=solution.failed_checks,
        )
        log.info(summarise(record, self.folder.path))
        return Outcome("finished")

    def _save_progress(self) -> None:
        """Leave the folder as it should look if the process is killed now."""
        self._record("interrupted")

    def _record(self, status: str, **fields: Any) -> dict[str, Any]:
        self.history.write()
        progress = {"steps": self.checkpointer.steps, "train_seconds": self.checkpointer.seconds}
        return self.folder.write_record(status, self.labels, **progress, **fields)


def _follow(
    config: Config, checkpoint: Path, resume_from: Path | None, rank: int, port: int
) -> None:
    """A rank above zero: it trains in step with rank zero, and writes nothing."""
    exit_with_parent()
    keep_freed_memory()
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    with cpu_tuning(threads=1):
        method = build_method(build_problem(config), config, rank=rank)
    checkpointer = Checkpointer(checkpoint, float("inf"), STOP_SIGNALS)
    try:
        fit(method, config, [checkpointer], resume_from, **ddp_options(rank, port))
    except DivergenceError:
        return  # every rank sees the same loss, and rank zero reports it


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, DivergenceError) else f"{type(error).__name__}: {error}"

"""Callbacks that show and log how training goes. None changes it."""

from collections.abc import Callable
from typing import Any, cast

from lightning import Callback, LightningModule, Trainer
from tqdm.auto import tqdm

from wepinn.errors import warn, whole_number
from wepinn.methods.base import STEPS_PER_EPOCH, Method
from wepinn.solution.metrics import mean_over_variables
from wepinn.solution.solution import Solution
from wepinn.training.companion import companion_of, monitors
from wepinn.training.scoring import scorer_of

SCORES = ("rel_l1", "rel_l2", "s_rate", "s_acc", "variation_l1")


class ProgressBar(Callback):
    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar = tqdm(
            desc=cast(Method, pl_module).name,
            total=trainer.max_steps,
            initial=trainer.global_step,
            unit="step",
            mininterval=1,
        )

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        if trainer.global_step % STEPS_PER_EPOCH == 0:
            loss = cast(Method, pl_module).last_terms["total"]
            self.bar.set_postfix_str(f"loss {loss:.2e}", refresh=False)
        self.bar.total = trainer.max_steps  # an audit may have changed the plan
        self.bar.update()

    def teardown(self, *_: Any, **__: Any) -> None:
        if hasattr(self, "bar"):
            self.bar.close()

    on_exception = teardown


class ProgressReport(Callback):
    """Passes the fraction of the steps that is done to ``report``, for a bar that is elsewhere."""

    def __init__(self, report: Callable[[float], None]) -> None:
        self.report = report

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.report(trainer.global_step / max(trainer.max_steps, 1))


class ScoreLogger(Callback):
    """Logs the metrics ``evaluations`` times in a run, and every epoch if one is monitored."""

    def __init__(self, evaluations: int = 10) -> None:
        self.evaluations = whole_number("evaluations", evaluations, 0)
        self.scored_at = -1

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        step, steps = trainer.global_step, trainer.max_steps
        period = max(steps // self.evaluations, STEPS_PER_EPOCH) if self.evaluations else steps
        if _scores_are_monitored(trainer):
            period = STEPS_PER_EPOCH
        if step % period == 0 and step < steps:
            self._score(trainer, cast(Method, pl_module))

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if _scores_are_monitored(trainer):
            self._score(trainer, cast(Method, pl_module))

    def _score(self, trainer: Trainer, method: Method) -> None:
        if self.scored_at != trainer.global_step:
            self.scored_at = trainer.global_step
            companion = companion_of(method)
            if scores := logged_scores(scorer_of(method).current(method)):
                companion.record(trainer, scores)


class ShockMetrics(ScoreLogger):
    """Logs ``rel_l1``, ``rel_l2``, ``s_rate`` and ``s_acc`` of a model from `build`.

    It scores ``evaluations`` times in a run and at its end, or after every epoch if another
    callback monitors a score. ``u/rel_l1`` and the like are the scores of one variable.
    """

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        companion_of(pl_module)
        self.scored_at = -1
        if scorer_of(cast(Method, pl_module)).reference is None:
            warn("ShockMetrics has nothing to log: this model has no reference.")

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._score(trainer, cast(Method, pl_module))


def _scores_are_monitored(trainer: Trainer) -> bool:
    return any(name.split("/")[-1] in SCORES for _, name in monitors(trainer))


def logged_scores(solution: Solution) -> dict[str, float]:
    """Means over the variables (``rel_l1``), each one's own (``u/rel_l1``), and diagnostics."""
    values = {**mean_over_variables(solution.metrics), **solution.diagnostics}
    if solution.sensors:
        values |= solution.sensors.logged()
    if solution.diagnostics:  # they come with the verdict, at the end of a run
        values["trusted"] = float(not solution.failed_checks)
    for variable, scores in solution.metrics.items():
        values.update({f"{variable}/{name}": value for name, value in scores.items()})
    return {name: value for name, value in values.items() if value is not None}

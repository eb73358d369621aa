"""Callbacks that show and log how training goes. Neither changes it."""

from typing import Any, cast

from lightning import Callback, LightningModule, Trainer
from tqdm.auto import tqdm

from wepinn.evaluation.metrics import mean_over_variables
from wepinn.evaluation.solution import Solution
from wepinn.methods.base import Method
from wepinn.tracking.scoring import Scorer

LOG_EVERY = 50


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
        if trainer.global_step % LOG_EVERY == 0:
            loss = cast(Method, pl_module).last_terms["total"]
            self.bar.set_postfix_str(f"loss {loss:.2e}", refresh=False)
        self.bar.update()

    def teardown(self, *_: Any, **__: Any) -> None:
        if hasattr(self, "bar"):
            self.bar.close()

    on_exception = teardown


class ScoreLogger(Callback):
    """Logs the loss terms often, and the metrics ``evaluations`` times in a run."""

    def __init__(self, scorer: Scorer, evaluations: int) -> None:
        self.scorer, self.evaluations = scorer, evaluations

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        method, step, steps = cast(Method, pl_module), trainer.global_step, trainer.max_steps
        period = max(steps // self.evaluations, LOG_EVERY) if self.evaluations else steps
        evaluate = step % period == 0 and step < steps
        if evaluate or step % LOG_EVERY == 0 or step in (1, steps):
            values = {f"loss/{name}": float(term) for name, term in method.last_terms.items()}
            if evaluate:
                values.update(logged_scores(self.scorer.current(method)))
            for logger in trainer.loggers:
                logger.log_metrics(values, step)


def logged_scores(solution: Solution) -> dict[str, float]:
    """Means over the variables (``rel_l1``), each one's own (``u/rel_l1``), and diagnostics."""
    values = {**mean_over_variables(solution.metrics), **solution.diagnostics}
    for variable, scores in solution.metrics.items():
        values.update({f"{variable}/{name}": value for name, value in scores.items()})
    return {name: value for name, value in values.items() if value is not None}

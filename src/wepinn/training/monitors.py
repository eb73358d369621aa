"""Shows what a run will train, and shows and logs how that goes. Nothing here changes it."""

from collections.abc import Callable
from typing import Any, cast

from lightning import Callback, LightningModule, Trainer
from tqdm.auto import tqdm

from wepinn.errors import warn, whole_number
from wepinn.methods.base import STEPS_PER_EPOCH, Method
from wepinn.solution.metrics import mean_over_variables
from wepinn.solution.solution import Solution
from wepinn.training.companion import companion_of, monitors
from wepinn.training.devices import estimated_seconds
from wepinn.training.scoring import scorer_of

SCORES = ("rel_l1", "rel_l2", "s_rate", "s_acc", "variation_l1")
LONG_RUN = 600  # seconds
LISTED_WINDOWS = 12


def describe_plan(method: Method) -> str:
    """Return a table of the planned windows, under their steps and a rough time."""
    lines = [
        f"{number:>6} {spec.start:>10.4g} {spec.stop:>10.4g} "
        f"{spec.rows:>6} {spec.cells:>6} {spec.degree:>6} {spec.steps:>7,}"
        for number, spec in enumerate(method.marcher.plan if method.planned_steps else [], 1)
    ]
    if len(lines) > LISTED_WINDOWS:
        lines[LISTED_WINDOWS - 1 : -1] = [f"{'...':>6}"]
    if method.marcher.measures:
        lines.append("Each window's estimated error may add steps, and changes the later windows.")
    header = f"{'window':>6} {'start':>10} {'stop':>10} grid.t grid.x degree   steps"
    return "\n".join([f"The plan: {_extent(method)}.", header, *lines])


def warn_if_long(method: Method) -> None:
    """Warn before a run that is likely to take over `LONG_RUN` seconds."""
    if estimated_seconds(method) > LONG_RUN:
        warn(
            f"This run plans {_extent(method)}. To shorten it, lower effort, "
            "domain.t_end, grid.windows or trainer.max_steps. dry_run=true shows the plan."
        )


def _extent(method: Method) -> str:
    windows, seconds = len(method.marcher.plan), estimated_seconds(method)
    unit, size = ("s", 1) if seconds < 120 else ("min", 60) if seconds < 7200 else ("h", 3600)
    return (
        f"{method.planned_steps:,} steps in {windows} window{'s' * (windows > 1)} of time, "
        f"about {seconds / size:.{int(size > 60)}f} {unit} on one CPU core"
    )


class StepBar(Callback):
    """A progress bar over all steps, where Lightning's starts again in each epoch."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar = tqdm(
            desc=cast(Method, pl_module).name,
            total=trainer.max_steps,
            initial=trainer.global_step,
            unit="step",
            mininterval=1,
        )

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        method = cast(Method, pl_module)
        if trainer.global_step % STEPS_PER_EPOCH == 0 and method.last_terms:
            attempt = method.problem.spec.attempt
            news = f"loss {method.last_terms['total']:.2e}"
            news += f", attempt {attempt + 1}" if attempt else ""
            self.bar.set_postfix_str(news, refresh=False)
        self.bar.total = trainer.max_steps  # an estimate may have changed the plan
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
    """This callback logs the errors and the shock metrics of a model from `build`.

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
    """Return the scores' means (``rel_l1``), each variable's (``u/rel_l1``), and diagnostics."""
    values = {**mean_over_variables(solution.metrics), **solution.diagnostics}
    if solution.sensors:
        values |= solution.sensors.logged()
    if solution.diagnostics:  # they come with the verdict, at the end of a run
        values["trusted"] = float(not solution.failed_checks)
    if errors := solution.estimated_error:
        values["estimated_error"] = sum(errors.values()) / len(errors)
        values |= {f"{name}/estimated_error": error for name, error in errors.items()}
    for variable, scores in solution.metrics.items():
        values.update({f"{variable}/{name}": value for name, value in scores.items()})
    return {name: value for name, value in values.items() if value is not None}

"""The callback that goes with a method into any Trainer, ours or the user's."""

from contextlib import ExitStack
from typing import Any, cast

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.model_helpers import is_overridden

from wepinn.errors import InputError, did_you_mean, warn
from wepinn.files import FORMAT_VERSION
from wepinn.marching.setup import HeadStart
from wepinn.methods.base import STEPS_PER_EPOCH, Method
from wepinn.seeding import seeded
from wepinn.solution.layout import Layout
from wepinn.solution.solution import describe
from wepinn.training.arithmetic import full_precision
from wepinn.weakform.sharding import Shard

UNSET_EPOCHS = 1000  # what Lightning puts in when it is given no limit


class Companion(Callback):
    """Ties a method to any Trainer.

    It agrees on steps and ranks, moves the `Marcher` on, logs the loss, and completes checkpoints.
    It logs without ``self.log``, whose cost shows in a small step.
    """

    def __init__(self) -> None:
        self.history: dict[int, dict[str, float]] = {}
        self.restored: dict[str, float] = {}
        self.arithmetic = ExitStack()

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        method = cast(Method, pl_module)
        check_arithmetic(trainer)
        if self.history and trainer.global_step == 0:  # a new Trainer, on trained weights
            annealed = max(
                max(self.history) / method.planned_steps, method.marcher.head_start.annealed
            )
            method.marcher.head_start, self.history = HeadStart(0, annealed), {}
        if not cast(Any, trainer).fast_dev_run:
            _agree_on_steps(trainer, method)
        if trainer.global_step < method.marcher.head_start.step:
            _skip_to(trainer, method.marcher.head_start.step)
        method.marcher.set_shard(Shard(trainer.global_rank, trainer.world_size))

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        torch.set_flush_denormal(True)  # as in our own runs: it is quicker, and changes last bits
        self.arithmetic.callback(torch.set_flush_denormal, False)
        self.arithmetic.enter_context(full_precision())
        self.arithmetic.enter_context(seeded(cast(Method, pl_module).recipe.seed))
        batches = trainer.fit_loop.epoch_loop.batch_progress
        if batches.current.completed >= trainer.num_training_batches:
            batches.reset_on_run()  # or Lightning would resume with an epoch of one step
        # A resumed run may end an epoch, and so wake the monitors, before it takes a step.
        trainer.callback_metrics.update({k: torch.tensor(v) for k, v in self.restored.items()})

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        cast(Method, pl_module).marcher.move_to(trainer.global_step, trainer.optimizers)

    def on_before_backward(self, trainer: Trainer, pl_module: LightningModule, loss: Any) -> None:
        trainer.callback_metrics.update(_loss_terms(pl_module))

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        cast(Method, pl_module).marcher.end_step()
        _follow_plan(trainer, cast(Method, pl_module))
        step, period = trainer.global_step, cast(Any, trainer).log_every_n_steps
        if step in (1, trainer.max_steps) or (period and step % period == 0):
            self._record_losses(trainer, pl_module)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if is_overridden("on_train_epoch_end", pl_module):
            return  # it may yet log what is monitored
        logged = trainer.callback_metrics
        for callback, name in monitors(trainer):
            if name not in logged and getattr(callback, "strict", True):
                raise InputError(
                    f"{type(callback).__name__} monitors {name!r}, but what is logged is "
                    f"{', '.join(logged)}.{did_you_mean(name, logged)} Scores need a reference "
                    "and, with your own Trainer, the ShockMetrics callback."
                )

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.arithmetic.close()
        if "loss/total" not in self.history.get(trainer.global_step, {}):
            self._record_losses(trainer, pl_module)
        if trainer.global_step < trainer.max_steps and not trainer.should_stop:
            warn(
                f"The Trainer ran out of epochs at step {trainer.global_step:,} of "
                f"{trainer.max_steps:,}, before the schedules had ended. Set max_steps instead."
            )

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        self.arithmetic.close()
        if trainer.global_step:
            self._remember(trainer.global_step, _floats(_loss_terms(pl_module)))

    def record(self, trainer: Trainer, values: dict[str, float]) -> None:
        """Give ``values`` to the history, to every logger, and to callbacks that monitor them."""
        self._remember(trainer.global_step, values)
        trainer.callback_metrics.update({k: torch.tensor(v) for k, v in values.items()})
        for logger in trainer.loggers:
            logger.log_metrics(values, trainer.global_step)

    def rows(self) -> list[dict[str, float]]:
        return [dict(row) for _, row in sorted(self.history.items())]

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        method = cast(Method, pl_module)
        method.check_loss()  # or the last good checkpoint might be lost
        model = describe(method.field, Layout.of(method.user_problem))
        checkpoint["model"] = model | {"history": self.rows()}
        checkpoint["format_version"] = FORMAT_VERSION
        checkpoint["run"] = {
            "fingerprint": method.recipe.fingerprint(),
            "steps": method.planned_steps,
            "metrics": _floats(trainer.callback_metrics),
        }

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        if "run" in checkpoint:
            self.history = {row["step"]: row for row in checkpoint["model"]["history"]}
            self.restored = checkpoint["run"]["metrics"]
        _follow_plan(trainer, cast(Method, pl_module))

    def _record_losses(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if values := _floats(_loss_terms(pl_module)):
            self.record(trainer, values)
            trainer.progress_bar_metrics["loss"] = values["loss/total"]

    def _remember(self, step: int, values: dict[str, float]) -> None:
        self.history.setdefault(step, {"step": step}).update(values)


def companion_of(model: object) -> Companion:
    for callback in model.companions if isinstance(model, Method) else []:
        if isinstance(callback, Companion):
            return callback
    raise InputError(f"Pass a model from wepinn.build, not a {type(model).__name__}.")


def monitors(trainer: Trainer) -> list[tuple[Callback, str]]:
    """Return the callbacks that watch a logged value, each with its name."""
    callbacks = cast(Any, trainer).callbacks
    return [(c, c.monitor) for c in callbacks if isinstance(getattr(c, "monitor", None), str)]


def check_arithmetic(trainer: Trainer) -> None:
    if trainer.precision not in ("32-true", "64-true"):
        raise InputError(
            f"precision={trainer.precision} cannot work: the residual is a small difference of "
            "large sums, which 16 bits round away. Use 32-true or 64-true."
        )
    if trainer.accumulate_grad_batches != 1:
        raise InputError(
            "accumulate_grad_batches would add up copies of one gradient, since every step "
            "takes the whole grid. Leave it out."
        )


def _agree_on_steps(trainer: Trainer, method: Method) -> None:
    """The Trainer's limit, if it has one, becomes the method's; else the other way round."""
    loop = trainer.fit_loop
    if loop.max_epochs == UNSET_EPOCHS and trainer.max_steps == -1:
        loop.max_epochs = -1
    limits = [] if trainer.max_steps == -1 else [trainer.max_steps]
    if loop.max_epochs is not None and loop.max_epochs != -1:
        share = trainer.limit_train_batches
        length = share if isinstance(share, int) else int(share * STEPS_PER_EPOCH)
        limits.append(loop.max_epochs * min(length, STEPS_PER_EPOCH))
    if limits and min(limits) > 0:
        total = min(limits)
        by_epochs = total != trainer.max_steps
        if total != method.planned_steps and (method.recipe.steps_are_total or by_epochs):
            warn(
                f"The Trainer's {'max_epochs' if by_epochs else 'max_steps'} makes {total:,} steps"
                f"{f' ({STEPS_PER_EPOCH} to an epoch)' if by_epochs else ''}, so the schedules "
                f"are fitted to that, and not to the model's {method.planned_steps:,}."
            )
        method.marcher.set_steps(total)
    loop.epoch_loop.max_steps = method.planned_steps if all(limits) else 0


def _follow_plan(trainer: Trainer, method: Method) -> None:
    """Give the Trainer the planned steps, which the estimate of a window may have changed."""
    if method.marcher.measures and not cast(Any, trainer).fast_dev_run:
        trainer.fit_loop.epoch_loop.max_steps = method.planned_steps


def _skip_to(trainer: Trainer, step: int) -> None:
    """Lightning has no public way to start counting at ``step`` without a whole checkpoint."""
    loop = trainer.fit_loop.epoch_loop
    loop.automatic_optimization.optim_progress.optimizer.step.total.completed = step
    loop.manual_optimization.optim_step_progress.total.completed = step
    loop._batches_that_stepped = step


def _loss_terms(pl_module: LightningModule) -> dict[str, torch.Tensor]:
    """Return the last terms of the loss, and the parameters that are being learned."""
    method = cast(Method, pl_module)
    values = {f"loss/{name}": term for name, term in method.last_terms.items()}
    return values | method.added_loss.logged() if method.added_loss and values else values


def _floats(values: dict[str, torch.Tensor]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items()}

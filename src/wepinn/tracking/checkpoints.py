"""Periodic, atomic checkpoints, and a clean stop on Ctrl-C or SIGTERM."""

import signal
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO

from wepinn.evaluation.layout import Layout
from wepinn.evaluation.solution import describe
from wepinn.files import FORMAT_VERSION, atomic_path
from wepinn.methods.base import Method


class AtomicCheckpointIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        with atomic_path(Path(path)) as partial:
            torch.save(checkpoint, partial)


class Checkpointer(Callback):
    """Saves every ``period`` seconds, at the last step, and before stopping for a signal.

    A signal only sets a flag, so a checkpoint always lies between two steps. Every rank must
    take part in a save, so they vote.
    """

    def __init__(
        self,
        path: Path,
        period: float,
        stop_signals: Sequence[int],
        on_save: Callable[[], None] = lambda: None,
    ) -> None:
        self.path, self.period, self.on_save = path, period, on_save
        self.stop_signals = stop_signals
        self.steps, self.seconds, self.signal = 0, 0.0, 0

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.last_tick = self.last_save = time.perf_counter()
        # Lightning restores the earlier handlers when it is done.
        for number in self.stop_signals:
            signal.signal(number, lambda received, _: setattr(self, "signal", received))

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        now = time.perf_counter()
        self.steps, self.seconds = trainer.global_step, self.seconds + now - self.last_tick
        self.last_tick = now
        stop, due = int(self.signal), int(now - self.last_save >= self.period)
        if trainer.world_size > 1:
            votes = torch.tensor([stop, due], device=pl_module.device)
            torch.distributed.all_reduce(votes, torch.distributed.ReduceOp.MAX)
            stop, due = votes.tolist()
        if stop or due or self.steps == trainer.max_steps:
            self.on_save()  # first, so that the history is never behind the checkpoint
            trainer.save_checkpoint(self.path)
            self.last_save = now
        if stop:
            self.signal, trainer.should_stop = stop, True

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        method = cast(Method, pl_module)
        checkpoint["model"] = describe(method.field, Layout.of(method.problem.problem))
        checkpoint["format_version"] = FORMAT_VERSION

    def state_dict(self) -> dict[str, Any]:
        return {"steps": self.steps, "seconds": self.seconds}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.steps, self.seconds = state_dict["steps"], state_dict["seconds"]

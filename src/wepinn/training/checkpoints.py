"""Periodic, atomic checkpoints, and a clean stop on Ctrl-C or SIGTERM."""

import io
import signal
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from wepinn.files import atomic_path


class AtomicCheckpointIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        content = io.BytesIO()  # torch would hide a full disk behind an error of its own
        torch.save(checkpoint, content)
        with atomic_path(Path(path)) as partial:
            partial.write_bytes(content.getbuffer())


class Checkpointer(Checkpoint):
    """Saves every ``period`` seconds, at the last step, and before stopping for a signal.

    A signal only sets a flag, so a checkpoint always lies between two steps. Every rank must
    take part in a save, so they vote. As a `Checkpoint`, it runs after the other callbacks.
    """

    def __init__(
        self,
        path: Path,
        period: float,
        stop_signals: Sequence[int],
        on_save: Callable[[], None] = lambda: None,
        earlier_signal: Callable[[], int] = lambda: 0,
    ) -> None:
        self.path, self.period, self.on_save = path, period, on_save
        self.stop_signals, self.earlier_signal = stop_signals, earlier_signal
        self.steps, self.seconds, self.signal = 0, 0.0, 0
        self.wanted = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.last_tick = self.last_save = time.perf_counter()
        self.steps = self.saved_at = trainer.global_step
        # Lightning restores the earlier handlers when it is done.
        for number in self.stop_signals:
            signal.signal(number, self._note_signal)
        self._note_signal(self.earlier_signal(), None)

    def _note_signal(self, received: int, _: Any) -> None:
        """The first is the cause: a sweep may follow a scheduler's signal with its own SIGTERM."""
        self.signal = self.signal or received

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        now = time.perf_counter()
        self.steps, self.seconds = trainer.global_step, self.seconds + now - self.last_tick
        self.last_tick = now
        stop, due = int(self.signal), int(now - self.last_save >= self.period)
        if trainer.world_size > 1:
            votes = torch.tensor([stop, due], device=pl_module.device)
            torch.distributed.all_reduce(votes, torch.distributed.ReduceOp.MAX)
            stop, due = votes.tolist()
        self.wanted = bool(stop or due or self.steps == trainer.max_steps)
        # After an epoch's last step, wait for the callbacks that act then: a resume would not.
        if self.wanted and not trainer.is_last_batch:
            self._save(trainer)
        if stop:
            self.signal, trainer.should_stop = stop, True
            trainer.fit_loop.min_epochs = trainer.fit_loop.epoch_loop.min_steps = 0

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.wanted:
            self._save(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.saved_at != trainer.global_step:  # another callback has stopped the run
            self._save(trainer)

    def _save(self, trainer: Trainer) -> None:
        self.on_save()  # first, so that the history is never behind the checkpoint
        trainer.save_checkpoint(self.path)
        self.last_save, self.saved_at = time.perf_counter(), trainer.global_step
        self.wanted = False

    def state_dict(self) -> dict[str, Any]:
        return {"steps": self.steps, "seconds": self.seconds}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.steps, self.seconds = state_dict["steps"], state_dict["seconds"]

"""Saves checkpoints, stops cleanly on a signal, and starts a method from saved weights."""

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

from wepinn.errors import InputError
from wepinn.files import atomic_path
from wepinn.methods.base import Method
from wepinn.solution.solution import Solution, field_of


def load_weights(
    method: Method, source: Solution | str | Path, done: int = 0, progress: float = 1.0
) -> None:
    """Start ``method`` from a solution, its file, or a run folder, finished or not.

    The source had done the fraction ``progress`` of its training. If it is this same run, its
    ``done`` steps count towards the total.
    """
    try:
        if not isinstance(source, Solution):
            path = Path(str(source)).expanduser()
            is_unfinished = (path / "last.ckpt").exists() and not (path / "solution.npz").exists()
            source = Solution.load(path / "last.ckpt" if is_unfinished else path)
        theirs, ours = source.names, method.user_problem.law.variables
        if len(theirs) != len(ours):
            raise InputError(f"They solve for {', '.join(theirs)}, not for {', '.join(ours)}.")
        if type(field_of(source)) is not type(method.field):
            raise InputError("An operator's weights fit method=operator, and no others do.")
        method.marcher.start_from(field_of(source), done, progress)
    except InputError as error:
        raise InputError(f"Cannot start from the saved weights. {error}") from None


class AtomicCheckpointIO(TorchCheckpointIO):
    """Replaces a checkpoint only once the new one is whole and on disk."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        content = io.BytesIO()  # torch would hide a full disk behind an error of its own
        torch.save(checkpoint, content)
        with atomic_path(Path(path)) as partial:
            partial.write_bytes(content.getbuffer())


class Checkpointer(Checkpoint):
    """Saves every ``period`` seconds, at the last step, and before stopping for a signal.

    A signal only sets a flag, so a checkpoint always lies between two steps. Every rank must
    take part in a save, so they vote. As a `Checkpoint`, it runs after the other callbacks.
    ``earlier_signal`` returns the signal that came before training began, or 0.
    """

    def __init__(
        self,
        path: Path,
        period: float,
        stop_signals: Sequence[int],
        on_save: Callable[[], object] = lambda: None,
        earlier_signal: Callable[[], int] = lambda: 0,
    ) -> None:
        self.path, self.period, self.on_save = path, period, on_save
        self.stop_signals, self.earlier_signal = stop_signals, earlier_signal
        self.steps, self.seconds, self.signal = 0, 0.0, 0
        self.cpu_seconds = 0.0
        """The processor time of the thread that trains, which other jobs do not lengthen."""
        self.wanted = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.last_tick = self.last_save = time.perf_counter()
        self.last_cpu_tick = time.thread_time()
        self.steps = self.saved_at = trainer.global_step
        # Lightning restores the earlier handlers when it is done.
        for number in self.stop_signals:
            signal.signal(number, self._note_signal)
        self._note_signal(self.earlier_signal(), None)

    def _note_signal(self, received: int, _: Any) -> None:
        """Keep the first signal: a sweep may follow a scheduler's with its own SIGTERM."""
        self.signal = self.signal or received

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        now, cpu_now = time.perf_counter(), time.thread_time()
        self.steps, self.seconds = trainer.global_step, self.seconds + now - self.last_tick
        self.cpu_seconds += cpu_now - self.last_cpu_tick
        self.last_tick, self.last_cpu_tick = now, cpu_now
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
        return {"steps": self.steps, "seconds": self.seconds, "cpu_seconds": self.cpu_seconds}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.steps, self.seconds = state_dict["steps"], state_dict["seconds"]
        self.cpu_seconds = state_dict["cpu_seconds"]

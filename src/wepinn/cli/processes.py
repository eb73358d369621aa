"""Signals, and the other processes of a command: the jobs of a sweep, and the ranks of a job.

Each job has a process of its own, so that a crash, a W&B run, a process group or a choice of GPU
ends with the job. On Linux it is forked from a server that has imported torch once.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, NoReturn

from wepinn.errors import DivergenceError, InputError

# The last two are a scheduler's warnings that time is running out. Windows has neither.
STOP_SIGNALS = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")
    if hasattr(signal, name)
)
# As in Lightning, this one also asks that a batch job be put back in the queue.
REQUEUE_SIGNAL = getattr(signal, "SIGUSR1", None)
PRELOADED = ["wepinn.cli.job", "wepinn.solution.plots", "matplotlib.backends.backend_agg"]
PRELOADED += ["pandas", "wandb", "wandb.sdk.launch.inputs.internal"]  # wandb.init imports the last
_held: list[int] = []


def hold_requeue_signal() -> None:
    """Keep the signal for `held_signal`, since to die of it would end a batch job for good."""
    if REQUEUE_SIGNAL:
        signal.signal(REQUEUE_SIGNAL, lambda received, _: _held.append(received))


def held_signal() -> int:
    """Return the number of a signal that was held back, or zero."""
    return _held.pop() if _held else 0


@contextmanager
def without_collections() -> Iterator[None]:
    """Pause the garbage collector, which importing a library sets off many times in vain."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # later collections need not go through the library either
        gc.enable()


class ProcessDiedError(RuntimeError):
    """A process ended without sending its result."""


class Peer:
    """A process at the far end of the connection ``line``. Messages call it ``name``."""

    def __init__(self, name: str, line: Connection) -> None:
        self.name, self.line = name, line

    def send(self, message: object) -> None:
        with suppress(ConnectionError):  # if the process has died, `receive` will say so
            self.line.send(message)

    def receive(self) -> Any:
        """Return the process's next message, or raise `ProcessDiedError`."""
        try:
            return self.line.recv()
        except (EOFError, ConnectionError):
            raise ProcessDiedError(f"{self.name} {self.ending()}.") from None

    def ending(self) -> str:
        return "has died. SLURM's log may say why"


class Child(Peer):
    """A process of ours, which calls ``work`` with its end of the line, and dies if we do.

    It is a new Python if ``fresh``. Otherwise it may have the environment of an earlier child.
    """

    def __init__(self, name: str, work: Callable[[Connection], None], fresh: bool) -> None:
        forks = sys.platform == "linux" and not fresh
        context: Any = multiprocessing.get_context("forkserver" if forks else "spawn")
        context.set_forkserver_preload(PRELOADED)
        line, far_end = context.Pipe()
        super().__init__(name, line)
        self.caught, catching = socket.socketpair()
        self.caught.setblocking(False)
        self.process = context.Process(target=_begin, args=(work, far_end, catching))
        self.is_stopping = False
        with far_end, catching:
            try:
                self.process.start()
            except (EOFError, ConnectionError):  # a signal reached the server as it was importing
                raise ProcessDiedError(f"{name} was killed as it started.") from None

    def stop(self) -> None:
        """Ask the process to save and stop, unless it has been asked.

        Ctrl-C and SLURM signal it directly, and a second signal would cut short its last writes.
        """
        with suppress(BlockingIOError):
            self.is_stopping |= any(number in STOP_SIGNALS for number in self.caught.recv(4096))
        if not self.is_stopping:
            self.process.terminate()
        self.is_stopping = True

    def ending(self) -> str:
        self.process.join()
        if (code := self.process.exitcode) < 0:
            return f"was killed by {signal.Signals(-code).name}"
        return f"exited with code {code}"

    def close(self) -> None:
        self.process.join()
        self.line.close()
        self.caught.close()


def _begin(work: Callable[[Connection], None], line: Connection, catching: socket.socket) -> None:
    def exit_with_parent(parent: Any) -> None:
        parent.join()
        os._exit(1)

    parent = multiprocessing.parent_process()
    threading.Thread(target=exit_with_parent, args=[parent], daemon=True).start()
    gc.freeze()  # the collector need not go through all that the server has imported
    catching.setblocking(False)
    signal.set_wakeup_fd(catching.fileno(), warn_on_full_buffer=False)  # gets each signal's number
    work(line)


def serve_as_rank(line: Connection) -> NoReturn:
    """Carry out rank zero's orders until it hangs up or dies.

    An order is a pickled function that builds a method, and returns the function that trains it.
    After each of the two we answer None, or else what went wrong. The exit status is always zero,
    since rank zero speaks for the run, and must be left to record it.
    """
    for number in STOP_SIGNALS:  # rank zero decides when to stop
        signal.signal(number, signal.SIG_IGN)
    orders: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                orders.put(line.recv())
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            train = pickle.loads(orders.get())()
            line.send(None)
            train()
            sys.stdout.flush()
            line.send(None)
    except Exception as error:
        if not (expected := isinstance(error, DivergenceError | InputError)):
            traceback.print_exc()
        with suppress(OSError):
            line.send(str(error) if expected else f"{type(error).__name__}: {error}")
    os._exit(0)

"""Runs each job of a sweep in a process of its own.

A crash, a W&B run, a process group or a choice of GPU then ends with its job. On Linux the
processes are forked from a server that has imported torch once, so they start at once.
"""

import gc
import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

# The last two are a scheduler's warnings that time is running out. Windows has neither.
STOP_SIGNALS = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")
    if hasattr(signal, name)
)
# As in Lightning, this one also asks that a batch job be put back in the queue.
REQUEUE_SIGNAL = getattr(signal, "SIGUSR1", None)
_held: list[int] = []


def hold_requeue_signal() -> None:
    """Outside training it waits to be asked for, since to die of it would end the job for good."""
    if REQUEUE_SIGNAL:
        signal.signal(REQUEUE_SIGNAL, lambda received, _: _held.append(received))


def held_signal() -> int:
    return _held.pop() if _held else 0


@contextmanager
def without_collections() -> Iterator[None]:
    """Importing a library makes no garbage, but sets off many searches for it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # nor need later searches go through what it has made
        if was_enabled:
            gc.enable()


_server_variables: list[dict[str, str]] = []


class ProcessDiedError(RuntimeError):
    """The process ended without a result."""


class Isolated:
    """A process that runs ``work``, and gives it the far end of our ``line``.

    ``variables`` are those of our environment that were set for this process alone.
    """

    def __init__(
        self, work: Callable[[Connection], None], preload: list[str], variables: dict[str, str]
    ) -> None:
        context: Any = multiprocessing.get_context(_start_method(variables))
        context.set_forkserver_preload(preload)
        self.line, far_end = context.Pipe()
        self.caught, catching = socket.socketpair()
        self.process = context.Process(target=_work, args=(work, far_end, catching))
        self.was_stopped = False
        with far_end, catching:
            try:
                self.process.start()
            except (EOFError, ConnectionError):  # a signal reached the server as it was importing
                raise ProcessDiedError("The job's process was killed as it started.") from None

    def stop(self) -> None:
        """Ask the process, once, to save and stop."""
        if not self.was_stopped and not _is_stopping(self.caught):
            self.process.terminate()
        self.was_stopped = True

    def receive(self) -> Any:
        """Return the process's next message, or raise `ProcessDiedError`."""
        try:
            return self.line.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            ending = how_it_ended(self.process.exitcode)
            raise ProcessDiedError(f"The job's process {ending}.") from None

    def result(self, stop_signal: Callable[[], int] = lambda: 0) -> Any:
        """Wait for the process's only message. Stop it once ``stop_signal()`` is not zero."""
        try:
            while not self.line.poll(0.2):
                if stop_signal():
                    self.stop()
            return self.receive()
        finally:
            self.close()

    def close(self) -> None:
        self.process.join()
        self.line.close()
        self.caught.close()


def how_it_ended(code: int) -> str:
    return f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with code {code}"


def has_warm_server() -> bool:
    """Whether an `Isolated` process would start at once, with its imports done."""
    return sys.platform == "linux" and _server_variables == [{}]


def _is_stopping(caught: socket.socket) -> bool:
    """Ctrl-C and SLURM signal the job too, and a second signal would cut short its last writes."""
    caught.setblocking(False)
    try:
        return any(number in STOP_SIGNALS for number in caught.recv(4096))
    except BlockingIOError:
        return False


def _start_method(variables: dict[str, str]) -> str:
    """The server keeps the first job's environment, which libraries read as they are imported."""
    if not _server_variables:
        _server_variables.append(variables)
    return "forkserver" if sys.platform == "linux" and variables in _server_variables else "spawn"


def _work(work: Callable[[Connection], None], line: Connection, catching: socket.socket) -> None:
    _exit_with_parent()
    catching.setblocking(False)
    signal.set_wakeup_fd(catching.fileno(), warn_on_full_buffer=False)  # gets each signal's number
    work(line)


def _exit_with_parent() -> None:
    """Do not go on training, and holding a folder, after our parent is killed."""
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

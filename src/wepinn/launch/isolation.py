"""Runs each job of a sweep in a process of its own.

A crash, a W&B run, a process group or a choice of GPU then ends with its job. On Linux the
processes are forked from a server that has imported torch once, so they start at once.
"""

import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from wepinn.launch.signals import STOP_SIGNALS

Result = TypeVar("Result")
_server_variables: list[dict[str, str]] = []


class ProcessDiedError(RuntimeError):
    """The process ended without a result."""


def run_isolated(
    work: Callable[[], Result],
    preload: list[str],
    gpus: str | None,
    stop_signal: Callable[[], int],
    variables: dict[str, str],
) -> Result:
    """Wait for ``work()``. Ask it to save and stop once ``stop_signal()`` is not zero.

    ``variables`` are those of our environment that were set for this job alone.
    """
    context: Any = multiprocessing.get_context(_start_method(variables))
    context.set_forkserver_preload(preload)
    receiver, sender = context.Pipe(duplex=False)
    caught, catching = socket.socketpair()
    with caught, catching:
        process = context.Process(target=_work, args=(work, gpus, sender, catching))
        start_process(process)
        sender.close()
        told = False
        while not receiver.poll(0.2):
            if stop_signal() and not told:
                told = True
                if not _is_stopping(caught):
                    process.terminate()
    try:
        return receiver.recv()
    except EOFError:
        process.join()
        raise ProcessDiedError(f"The job's process {how_it_ended(process.exitcode)}.") from None
    finally:
        process.join()


def how_it_ended(code: int) -> str:
    return f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with code {code}"


def has_warm_server() -> bool:
    """Whether `run_isolated` would start at once, with its imports done."""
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


def start_process(process: Any) -> None:
    # A child adopts our default start method, and a new interpreter does not know joblib's.
    default = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    try:
        process.start()
    except (EOFError, ConnectionError):  # a signal reached the server while it was importing
        raise ProcessDiedError("The job's process was killed as it started.") from None
    finally:
        multiprocessing.set_start_method(default, force=True)


def _work(
    work: Callable[[], Any], gpus: str | None, sender: Connection, catching: socket.socket
) -> None:
    exit_with_parent()
    catching.setblocking(False)
    signal.set_wakeup_fd(catching.fileno(), warn_on_full_buffer=False)  # gets each signal's number
    if gpus is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpus
    sender.send(work())


def exit_with_parent() -> None:
    """Do not go on training, and holding a folder, after our parent is killed."""
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

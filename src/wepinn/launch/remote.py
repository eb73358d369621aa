"""Keeps an object in another process, so that its imports and its work take another core."""

import logging
import multiprocessing
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from wepinn.console import log
from wepinn.launch.imports import without_collections
from wepinn.launch.isolation import exit_with_parent, start_process
from wepinn.launch.signals import STOP_SIGNALS


class Remote:
    """Its methods are those of ``make()``, run in order and not waited for. They return nothing.

    What they log is logged here. If the process dies, further calls are dropped.
    """

    def __init__(self, make: Callable[[], object]) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(make, far_end))
        with far_end:
            start_process(self._process)

    def __getattr__(self, name: str) -> Callable[..., None]:
        return lambda *arguments: self._send((name, arguments))

    def close(self) -> bool:
        """Wait for the calls so far, and say whether all of them ran."""
        with self._pipe:
            try:
                self._send(None)
                self._relay_log(wait=None)
                self._process.join()
            finally:
                self._process.kill()  # if Ctrl-C has cut the wait short
        return self._process.exitcode == 0

    def _send(self, call: tuple[str, tuple[Any, ...]] | None) -> None:
        with suppress(ConnectionError):
            self._pipe.send(call)
        self._relay_log(wait=0)

    def _relay_log(self, wait: float | None) -> None:
        with suppress(EOFError, ConnectionError):
            while self._pipe.poll(wait):
                log.log(*self._pipe.recv())


class _Relay(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self.pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self.pipe.send((record.levelno, record.getMessage()))


def _serve(make: Callable[[], object], pipe: Connection) -> None:
    exit_with_parent()
    for number in STOP_SIGNALS:  # the parent still has its last calls to make
        signal.signal(number, signal.SIG_IGN)
    log.handlers, log.propagate = [_Relay(pipe)], False
    log.setLevel(logging.DEBUG)
    with without_collections():
        target = make()
    with suppress(EOFError):
        for name, arguments in iter(pipe.recv, None):
            getattr(target, name)(*arguments)

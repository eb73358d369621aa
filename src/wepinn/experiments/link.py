"""A job's line to the sweep that runs it beside other jobs. Light to import."""

import logging
from multiprocessing.connection import Connection

from wepinn.training.machine import Needs


class Link(logging.Handler):
    """Sends the job's log, its progress and its needs to the sweep, which owns the terminal.

    Each message is the name of a method of `parallel.RunningJob`, followed by its arguments. The
    job may keep ``cores`` cores busy.
    """

    def __init__(self, line: Connection, cores: int) -> None:
        super().__init__()
        self.line, self.cores = line, cores

    def emit(self, record: logging.LogRecord) -> None:
        self.line.send(("on_log", record.levelno, self.format(record)))

    def report(self, progress: float) -> None:
        """Tell the sweep what fraction of the job's steps is done."""
        self.line.send(("on_progress", progress))

    def reserve(self, needs: Needs) -> list[int]:
        """Wait until the machine has room for the job, and return the numbers of its GPUs."""
        self.line.send(("on_needs", needs))
        return self.line.recv()

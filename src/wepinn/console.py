"""What the user sees in the terminal: the log, and paths in their short form."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

log = logging.getLogger("wepinn")


def log_to_terminal() -> None:
    """Send news to standard output, and warnings and errors to standard error."""
    news, trouble = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    news.addFilter(lambda record: record.levelno == logging.INFO)
    trouble.setLevel(logging.WARNING)
    log.handlers, log.propagate = [news, trouble], False
    log.setLevel(logging.DEBUG)


class Transcript(logging.Handler):
    """What a job has logged, and the warnings that its summary repeats."""

    def __init__(self) -> None:
        super().__init__()
        self.records: list[logging.LogRecord] = []
        self.warnings: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Keep the log for a while, and make each of wepinn's own warnings one line of it."""
        show_others = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
            text = " ".join(str(message).split())
            if not any(base.__module__.startswith("wepinn.") for base in category.__mro__):
                show_others(message, category, *place)
            elif text not in self.warnings:
                self.warnings.append(text)
                log.warning("Warning: %s", text)

        log.addHandler(self)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("always", category=UserWarning, module=r"wepinn\.")
                warnings.showwarning = show  # type: ignore[assignment]
                yield
        finally:
            log.removeHandler(self)


def shown(path: Path) -> str:
    """Return the shorter of a path's relative and absolute forms."""
    return min(os.path.relpath(path), str(path), key=len)


@contextmanager
def quiet() -> Iterator[None]:
    """Log nothing for a while."""
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled

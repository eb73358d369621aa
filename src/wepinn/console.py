"""What the user sees in the terminal: the log, and paths in their short form."""

import logging
import os
import sys
from pathlib import Path

log = logging.getLogger("wepinn")


def log_to_terminal() -> None:
    """Send news to standard output, and warnings and errors to standard error."""
    news, trouble = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    news.addFilter(lambda record: record.levelno == logging.INFO)
    trouble.setLevel(logging.WARNING)
    log.handlers, log.propagate = [news, trouble], False
    log.setLevel(logging.DEBUG)


def shown(path: Path) -> str:
    """The shorter of a path's relative and absolute forms."""
    return min(os.path.relpath(path), str(path), key=len)

"""The folders that Hydra makes before a job starts."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wepinn.console import log, log_to_terminal
from wepinn.files import FULL, READ_ONLY

UNWRITABLE = {*FULL, *READ_ONLY, errno.EEXIST, errno.ENOTDIR, errno.ENAMETOOLONG}
_new_folders: set[Path] = set()


def note_if_new(folder: Path) -> None:
    """Call this before Hydra makes ``folder``."""
    if not folder.exists():
        _new_folders.add(folder.resolve())


def remove_if_unused(folder: Path) -> None:
    """Remove an empty folder that was made for this run. The user's own stays."""
    if folder.resolve() in _new_folders:
        _new_folders.remove(folder.resolve())
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def exit_if_unwritable() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in UNWRITABLE:
            raise
        log_to_terminal()
        log.error(
            "Error: Cannot use %s: %s. Make it writable, with room to spare, or choose another "
            "folder with hydra.run.dir (for a sweep, hydra.sweep.dir).",
            error.filename or "the output folder",
            error.strerror,
        )
        sys.exit(2)

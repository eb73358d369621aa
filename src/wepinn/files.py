"""Atomic writes and format versions, shared by every file that a run leaves."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wepinn.errors import InputError

FORMAT_VERSION = 3
FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
READ_ONLY = (errno.EROFS, errno.EACCES, errno.EPERM)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces ``path`` only once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{path.name}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a text file atomically."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8")


def is_write_failure(error: BaseException) -> bool:
    """Return whether ``error`` comes of a full disk or of a folder that is read-only."""
    return isinstance(error, OSError) and error.errno in FULL + READ_ONLY


def cannot_write(folder: Path, error: OSError) -> str:
    """Return the message for a write failure, with its remedy."""
    fix = "Choose a folder that you can write to, with hydra.run.dir or hydra.sweep.dir."
    if error.errno in FULL:
        fix = "Free some space, and repeat the command with this folder: it goes on where it was."
    culprit = f" ({error.filename})" if error.filename and error.filename != str(folder) else ""
    return f"Cannot write to {folder}: {error.strerror}{culprit}. {fix}"


def check_format_version(path: Path, version: int) -> None:
    """Refuse a file that a later release wrote."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade wepinn to open it."
        )

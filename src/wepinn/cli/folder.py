"""The run folder: its files, and which run owns it. Light to import."""

import errno
import json
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from wepinn.cli.request import Outcome, Request
from wepinn.console import log, log_to_terminal
from wepinn.errors import InputError
from wepinn.files import FORMAT_VERSION, FULL, READ_ONLY, write_text
from wepinn.report.record import Identity, read_record

UNWRITABLE = {*FULL, *READ_ONLY, errno.EEXIST, errno.ENOTDIR, errno.ENAMETOOLONG}


class FolderTakenError(InputError):
    """The folder belongs to another run, or to another process."""


class RunFolder:
    """The paths of a run's files, and the reading and writing of those that describe the run."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint = path / "last.ckpt"
        self.metrics = path / "metrics.json"
        self.solution = path / "solution.npz"
        self.picture = path / "solution.png"
        self.animation = path / "solution.gif"
        self.traffic = path / "traffic.csv", path / "traffic.png"
        self.history = path / "history.csv"
        self.config = path / ".hydra" / "config.yaml"

    @contextmanager
    def lock(self) -> Iterator[None]:
        lock = FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=5)
        except Timeout:
            raise FolderTakenError(
                f"Another process is running in {self.path}. Wait for it."
            ) from None
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def logging(self, earlier: Sequence[logging.LogRecord]) -> Iterator[None]:
        """Copy the log into the folder, beginning with what was said before it was ours."""
        handler = _RunLog(self.path / "run.log", encoding="utf-8")
        handler.setFormatter(logging.Formatter("[%(asctime)s] %(message)s"))
        for record in earlier:
            handler.handle(record)
        log.addHandler(handler)
        try:
            yield
        finally:
            log.removeHandler(handler)
            with suppress(OSError):
                handler.close()

    def owner(self) -> Identity | None:
        """Return the identity of the run that the folder holds, if any."""
        if not any(path.exists() for path in (self.config, self.checkpoint, self.solution)):
            return None
        try:
            return Identity.read(self.path)
        except InputError as error:
            raise FolderTakenError(str(error)) from None

    def refuse(self, difference: str) -> None:
        raise FolderTakenError(
            f"{self.path} holds a run with a different config: {difference}. "
            "Use another folder, or delete that one."
        )

    def write_owner(self, identity: Identity, request: Request) -> None:
        """Write ``.hydra/``. The config comes last, since it marks the folder as taken."""
        overrides = [f"{key}={value}" for key, value in request.overrides.items()]
        facts = {key: value for key, value in asdict(identity).items() if key != "config"}
        write_text(self.config.with_name("overrides.yaml"), OmegaConf.to_yaml(overrides))
        write_text(self.config.with_name("hydra.yaml"), request.hydra_yaml)
        write_text(self.config.with_name("identity.json"), json.dumps(facts, indent=2) + "\n")
        write_text(self.config, OmegaConf.to_yaml(identity.config))

    def read_record(self) -> dict[str, Any]:
        return read_record(self.metrics)

    def write_record(self, status: str, labels: dict[str, Any], **fields: Any) -> dict[str, Any]:
        record = {
            "format_version": FORMAT_VERSION,
            "version": version("wepinn"),
            "status": status,
            "steps": 0,
            "train_seconds": 0.0,
        }
        record |= {"metrics": {}, **fields, "labels": labels}
        write_text(self.metrics, json.dumps(record, indent=2) + "\n")
        return record

    def record_silent_end(self, outcome: Outcome, labels: dict[str, Any]) -> None:
        """Write the record of a job that could not, and leave that of another run alone."""
        is_taken = self.config.exists() or self.solution.exists()
        if outcome.status in ("failed", "interrupted") and not is_taken:
            self.write_record(outcome.status, labels, reason=outcome.reason)
        elif outcome.status == "failed" and outcome.exit_code == 1:
            record = self.read_record()
            if record.get("status") == "interrupted":
                record.update(status="failed", reason=outcome.reason)
                self.write_record(**record)


class _RunLog(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Ignore a full disk, which the next file that the run writes will report once."""
        if not isinstance(sys.exception(), OSError):
            super().handleError(record)


@contextmanager
def exit_if_unwritable() -> Iterator[None]:
    """Turn an error of the output folder into one line, and the exit status 2."""
    try:
        yield
    except OSError as error:
        if error.errno not in UNWRITABLE:
            raise
        log_to_terminal()
        log.error(
            f"Error: Cannot use {error.filename or 'the output folder'}: {error.strerror}. Make it "
            "writable, with room to spare, or choose another folder with hydra.run.dir (for a "
            "sweep, hydra.sweep.dir)."
        )
        sys.exit(2)

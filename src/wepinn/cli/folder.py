"""The run folder: its files, and which run owns it. Light to import."""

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

from wepinn.cli.identity import Identity
from wepinn.cli.request import Request, keys_under
from wepinn.console import log
from wepinn.errors import InputError
from wepinn.files import FORMAT_VERSION, write_text
from wepinn.report.record import read_record
from wepinn.training.settings import read_config
from wepinn.upgrade import identity_of_format_1, upgraded_config


class FolderTakenError(InputError):
    pass


class RunFolder:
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
        self.identity = path / ".hydra" / "identity.json"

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
        """The run that the folder holds, if any."""
        if not self.config.exists():
            if self.checkpoint.exists() or self.solution.exists():
                raise FolderTakenError(
                    f"{self.path} holds a run without its config. Use another folder."
                )
            return None
        try:
            config = upgraded_config(read_config(self.config))
            _ = config["trainer"]["max_steps"] + 0
            if self.identity.exists():
                return Identity(config, **json.loads(self.identity.read_text(encoding="utf-8")))
            others = (self.config.with_name(name) for name in ("overrides.yaml", "hydra.yaml"))
            facts = identity_of_format_1(config, *map(read_config, others))
            facts["asked"] = sorted(keys_under(facts["asked"], config))
            return Identity(config, **facts)
        except Exception:  # any YAML, JSON or OmegaConf error
            raise FolderTakenError(
                f"{self.config.parent} is damaged. Use another folder."
            ) from None

    def refuse(self, difference: str) -> None:
        raise FolderTakenError(
            f"{self.path} holds a run with a different config: {difference}. "
            "Use another folder, or delete that one."
        )

    def write_owner(self, identity: Identity, request: Request) -> None:
        overrides = [f"{key}={value}" for key, value in request.overrides.items()]
        facts = {key: value for key, value in asdict(identity).items() if key != "config"}
        write_text(self.config.with_name("overrides.yaml"), OmegaConf.to_yaml(overrides))
        write_text(self.config.with_name("hydra.yaml"), request.hydra_yaml)
        write_text(self.identity, json.dumps(facts, indent=2) + "\n")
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


class _RunLog(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once, by the next file that the run writes."""
        if not isinstance(sys.exception(), OSError):
            super().handleError(record)

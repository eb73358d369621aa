"""The run folder: its files, and which config owns it. Light to import."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from wepinn.console import log
from wepinn.errors import InputError
from wepinn.experiments.request import Request, decides_result
from wepinn.files import FORMAT_VERSION, write_text
from wepinn.report.record import read_record
from wepinn.training.settings import Config


class FolderTakenError(InputError):
    pass


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint = path / "last.ckpt"
        self.metrics = path / "metrics.json"
        self.solution = path / "solution.npz"
        self.picture = path / "solution.png"
        self.history = path / "history.csv"
        self.config = path / ".hydra" / "config.yaml"

    @contextmanager
    def claim(self, config: Config, request: Request) -> Iterator[None]:
        """Hold the folder for this config alone, and copy the log into it."""
        lock = FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=5)
        except Timeout:
            raise FolderTakenError(
                f"Another process is running in {self.path}. Wait for it."
            ) from None
        try:
            self._check_owner(config, request.overrides)
            if not self.config.exists():
                overrides = [f"{key}={value}" for key, value in request.overrides.items()]
                write_text(self.config.with_name("overrides.yaml"), OmegaConf.to_yaml(overrides))
                write_text(self.config.with_name("hydra.yaml"), request.hydra_yaml)
                write_text(self.config, OmegaConf.to_yaml(config))
            handler = logging.FileHandler(self.path / "run.log", encoding="utf-8")
            handler.setFormatter(logging.Formatter("[%(asctime)s] %(message)s"))
            log.addHandler(handler)
            try:
                yield
            finally:
                log.removeHandler(handler)
                handler.close()
        finally:
            lock.release()

    def read_record(self) -> dict[str, Any]:
        return read_record(self.metrics)

    def write_record(self, status: str, labels: dict[str, Any], **fields: Any) -> dict[str, Any]:
        record = {
            "format_version": FORMAT_VERSION,
            "status": status,
            "steps": 0,
            "train_seconds": 0.0,
        }
        record |= {"metrics": {}, **fields, "labels": labels}
        write_text(self.metrics, json.dumps(record, indent=2) + "\n")
        return record

    def _check_owner(self, config: Config, typed: dict[str, str]) -> None:
        if not self.config.exists():
            if self.checkpoint.exists() or self.solution.exists():
                raise FolderTakenError(
                    f"{self.path} holds a run without its config. Use another folder."
                )
            return
        try:
            stored = _identity(OmegaConf.to_container(OmegaConf.load(self.config)))
        except Exception:  # any YAML or OmegaConf error
            raise FolderTakenError(f"{self.config} is damaged. Use another folder.") from None
        ours = _identity(config)
        # Other keys that the folder lacks come from a later release, not from the user.
        added = [key for key in ours if key in typed]
        for key in [*stored, *added]:
            if ours.get(key) != (value := stored.get(key)):
                raise FolderTakenError(
                    f"{self.path} holds a run with a different config: {key} is {value!r} there "
                    f"and {ours.get(key)!r} here. Use another folder, or delete that one."
                )


def _identity(config: Any, prefix: str = "") -> dict[str, Any]:
    """The settings that decide the result, flattened."""
    flat = {}
    for key, value in config.items():
        name = prefix + key
        if isinstance(value, dict):
            flat.update(_identity(value, name + "."))
        elif decides_result(name):
            flat[name] = value
    return flat

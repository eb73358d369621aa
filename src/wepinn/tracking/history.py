"""The training history as CSV, which carries on after a resume."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from wepinn.files import write_text


class PlainLogger(Logger):
    name = "wepinn"
    version = 0

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The config is stored when the job starts."""


class HistoryLogger(PlainLogger):
    """One row for each logged step. Steps that a resumed run repeats replace their rows."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows: dict[int, dict[str, Any]] = {}
        if path.exists():
            lines = path.read_text(encoding="utf-8").splitlines()
            self.rows = {int(row["step"]): row for row in csv.DictReader(lines)}

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.rows.setdefault(step or 0, {"step": step}).update(metrics)

    def forget_after(self, step: int) -> None:
        self.rows = {logged: row for logged, row in self.rows.items() if logged <= step}

    def numbers(self) -> list[dict[str, float]]:
        """The rows in order, without their empty cells."""
        return [
            {key: float(cell) for key, cell in row.items() if cell not in ("", None)}
            | {"step": step}
            for step, row in sorted(self.rows.items())
        ]

    def write(self) -> None:
        text = io.StringIO()
        columns = dict.fromkeys(["step", *(key for row in self.rows.values() for key in row)])
        writer = csv.DictWriter(text, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(row for _, row in sorted(self.rows.items()))
        write_text(self.path, text.getvalue())

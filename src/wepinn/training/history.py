"""The training history as CSV, which carries on after a resume."""

import csv
import io
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from wepinn.console import log, shown
from wepinn.files import write_text


class PlainLogger(Logger):
    name = "wepinn"
    version = 0

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The config is stored when the job starts."""


class HistoryLogger(PlainLogger):
    """One row for each logged step. Steps that a resumed run repeats replace their rows.

    ``clock`` gives the column ``seconds``: the training time so far, over all attempts.
    """

    def __init__(self, path: Path, clock: Callable[[], float] | None = None) -> None:
        self.path, self.clock = path, clock
        self.rows: dict[int, dict[str, Any]] = _sound_rows(path) if path.exists() else {}

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        time = {"seconds": self.clock()} if self.clock else {}
        self.rows.setdefault(step or 0, {"step": step}).update(time, **metrics)

    def forget_after(self, step: int) -> None:
        self.rows = {logged: row for logged, row in self.rows.items() if logged <= step}

    def numbers(self) -> list[dict[str, float]]:
        """The rows in order, without their empty cells."""
        return [
            {key: float(cell) for key, cell in row.items() if cell is not None} | {"step": step}
            for step, row in sorted(self.rows.items())
        ]

    def write(self) -> None:
        text = io.StringIO()
        columns = dict.fromkeys(["step", *(key for row in self.rows.values() for key in row)])
        writer = csv.DictWriter(text, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(row for _, row in sorted(self.rows.items()))
        write_text(self.path, text.getvalue())


def _sound_rows(path: Path) -> dict[int, dict[str, Any]]:
    """The rows that are whole. Training needs none of them, so damage only costs a warning."""
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    rows, damaged = {}, max(len(lines) - 1, 0)
    for line in lines[1:]:
        with suppress(ValueError, KeyError, OverflowError, csv.Error):
            names, cells = (next(csv.reader([text])) for text in (lines[0], line))
            row = {name: float(cell) for name, cell in zip(names, cells, strict=True) if cell}
            step = int(row["step"])
            rows[step] = row | {"step": step}
            damaged -= 1
    if damaged:
        log.warning("Warning: %d lines of %s are damaged, and are left out.", damaged, shown(path))
    return rows

"""Our own notes of which rows W&B has, so that a resumed run sends each of the others once.

Each attempt at a run is a *part*, with a folder of its own under ``wandb/``. A scheduler's signal
kills W&B's service with the rows that it has not yet written or sent, so having logged a row does
not mean that it has arrived.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from wepinn.files import write_text

Row = dict[str, Any]
ROWS_OF_PART = "rows.json"


def close_offline_part(part: Path, rows: list[Row]) -> None:
    """Note that W&B has written the offline ``part`` to its end, and that it holds ``rows``."""
    write_text(part / ROWS_OF_PART, json.dumps(rows))


def offline_rows(parts: Path) -> list[Row]:
    """Return the rows of the offline parts that were closed.

    Any other part may end in the middle of a record, which would stop ``wandb sync``. It moves to
    ``wandb_cut_short/``, and its rows count as unsent.
    """
    rows: list[Row] = []
    for part in sorted(parts.glob("offline-run-*")):
        if (part / ROWS_OF_PART).exists():
            rows += json.loads((part / ROWS_OF_PART).read_bytes())
        else:
            aside = parts.with_name("wandb_cut_short")
            aside.mkdir(exist_ok=True)
            part.rename(aside / part.name)
    return rows


class OnlineRows:
    """The rows that were logged online, each with its number in the run's history."""

    def __init__(self, parts: Path) -> None:
        self.path = parts / "sent.jsonl"

    def add(self, number: int, row: Row) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps([number, row]) + "\n")

    def arrived(self, count: float) -> list[Row]:
        """Return the rows among the first ``count``, which the service has, and forget the rest."""
        if not self.path.exists():
            return []
        kept = []
        for line in self.path.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # cut short by a kill
                number, row = json.loads(line)
                kept += [(number, row)] if number < count else []
        write_text(self.path, "".join(json.dumps(entry) + "\n" for entry in kept))
        return [row for _, row in kept]

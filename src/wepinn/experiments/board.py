"""How a sweep and its jobs talk: through small files in the sweep's ``.sweep`` folder.

Hydra's launchers drop what a job returns, and may run it on another machine.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from wepinn.experiments.request import Outcome, Request
from wepinn.files import write_text


class Board:
    """The files that one run of a sweep shares with its jobs."""

    def __init__(self, sweep_folder: Path) -> None:
        self.path = sweep_folder / ".sweep"
        self.plan, self.stop = self.path / "plan.json", self.path / "stop"

    def post(self, request: Request, number: int, outcome: Outcome) -> None:
        entry = {"number": number, "title": request.title(), **asdict(outcome)}
        write_text(self.path / f"job-{number}.json", json.dumps(entry))

    def outcome(self, number: int) -> Outcome | None:
        path = self.path / f"job-{number}.json"
        if not path.exists():
            return None
        entry = json.loads(path.read_text(encoding="utf-8"))
        return Outcome(**{key: entry[key] for key in entry.keys() - {"number", "title"}})

    def entries(self) -> list[dict[str, Any]]:
        entries = (
            json.loads(path.read_text(encoding="utf-8")) for path in self.path.glob("job-*.json")
        )
        return sorted(entries, key=lambda entry: entry["number"])

    def stop_signal(self) -> int:
        return int(self.stop.read_text(encoding="utf-8")) if self.stop.exists() else 0

"""Which rows W&B already has of a run that is resumed.

Each attempt is a *part* under ``wandb/``. SLURM's signals kill W&B's service with the rows that
it has not yet written or sent, so what was logged does not tell what has arrived.
"""

import json
import shutil
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from wepinn.files import write_text

Row = dict[str, Any]
# A part's file is a LevelDB log: blocks of chunks, each with a checksum, a length and a kind.
BLOCK, HEADER, ENDS_A_RECORD = 32768, struct.Struct("<IHB"), (1, 4)


def offline_rows(parts: Path) -> list[Row]:
    """The rows in the offline parts, each of which is left fit for ``wandb sync``."""
    rows = []
    for file in sorted(parts.glob("offline-run-*/*.wandb")):
        data = file.read_bytes()
        records = list(_records(data))
        if not any(record.HasField("run") for record, _ in records):
            shutil.rmtree(file.parent)  # it does not even say which run it belongs to
            continue
        if (whole := records[-1][1]) < len(data):
            with file.open("rb+") as cut:
                cut.truncate(whole)
        for record, _ in records:
            items = record.history.item
            rows.append({i.key or ".".join(i.nested_key): json.loads(i.value_json) for i in items})
    return [row for row in rows if "step" in row]


def _records(data: bytes) -> Iterator[tuple[Any, int]]:
    """Each whole record, and where it ends."""
    from google.protobuf.message import DecodeError
    from wandb.proto.wandb_internal_pb2 import Record  # type: ignore[attr-defined]

    at, pending = HEADER.size, b""  # the file's own header is as long
    with suppress(struct.error, DecodeError):
        while True:
            if (room := -at % BLOCK) < HEADER.size:
                at += room
            _, length, kind = HEADER.unpack_from(data, at)
            start, at = at + HEADER.size, at + HEADER.size + length
            if at > len(data) or kind == 0:
                return
            pending += data[start:at]
            if kind in ENDS_A_RECORD:
                yield Record.FromString(pending), at
                pending = b""


class SentRows:
    """The rows that were logged online, each with its number in the run's history."""

    def __init__(self, parts: Path) -> None:
        self.path = parts / "sent.jsonl"

    def add(self, number: int, row: Row) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps([number, row]) + "\n")

    def arrived(self, count: float) -> list[Row]:
        """Those among the ``count`` rows that the service has. The others are forgotten."""
        kept = []
        for line in self.path.read_bytes().splitlines() if self.path.exists() else []:
            with suppress(ValueError, TypeError):  # cut short by a kill
                number, row = json.loads(line)
                kept += [(number, row)] if number < count else []
        if self.path.exists():
            write_text(self.path, "".join(json.dumps(entry) + "\n" for entry in kept))
        return [row for _, row in kept]

"""Makes one long table of several files, or of a wide one with columns for each detector."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wepinn.data.cells import TEXT, is_text
from wepinn.data.columns import Table
from wepinn.data.meanings import plain_name, split_unit
from wepinn.data.rows import check_size
from wepinn.data.units import read_unit

NUMBER = r"(?P<number>(?:(?<![^\s=@_(])-)?\d+(?:[.,]\d+)?)"
# "1.5 km", "km 1.5", "at 1.5" or "1.5", from the surest to the least sure.
PLACES = (
    re.compile(rf"(?<![/\d.,]){NUMBER}[ _]?(?P<unit>[A-Za-z]+)(?![A-Za-z/])"),
    re.compile(rf"(?<![A-Za-z/])(?P<unit>km|MP|PM|mile)[ _=]?{NUMBER}", re.I),
    re.compile(rf"(?:(?<![A-Za-z])(?:at[ _]|x ?=? ?)|@ ?){NUMBER}(?P<unit>)"),
    re.compile(r"(?<![\d.,/])(?P<number>(?:^-)?\d+[.,]\d+)(?P<unit>)"),
)
WHOLE_NUMBER = re.compile(r"(?<![\d/])(?P<number>\d+)(?P<unit>)(?=$| ?[(\[])")
LINKS = re.compile(r"(?<![a-z])(?:at|x ?=|station|detector|loop|vds)(?![a-z])|@", re.I)
LOOSE_ENDS = re.compile(r"\(\s*\)|(?<!\S)[_:,-]+|[_:,-]+(?!\S)")
BEFORE_NO_STATION = re.compile(r"lane.$|[\[/]$", re.I)
UNNAMED = "value"


class Place(NamedTuple):
    name: str  # of the column that it goes to, such as "x [km]" or "station"
    cell: str | float


def lengthened(table: Table, stations: Collection[str]) -> Table:
    """A wide table with a row for each time and detector, or else the table as it is.

    A header gives its detector by a position, or by one of the names ``stations``.
    """
    cuts = [_cut(name, stations, PLACES) for name in table.names]
    # Beside speed_1.5, speed_2 has a position too. Alone, it may only number a detector.
    if any(cut and cut[0].name == "x" for cut in cuts):
        cuts = [_cut(name, stations, (*PLACES, WHOLE_NUMBER)) for name in table.names]
    groups: dict[Place, dict[int, str]] = {}
    for index, cut in enumerate(cuts):
        if cut:
            groups.setdefault(cut[0], {})[index] = cut[1]
    if not groups:
        return table
    if len(kinds := {place.name for place in groups}) > 1:
        raise table.error(
            f"the header gives its detectors by {' and by '.join(sorted(kinds))}. Keep to one way."
        )
    shared = {index: name for index, name in enumerate(table.names) if not cuts[index]}
    check_size(len(table) * len(groups), len(shared) + 2)
    parts = [_narrow(table, shared | own, place) for place, own in groups.items()]
    return stacked(parts)


def stacked(tables: list[Table]) -> Table:
    """The rows of all, with gaps in a column that some lack."""
    columns = [_by_name(table) for table in tables]
    names = {key: name for own in columns for key, (name, _) in own.items()}
    check_size(sum(map(len, tables)), len(names))
    cells = [_joined([own.get(key, (key, None))[1] for own in columns], tables) for key in names]
    numbered = [table.take(np.arange(len(table))) for table in tables]
    sources = np.array([table.source for table in tables], object)
    return replace(
        numbered[0],
        names=list(names.values()),
        cells=cells,
        lines=np.concatenate([table.lines for table in numbered]),
        files=sources.repeat(list(map(len, tables))) if len(set(sources)) > 1 else None,
        file_columns=None,
        units_row=None,
        shape=None,
        headers={},
    )


def _narrow(table: Table, names: dict[int, str], place: Place) -> Table:
    units = table.units_row and [table.units_row[index] for index in names]
    cells = [table.cells[index] for index in names]
    narrow = replace(table, names=list(names.values()), cells=cells, units_row=units)
    kind = TEXT if isinstance(place.cell, str) else float
    narrow.add(place.name, np.full(len(table), place.cell, kind))
    return narrow


def _by_name(table: Table) -> dict[str, tuple[str, np.ndarray]]:
    """Each column's name and cells, under what its other spellings have in common."""
    columns = {}
    for index, cells in enumerate(table.cells):
        name = table.full_name(index)
        key = f"{plain_name(name) or index} {table.unit(index).casefold()}"
        if key in columns:
            raise table.error(f"two columns give {name!r} at one place. Remove one.")
        columns[key] = name, cells
    return columns


def _joined(parts: list[np.ndarray | None], tables: list[Table]) -> np.ndarray:
    given = [part for part in parts if part is not None]
    kind = TEXT if any(map(is_text, given)) else given[0].dtype
    gap = {"T": "", "f": "NaN"}.get(kind.kind, "NaT")
    filled = (
        np.full(len(table), gap) if part is None else part
        for part, table in zip(parts, tables, strict=True)
    )
    return np.concatenate([part.astype(kind) for part in filled])


def _cut(
    header: str, stations: Collection[str], patterns: tuple[re.Pattern[str], ...]
) -> tuple[Place, str] | None:
    """The detector in a header, and the header without it."""
    words = list(re.finditer(r"[^\s_:@=()\[\]]+", header))
    for first in range(len(words) if stations else 0):
        for last in reversed(words[first : first + 4]):
            start, end = words[first].start(), last.end()
            if header[start:end] in stations and not BEFORE_NO_STATION.search(header[:start]):
                return Place("station", header[start:end]), _rest(header, start, end)
    for match in (match for pattern in patterns for match in pattern.finditer(header)):
        text = "mi" if match["unit"].lower() in ("mp", "pm") else match["unit"]
        unit = read_unit(text)
        if not text or (unit and unit.powers == (1, 0)):
            place = Place(f"x [{text}]" if text else "x", float(match["number"].replace(",", ".")))
            return place, _rest(header, *match.span())
    return None


def _rest(header: str, start: int, end: int) -> str:
    rest = LINKS.sub(" ", f"{header[:start]} {header[end:]}")
    rest = " ".join(LOOSE_ENDS.sub(" ", rest).split())
    return rest if split_unit(rest)[0] else f"{UNNAMED} {rest}".strip()

"""Where each row was measured: its position, its road and lanes, and which way traffic goes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from wepinn.data import pems
from wepinn.data.cells import TEXT, distinct, is_text
from wepinn.data.columns import Table
from wepinn.data.header import Expected
from wepinn.data.stated_columns import name_columns, stated_headers
from wepinn.data.tables import read_table
from wepinn.errors import InputError

JOINED = ("x", "lanes", "direction", "road", "lane type")
COMPASS = re.compile(r"(?P<point>[NSEW])(B|ORTH|OUTH|AST|EST)?(BOUND)?")


@dataclass
class Stations:
    """A table with a row for each detector."""

    table: Table
    rows: dict[str, int] = field(init=False)
    """By name, each that has a position."""

    def __post_init__(self) -> None:
        table = self.table
        index, place = _station_column(table), table.require("x")
        if index is None:
            raise table.error(f"one column must be named station, of {table.listing()}.")
        self.rows, x = {}, table.column(place, gaps=True)
        for row, name in enumerate(_names(table.cells[index]).tolist()):
            if np.isnan(x[row]):
                continue
            first = self.rows.setdefault(name, row)
            if x[first] != x[row]:
                raise table.error(
                    f"{table.place(first)} and {table.place(row)} give station {name} two "
                    "positions. Remove one."
                )

    @classmethod
    def read(cls, source: Any, columns: Mapping[str, Any], decimal: str | None) -> "Stations":
        """From a table, or a mapping of each name to its position."""
        if isinstance(source, Mapping) and all(isinstance(x, Real) for x in source.values()):
            cells = [np.array(list(map(str, source)), TEXT), np.array([*source.values()], float)]
            table = Table(["station", "x"], cells, source="sensors.stations", key="sensors")
            return cls(name_columns(table, columns))
        expected = Expected(stated_headers(columns, "sensors"), is_labelled=True)
        try:
            table = read_table(source, decimal, key="sensors", expected=expected)
        except InputError as error:
            raise InputError(str(error).replace("sensors.path", "sensors.stations")) from None
        pems.rename_columns(table)
        return cls(name_columns(table, columns))

    def join(self, table: Table, remarks: list[str]) -> Table:
        """The rows of listed stations, with what is known of each as further columns."""
        index = _station_column(table)
        if index is None and len(self.rows) != 1:
            raise table.error(
                f"sensors.stations needs a column named station among {table.listing()}, or a "
                f"station's name in each header or in the file's. Name it{table.or_set('station')}."
            )
        rows = np.full(len(table), next(iter(self.rows.values()), -1))
        if index is not None:
            names, which = distinct(_names(table.cells[index]))
            rows = np.array([self.rows.get(name, -1) for name in names])[which]
            if absent := [name for name in names if name not in self.rows]:
                source, first = self.table.source, absent[0]
                listed = f"{len(absent):,} with no position in {source}, such as {first!r}"
                if len(absent) == len(names):
                    raise table.error(f"its stations are {listed}. Check sensors.stations.")
                remarks.append(f"Left out: of the stations, {listed}.")
        table, rows = table.take(rows >= 0), rows[rows >= 0]
        for meaning in JOINED:
            found = self.table.candidates(meaning)
            if len(found) != 1 or (meaning != "x" and table.candidates(meaning)):
                continue
            for rival in table.candidates(meaning):
                table.rename(rival, "")
            (index,) = found
            is_number = meaning in ("x", "lanes")  # with that table's own decimal mark
            cells = self.table.column(index, gaps=True) if is_number else self.table.cells[index]
            table.add(self.table.full_name(index), cells[rows], self.table.headers.get(index))
        return table


def one_road(table: Table, road: Any, remarks: list[str]) -> Table:
    """The rows of one main line in one direction, which ``road`` picks if there are several."""
    kinds = _words(table, "lane type")
    aside = np.isin(np.array([], TEXT) if kinds is None else kinds, np.array(pems.SIDE_LANES, TEXT))
    if aside.any() and not aside.all():
        remarks.append(f"Left out: {aside.sum():,} rows of ramps and other lanes.")
        table = table.take(~aside)
    # Other positions than postmiles may well run on from one named road into the next.
    is_numbered = road is not None or table.is_postmile(table.require("x"))
    parts = [_words(table, "road") if is_numbered else None, _compass(table)]
    given = [part for part in parts if part is not None]
    if not given:
        if road is not None:
            raise table.error("sensors.road needs a column named road or direction. Leave it out.")
        return table
    labels, which = distinct(given[0] if len(given) == 1 else given[0] + "-" + given[1])
    fitting = [label for label in labels if road is None or _names_the_road(str(road), label)]
    if len(fitting) != 1:
        options = ", ".join(sorted(fitting or labels)[:40])
        fault = "holds several roads" if fitting else f"has no road {road}"
        raise table.error(
            f"it {fault}. Choose one of {options}, as in sensors.road={(fitting or labels)[0]}."
        )
    if len(labels) == 1:
        return table
    remarks.append(f"The road is {fitting[0]}, of {len(labels)} in the file.")
    return table.take(which == labels.index(fitting[0]))


def stated_direction(table: Table, x: np.ndarray) -> str:
    """Postmiles fall along southbound and westbound roads. Other positions do not say."""
    place, points = table.require("x"), _compass(table)
    if not table.is_postmile(place):
        return "auto"
    if points is not None:
        return "falling" if points[0] in ("S", "W") else "rising"
    # PeMS's contours name no direction, and list each time's stations as traffic passes them.
    is_contours = any(header.casefold() == "postmile (abs)" for header in table.headers.values())
    steps = np.diff(x)
    if not is_contours:
        return "auto"
    return "falling" if (steps < 0).sum() > (steps > 0).sum() else "rising"


def _station_column(table: Table) -> int | None:
    return next(iter(table.candidates("station") or table.candidates("id")), None)


def _names(cells: np.ndarray) -> np.ndarray:
    """As text, in which 7, 7.0 and 007 are alike."""
    texts, rows = distinct(cells if is_text(cells) else cells.astype(TEXT))
    plain = [re.sub(r"^0*(\d+)(\.0*)?$", r"\1", text) for text in texts]
    return np.array(plain, TEXT)[rows]


def _words(table: Table, meaning: str) -> np.ndarray | None:
    found = table.candidates(meaning)
    return np.strings.upper(_names(table.cells[found[0]])) if found else None


def _compass(table: Table) -> np.ndarray | None:
    """N, S, E or W for each row, if the table says that."""
    words = _words(table, "direction")
    if words is None:
        return None
    texts, rows = distinct(words)
    matches = [match for text in texts if (match := COMPASS.fullmatch(text))]
    if len(matches) < len(texts):
        return words if len(texts) == 2 else None  # such as 1 and 2, or in and out
    return np.array([match["point"] for match in matches], TEXT)[rows]


def _names_the_road(typed: str, label: str) -> bool:
    """Whether "US101-S", "101 SB", "101" or "S" was typed for 101-S."""

    def plain(text: str) -> str:
        text = re.sub(r"^(I|US|SR|CA)(?=\d)", "", re.sub(r"[\W_]", "", text.upper()))
        return re.sub(rf"(?<![A-Z]){COMPASS.pattern}$", r"\g<point>", text)

    return plain(typed) in map(plain, [label, *label.rsplit("-", 1)])

"""Where each row of readings was measured: its detector's position, its lane and its road."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from wepinn.data import pd
from wepinn.data.names import POSTMILES, Column, split_unit
from wepinn.data.table import Source, Table, each, lengthen, stacked

JOINED = ("x", "lanes", "lane", "direction", "road", "lane type")
MEASURED = ("density", "velocity", "flow", "volume", "occupancy", "pressure", "depth", "solution")
SIDE_LANES = ("OR", "FR", "HV", "CD", "FF")  # ramps, car pools, collectors and connectors
COMPASS = re.compile(r"(?<![A-Z])([NSEW])(?:B|(?:ORTH|OUTH|AST|EST)(?: ?BOUND)?)?(?![A-Z])")
BOUND = re.compile(r"(?<![A-Z])([NSEW])(?:B|(?:ORTH|OUTH|AST|EST) ?BOUND)(?![A-Z])")
LANE = re.compile(r"(?<![a-z])lane[ _]?(?P<cell>\d+)", re.I)
# A position in a header: "1.5 km", "km 1.5", "at 1.5", "x=1.5" or "1.5".
PLACE = re.compile(
    r"(?:(?<![a-z])(?:(?:at[ _]|x ?=? ?|@ ?)|(?P<before>km|MP|PM|mile)[ _=]?))?(?<![/\d.,])"
    r"(?P<cell>(?:(?<![^\s=@_(])-)?\d+(?:[.,]\d+)?)(?:[ _]?(?P<unit>k?m|mi|miles?|ft)(?![a-z/]))?",
    re.I,
)
# PeMS, California's store of freeway detectors, leaves its units unsaid, and names an interval by
# its start. By its headers, here are ours.
PEMS = re.compile(r"% observed|# lane points|abs[ _]pm|postmile \(abs\)|lane type|5 minutes", re.I)
PEMS_COLUMNS = {
    r"5 minutes|30 seconds|hour|time|timestamp|sample time": "start time [mm/dd/yyyy]",
    r"abs[ _]pm|postmile \(abs\)": "postmile",
    r"postmile \(ca\)": "county postmile",
    r"total flow|agg ?flow": "flow [veh]",
    r"avg speed|agg ?speed": "speed [mph]",
    r"agg ?occupancy": "occupancy",
}


def long_table(source: Source, stations: Any, quantities: list[str], remarks: list[str]) -> Table:
    """Return the table of one file or of a pattern of them, with a row for each detector and time.

    ``stations`` is a table of the detectors, or a mapping of their positions, or None.
    """
    stated, path, theirs = dict(source.columns or {}), source.path, []
    is_pattern = (
        isinstance(path, str | os.PathLike) and "*" in str(path) and not os.path.exists(path)
    )
    paths = (is_pattern and sorted(glob.glob(os.path.expanduser(path)))) or [path]
    tables = [_with_our_names(source.unnamed_table("sensors", path)) for path in paths]
    listed = None if stations is None else _station_table(source, stations)
    if listed:
        keys = [key for key in stated if key in ("position", "station", *JOINED)]
        theirs = listed.name_columns({key: stated[key] for key in keys}, keys)
    for table in tables:
        _lengthen(table, listed, [*quantities, *MEASURED], stated)
    table = tables[0]
    if len(tables) > 1:
        table.frame = stacked([t.frame for t in tables], keys=[t.source for t in tables])
        table.source = str(path)
    table.name_columns(
        {k: v for k, v in stated.items() if k not in theirs or k == "station" or v is None}, theirs
    )
    if listed:
        _join(table, listed, remarks)
    return table


def _with_our_names(table: Table) -> Table:
    if any(PEMS.fullmatch(column.header) for column in table.frame):
        for column in table.frame:
            for pattern, header in PEMS_COLUMNS.items():
                if re.fullmatch(pattern, column.header, re.I):
                    column.name, column.unit = split_unit(header)
    return table


def _station_table(source: Source, stations: Any) -> Table:
    if isinstance(stations, Mapping) and all(isinstance(x, Real) for x in stations.values()):
        stations = pd.DataFrame({"station": list(stations), "x": list(stations.values())})
    options = Source(stations, source.decimal, columns=source.columns)
    table = _with_our_names(options.unnamed_table("sensors", stations, "stations"))
    table.source = table.source.replace("The DataFrame", "sensors.stations")
    return table


def _lengthen(
    table: Table, listed: Table | None, meanings: list[str], stated: dict[str, Any]
) -> None:
    """Give the detectors and lanes that the headers or the file's name hold a column of their own."""
    named = {split_unit(str(name))[0] for name in stated.values()}

    def cuts(pattern: re.Pattern[str]) -> dict[Column, tuple[re.Match[str], str]]:
        """Return each measured column's match, and what then remains of its header."""
        found = {}
        for column in table.frame:
            if match := pattern.search(column.header):
                rest = column.header[: match.start()] + " " + column.header[match.end() :]
                rest = re.sub(
                    r"(?i)\b(at|station|detector|loop|vds)\b|\(\s*\)|(?<!\S)[_:,@-]+|[_:,@-]+(?!\S)",
                    " ",
                    rest,
                )
                rest = " ".join((rest if split_unit(rest)[0] else f"value {rest}").split())
                if Column(rest).means(*meanings) or Column(rest).name in named:
                    found[column] = match, rest
        return found

    lanes = {c: ("lane", match["cell"], rest) for c, (match, rest) in cuts(LANE).items()}
    if lanes and not any(column.name in named for column in lanes):
        totals = {
            c: ("lane", "all", f"{c.name} [{c.unit}]") for c in table.frame if c.means(*meanings)
        }
        lengthen(table, totals | lanes)
    if table.matching("x", "station") or stated.keys() & {
        "station",
        *(() if listed else ("x", "position")),
    }:
        return
    if not listed:
        found = cuts(PLACE)
        # Alone, the 2 of speed_2 may only number a detector.
        if not all(match[0].isdecimal() for match, _ in found.values()):
            units = {
                c: re.sub("(?i)MP|PM", "mi", m["unit"] or m["before"] or "")
                for c, (m, _) in found.items()
            }
            lengthen(
                table,
                {
                    c: (f"x [{units[c]}]", float(m["cell"].replace(",", ".")), rest)
                    for c, (m, rest) in found.items()
                },
            )
    elif not table.matching("id"):
        names = sorted({*listed.words(_names(listed)[0])} - {""}, key=len, reverse=True)
        pattern = re.compile(
            rf"(?<![^\W_])(?<![\[/])(?P<cell>{'|'.join(map(re.escape, names))})(?![^\W_]|\.\d)"
        )
        own, found = set(pattern.findall(stem := Path(table.source).stem)), cuts(pattern)
        lengthen(table, {c: ("station", match["cell"], rest) for c, (match, rest) in found.items()})
        if not found:
            table.add(
                "station", own.pop() if len(own) == 1 else stem if len(names) > 1 else names[0]
            )


def _names(table: Table) -> list[Column]:
    """Return the columns that may name the detectors, the likeliest first."""
    found = (
        [c for c in table.free if c.means("station")]
        + table.matching("id")
        + table.matching("name")
    )
    if not found:
        table.require("station")
        raise table.error()
    return sorted(found, key=lambda column: (not column.role, -column.rank("station")))


def _join(table: Table, listed: Table, remarks: list[str]) -> None:
    """Keep the rows of the ``listed`` detectors, and add what is known of each."""
    pairs = [(ours, theirs) for ours in _names(table) for theirs in _names(listed)]
    ours, theirs = max(pairs, key=lambda pair: bool(pair[0].role) or pair[0].plain == pair[1].plain)
    place, names = listed.require("x"), table.words(table.claim("station", ours))
    known = pd.DataFrame({"name": listed.words(theirs), "x": listed.numbers(place, gaps=True)})
    known = known.dropna().drop_duplicates()
    if listed.questions or known["name"].duplicated().any():
        twice = ", ".join(known["name"][known["name"].duplicated()][:5])
        raise listed.error(f"it gives station {twice} two positions. Remove one.")
    rows = pd.Series(known.index, known["name"]).reindex(names).to_numpy()
    if len(absent := pd.unique(names[np.isnan(rows)])):
        remarks.append(
            f"Left out, with no position in {listed.source}: {', '.join(absent[:10])}{', ...' * (len(absent) > 10)}"
        )
        if np.isnan(rows).all():
            raise table.error(f"it has none of the stations. {remarks[-1]}")
    table.frame, rows = table.frame[~np.isnan(rows)], rows[~np.isnan(rows)].astype(int)
    table.frame = table.frame.drop(columns=[c for c in table.free if c.means("x")])
    table.frame[place] = known["x"].loc[rows].to_numpy()
    for meaning in JOINED[1:]:
        if not table.matching(meaning) and (column := listed.take(meaning)):
            table.frame[column] = listed.frame[column].to_numpy()[rows]
    # A detector's name or description may say which carriageway it is on.
    for column in (
        []
        if any(c.means("direction") or c.role == "" for c in [*table.frame, *listed.frame])
        else listed.frame
    ):
        points = [BOUND.findall(text.upper()) for text in listed.words(column)[known.index]]
        if all(len(found) == 1 for found in points) and not table.matching("direction"):
            table.add("direction", pd.Series(np.ravel(points), known.index).loc[rows].to_numpy())


def keep_one_road(table: Table, road: Any, remarks: list[str]) -> int:
    """Keep the main line of the one road and direction that ``road`` picks.

    Return 1 or -1 if the file says that positions rise or fall along it, and else 0. Postmiles rise
    to the north and the east. Other positions, and the order of the rows, say nothing.
    """
    kinds = table.take("lane type")
    if kinds and 0 < (aside := np.isin(table.words(kinds), SIDE_LANES)).sum() < len(table):
        remarks.append(f"Left out: {aside.sum():,} rows of ramps and other lanes.")
        table.frame = table.frame[~aside]
    columns = [column for name in ("road", "direction") if (column := table.take(name))]
    if road is not None and not columns:
        raise table.error("sensors.road needs a column named road or direction. Leave it out.")
    # PeMS's workbooks name their road beside the table.
    name = "".join(re.findall(r"\b(?:I|US|SR)-?\d+-[NSEW]\b", table.title)[:1])
    if columns:
        parts = [
            each(pd.Series(table.words(column)), lambda text: COMPASS.sub(r"\1", text.upper()))
            for column in columns
        ]
        labels = parts[0] if len(parts) == 1 else parts[0] + "-" + parts[1]
        roads = sorted(pd.unique(labels))
        fitting = [label for label in roads if road is None or _is_named(label, str(road))]
        name = (fitting or roads)[0]
        if len(fitting) != 1:
            fault = "It holds several roads" if fitting else f"It has no road {road}"
            table.ask(
                f"{fault}. Choose one of {', '.join((fitting or roads)[:40])}, as in sensors.road={name}. "
                "If they are one,",
                table.taken[columns[0]],
                "null",
            )
        table.frame = table.frame[labels == name]
        remarks += [f"The road is {name}, of {len(roads)} in the file."] * (len(roads) > 1)
    point = re.search(r"(?<![A-Z])[NSEW]$", name)
    is_postmile = any(column.plain in POSTMILES for column in table.matching("x"))
    return (1 if point[0] in "NE" else -1) if point and is_postmile else 0


def _is_named(label: str, typed: str) -> bool:
    """Return whether "US101-S", "101 SB", "101" or "S" was typed for 101-S."""
    texts = (COMPASS.sub(r"\1", text.upper()) for text in (typed, label, *label.rsplit("-", 1)))
    wanted, *own = (re.sub(r"^(I|US|SR|CA)\W*(?=\d)|[\W_]", "", text) for text in texts)
    return wanted in own

"""Where each row of readings was measured: its detector's position, its lane and its road."""

import glob
import os
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from wepinn.data import pd
from wepinn.data.names import POSTMILES, Column, split_unit, with_unit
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
# What is left of "speed at 1.5 km" or "Loop 7: flow" once the place or the name is taken out.
LEFT_OVER = re.compile(
    r"(?i)\b(at|station|detector|loop|vds)\b|\(\s*\)|(?<!\S)[_:,@-]+|[_:,@-]+(?!\S)"
)
# PeMS, California's store of freeway detectors, leaves its units unsaid, and names an interval by
# its start. By its headers, here are ours.
PEMS = re.compile(r"% observed|# lane points|abs[ _]pm|postmile \(abs\)|5 minutes", re.I)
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
    source.check_options("sensors")
    stated, paths = dict(source.columns or {}), [source.path]
    if isinstance(source.path, str | os.PathLike) and not os.path.exists(source.path):
        paths = sorted(glob.glob(os.path.expanduser(source.path))) or paths
    tables = [_with_our_names(source.unnamed_table("sensors", path)) for path in paths]
    # The detectors at one place may be its lanes.
    are_lanes = Column(str(stated.get("lane"))).means("station") and stated.pop("lane")
    listed, theirs = None, []
    if stations is not None:
        listed = _station_table(source, stations)
        keys = [key for key in stated if key in ("position", "station", *JOINED)]
        theirs = listed.name_columns({key: stated[key] for key in keys}, keys)
    for table in tables:
        _lengthen(table, listed, [*quantities, *MEASURED], stated)
    table = tables[0]
    if len(tables) > 1:
        table.frame = stacked([t.frame for t in tables], keys=[t.source for t in tables])
        table.source = str(source.path)
    ours = [key for key in stated if key not in theirs or key == "station" or stated[key] is None]
    optional = [key for key in stated if key in theirs or (key, stated[key]) == ("direction", None)]
    table.name_columns({key: stated[key] for key in ours}, optional)
    if are_lanes:
        table.add("lane", table.frame[_names(table)[0]])
    labels = [table.words(column) for column in table.matching("station")]
    if listed:
        labels = _join(table, listed, remarks)
    for words in labels if "direction" not in stated else ():
        _add_direction(table, words)
    return table


def _add_direction(table: Table, words: np.ndarray) -> None:
    """Add a column of directions, if the detectors' names or descriptions say NB or the like."""
    points = each(pd.Series(words), lambda text: "".join(BOUND.findall(text.upper())) or "?")
    known = np.isin(points, list("NSEW"))
    # A few that say nothing must not hide that there are two carriageways.
    is_mixed = known.mean() > 0.5 and len(set(points[known])) > 1 and not table.matching("road")
    if (known.all() or is_mixed) and not table.matching("direction"):
        table.add("direction", points)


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
    return _with_our_names(options.unnamed_table("sensors", stations, "stations"))


def _lengthen(
    table: Table, listed: Table | None, meanings: list[str], stated: dict[str, Any]
) -> None:
    """Give the lanes and detectors that the headers or the file's name hold a column each."""
    named = {split_unit(str(name))[0] for name in stated.values()}

    def cuts(pattern: re.Pattern[str]) -> dict[Column, tuple[re.Match[str], str]]:
        """Return each measured column's match, and what then remains of its header."""
        found = {}
        for column in table.frame:
            if match := pattern.search(column.header):
                rest = f"{column.header[: match.start()]} {column.header[match.end() :]}"
                rest = " ".join(LEFT_OVER.sub(" ", rest).split())
                rest = rest if split_unit(rest)[0] else f"value {rest}".strip()
                if Column(rest).means(*meanings) or Column(rest).name in named:
                    found[column] = match, rest
        return found

    lanes = {c: ("lane", match["cell"], rest) for c, (match, rest) in cuts(LANE).items()}
    if lanes and not any(column.name in named for column in lanes):
        totals = [column for column in table.frame if column.means(*meanings)]
        lengthen(table, {c: ("lane", "all", with_unit(c.name, c.unit)) for c in totals} | lanes)
    locating = {"station"} if listed else {"station", "x", "position"}
    typed = [key for key in locating & stated.keys() if split_unit(str(stated[key]))[0]]
    if typed or table.matching("x", "station"):
        return
    if not listed:
        found = cuts(PLACE)
        # Alone, the 2 of speed_2 may only number a detector.
        if not all(match[0].isdecimal() for match, _ in found.values()):
            lengthen(table, {c: (*_position(match), rest) for c, (match, rest) in found.items()})
    elif not table.matching("id"):
        names = sorted({*listed.words(_names(listed)[0])} - {""}, key=len, reverse=True)
        either = "|".join(map(re.escape, names))
        pattern = re.compile(rf"(?<![^\W_])(?<![\[/])(?P<cell>{either})(?![^\W_]|\.\d)")
        if found := cuts(pattern):
            lengthen(table, {c: ("station", m["cell"], rest) for c, (m, rest) in found.items()})
        else:
            own = set(pattern.findall(stem := Path(table.source).stem))
            table.add("station", own.pop() if len(own) == 1 else stem)


def _position(match: re.Match[str]) -> tuple[str, float]:
    """Return the header of a column of positions, and the one that a match of `PLACE` holds."""
    unit = re.sub("(?i)MP|PM", "mi", match["unit"] or match["before"] or "")
    return with_unit("x", unit), float(match["cell"].replace(",", "."))


def _names(table: Table) -> list[Column]:
    """Return the columns that may name the detectors, the likeliest first."""
    found = [column for column in table.free if column.means("station")]
    found += table.matching("id") + table.matching("name")
    if not found:
        table.require("station")
        raise table.error()
    return sorted(found, key=lambda column: (not column.role, -column.rank("station")))


def _join(table: Table, listed: Table, remarks: list[str]) -> list[np.ndarray]:
    """Keep the rows of the ``listed`` detectors, and add each one's position, lanes and road.

    Return, for those rows, the words in each column of the list.
    """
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
        some = ", ".join([*absent[:10], "..."][: len(absent)])
        if np.isnan(rows).all():
            raise table.error(
                f"its stations have no position in {listed.source}: {some}. If those are not "
                "their names, set 'sensors.columns={station:NAME}'."
            )
        remarks.append(f"Left out, with no position in {listed.source}: {some}.")
    table.frame, rows = table.frame[~np.isnan(rows)], rows[~np.isnan(rows)].astype(int)
    table.frame = table.frame.drop(columns=[c for c in table.free if c.means("x")])
    table.frame[place] = known["x"].loc[rows].to_numpy()
    for meaning in JOINED[1:]:
        if not table.matching(meaning) and (column := listed.take(meaning)):
            table.frame[column] = listed.frame[column].to_numpy()[rows]
    return [listed.words(column)[rows] for column in listed.frame]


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
        parts = [each(pd.Series(table.words(column)), _short) for column in columns]
        labels = parts[0] if len(parts) == 1 else parts[0] + "-" + parts[1]
        roads = sorted(pd.unique(labels))
        fitting = [label for label in roads if road is None or _is_named(label, str(road))]
        name = (fitting or roads)[0]
        if len(fitting) != 1:
            fault = "It holds several roads" if fitting else f"It has no road {road}"
            nulls = ",".join(f"{table.taken[column]}:null" for column in columns)
            table.ask(
                f"{fault}. Choose one of {', '.join((fitting or roads)[:40])}, as in "
                f"sensors.road={name}. If all are one road, set 'sensors.columns={{{nulls}}}'."
            )
        table.frame = table.frame[labels == name]
        if len(roads) > 1:
            remarks.append(f"The road is {name}, of {len(roads)} in the file.")
    point = re.search(r"(?<![A-Z])[NSEW]$", name)
    is_postmile = any(column.plain in POSTMILES for column in table.matching("x"))
    return (1 if point[0] in "NE" else -1) if point and is_postmile else 0


def _short(text: str) -> str:
    """Return a name in capitals, with "southbound" or "SB" as "S"."""
    return COMPASS.sub(r"\1", text.upper())


def _is_named(label: str, typed: str) -> bool:
    """Return whether "US101-S", "101 SB", "101" or "S" was typed for 101-S."""
    texts = map(_short, (typed, label, *label.rsplit("-", 1)))
    wanted, *own = (re.sub(r"^(I|US|SR|CA)\W*(?=\d)|[\W_]", "", text) for text in texts)
    return wanted in own

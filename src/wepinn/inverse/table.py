"""Readings from tables, as detectors and agencies write them."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from wepinn.data import pems
from wepinn.data.binding.variables import is_road, quantity_meaning
from wepinn.data.cells import TEXT
from wepinn.data.clock import Times
from wepinn.data.columns import Table, naming
from wepinn.data.conventions import Conventions
from wepinn.data.header import Expected
from wepinn.data.reader import Reader
from wepinn.data.reshaping import lengthened, stacked
from wepinn.data.stated_columns import name_columns, stated_headers
from wepinn.data.tables import read_table
from wepinn.data.time_columns import read_moment, read_times
from wepinn.data.units import SECOND, TIMES, Unit
from wepinn.errors import InputError, finite_number, one_of, true_or_false, warn
from wepinn.inverse.plausibility import check_road, check_unstated_time
from wepinn.inverse.quantities import OCCUPANCY, Columns, find_quantities, read_quantities
from wepinn.inverse.readings import MAX_STATIONS, Readings
from wepinn.problems.laws.base import Law
from wepinn.traffic.stations import Stations, one_road, stated_direction

# Columns that say something of a reading, and are none.
ABOUT = ("date", "station", "id", "lanes", "direction", "road", "lane type", "observed", "vehicle")
POSITION_KEYS = ["x", "position"]


@dataclass(eq=False)
class SensorFile:
    """``path`` is a file, a pattern of files, a DataFrame or a mapping of arrays.

    ``time_unit`` is the unit that the problem counts time in. ``decimal``, ``sheet``, ``axes``,
    ``columns`` and ``missing`` are as for `ProfileFile`. ``stations`` is a table of each
    detector's position. The others are for roads: ``road`` picks one of several, ``direction`` is
    "rising" or "falling" as the positions run with traffic, and ``vehicle_length``, in metres,
    turns occupancy into density. ``averaged`` says whether a reading is the mean over its interval,
    as it is by default for fixed detectors on a road whose times have a unit.
    """

    path: Any
    time_unit: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    axes: str | None = None
    _: KW_ONLY
    columns: Mapping[str, Any] | None = None
    missing: Any = None
    stations: Any = None
    road: str | int | None = None
    direction: str = "auto"
    vehicle_length: float | None = None
    averaged: bool | None = None
    heading: int = field(default=0, init=False, repr=False)
    """Once it is read: 1 or -1 if ``direction`` or the file says that positions rise or fall."""

    def read(self, law: Law) -> Readings:
        """The readings of what ``law`` can observe, in one unit of length and one of time."""
        return self.read_from(None, law, Conventions())[0]

    def read_from(self, start: Any, law: Law, run: Conventions) -> tuple[Readings, float | None]:
        """The readings, and the time ``start`` among them. They settle the units of ``run``."""
        self._check_options(law)
        remarks: list[str] = []
        table = self._long_table(law, remarks)
        time, place = table.require("time"), table.require("x")
        about = [index for meaning in ABOUT for index in table.candidates(meaning)]
        free = [i for i in range(table.width) if i not in (time, place, *about)]
        found = find_quantities(table, law, free, self.vehicle_length is not None)
        times = read_times(table, time, table.column(place))

        reader = Reader(table, run)
        self._settle_units(reader, law, found, times)
        t, x = reader.elapsed(time, times), reader.coordinate(place, "x")
        reader.notes["x"] += f", at {len(np.unique(x)):,} places"
        reader.used.update(about)
        if is_road(law) and run.time and not reader.time_unit(time, times).is_stated:
            check_unstated_time(reader, time, t, x)
        if (observed := table.find("observed")) is not None:
            reader.imputed = table.column(observed, gaps=True) == 0
            remarks.append(f"{reader.imputed.sum():,} rows are 0% observed, and so are gaps.")
        columns = read_quantities(reader, law, found, t, x, self._vehicle_length(reader))
        if is_road(law):
            remarks += check_road(reader, law, columns)
            direction = stated_direction(table, x) if self.direction == "auto" else self.direction
            self.heading = {"rising": 1, "falling": -1}.get(direction, 0)
        if units := " and ".join(filter(None, [run.length, run.time])):
            remarks.append(f"Parameters and results are in {units}.")
        vehicle = None
        if (index := table.find("vehicle")) is not None:
            ids, vehicle = np.unique(list(map(str, table.cells[index])), return_inverse=True)
            vehicle = np.where(np.isin(ids, ["", "nan"])[vehicle], -1, vehicle)
        readings = Readings.from_columns(t, x, columns, vehicle)
        is_fixed = len(np.unique(x)) <= min(MAX_STATIONS, len(x) / 4)
        if self.averaged or (self.averaged is None and is_road(law) and run.time and is_fixed):
            readings = replace(readings, period=readings.interval)
        reader.report(f"{len(readings):,} readings", *remarks)
        _warn_of_repeats(table, readings)
        return readings, _start(start, times, run)

    def _check_options(self, law: Law) -> None:
        stated_headers(self.columns, "sensors")
        one_of("sensors.direction", self.direction, ("auto", "rising", "falling"))
        if self.averaged is not None:
            true_or_false("sensors.averaged", self.averaged)
        direction = None if self.direction == "auto" else self.direction
        options = {"road": self.road, "direction": direction, "vehicle_length": self.vehicle_length}
        for key, value in options.items():
            if value is not None and not is_road(law):
                raise InputError(f"sensors.{key} is for pde=traffic or lwr. Leave it out.")

    def _long_table(self, law: Law, remarks: list[str]) -> Table:
        """One row for each time and place, of one road, with its position."""
        columns, stations = dict(self.columns or {}), None
        if self.stations is not None:
            theirs = {key: columns.pop(key) for key in POSITION_KEYS if key in columns}
            stations = Stations.read(self.stations, theirs, self.decimal)
        tables = [self._table(path, columns, stations) for path in _paths(self.path)]
        table = tables[0]
        if len(tables) > 1:
            table = stacked(tables)
            table.source = str(self.path)
        name_columns(table, columns)
        if stations:
            table = stations.join(table, remarks)
        elif not table.candidates("x"):
            raise table.error(
                f"one column must be named x, and the columns are {table.listing()}. Name it so"
                f"{table.or_set('x')}. Or give each detector's position in a table, with "
                "sensors.stations=..., or in its header, as in 'speed at 1.5 km [km/h]'."
            )
        return one_road(table, self.road, remarks) if is_road(law) else table

    def _table(self, path: Any, columns: dict[str, Any], stations: Stations | None) -> Table:
        expected = Expected(stated_headers(columns, "sensors"), stations is not None)
        options: dict[str, Any] = {"sheet": self.sheet, "axes": self.axes, "missing": self.missing}
        table = read_table(path, self.decimal, key="sensors", expected=expected, **options)
        pems.rename_columns(table)
        places = [*POSITION_KEYS, "station", *(["id"] if stations else [])]
        if any(key in columns or table.candidates(key) for key in places):
            return table
        wide = lengthened(table, stations.rows if stations else ())
        # The series of one station has that station's name only in its own.
        words = re.findall(r"[^\W_]+", Path(table.source).stem)
        named = [word for word in words if stations and word in stations.rows]
        if wide is table and len(named) == 1:
            table.add("station", np.full(len(table), named[0], TEXT))
        return wide

    def _settle_units(self, reader: Reader, law: Law, found: Columns, times: Times) -> None:
        """Numbers keep their units. A clock takes that of the rates, and so does a postmile."""
        table, run = reader.table, reader.run
        time, place = table.require("time"), table.require("x")
        run.is_one_pair, run.starts_by_clock = True, times.is_clock
        units = [
            reader.unit(indices[0], name, quantity_meaning(law, name))
            for name, indices in found.items()
            if name != OCCUPANCY
        ]
        ruler = reader.unit(place, "x", "x")
        rulers = [ruler, *units] if table.unit(place) else [*units, ruler]
        run.length = next((unit.length for unit in rulers if unit.length), None)
        clock = reader.time_unit(time, times)
        rates = sorted(units, key=lambda unit: unit.length is None)  # a speed before a flow
        rate_time = next((unit.time for unit in rates if unit.time), None)
        run.time = reader.own_time(time, times) or rate_time or clock.time
        if self.time_unit is not None:
            if clock.time is None:
                raise table.error(
                    "sensors.time_unit converts times, but this column of times has no unit. "
                    "Name it like 't [s]', or leave sensors.time_unit out."
                )
            run.time = one_of("sensors.time_unit", self.time_unit, TIMES)

    def _vehicle_length(self, reader: Reader) -> float | None:
        if self.vehicle_length is None:
            return None
        metres = finite_number("sensors.vehicle_length", self.vehicle_length, above=0)
        if not 1 <= metres <= 40:
            raise InputError(
                f"sensors.vehicle_length is in metres, such as 6.5, and not {metres:g}."
            )
        if reader.run.length is None:
            table = reader.table
            raise table.error(
                "sensors.vehicle_length is in metres, and no column has a unit of length. Add one "
                f"to the header{table.or_set('x', table.require('x'), 'km')}."
            )
        return Unit(metres, "m", 1).into(reader.run.length, None)


def _paths(path: Any) -> list[Any]:
    if not isinstance(path, str | os.PathLike) or "*" not in str(path) or os.path.exists(path):
        return [path]
    return sorted(glob.glob(os.path.expanduser(path))) or [path]


def _warn_of_repeats(table: Table, readings: Readings) -> None:
    order = np.lexsort((readings.t, readings.x, readings.kinds))
    parts = readings.t, readings.x, readings.kinds, readings.values
    t, x, kinds, values = (np.diff(part[order]) for part in parts)
    if count := ((t == 0) & (x == 0) & (kinds == 0) & (values != 0)).sum():
        warn(
            f"In {table.source}, {count:,} readings differ from another at the same time and "
            "place, and all are fitted. If they are of different days, add the dates. If they are "
            "of different lanes, the results are for one lane."
        )


def _start(start: Any, times: Times, run: Conventions) -> float | None:
    """A number is in the run's unit, unless the table writes its clock as such numbers."""
    is_number = isinstance(start, Real) and not (times.is_clock and times.notation)
    if start is None or is_number:
        return start
    with naming("sensors.start"):
        moment = read_moment(start, times)
        seconds = -times.since(moment).min() if moment.is_clock else moment.values[0]
    return float(seconds) * SECOND.into(None, run.time)

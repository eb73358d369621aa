"""Readings from tables, as detectors and agencies write them.

What a road's detectors measure becomes density, speed and flow over all lanes. The result is
checked against what a road can carry, and against flow = density times speed.
"""

import re
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from wepinn.data import pd
from wepinn.data.binding.binder import ROAD_LIMITS, Binder, Note, is_road
from wepinn.data.conventions import Conventions
from wepinn.data.names import Column
from wepinn.data.table import Source, Table, each, naming
from wepinn.data.times import Times, read_moment, read_times, usual_step
from wepinn.data.units import SECOND, Unit
from wepinn.errors import InputError, finite_number, one_of, true_or_false, warn
from wepinn.inverse.observables import observable_names
from wepinn.inverse.readings import MAX_STATIONS, Readings
from wepinn.problems.laws.base import Law
from wepinn.traffic.stations import keep_one_road, long_table

HEADINGS = {"auto": 0, "rising": 1, "falling": -1}
STAMPS = {"start": 0.5, "middle": 0.0, "end": -0.5}  # the intervals from a time to the middle

# Factors between flow and density times speed. Averaging over time alone makes up to the first.
DOUBTFUL, WRONG = 1.25, 2.0
FEWEST_TRIPLES, LANE_POINT_SECONDS = 5, 300
Columns = dict[str, np.ndarray]


@dataclass(eq=False)
class SensorFile(Source):
    """Readings come from ``path``: a file, a pattern of files, a DataFrame or a mapping of arrays.

    Beside the options of `Source`, ``stations`` is a table of each detector's position.
    ``averaged`` says whether a reading is the mean over its interval, as it is by default for fixed
    detectors on a road whose times have a unit, and ``stamp`` whether its time is then the "start",
    "middle" or "end" of that interval. The others are for roads: ``road`` picks one of several,
    ``direction`` is "rising" or "falling" as the positions run with traffic, and
    ``vehicle_length``, in metres, turns occupancy into density.
    """

    _: KW_ONLY
    stations: Any = None
    averaged: bool | None = None
    stamp: str | None = None
    road: str | int | None = None
    direction: str = "auto"
    vehicle_length: float | None = None
    heading: int = field(default=0, init=False, repr=False)
    """Once it is read: 1 or -1 if ``direction`` or the file says that positions rise or fall."""

    def read(self, law: Law) -> Readings:
        """Return the readings of what ``law`` can observe, in one unit of length and of time."""
        return self.read_from(None, law, Conventions())[0]

    def read_from(self, start: Any, law: Law, run: Conventions) -> tuple[Readings, float | None]:
        """Return the readings, and the time ``start`` among them. They settle ``run``'s units."""
        self._check_options(law)
        names, remarks = observable_names(law), list[str]()
        table = long_table(self, self.stations, names, remarks)
        stated = keep_one_road(table, self.road, remarks) if is_road(law) else 0
        self.heading = HEADINGS[self.direction] or stated
        binder = Binder(table, run, law)
        table, binder.remarks = binder.table, remarks

        clock = table.require("t", "time", "date")
        place = table.require("x", hint=" Or give the detectors' positions with sensors.stations.")
        vehicle, lane = _vehicles(table, clock), _numbered(table, table.take("lane"))
        times = read_times(table, clock, _series(table, place, vehicle, lane))
        found = self._find(binder, names)
        self._settle_units(binder, {"t": clock, "x": place, **found}, times)
        x = binder.values(place, "x", gaps=False)
        times, period = self._averaging(binder, clock, times, x, vehicle is not None)
        t = binder.elapsed(clock, times)

        readings = replace(self._measured(binder, found, t, x, vehicle), period=period)
        if is_road(law) and vehicle is not None:
            readings = self._one_way(binder, readings)
        if is_road(law) and table.questions and not self.heading and vehicle is None:
            table.ask(
                "Do positions rise or fall along the traffic? Unless the readings show that, set "
                "sensors.direction=rising or falling."
            )
        binder.check()
        if is_road(law):
            check_road(binder, readings)
        _report(binder, readings, len(np.unique(t + 1j * x)))
        return readings, _start(start, times, clock, run)

    def _check_options(self, law: Law) -> None:
        one_of("sensors.direction", self.direction, list(HEADINGS))
        one_of("sensors.stamp", self.stamp or "middle", list(STAMPS))
        if self.averaged is not None:
            true_or_false("sensors.averaged", self.averaged)
        if self.averaged is False and self.stamp:
            raise InputError("sensors.stamp is for means over intervals, and averaged is false.")
        length = self.vehicle_length
        if length is not None and not 1 <= finite_number("sensors.vehicle_length", length) <= 40:
            raise InputError("sensors.vehicle_length is in metres, such as 6.5.")
        for key in ("road", "direction", "vehicle_length"):
            if getattr(self, key) not in (None, "auto") and not is_road(law):
                raise InputError(f"sensors.{key} is for pde=traffic or lwr. Leave it out.")

    def _find(self, binder: Binder, names: list[str]) -> dict[str, Column]:
        """Return the column of each quantity that was measured."""
        table = binder.table
        for name in ("station", "lanes", "observed"):  # which say something of a reading
            table.take(name)
        found = {"occupancy": table.require("occupancy")} if self.vehicle_length else {}
        found |= binder.find(names)
        if self.vehicle_length and names[0] in found:
            raise table.error("it has a density already. Leave sensors.vehicle_length out.")
        if not found:
            wanted = ", ".join(binder.meaning(name) or name for name in names)
            question = f"The law can use readings of {wanted}. Which of {table.listing()} has one?"
            if table.matching("occupancy"):
                question += " Occupancy needs sensors.vehicle_length."
            table.ask(question, names[0], "NAME [unit]")
            raise table.error()
        return found

    def _settle_units(self, binder: Binder, columns: dict[str, Column], times: Times) -> None:
        """Choose the run's units: those of x and t, or of rates beside a postmile or clock."""
        run, clock = binder.run, columns["t"]
        run.is_one_pair, run.starts_by_clock = True, times.is_clock
        measured = {name: c for name, c in columns.items() if name not in ("t", "x", "occupancy")}
        binder.settle_time(clock, times, measured)
        rulers = ["x", *measured] if columns["x"].unit else [*measured, "x"]
        run.length = next(filter(None, (binder.unit(columns[n], n).length for n in rulers)), None)
        # On a road, bare numbers beside a stated unit could be in any. A speed links both kinds.
        has_speed = any(binder.meaning(name) == "velocity" for name in measured)
        has_length = run.length or self.vehicle_length or (has_speed and run.time)
        has_time = run.time or (has_speed and has_length)
        # A scalar law's only variable may stay in the unit of its typed parameters.
        is_alone = binder.law and tuple(measured) == binder.law.variables == ("u",)
        for name, column in columns.items() if is_road(binder.law) else ():
            unit = binder.unit(column, name, times.unit if name == "t" else None)
            is_needed = has_time if name in ("t", "flow") else has_length and name != "occupancy"
            if is_needed and not column.unit and unit == Unit() and not (is_alone and name == "u"):
                binder.ask_unit(column, name)

    def _averaging(
        self, binder: Binder, clock: Column, times: Times, x: np.ndarray, has_probes: bool
    ) -> tuple[Times, float]:
        """Return the middles of the readings' intervals, and their length, or 0 for instants."""
        stamp = self.stamp or _stated_stamp(clock, times)
        is_fixed = stamp or len(np.unique(x)) <= min(MAX_STATIONS, len(x) / 4)
        are_loops = is_road(binder.law) and binder.run.time and is_fixed and not has_probes
        if not ((self.stamp or are_loops) if self.averaged is None else self.averaged):
            return times, 0.0
        if not (step := usual_step(times.values, x)):
            if self.stamp:
                raise binder.table.error("sensors.stamp needs two or more times at one place.")
            return times, 0.0
        length = f"{step:.6g} {times.unit}".strip()
        named = stamp or "middle, unless sensors.stamp says start or end"
        binder.remarks.append(f"A reading is the mean over {length}, and its time is the {named}.")
        period = step * binder.unit(clock, "t", times.unit).into(None, binder.run.time)
        return times.shifted(STAMPS[stamp or "middle"] * step), period

    def _measured(
        self,
        binder: Binder,
        found: dict[str, Column],
        t: np.ndarray,
        x: np.ndarray,
        vehicle: np.ndarray | None,
    ) -> Readings:
        """Return the readings in the columns ``found``. A road's are for all of its lanes."""
        table, law, step, columns, per_lane = binder.table, binder.law, usual_step(t, x), {}, []
        assert law
        for name, column in found.items():
            if self.vehicle_length and name == "occupancy":
                name = law.variables[0]
                columns[name] = density_of_a_lane(binder, name, column, self.vehicle_length)
                per_lane.append(name)
            else:
                columns[name] = binder.values(column, name, step=step)
                per_lane += [name] if binder.unit(column, name).per_lane else []
        about = {name: column for column, name in table.taken.items()}
        if "observed" in about and (imputed := table.numbers(about["observed"], True) == 0).any():
            binder.remarks.append(f"{imputed.sum():,} rows are 0% observed, and so are gaps.")
            columns = {name: np.where(imputed, np.nan, values) for name, values in columns.items()}
        if all(np.isnan(values).all() for values in columns.values()):
            raise table.error("every cell of the measured quantities is empty. Check the export.")
        lanes = table.words(about["lane"]) if "lane" in about else None
        if vehicle is None:
            _check_repeats(binder, t, x, lanes, columns)
        if is_road(law) and lanes is not None and vehicle is None:
            t, x, columns = over_lanes(binder, t, x, lanes, _with_values(columns))
        elif is_road(law):
            seconds = step / SECOND.into(None, binder.run.time)
            columns = times_lanes(binder, columns, per_lane, about.get("lanes"), seconds)
        if not (columns := _with_values(columns)):
            raise table.error("at no time has a station a reading for each of its lanes.")
        return Readings.from_columns(t, x, columns, vehicle)

    def _one_way(self, binder: Binder, readings: Readings) -> Readings:
        """Take the direction from the vehicles' tracks. Of two, ``direction`` picks one."""
        table, ids = binder.table, readings.vehicle
        tracks = pd.DataFrame({"id": ids, "t": readings.t, "x": readings.x}).sort_values("t")
        # Steps are counted and not added, since a vehicle on a ring jumps back once in each lap.
        steps = np.sign(tracks.groupby("id")["x"].diff().where(tracks["id"] >= 0))
        votes = steps.groupby(tracks["id"]).transform("sum").sort_index().to_numpy()
        moves = steps.abs().groupby(tracks["id"]).transform("sum").sort_index().to_numpy()
        # A vehicle that stands wanders both ways.
        ways = np.sign(votes) * (abs(votes) > np.maximum(moves / 2, 2))
        if not self.heading and ways.min() < 0 < ways.max():
            table.ask("Vehicles drive both ways. Pick one: sensors.direction=rising or falling.")
        self.heading = self.heading or int(np.sign(ways.sum()))
        if not (against := ways * self.heading < 0).any():
            return readings
        if not (ways * self.heading > 0).any():
            raise table.error("every vehicle drives the other way. Correct sensors.direction.")
        binder.remarks.append(f"Left out: {against.sum():,} readings of oncoming vehicles.")
        return readings[~against]


def _numbered(table: Table, column: Column | None) -> np.ndarray | None:
    """Return a column of names as numbers from 0, with -1 for a gap."""
    return pd.factorize(pd.Series(table.words(column)).replace("", None))[0] if column else None


def _vehicles(table: Table, clock: Column) -> np.ndarray | None:
    """Return each row's vehicle. A name that many rows have at one time is a class of vehicles."""
    if not (column := table.take("vehicle")):
        return None
    ids = pd.DataFrame({"id": _numbered(table, column), "t": table.frame[clock].to_numpy()})
    named = ids[ids["id"] >= 0]
    if len(named) and (column.role or named.duplicated().mean() < 1 / 3):
        return ids["id"].to_numpy()
    del table.taken[column]
    return None


def _series(table: Table, place: Column, vehicle: Any, lane: Any) -> np.ndarray:
    """Number the rows that follow each other in time: those of one file, lane and instrument."""
    index = table.frame.index
    keys = {
        "instrument": table.numbers(place) if vehicle is None else vehicle,
        "lane": lane if vehicle is None and lane is not None else 0,
        "file": index.get_level_values(0) if index.nlevels > 1 else 0,
    }
    return pd.DataFrame(keys).groupby(list(keys)).ngroup().to_numpy()


def _stated_stamp(clock: Column, times: Times) -> str | None:
    """Return where the times lie in their intervals, if the cells or the header say so."""
    if times.notation == "interval" or re.search("start|begin", clock.plain):
        return "start"
    return "end" if re.search("^end|end(ing)?$", clock.plain) else None


def _with_values(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: values for name, values in columns.items() if not np.isnan(values).all()}


def _check_repeats(
    binder: Binder, t: np.ndarray, x: np.ndarray, lanes: Any, columns: dict[str, np.ndarray]
) -> None:
    """Ask about readings that differ at one time, place and lane, unless they are few."""
    keys = {"t": t, "x": x, "lane": 0 if lanes is None else pd.factorize(lanes)[0]}
    points = pd.DataFrame(keys).groupby(list(keys)).ngroup().to_numpy()
    repeats, total = 0, 0
    for values in columns.values():
        known = pd.DataFrame({"point": points, "value": values}).dropna()
        repeats += known.drop_duplicates()["point"].duplicated().sum()
        total += len(known)
    finding = f"{repeats:,} readings differ from another at the same time and place."
    if is_road(binder.law) and repeats > 0.1 * total:
        question = "Which column tells them apart, as the lane, road, direction, date or vehicle?"
        binder.table.ask(f"{finding} {question}", "lane" if lanes is None else "road", "NAME")
    elif repeats:
        outcome = "All are fitted." if lanes is None else "The first of each lane counts."
        warn(f"In {binder.table.source}, {finding} {outcome}")


def _report(binder: Binder, readings: Readings, points: int) -> None:
    """Log the readings as the run gets them. A gap is one of the table's ``points`` without one."""
    notes, run = binder.notes, binder.run
    for name in readings.names:
        values = readings.of(name).values
        gaps = np.full(max(points - len(values), 0), np.nan)
        notes[name] = notes[name]._replace(values=np.append(values, gaps))
    places = f"{notes['x'].remark}, at {len(np.unique(readings.x)):,} places"
    notes["x"] = notes["x"]._replace(remark=places)
    if units := " and ".join(filter(None, [run.length, run.time])):
        binder.remarks.append(f"Parameters and results are in {units}.")
    binder.report(f"{len(readings):,} readings")


def _start(start: Any, times: Times, clock: Column, run: Conventions) -> float | None:
    """Return ``start`` in the run's unit. A number is in that unit, unless the clock has such."""
    is_in_numbers = times.is_clock and times.notation not in ("", "interval")
    if start is None or (isinstance(start, Real) and not is_in_numbers):
        return None if start is None else float(start)
    with naming("sensors.start"):
        moment = read_moment(start, f"{times.notation} {clock.unit}")
        if moment.is_clock and not times.is_clock:
            raise InputError(f"{start} is a clock time, and the table has none. Give a number.")
        seconds = -times.since(moment).min() if moment.is_clock else moment.values[0]
    return float(seconds) * SECOND.into(None, run.time)


def density_of_a_lane(binder: Binder, name: str, occupancy: Column, length: float) -> np.ndarray:
    """Return the share of the time for which a loop is covered, over the ``length`` in metres."""
    share = binder.values(occupancy, "occupancy")
    is_percent = binder.unit(occupancy, "occupancy").is_stated
    is_percent |= not occupancy.unit and bool((share > 1).any())  # which no fraction can be
    density = (
        share / (100 if is_percent else 1) / Unit(length, "m", 1).into(binder.run.length, None)
    )
    binder.notes[name] = Note(density, f"veh/{binder.run.length}", ", from the occupancy")
    del binder.notes["occupancy"]
    return density


def times_lanes(
    binder: Binder, columns: Columns, per_lane: list[str], count: Column | None, seconds: float
) -> Columns:
    """Multiply the quantities ``per_lane`` by the ``count`` of lanes. Rows are ``seconds`` apart.

    A road stays that of one lane if the file says so of every quantity, and the count is constant.
    """
    table = binder.table
    totals = [n for n in columns if n not in per_lane and binder.meaning(n) != "velocity"]
    if count is None or not per_lane:
        if per_lane and totals and len(columns) < 3:  # of three, `check_road` finds a misfit
            example = "[veh/h/lane]" if totals[0] == "flow" else "[veh/km/lane]"
            table.ask(
                f"{per_lane[0]} is for one lane. Is {totals[0]} too? If it is for all, add a "
                "column lanes, here or in sensors.stations.",
                totals[0],
                example,
            )
        return columns
    lanes = table.numbers(count, gaps=True)
    if count.plain == "lanepoints":  # PeMS counts one for each lane and five minutes
        lanes = lanes / max(seconds / LANE_POINT_SECONDS, 1)
    lanes = np.where(lanes < 1, np.nan, lanes)
    if not (totals or "occupancy" in table.taken.values() or len(set(lanes[lanes > 0])) > 1):
        return columns
    for name in per_lane:
        note = binder.notes[name]
        binder.notes[name] = note._replace(remark=f"{note.remark}, times the lanes")
    _forget_lanes(binder)
    return columns | {name: lanes * columns[name] for name in per_lane}


def over_lanes(
    binder: Binder, t: np.ndarray, x: np.ndarray, lanes: np.ndarray, columns: Columns
) -> tuple[np.ndarray, np.ndarray, Columns]:
    """Add up the lanes at each time and place, where the table has no total of its own.

    A gap in a lane is a gap in the total, unless the station has no such lane. The speed is the
    total flow over the total density, so that the three still agree.
    """
    lanes = each(lanes, lambda lane: "all" if lane.lower() in ("", "all", "total") else lane)
    index = pd.MultiIndex.from_arrays([t, x, lanes], names=["t", "x", "lane"])
    wide = pd.DataFrame(columns, index).groupby(["t", "x", "lane"]).first().unstack("lane")
    own, totals = sorted(set(lanes) - {"all"}), {}
    for name in columns:
        cells = wide[name][own]
        if binder.meaning(name) == "velocity":
            flows = cells * 0 + 1  # for want of any weights
            for other in sorted(columns.keys() - {name}, key=lambda other: other == "flow"):
                flows = wide[other][own] * (1 if other == "flow" else cells)
            flows = flows.where(cells.notna())
            total = flows.sum(axis=1) / (flows / cells).sum(axis=1)
        else:
            exists = cells.notna().groupby("x").transform("any")
            total = cells.where(exists, 0).sum(axis=1, skipna=False).where(exists.any(axis=1))
        totals[name] = wide[name].drop(columns=own).max(axis=1).fillna(total).to_numpy(float)
    if len(own) > 1:
        binder.remarks.append(f"Up to {len(own)} lanes are added up at each place.")
        _forget_lanes(binder)
    t, x = (wide.index.get_level_values(axis).to_numpy() for axis in "tx")
    return t, x, totals


def _forget_lanes(binder: Binder) -> None:
    """Make the run's units those of all lanes, which its other tables must then have too."""
    units = binder.run.units
    for kind, (unit, _) in units.items():
        if unit.per_lane:
            units[kind] = unit._replace(per_lane=False), unit.written(None, None)


def check_road(binder: Binder, readings: Readings) -> None:
    """Refuse or warn of readings that no road has."""
    run, table = binder.run, binder.table
    names = {binder.meaning(name): name for name in readings.names}
    for kind in (kind for kind in ROAD_LIMITS if kind in names and kind in run.units):
        unit, values = run.units[kind][0], readings.of(names[kind]).values
        in_si = Unit(ROAD_LIMITS[kind], "m", unit.length_power, "s", unit.time_power)
        limit = in_si.into(run.length, run.time)
        if share := ((values > limit) | (values < -0.05 * limit)).mean():
            finding = (
                f"{share:.1%} of {names[kind]} lies outside 0 to {limit:.3g} "
                f"{unit.written(run.length, run.time)}, which no road has. Check its unit in "
                "sensors.columns, or set sensors.missing."
            )
            if share > 0.5:
                raise table.error(finding)
            warn(f"In {table.source}, {finding}")
    if not ROAD_LIMITS.keys() <= names.keys():
        return
    columns = readings.columns()
    v, flow, rho = (columns[names[kind]] for kind in ("velocity", "flow", "density"))
    if (usable := (rho > 0) & (v > 0) & (flow > 0)).sum() < FEWEST_TRIPLES:
        return
    ratio = np.median(flow[usable] / (rho * v)[usable])
    finding = f"The flow is typically {ratio:.3g} times density times speed."
    advice = "Check the units in sensors.columns, the lanes, and any sensors.vehicle_length."
    if not 1 / WRONG < ratio < WRONG:
        raise table.error(f"{finding} {advice}")
    if not 1 / DOUBTFUL < ratio < DOUBTFUL:
        warn(f"{table.source}: {finding} {advice}")
    binder.remarks.append(finding)

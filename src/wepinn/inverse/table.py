"""Readings from tables, as detectors and agencies write them."""

from __future__ import annotations

import re
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from wepinn.data import pd
from wepinn.data.binding.binder import ROAD_LIMITS, Binder, is_road
from wepinn.data.conventions import Conventions
from wepinn.data.names import Column
from wepinn.data.table import Source, naming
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
Columns = dict[str, np.ndarray]


@dataclass(eq=False)
class SensorFile(Source):
    """``path`` is a file, a pattern of files, a DataFrame or a mapping of arrays.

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
        """Return the readings of what ``law`` can observe, in one unit of length and one of time."""
        return self.read_from(None, law, Conventions())[0]

    def read_from(self, start: Any, law: Law, run: Conventions) -> tuple[Readings, float | None]:
        """Return the readings, and the time ``start`` among them. They settle ``run``'s units."""
        self._check_options(law)
        names, remarks = observable_names(law), list[str]()
        table = long_table(self, self.stations, names, remarks)
        stated = keep_one_road(table, self.road, remarks) if is_road(law) else 0
        binder = Binder(table, run, law)
        table = binder.table
        if not table.matching("x"):
            table.ask(
                "Where are the detectors? Give their positions with sensors.stations, or name a column.",
                "x",
                "NAME [km]",
            )
            table.add("x [1]", np.arange(len(table)))
        clock, place = table.require("t", "time", "date"), table.require("x")
        about = {name: table.take(name) for name in ("vehicle", "lane", "lanes", "observed")}
        ids = {
            n: pd.factorize(pd.Series(table.words(c)).replace("", None))[0]
            for n in ("vehicle", "lane")
            if (c := about[n])
        }
        # The rows of one file, place and lane, or of one vehicle, follow each other in time.
        keys = [
            ids.get("vehicle", table.numbers(place)),
            ids.get("lane", 0),
            table.frame.index.get_level_values(0) if table.frame.index.nlevels > 1 else 0,
        ]
        series = pd.DataFrame(dict(enumerate(keys))).groupby([0, 1, 2]).ngroup().to_numpy()
        times = read_times(table, clock, series)
        found = self._find(binder, names)
        self._settle_units(binder, {"t": clock, "x": place, **found}, times)
        x = binder.values(place, "x", gaps=False)
        times, period = self._averaging(binder, clock, times, x)
        t = binder.elapsed(clock, times)
        columns = {name: binder.values(c, name, step=usual_step(t, x)) for name, c in found.items()}
        if (
            about["observed"]
            and (imputed := table.numbers(about["observed"], gaps=True) == 0).any()
        ):
            remarks.append(f"{imputed.sum():,} rows are 0% observed, and so are gaps.")
            columns = {name: np.where(imputed, np.nan, values) for name, values in columns.items()}
        if is_road(law):
            columns = self._road_quantities(
                binder, found, columns, about, usual_step(times.values, x)
            )
        if is_road(law) and about["lane"] and not about["vehicle"]:
            t, x, columns = _over_lanes(binder, t, x, table.words(about["lane"]), columns)
        columns = {name: values for name, values in columns.items() if not np.isnan(values).all()}
        if not columns:
            raise table.error("every cell of the measured quantities is empty. Check the export.")
        readings = replace(Readings.from_columns(t, x, columns, ids.get("vehicle")), period=period)
        self.heading = HEADINGS[self.direction] or stated
        if is_road(law) and readings.vehicle is not None:
            readings = self._one_way(binder, readings, remarks)
        _check_repeats(binder, readings)
        binder.check()
        if is_road(law):
            remarks += _check_road(binder, readings)
        binder.notes["x"] += f", at {len(np.unique(x)):,} places"
        if units := " and ".join(filter(None, [run.length, run.time])):
            remarks.append(f"Parameters and results are in {units}.")
        binder.report(f"{len(readings):,} readings", *remarks)
        return readings, _start(start, times, clock, run)

    def _check_options(self, law: Law) -> None:
        one_of("sensors.direction", self.direction, list(HEADINGS))
        one_of("sensors.stamp", self.stamp or "middle", list(STAMPS))
        if (
            self.averaged is not None
            and not true_or_false("sensors.averaged", self.averaged)
            and self.stamp
        ):
            raise InputError(
                "sensors.stamp is for means over intervals. Leave sensors.averaged out."
            )
        if (
            self.vehicle_length is not None
            and not 1 <= finite_number("sensors.vehicle_length", self.vehicle_length) <= 40
        ):
            raise InputError("sensors.vehicle_length is in metres, such as 6.5.")
        for key in ("road", "direction", "vehicle_length"):
            if getattr(self, key) not in (None, "auto") and not is_road(law):
                raise InputError(f"sensors.{key} is for pde=traffic or lwr. Leave it out.")

    def _find(self, binder: Binder, names: list[str]) -> dict[str, Column]:
        """Return the column of each quantity that was measured."""
        table = binder.table
        table.take("station")
        occupancy = table.require("occupancy") if self.vehicle_length else None
        found = ({"occupancy": occupancy} if occupancy else {}) | binder.find(names)
        if occupancy and names[0] in found:
            raise table.error("it has a density already. Leave sensors.vehicle_length out.")
        if not found:
            wanted = ", ".join(binder.meaning(name) or name for name in names)
            hint = " Occupancy needs sensors.vehicle_length." * bool(table.matching("occupancy"))
            question = (
                f"The law can use readings of {wanted}. Which of {table.listing()} hold them?"
            )
            table.ask(question + hint, names[0], "NAME [unit]")
        return found

    def _settle_units(self, binder: Binder, columns: dict[str, Column], times: Times) -> None:
        """Choose the run's units: those of x and t, but for a postmile or a clock those of rates."""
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
        for name, column in columns.items() if is_road(binder.law) else ():
            unit = binder.unit(column, name, times.unit if name == "t" else None)
            is_needed = has_time if name in ("t", "flow") else has_length and name != "occupancy"
            if is_needed and not column.unit and unit == Unit():
                binder.ask_unit(column, name)

    def _averaging(
        self, binder: Binder, clock: Column, times: Times, x: np.ndarray
    ) -> tuple[Times, float]:
        """Return the times at the middles of their intervals, and the intervals' length or else 0."""
        is_fixed = len(np.unique(x)) <= min(MAX_STATIONS, len(x) / 4)
        is_start = times.notation == "interval" or re.search("start|begin", clock.plain)
        stamp = self.stamp or ("start" if is_start else "end" if "end" in clock.plain else None)
        by_default = self.stamp or (is_road(binder.law) and binder.run.time and (is_fixed or stamp))
        if not (by_default if self.averaged is None else self.averaged):
            return times, 0.0
        step, unit = usual_step(times.values, x), binder.unit(clock, "t", times.unit)
        if self.stamp and not step:
            raise binder.table.error("sensors.stamp needs two or more times at one place.")
        binder.notes["intervals"] = (
            f"{step:.6g} {times.unit}, each named by its {stamp or 'middle, unless sensors.stamp says start or end'}"
        )
        return times.shifted(STAMPS[stamp or "middle"] * step), step * unit.into(
            None, binder.run.time
        )

    def _road_quantities(
        self,
        binder: Binder,
        found: dict[str, Column],
        columns: Columns,
        about: dict[str, Any],
        seconds: float,
    ) -> Columns:
        """Return the columns with occupancy as density, and one lane's values for all lanes."""
        table, run, density = binder.table, binder.run, binder.law.variables[0]  # type: ignore[union-attr]
        per_lane = [name for name, column in found.items() if binder.unit(column, name).per_lane]
        if self.vehicle_length:
            share, unit = columns.pop("occupancy"), found["occupancy"].unit
            is_percent = binder.unit(found["occupancy"], "occupancy").is_stated or (
                not unit and (share > 1).any()
            )
            length = Unit(self.vehicle_length, "m", 1).into(run.length, None)
            columns, per_lane = (
                {density: share / (100 if is_percent else 1) / length, **columns},
                [density, *per_lane],
            )
            binder.note(density, columns[density], f"veh/{run.length} in a lane")
        totals = [n for n in columns if n not in per_lane and binder.meaning(n) != "velocity"]
        if not about["lane"] and not about["lanes"] and per_lane and totals and len(columns) < 3:
            table.ask(
                f"{per_lane[0]} is for one lane. If {totals[0]} is for all, add a column lanes, here "
                "or in sensors.stations. If it is for one,",
                totals[0],
                "[veh/h/lane]",
            )
        if per_lane and about["lanes"] and not about["lane"]:
            lanes = table.numbers(about["lanes"], gaps=True)
            # PeMS counts a lane point for each lane and five minutes.
            lanes /= max(seconds / 300, 1) if about["lanes"].plain == "lanepoints" else 1
            lanes[lanes < 1] = np.nan
            for name in per_lane if totals or self.vehicle_length or np.nanstd(lanes) else ():
                columns[name] = lanes * columns[name]
                binder.note(name, columns[name], "over all lanes")
                if (kind := binder.meaning(name) or "") in run.units:
                    run.units[kind] = (
                        run.units[kind][0]._replace(per_lane=False),
                        run.units[kind][1],
                    )
        return columns

    def _one_way(self, binder: Binder, readings: Readings, remarks: list[str]) -> Readings:
        """Take the direction from the vehicles' tracks. Of two, ``direction`` picks one."""
        tracks = pd.DataFrame(
            {"id": readings.vehicle, "t": readings.t, "x": readings.x}
        ).sort_values("t")
        # Steps are counted and not added, since a vehicle on a ring jumps back once in each lap.
        steps = np.sign(tracks.groupby("id")["x"].diff().where(tracks["id"] >= 0))
        votes = steps.groupby(tracks["id"]).transform("sum").sort_index().to_numpy()
        ways = np.sign(votes) * (abs(votes) > 2)  # a vehicle that stands wanders a little
        if not self.heading and ways.min() < 0 < ways.max():
            binder.table.ask(
                "Vehicles drive both ways. Pick one: sensors.direction=rising or falling."
            )
        self.heading = self.heading or int(np.sign(ways.sum()))
        if not (against := ways * self.heading < 0).any():
            return readings
        if not (ways * self.heading > 0).any():
            raise binder.table.error(
                "every vehicle drives the other way. Correct sensors.direction."
            )
        remarks.append(
            f"Left out: {against.sum():,} readings of vehicles that drive the other way."
        )
        return readings[~against]


def _over_lanes(
    binder: Binder, t: np.ndarray, x: np.ndarray, lanes: np.ndarray, columns: Columns
) -> tuple[np.ndarray, np.ndarray, Columns]:
    """Add up the lanes at each time and place, where the table has no total of its own.

    A gap in a lane is a gap in the total, unless the station has no such lane. The speed is the
    total flow over the total density, so that the three still agree.
    """
    rows = pd.DataFrame(columns, pd.MultiIndex.from_arrays([t, x, lanes], names=["t", "x", "lane"]))
    _check_repeats(
        binder, Readings.from_columns(t, pd.factorize(rows.index.droplevel("t"))[0], columns)
    )
    wide, totals = rows.groupby(["t", "x", "lane"]).first().unstack("lane"), {}
    own = [lane for lane in pd.unique(lanes) if lane.lower() not in ("all", "total", "")]
    for name in columns:
        cells = wide[name][own]
        if binder.meaning(name) == "velocity":
            weights = [wide[n][own] * (1 if n == "flow" else cells) for n in columns if n != name]
            flows = next(
                (w for w in weights[::-1] if w.notna().any(axis=None)), cells * 0 + 1
            ).where(cells.notna())
            total = flows.sum(axis=1) / (flows / cells).sum(axis=1)
        else:
            exists = cells.notna().groupby("x").transform("any")
            total = cells.where(exists, 0).sum(axis=1, skipna=False).where(exists.any(axis=1))
        totals[name] = wide[name].drop(columns=own).max(axis=1).fillna(total).to_numpy(float)
        binder.note(name, totals[name], "over all lanes")
    return (
        wide.index.get_level_values("t").to_numpy(),
        wide.index.get_level_values("x").to_numpy(),
        totals,
    )


def _check_repeats(binder: Binder, readings: Readings) -> None:
    """Ask about readings that differ at one time and place, unless they are few or of probes."""
    rows = pd.DataFrame(
        {"t": readings.t, "x": readings.x, "of": readings.kinds, "is": readings.values}
    )
    count = rows.drop_duplicates().duplicated(["t", "x", "of"]).sum() * (readings.vehicle is None)
    finding = f"{count:,} readings differ from another at the same time and place."
    if is_road(binder.law) and count > 0.1 * len(readings):
        question = "Which column tells them apart, as the lane, road, direction, date or vehicle?"
        binder.table.ask(f"{finding} {question}", "lane", "NAME")
    elif count:
        warn(f"In {binder.table.source}, {finding} All are fitted.")


def _check_road(binder: Binder, readings: Readings) -> list[str]:
    """Refuse or warn of readings that no road has, and return a remark on those that agree."""
    run, table, names = binder.run, binder.table, {binder.meaning(n): n for n in readings.names}
    for kind in ROAD_LIMITS.keys() & names.keys() & run.units.keys():
        unit, values = run.units[kind][0], readings.of(names[kind]).values
        limit = Unit(ROAD_LIMITS[kind], "m", unit.length_power, "s", unit.time_power).into(
            run.length, run.time
        )
        if share := ((values > limit) | (values < -0.05 * limit)).mean():
            finding = (
                f"{share:.1%} of {names[kind]} lies outside 0 to {limit:.3g} {unit.written(run.length, run.time)}, "
                "which no road has. Check its unit in sensors.columns, or set sensors.missing."
            )
            if share > 0.5:
                raise table.error(finding)
            warn(f"In {table.source}, {finding}")
    if not ROAD_LIMITS.keys() <= names.keys():
        return []
    v, flow, rho = (readings.columns()[names[kind]] for kind in ROAD_LIMITS)
    usable = (rho > 0) & (v > 0) & (flow > 0)
    ratio = np.median(flow[usable] / (rho * v)[usable]) if usable.sum() > 4 else 1.0
    finding = f"The flow is typically {ratio:.3g} times density times speed."
    advice = "Check the units in sensors.columns, the lanes, and any sensors.vehicle_length."
    if not 1 / WRONG < ratio < WRONG:
        raise table.error(f"{finding} {advice}")
    if not 1 / DOUBTFUL < ratio < DOUBTFUL:
        warn(f"{table.source}: {finding} {advice}")
    return [finding] if usable.sum() > 4 else []


def _start(start: Any, times: Times, clock: Column, run: Conventions) -> float | None:
    """Return ``start`` in the run's unit, as a number is unless the table's clock is such numbers."""
    if start is None or (
        isinstance(start, Real) and not (times.is_clock and times.notation not in ("", "interval"))
    ):
        return start
    with naming("sensors.start"):
        moment = read_moment(start, f"{times.notation} {clock.unit}".replace("digits", ""))
        if moment.is_clock and not times.is_clock:
            raise InputError(f"{start} is a clock time, and the table has none. Give a number.")
        seconds = -times.since(moment).min() if moment.is_clock else moment.values[0]
    return float(seconds) * SECOND.into(None, run.time)

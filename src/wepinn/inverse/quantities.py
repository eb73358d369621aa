"""Turns what a road's detectors measure into density, speed and flow over all lanes.

The result is checked against what a road can carry, and against flow = density times speed.
"""

import numpy as np

from wepinn.data import pd
from wepinn.data.binding.binder import ROAD_LIMITS, Binder, Note
from wepinn.data.names import Column
from wepinn.data.table import each
from wepinn.data.units import Unit
from wepinn.errors import warn
from wepinn.inverse.readings import Readings

# Factors between flow and density times speed. Averaging over time alone makes up to the first.
DOUBTFUL, WRONG = 1.25, 2.0
FEWEST_TRIPLES, LANE_POINT_SECONDS = 5, 300
Columns = dict[str, np.ndarray]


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

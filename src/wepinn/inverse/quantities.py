"""Which columns hold what a law can observe, and a road's totals from its lanes and loops."""

import re
from dataclasses import replace

import numpy as np

from wepinn.data.binding.variables import (
    is_road,
    quantity_meaning,
    read_quantity,
    variable_meaning,
)
from wepinn.data.columns import Table
from wepinn.data.meanings import column_key, may_mean, meanings_of
from wepinn.data.reader import Reader
from wepinn.data.units import Unit
from wepinn.errors import warn
from wepinn.inverse.observables import observable_names
from wepinn.problems.laws.base import Law

MEANINGS = {"speed": "velocity", "flow": "flow"}
OCCUPANCY = "occupancy"
LANE = re.compile(r"[ _]?(?<![a-z])lane[ _]?(\d+)[ _]?", re.I)
Columns = dict[str, list[int]]
"""By quantity: its column, or that of each lane."""


def find_quantities(table: Table, law: Law, free: list[int], with_occupancy: bool) -> Columns:
    """The columns of each observable that has any. A total goes before its lanes."""
    lanes: dict[str, list[int]] = {}
    for index in free if is_road(law) else []:
        if match := LANE.search(table.names[index]):
            lanes.setdefault(match[1], []).append(index)
    whole = [i for i in free if not any(i in own for own in lanes.values())]
    found = {name: [i] for name, i in _found(table, law, whole, with_occupancy).items()}
    totals = set(found)
    for own in lanes.values():
        names = [
            LANE.sub(" ", name).strip() if i in own else "" for i, name in enumerate(table.names)
        ]
        for name, index in _found(replace(table, names=names), law, own, with_occupancy).items():
            if name not in totals:
                found.setdefault(name, []).append(index)

    names = observable_names(law)
    if with_occupancy and (OCCUPANCY not in found or names[0] in found):
        fault = "a density already" if OCCUPANCY in found else "no column of occupancy"
        raise table.error(
            f"sensors.vehicle_length turns occupancy into density, and among {table.listing()} "
            f"there is {fault}. Leave it out, or name the columns with sensors.columns."
        )
    if not found:
        wanted = ", ".join(meaning or name for name, meaning in _meanings(law).items())
        hint = " Occupancy needs sensors.vehicle_length." * bool(table.candidates(OCCUPANCY))
        raise table.error(
            f"{law.name} can use readings of {wanted}, and the columns are {table.listing()}. "
            f"Name the measured ones so in the header{table.or_set(names[0])}.{hint}"
        )
    return {name: found[name] for name in [OCCUPANCY, *names] if name in found}


def _meanings(law: Law) -> dict[str, str | None]:
    """Of each observable."""
    meanings = MEANINGS | {name: variable_meaning(law, name) for name in law.variables}
    return {name: meanings.get(name) for name in observable_names(law)}


def _found(table: Table, law: Law, free: list[int], with_occupancy: bool) -> dict[str, int]:
    meanings, found = _meanings(law), dict[str, int]()
    names = list(meanings)
    scalar = law.variables[0] if len(law.variables) == 1 else None

    def take(name: str, columns: list[int]) -> None:
        columns = [i for i in columns if i in free and i not in found.values()]
        if name in found or not columns:
            return
        if len(columns) > 1:
            raise table.rivalry(columns, meanings.get(name) or name)
        found[name] = columns[0]

    for name in names:
        take(name, [i for i, key in table.stated.items() if key == name])
    for name in names:
        take(name, [i for i in table.stated if may_mean(table.names[i], meanings.get(name) or "")])
    if scalar and (meaning := meanings[scalar]):  # beside a density, traffic's u is the speed
        take(scalar, table.candidates(meaning))
    for name in names:
        take(name, [i for i in free if column_key(table.names[i]) == column_key(name)])
    for name in names:
        if meaning := meanings.get(name):
            take(name, table.candidates(meaning))
    if is_road(law):  # beside other quantities, a bare count may be that of the samples
        doubtful = ("count", "counts") if found else ()
        volumes = table.candidates("volume")
        take("flow", [i for i in volumes if table.full_name(i).casefold() not in doubtful])
    if with_occupancy:
        take(OCCUPANCY, table.candidates(OCCUPANCY))
    if scalar:
        take(scalar, table.candidates("solution"))
        # The only column will do, unless its name says that it is something else.
        is_only = len(free) == 1 and table.width - len(table.candidates("date")) == 3
        if is_only and not (meanings[scalar] and meanings_of(table.names[free[0]])):
            take(scalar, free)
    return found


def read_quantities(
    reader: Reader,
    law: Law,
    found: Columns,
    t: np.ndarray,
    x: np.ndarray,
    vehicle_length: float | None,
) -> dict[str, np.ndarray]:
    """A column for each observable, with NaN for gaps. ``vehicle_length`` is in the run's unit."""
    columns, per_lane = {}, []
    for name, indices in found.items():
        read = [_read(reader, law, name, index, t, x) for index in indices]
        lanes = np.stack([values for values, _ in read])
        is_speed = quantity_meaning(law, name) == "velocity"
        if len(lanes) == 1:
            columns[name] = lanes[0]
            per_lane += [name] if read[0][1] else []
            continue
        columns[name] = (
            _mean_speed(lanes, _lane_flows(reader.table, indices)) if is_speed else _total(lanes, x)
        )
        reader.origins[name] += f" and {len(indices) - 1} more lanes"
        reader.note(name, columns[name], "over all lanes")
    _multiply_by_lanes(reader, law, columns, per_lane)
    if vehicle_length:
        density = law.variables[0]
        columns = {density: columns.pop(OCCUPANCY) / vehicle_length} | columns
        reader.origins[density] = f"{OCCUPANCY} over sensors.vehicle_length"
        reader.note(density, columns[density], f"veh/{reader.run.length}")
    columns = {name: values for name, values in columns.items() if not np.isnan(values).all()}
    if not columns:
        raise reader.table.error(
            "every cell of the measured quantities is empty, or a gap. Check the export."
        )
    return columns


def _read(
    reader: Reader, law: Law, name: str, index: int, t: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, bool]:
    """A column, and whether it is for one lane. An occupancy becomes a fraction."""
    if name != OCCUPANCY:
        unit = reader.unit(index, name, quantity_meaning(law, name))
        unit = reader.flow_unit(index, t, x) if name == "flow" and is_road(law) else unit
        return read_quantity(reader, law, name, index, unit=unit), unit.per_lane
    values = reader.values(index, name, None, (0, 100), unit=Unit())
    is_percent = reader.unit(index, name, name).is_stated
    is_percent |= not reader.table.unit(index) and bool((values > 1).any())
    reader.notes[name] += ", in per cent" if is_percent else ", as a fraction"
    return values / (100 if is_percent else 1), True


def _total(lanes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A gap in a lane is a gap in the total, unless the station has no such lane."""
    _, station = np.unique(x, return_inverse=True)
    exists = np.stack([np.bincount(station, ~np.isnan(lane)) > 0 for lane in lanes])[:, station]
    return np.where(exists.any(0), np.where(exists, lanes, 0).sum(0), np.nan)


def _lane_flows(table: Table, speeds: list[int]) -> np.ndarray | float:
    """The flow in the lane of each of these columns, in any unit, or 1 if there is none."""
    flows = {
        match[1]: index
        for index, name in enumerate(table.names)
        if (match := LANE.search(name))
        and any(may_mean(LANE.sub(" ", name), meaning) for meaning in ("flow", "volume"))
    }
    numbers = [LANE.findall(table.names[index])[0] for index in speeds]
    if not set(numbers) <= set(flows):
        return 1.0
    return np.stack([table.column(flows[number], gaps=True).clip(0) for number in numbers])


def _mean_speed(speeds: np.ndarray, flows: np.ndarray | float) -> np.ndarray:
    """The total flow over the total density, so that the three still agree."""
    weights = np.where(np.isnan(speeds + flows), 0, flows)
    with np.errstate(divide="ignore", invalid="ignore"):
        return weights.sum(0) / np.where(weights > 0, weights / speeds, 0).sum(0)


def _multiply_by_lanes(
    reader: Reader, law: Law, columns: dict[str, np.ndarray], per_lane: list[str]
) -> None:
    """Quantities for one lane stay so only if all are, and the number of lanes never changes."""
    table = reader.table
    totals = [n for n in columns if n not in per_lane and quantity_meaning(law, n) != "velocity"]
    index = table.find("lanes") if per_lane else None
    if index is None:
        if per_lane and totals:
            warn(
                f"In {table.source}, {per_lane[0]} is for one lane, and {totals[0]} is taken to be "
                "so too. If it is for all, add a column named lanes, here or in sensors.stations."
            )
        return
    lanes = table.column(index, gaps=True)
    lanes[lanes < 1] = np.nan
    reader.take(index, "lanes")
    if totals or np.nanmin(lanes) < np.nanmax(lanes) or OCCUPANCY in per_lane:
        for name in per_lane:
            columns[name] = lanes * columns[name]
            reader.notes[name] += ", times the lanes"
            meaning = quantity_meaning(law, name) or ""
            if meaning in reader.run.units:
                unit, text = reader.run.units[meaning]
                reader.run.units[meaning] = unit._replace(per_lane=False), text

"""Readings from a long table: t, x, and a column for each quantity that was measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wepinn.console import log
from wepinn.errors import one_of
from wepinn.inputs.columns import Table, Times
from wepinn.inputs.meanings import column_key, meanings_of
from wepinn.inputs.tables import read_table
from wepinn.inputs.units import SECONDS, Unit, read_unit
from wepinn.problems.initial.variables import variable_meaning
from wepinn.problems.laws.base import Law
from wepinn.sensors.observables import observable_names
from wepinn.sensors.readings import Readings

MEANINGS = {"speed": "velocity", "flow": "flow"}


@dataclass(eq=False)
class SensorFile:
    """``path`` is a file, a DataFrame or a mapping of arrays. Empty cells are gaps.

    ``time_unit`` is the unit that the problem counts time in. ``decimal``, ``sheet`` and ``axes``
    are as for `ProfileFile`.
    """

    path: Any
    time_unit: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    axes: str | None = None

    def read(self, law: Law) -> Readings:
        """The readings of what ``law`` can observe, in one unit of length and one of time."""
        table = read_table(self.path, self.decimal, key="sensors", sheet=self.sheet, axes=self.axes)
        time, place = table.require("time"), table.require("x")
        taken = {time, place, *table.candidates("date")}
        found = _quantities(table, law, [i for i in range(table.width) if i not in taken])
        times = table.times(time)
        units = {name: read_unit(table.unit(index)) or Unit() for name, index in found.items()}
        clock, ruler = read_unit(times.unit) or Unit(), read_unit(table.unit(place)) or Unit()
        length = next((unit.length for unit in [ruler, *units.values()] if unit.length), None)
        duration = self._time_unit(table, times, clock, list(units.values()))

        columns, origins = {}, [f"t from {table.label(time)}", f"x from {table.label(place)}"]
        for name, index in found.items():
            values, factor = table.column(index, gaps=True), units[name].into(length, duration)
            if not np.isnan(values).all():
                columns[name] = factor * values
                scaled = "" if factor == 1 else f" times {factor:.6g}"
                origins.append(f"{name} from {table.label(index)}{scaled}")
                taken.add(index)
        if not columns:
            raise table.error("every cell of the measured quantities is empty. Check the export.")
        t, x = times.values * clock.into(None, duration), table.column(place) * ruler.factor
        readings = Readings.from_columns(t, x, columns)

        message = f"{len(readings):,} readings in {table.source}: {', '.join(origins)}."
        if length or duration:
            message += (
                f" Parameters and results are in {' and '.join(filter(None, [length, duration]))}."
            )
        if unused := [table.label(i) for i in range(table.width) if i not in taken]:
            message += f" Not used: {', '.join(unused[:20])}."
        log.info("%s", message)
        return readings

    def _time_unit(self, table: Table, times: Times, own: Unit, others: list[Unit]) -> str | None:
        """A column of numbers keeps its unit. A clock takes that of the speed or the flow."""
        if self.time_unit is not None:
            if own.time is None:
                raise table.error(
                    "sensors.time_unit converts times, but this column of times has no unit. "
                    "Name it like 't [s]', or leave sensors.time_unit out."
                )
            return one_of("sensors.time_unit", self.time_unit, list(SECONDS))
        rates = sorted(others, key=lambda unit: unit.length is None)  # a speed before a flow
        order = [own, *rates] if times.start is None else [*rates, own]
        return next((unit.time for unit in order if unit.time), None)


def _quantities(table: Table, law: Law, free: list[int]) -> dict[str, int]:
    """The column of each observable that has one."""
    names, found = observable_names(law), dict[str, int]()
    meanings = MEANINGS | {name: variable_meaning(law, name) for name in law.variables}
    scalar = law.variables[0] if len(law.variables) == 1 else None

    def take(name: str, columns: list[int]) -> None:
        columns = [i for i in columns if i in free and i not in found.values()]
        if name in found or not columns:
            return
        if len(columns) > 1:
            raise table.rivalry(columns, meanings.get(name) or name)
        found[name] = columns[0]

    if scalar and (meaning := meanings[scalar]):  # beside a density, traffic's u is the speed
        take(scalar, table.candidates(meaning))
    for name in names:
        take(name, [i for i in free if column_key(table.names[i]) == column_key(name)])
    for name in names:
        if meaning := meanings.get(name):
            take(name, table.candidates(meaning))
    if scalar:
        take(scalar, table.candidates("solution"))
        # The only column will do, unless its name says that it is something else.
        if len(free) == 1 and not (meanings[scalar] and meanings_of(table.names[free[0]])):
            take(scalar, free)
    if not found:
        raise table.error(
            f"{law.name} can use readings of {', '.join(meanings.get(n) or n for n in names)}, "
            f"and the columns are {table.listing()}. Name the measured ones so in the header."
        )
    return {name: found[name] for name in names if name in found}

"""The data at the ends that are given as tables, with straight lines between their rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.binding.coefficients import read_setting
from wepinn.data.binding.variables import (
    is_road,
    read_quantity,
    variable_columns,
    variable_meaning,
)
from wepinn.data.columns import Table
from wepinn.data.conventions import Conventions
from wepinn.data.meanings import column_key
from wepinn.data.reader import Reader
from wepinn.data.time_columns import read_times
from wepinn.data.units import TIMES
from wepinn.errors import InputError, one_of
from wepinn.problems.coefficients import Coefficients
from wepinn.problems.ends import DISCHARGE
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.shallow_water import ShallowWater

DENSITIES = 2**14 + 1
EARTH_GRAVITY = (10, 32)  # in m and ft, either of which says that the law counts in seconds
Line = tuple[np.ndarray, np.ndarray]
"""Rising arguments, and the values at them."""


@dataclass(frozen=True)
class TableHistory:
    """The quantities ``names`` over time. Two rows at one time make a jump."""

    names: list[str]
    lines: list[Line]
    diagram: Line | None = None
    """A road's density by its flow or speed, if that is what the table holds."""

    @property
    def uses_law(self) -> bool:
        return self.diagram is not None

    def __call__(self, t: Tensor) -> Tensor:
        values = np.stack([np.interp(t.numpy(), *line) for line in self.lines])
        return torch.tensor(np.interp(values, *self.diagram) if self.diagram else values)


def end_quantities(law: Law) -> list[str]:
    return [*law.variables, DISCHARGE] if isinstance(law, ShallowWater) else list(law.variables)


def read_end_tables(
    sides: Mapping[str, Any], coefficients: Coefficients, run: Conventions
) -> dict[str, TableHistory]:
    """By side, each end that is a table. They are read together, since they share one clock."""
    law, t_end = coefficients.law, coefficients.domain.t_end
    ends = {
        label: _EndTable(f"bc.{label}", stated, coefficients, run)
        for label, stated in sides.items()
        if isinstance(stated, Mapping) and "path" in stated
    }
    for end in ends.values():
        if end.typed_time and (run.time or end.typed_time) != end.typed_time:
            raise InputError(
                f"{end.table.key}.time_unit is {end.typed_time}, but another table makes this run "
                f"count in {run.time}. Leave it out, or make the two agree."
            )
        run.time = run.time or end.typed_time
    if ends and isinstance(law, ShallowWater) and round(law.gravity) in EARTH_GRAVITY:
        run.time = run.time or "s"
    for end in ends.values():
        run.time = run.time or end.reader.rate_time(list(end.columns.values()))
    for end in ends.values():
        run.time = run.time or end.reader.likely_time(end.clock, end.times, is_road(law))
    # The run starts when the last of the tables does.
    firsts = [end.times.first() for end in ends.values() if end.times.is_clock]
    if firsts and run.origin is None:
        run.origin = max(firsts, key=lambda first: first.since(firsts[0])[0])
    return {label: end.history(t_end) for label, end in ends.items()}


class _EndTable:
    def __init__(
        self, setting: str, stated: Mapping[str, Any], coefficients: Coefficients, run: Conventions
    ) -> None:
        self.coefficients, law = coefficients, coefficients.law
        self.law, self.table = law, read_setting(setting, stated, ("time_unit",))
        self.reader = Reader(self.table, run)
        typed = stated.get("time_unit")
        self.typed_time = None if typed is None else one_of(f"{setting}.time_unit", typed, TIMES)
        is_named = self.table.has_header and set(self.table.names[1:]) != {""}
        self.clock = self.table.require("time") if is_named else 0
        self.times = read_times(self.table, self.clock)
        taken = [self.clock, *self.table.candidates("date")]
        self.columns = _columns(
            self.table, law, [i for i in range(self.table.width) if i not in taken]
        )

    def history(self, t_end: float) -> TableHistory:
        reader, run = self.reader, self.reader.run
        t = reader.elapsed(self.clock, self.times)
        # Numbers that do not cover the run from its start on count from that start themselves.
        covers = t.min() <= run.start <= t.max() - (1 - 1e-9) * t_end
        if self.times.is_clock == run.starts_by_clock and (self.times.is_clock or covers):
            t = t - run.start
        is_newest_first = self.times.is_clock and t[0] > t[-1] and (np.diff(t) <= 0).all()
        rows = np.arange(len(t))[::-1] if is_newest_first else np.argsort(t, kind="stable")

        lines = []
        for name, index in self.columns.items():
            unit = reader.flow_unit(index, t) if name == "flow" else None
            values = read_quantity(reader, self.law, name, index, unit=unit)
            known = rows[~np.isnan(values[rows])]
            self._check_covers(t[known], t_end, index)
            lines.append((t[known], values[known]))
        if set(self.columns) <= set(end_quantities(self.law)):
            reader.report(self.table.key)
            return TableHistory(list(self.columns), lines)
        diagram, remark = self._diagram(next(iter(self.columns)), lines[0][1])
        reader.report(self.table.key, remark)
        return TableHistory(list(self.law.variables), lines, diagram)

    def _check_covers(self, t: np.ndarray, t_end: float, index: int) -> None:
        table, run = self.table, self.reader.run
        if not len(t):
            raise table.error(f"every cell of {table.label(index)} is a gap. Check the export.")
        if t[0] > 1e-9 * t_end or t[-1] < (1 - 1e-9) * t_end:
            unit = f" {run.time}" if run.time else ""
            without, clock = "without its gaps, " if len(t) < len(table) else "", ""
            if run.origin and self.times.is_clock:
                first = self.times.first().shown(0)
                clock = f" It starts at {first}, and the run's clock at {run.origin.shown(0)}."
            raise table.error(
                f"{without}it covers t from {t[0]:g} to {t[-1]:g}, but {table.key} is needed "
                f"from 0 to {t_end:g}{unit}.{clock} Extend the table, or change domain.t_end."
            )

    def _diagram(self, name: str, values: np.ndarray) -> tuple[Line, str]:
        """Upstream, a flow is the demand of free traffic. Downstream, it is a queue's supply."""
        law = self._law_here(name)
        densities = torch.linspace(*law.bounds()["u"][:2], DENSITIES, dtype=torch.float64)
        curve, rho = law.observables(densities[None])[name].numpy(), densities.numpy()
        entrance = "bc.left" if getattr(law, "_heading", 1) > 0 else "bc.right"
        peak, is_demand = int(curve.argmax()), name == "flow" and self.table.key == entrance
        branch = np.arange(peak + 1) if is_demand else np.arange(DENSITIES - 1, peak - 1, -1)
        if (beyond := values > (1 + 1e-6) * curve[peak]).any():
            self.reader.warnings.append(
                f"in {beyond.sum():,} rows the {name} is over {curve[peak]:g}, the most that the "
                "law allows, and is cut to that. Check the law's parameters and their units."
            )
        role = "speed" if name == "speed" else "demand" if is_demand else "supply"
        return (curve[branch], rho[branch]), f"The end has the density that gives this {role}."

    def _law_here(self, name: str) -> Law:
        coefficients = self.coefficients
        if not coefficients.parameters:
            return self.law
        points = coefficients.sample((0.0, coefficients.domain.t_end))
        values = coefficients(points[:, :, 0 if self.table.key == "bc.left" else -1])
        if values.diff().any():
            raise self.table.error(
                f"the law at this end changes with time, so a {name} is not one density. Give the "
                "density, or extend the road beyond the stretch that changes."
            )
        return coefficients.law_with(values[:, 0])


def _columns(table: Table, law: Law, free: list[int]) -> dict[str, int]:
    """By name, the quantities that the table gives."""
    known, has_names = end_quantities(law), any(table.names[i] for i in free)
    if not has_names and len(free) != len(law.variables):
        raise table.error(
            f"without a header, {table.key} needs the columns t, {', '.join(law.variables)}. "
            "Name the columns in a header."
        )
    if has_names and len(law.variables) > 1:
        columns = _named_columns(table, law, known, free)
    else:
        columns = _instead_of_density(table, free) if is_road(law) else {}
        found = columns or variable_columns(table, law, free)
        columns = {name: index for name, index in found.items() if index is not None}
    if not columns:
        raise table.error(
            f"it needs a column for one of {', '.join(known)}, and has {table.listing()}. "
            f"Name one so in the header{table.or_set(known[0])}."
        )
    return columns


def _instead_of_density(table: Table, free: list[int]) -> dict[str, int]:
    """A road's flow or else its speed, if it has no density or the user asks for one of these."""
    has_density = table.candidates("density") or table.candidates("solution")
    allowed = table.stated if has_density or table.stated.keys() & set(free) else free
    for name, meaning in (("flow", "flow"), ("flow", "volume"), ("speed", "velocity")):
        found = [
            i for i in table.candidates(meaning) if i in allowed and table.stated.get(i) != "u"
        ]
        if len(found) > 1:
            raise table.rivalry(found, name)
        if found:
            return {name: found[0]}
    return {}


def _named_columns(table: Table, law: Law, known: list[str], free: list[int]) -> dict[str, int]:
    exact = {
        name: [i for i in free if column_key(table.names[i]) == column_key(name)] for name in known
    }
    unclaimed = [i for i in free if not any(i in found for found in exact.values())]
    columns = {}
    for name, found in exact.items():
        meaning = variable_meaning(law, name) if name in law.variables else "flow"
        if meaning and not found:
            found = [i for i in table.candidates(meaning) if i in unclaimed]
        found = [i for i in found if i in table.stated] or found
        if len(found) > 1:
            raise table.rivalry(found, meaning or f"variable {name}")
        if found:
            columns[name] = found[0]
    if DISCHARGE not in law.variables and set(law.variables) <= set(columns):
        columns.pop(DISCHARGE, None)  # a gauge's record often holds h, u and their product
    return columns

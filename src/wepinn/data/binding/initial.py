"""Initial data from a file or from arrays, joined by straight lines."""

import copy
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from wepinn.data.binding.binder import Binder
from wepinn.data.conventions import Conventions
from wepinn.data.names import with_unit
from wepinn.data.table import Source, Table, lengthen
from wepinn.data.times import read_times
from wepinn.problems.domain import AXIS_NAMES, Domain, Interval
from wepinn.problems.initial import Formulas, Function, InitialData, Profile
from wepinn.problems.laws.base import Law

AT_A_TIME = re.compile(r"(.*?)[ @,]*\bt ?= ?([-+\d.eE]+) ?([a-z]*)")  # as in "u (1) @ t=0.1"


class Samples(Binder):
    """A table as samples of a law's state in space, and perhaps at many times.

    ``points`` holds each row's coordinates and ``states`` (m, row) its state. ``times`` counts
    from the table's first time, ``start``, and is 0 in a single profile.
    """

    def __init__(self, table: Table, law: Law, run: Conventions | None = None) -> None:
        super().__init__(table, run or Conventions(), law, lenient=True)
        table, axes = self.table, AXIS_NAMES[: law.dimension]
        timed = {c: match for c in table.free if (match := AT_A_TIME.fullmatch(c.header))}
        lengthen(
            table, {c: (with_unit("t", m[3]), m[2], m[1] or "value") for c, m in timed.items()}
        )
        # Without a header, one column too many may number the rows.
        first, *rest = table.free
        if len(rest) == len(axes) + len(law.variables) and not (first.header or rest[0].header):
            steps = np.diff(table.numbers(first))
            if (steps == 1).all():
                table.claim("row", first)
        self.points = {axis: self.values(self.axis(axis), axis, gaps=False) for axis in axes}
        is_timed = not any(c.name in law.variables for c in table.matching("time"))
        clock = table.take("t", "time") if is_timed and len(table.free) > 1 else None
        found = self.find(law.variables)
        self.states = np.stack([self._variable(name, found) for name in law.variables])
        self.times, self.start, self.is_on_the_clock = np.zeros(len(table)), 0.0, False
        repeats = len(np.unique(np.stack([*self.points.values()]), axis=1).T) < len(table)
        if repeats and not clock and table.matching("y") and len(axes) == 1:
            raise table.error(f"it holds data in x and y, and {law.name} is in 1D.")
        if clock and (repeats or table.frame[clock].nunique() == 1):
            times = read_times(table, clock, self.points["x"])
            if np.ptp(times.values):
                self.settle_time(clock, times, found)
            elapsed = self.elapsed(clock, times)
            self.start, self.times = float(elapsed.min()), elapsed - elapsed.min()
            self.is_on_the_clock = times.is_clock and self.run.starts_by_clock
        self.check()

    def _variable(self, name: str, found: dict[str, Any]) -> np.ndarray:
        """Return a variable. A missing velocity is the flow over the density or the depth."""
        assert self.law
        if name in found:
            return self.values(found[name], name, gaps=False)
        first, meaning = self.law.variables[0], self.meaning(name) or ""
        is_velocity = "velocity" in meaning and first in ("rho", "h") and first in found
        kind = "y flow" if meaning == "y velocity" else "flow"
        flow = self.table.take(f"{first}*{name}", kind) if is_velocity else None
        if not flow:
            fault = f"{self.law.name} finds no {name} among {self.table.listing()}. Which is it?"
            self.table.ask(fault, name, "NAME")
            return np.zeros(len(self.table))
        amounts = self.values(found[first], first, gaps=False)  # the problem checks their sign
        return self.values(flow, "flow", gaps=False) / np.where(amounts > 0, amounts, 1)

    def check_domain(self, domain: Domain) -> None:
        for (axis, places), span in zip(self.points.items(), (domain.x, domain.y), strict=False):
            # Samples may be cell centres, or leave out the point that closes a period.
            nodes = np.unique(places[~np.isnan(self.states).any(0)])
            slack = 1.001 * np.diff(nodes).max(initial=0)
            self.check_covers(axis, nodes, span or nodes[[0, -1]], slack)


@dataclass(eq=False, repr=False)
class ProfileFile(Source, InitialData):
    """Initial data come from a file, a DataFrame, a mapping of arrays or a 2D array.

    Of a field in t and x, the first time is taken. The options are those of `Source`.
    """

    boundary = "outflow"

    def __post_init__(self) -> None:
        self.contents = self.table("ic")
        self.run: Conventions | None = None

    def __repr__(self) -> str:
        is_file = isinstance(self.path, str | os.PathLike)
        return f"ProfileFile({self.contents.source!r})" if is_file else "ProfileFile(arrays)"

    def within(self, run: Conventions) -> "ProfileFile":
        placed = copy.copy(self)
        placed.run = run
        return placed

    def extents(self, law: Law) -> list[Interval]:
        points = Samples(self.contents, law, self.run).points.values()
        if not all(map(np.ptp, points)):
            raise self.contents.error("a profile needs rows at two or more values of x.")
        spans = self.contents.extents or [[places.min(), places.max()] for places in points]
        return [(float(start), float(end)) for start, end in spans]

    def duration(self, law: Law) -> float | None:
        return float(Samples(self.contents, law, self.run).times.max()) or None

    def profile(self, law: Law, domain: Domain) -> Profile:
        samples = Samples(self.contents, law, self.run)
        # Only the sensors' clock can say that the run starts after the table does.
        times, run = samples.times, samples.run
        first = run.start - samples.start if samples.is_on_the_clock else 0.0
        if not (rows := abs(times - first) <= 1e-9 * max(times.max(), abs(first))).any():
            raise samples.table.error(
                f"it has no rows at the run's t = 0, and its first are at t = {-first:g}. Set "
                "sensors.start to a time that it has, or remove its column of times."
            )
        grid = samples.grid(samples.points, samples.states, rows)
        samples.check_domain(domain)
        if times.any() and not run.is_one_pair:
            run.start = samples.start
            samples.remarks.append("Its first time is t = 0. To score by all, use reference=file.")
        samples.report("Initial data")
        return lambda points: torch.tensor(grid(points[: law.dimension].numpy()))


def as_initial_data(given: Any) -> InitialData:
    """Accept formulas, a function, a `Path`, a DataFrame, a mapping of arrays, or arrays.

    A plain string is a formula. Arrays are a matrix with x in its first column, or a sequence:
    ``(x, u)`` with ``u`` of shape (n,), (n, m) or (m, n), or ``(x, rho, u, p)``.
    """
    if isinstance(given, InitialData):
        return given
    if isinstance(given, list | tuple) and given and all(map(_is_array, given)):
        if len(given) == 2 and len(given[1]) and _is_array(given[1][0]):
            return ProfileFile({"x": given[0], "arr_0": given[1]})
        is_matrix = isinstance(given, list) and all(isinstance(row, list | tuple) for row in given)
        return ProfileFile(given if is_matrix else {f"arr_{i}": a for i, a in enumerate(given)})
    is_table = isinstance(given, os.PathLike | Mapping) or hasattr(given, "iloc")
    is_records = isinstance(given, np.ndarray) and given.dtype.names
    if is_table or is_records or getattr(given, "ndim", 0) > 1:
        return ProfileFile(given)
    return Function(given) if callable(given) else Formulas(given)


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0

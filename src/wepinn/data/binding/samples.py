"""A table seen as samples of a law's state: in space, and perhaps at many times."""

from contextlib import suppress

import numpy as np

from wepinn.data.binding.variables import is_road, read_variables
from wepinn.data.cells import counts_rows, is_monotone
from wepinn.data.columns import Table
from wepinn.data.conventions import Conventions
from wepinn.data.grids import Grid
from wepinn.data.meanings import column_key
from wepinn.data.reader import Reader
from wepinn.data.time_columns import read_times
from wepinn.errors import InputError
from wepinn.problems.domain import AXIS_NAMES, Domain, Interval
from wepinn.problems.laws.base import Law


def position_column(table: Table, axis: str = "x") -> int:
    """The column of x or y. Without a header they come first, after a row number if any."""
    if table.has_header:
        exact = [i for i, name in enumerate(table.names) if column_key(name) == axis]
        return exact[0] if len(exact) == 1 else table.require(axis)
    return AXIS_NAMES.index(axis)


class Samples:
    """The columns of a table, matched to the coordinates and the variables of a law."""

    def __init__(self, table: Table, law: Law, run: Conventions | None = None) -> None:
        self.table = table
        self.reader = reader = Reader(table, run or Conventions(), lenient=True)
        free = list(range(table.width))
        skipped = int(self._starts_with_row_numbers(law))
        if table.width <= law.dimension:
            raise table.error(
                f"{law.name} is in {law.dimension}D and needs the columns "
                f"{', '.join(AXIS_NAMES[: law.dimension] + law.variables)}. "
                f"The columns are {table.listing()}."
            )
        columns = {
            axis: position_column(table, axis) + skipped for axis in AXIS_NAMES[: law.dimension]
        }
        self.positions = {axis: reader.coordinate(i, axis) for axis, i in columns.items()}
        free = [i for i in free[skipped:] if i not in columns.values()]

        self.times: np.ndarray | None = None
        """The time of each row, counted from ``start``, if the table holds several."""
        self.start = 0.0
        self.is_on_the_clock = False
        """Whether ``start`` is on the clock of the run's sensors."""
        clocks = [i for i in table.candidates("time") if i in free]
        is_timed = clocks and len(free) > len(clocks) and not self._names_a_variable(clocks, law)
        if is_timed:
            free = [i for i in free if i not in (*clocks, *table.candidates("date"))]
        self._refuse_a_plane(law, free)
        self.states = read_variables(reader, law, free)
        if is_timed and self._positions_repeat():
            self._read_times(table.require("time"), law)
        elif is_timed:
            with suppress(InputError):  # a single profile can do without its time
                times = read_times(table, clocks[0])
                if times.is_clock and not times.values.any():
                    self._read_times(clocks[0], law)

    def report(self, purpose: str) -> None:
        self.reader.report(purpose)

    def at(self, time: float) -> Grid:
        """The states ``time`` after the start, on a grid in x (and y)."""
        rows = np.arange(len(self.table))
        if self.times is not None:
            rows = np.flatnonzero(abs(self.times - time) <= 1e-9 * self.times.max())
        return Grid.gather(self.table, rows, self.positions, self.states)

    def extents(self) -> list[Interval]:
        """The span of each coordinate, unless the file states its domain."""
        return [
            self.table.extents.get(axis, (float(values.min()), float(values.max())))
            for axis, values in self.positions.items()
        ]

    def check_covers(self, axes: list[np.ndarray], domain: Domain) -> None:
        for name, axis, (start, end) in zip(AXIS_NAMES, axes, (domain.x, domain.y), strict=False):
            # Samples may be cell centres, or leave out the point that closes a period.
            slack = 1.001 * np.diff(axis).max()
            if start < axis[0] - slack or end > axis[-1] + slack:
                raise self.table.error(
                    f"it covers {name} from {axis[0]:g} to {axis[-1]:g}, but domain.{name} is "
                    f"[{start:g},{end:g}]. Set domain.{name} within that."
                )

    def _read_times(self, index: int, law: Law) -> None:
        reader, run = self.reader, self.reader.run
        times = read_times(self.table, index, self.positions["x"])
        if times.values.max() > times.values.min():
            run.time = run.time or reader.likely_time(index, times, is_road(law))
        elapsed = reader.elapsed(index, times)
        self.start, self.is_on_the_clock = (
            float(elapsed.min()),
            times.is_clock and run.starts_by_clock,
        )
        if elapsed.max() > self.start:
            self.times = elapsed - self.start

    def _starts_with_row_numbers(self, law: Law) -> bool:
        table = self.table
        if table.has_header or table.width != 1 + law.dimension + len(law.variables):
            return False
        return counts_rows(table.column(0)) and (law.dimension > 1 or is_monotone(table.column(1)))

    def _names_a_variable(self, columns: list[int], law: Law) -> bool:
        """An own law may call a temperature T."""
        return any(self.table.names[i] in law.variables for i in columns)

    def _positions_repeat(self) -> bool:
        x, *others = self.positions.values()
        points = x + 1j * others[0] if others else x
        return len(np.unique(points)) < len(points)

    def _refuse_a_plane(self, law: Law, free: list[int]) -> None:
        y = next((i for i in self.table.candidates("y") if i in free), None)
        if y is None or len(free) <= len(law.variables) or not self._positions_repeat():
            return
        if np.ptp(self.table.column(y)) > 0:
            raise self.table.error(
                f"it holds data in x and y, and {law.name} is in 1D. Choose a 2D law, or give one "
                "line of the data."
            )

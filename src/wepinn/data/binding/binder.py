"""Takes a table's columns to a law's quantities, in the run's units and on its clock.

Every table that states a problem goes through a `Binder`: initial data, ends, beds, parameters,
references and sensors. The binder also logs what it has read.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from wepinn.console import log
from wepinn.data.conventions import Conventions
from wepinn.data.grids import Grid
from wepinn.data.names import POSTMILES, Column
from wepinn.data.table import Table, naming
from wepinn.data.times import DAY, Times, usual_step
from wepinn.data.units import Unit, read_unit
from wepinn.problems.checks import bounds_of
from wepinn.problems.laws.base import Law

MEANINGS = {"rho": "density", "rho_max": "density", "p": "pressure", "h": "depth", "z": "depth"}
MEANINGS |= dict.fromkeys(("u", "v", "speed", "v_max", "wave_speed"), "velocity")
MEANINGS |= {"flow": "flow", "q": "flow"}
# What the u of a scalar law stands for, where that is known.
SCALAR_MEANINGS = {"lwr": "density", "buckley_leverett": "saturation"}
# For a meaning, an example of its unit, and the powers of length and time that it may have.
KINDS = dict.fromkeys(("x", "y", "depth"), ("m", [(1, 0)]))
KINDS |= {"time": ("s", [(0, 1)]), "velocity": ("km/h", [(1, -1)])}
KINDS |= {"density": ("veh/km", [(-n, 0) for n in range(4)])}
KINDS |= {"flow": ("veh/h", [(n, -1) for n in range(-2, 4)])}
# The most that any road carries, in metres and seconds: 250 km/h, and some fifteen full lanes.
ROAD_LIMITS = {"velocity": 70.0, "flow": 12.0, "density": 3.0}
# The usual codes for a gap: nines, the ends of whole-number types, and NetCDF's fill value.
NINES = [10**digits - rest for digits in range(2, 7) for rest in (1, 0.1, 0.01)]
ENDS = [32_767, 32_768, 65_535, 2**31 - 1, 2**31, 1e20, 1e30, 9.96921e36, 3.4028235e38]
CODES = [-1, -2, -3, -9, 255, *NINES[3:], *ENDS, *(-code for code in NINES + ENDS)]


def is_road(law: Law | None) -> bool:
    return any(getattr(k, "name", "") in ("lwr", "arz", "traffic") for k in type(law).__mro__)


class Binder:
    """Binds one ``table``. A ``lenient`` one need not understand a unit that it will not convert."""

    def __init__(
        self, table: Table, run: Conventions, law: Law | None = None, lenient: bool = False
    ) -> None:
        # One table of initial data may be bound to several laws.
        self.table = replace(table, taken=dict(table.taken), questions=list(table.questions))
        self.run, self.law, self.lenient = run, law, lenient
        self.notes: dict[str, str] = {}
        """By name, the range of each quantity that has been read."""
        self.warnings: list[str] = []

    def meaning(self, name: str) -> str | None:
        """Return what a quantity is, as a key of `NAMES`, if that is known."""
        if self.law and self.law.variables == (name,):
            kinds = (SCALAR_MEANINGS.get(getattr(k, "name", "")) for k in type(self.law).__mro__)
            return next(filter(None, kinds), None if name in ("u", "v") else MEANINGS.get(name))
        if self.law and self.law.dimension == 2 and name in ("u", "v"):
            return "x velocity" if name == "u" else "y velocity"
        return name if name in ("x", "y") else MEANINGS.get(name)

    def find(self, names: Iterable[str]) -> dict[str, Column]:
        """Return the column of each quantity that has one, by its own name or else its meaning."""
        assert self.law
        table, variables, names = self.table, self.law.variables, list(names)
        if len(table.free) == len(variables) and not any(c.header or c.role for c in table.free):
            return {n: table.claim(n, c) for n, c in zip(variables, table.free, strict=True)}
        meanings = {name: [m for m in [self.meaning(name)] if m] for name in names}
        found: dict[str, Column | None] = {}
        if is_scalar := len(variables) == 1:  # beside a density, traffic's u is the speed
            found[variables[0]] = table.take(variables[0], *meanings[variables[0]], variables[0])
        for name in names:
            found[name] = found.get(name) or table.take(
                name,
                name,
                *meanings[name]
                * any(c.role for c in table.free if c.means(*meanings[name] or [name])),
            )
        for name in names:
            volume = ["volume"] * (name == "flow" and is_road(self.law))
            found[name] = found[name] or table.take(name, *meanings[name], *volume)
        if is_scalar and not found[name := variables[0]]:
            anything = ("velocity", "density", "saturation", "depth", "pressure")
            found[name] = table.take(name, "solution", *anything * (not meanings[name]))
        if is_scalar and not any(found.values()):
            # The only column will do, unless its name says that it is something else.
            others = table.matching("velocity", "volume", "occupancy", "flow") * len(meanings[name])
            found[name] = None if any(c.name != "q" for c in others) else table.only(name)
        return {name: column for name in names if (column := found[name])}

    def axis(self, name: str) -> Column:
        """Return the column of t, x or y. Without names, the coordinates come first."""
        table, meanings = self.table, ("time", "date") if name == "t" else (name,)
        if (
            not table.matching(*meanings)
            and table.free
            and not any(c.header for c in table.free[name == "t" :])
        ):
            return table.claim(name, table.free[0])
        return table.require(name, *meanings)

    def unit(self, column: Column, name: str, text: str | None = None) -> Unit:
        """Return the unit of a column that holds the quantity ``name``, or ask for it."""
        text, meaning = column.unit if text is None else text, self._kind(name)
        unit = read_unit(text or "mi" * (column.plain in POSTMILES))
        if (
            meaning == "flow"
            and not text
            and column.plain in ("count", "counts", "veh", "vehicles")
        ):
            unit = Unit(counts=True)
        if unit and meaning == "flow" and unit.powers == (0, 1):  # as in "count [5 min]"
            unit = unit._replace(factor=1 / unit.factor, time_power=-1, counts=True)
        example, powers = KINDS.get(meaning, ("m", None))
        if unit and (not unit.is_stated or not powers or unit.powers in powers):
            return unit
        fault = f"is not one of {meaning}" if unit else "is not understood"
        fault = f"The unit {text[:40]!r} of {column} {fault}."
        if self.lenient and not self.run.is_one_pair and meaning not in self.run.units:
            self.warnings.append(f"{fault} Its numbers are used as they stand.")
        else:
            self.table.ask(f"{fault} Which is it? [1] is none.", name, f"{column.name} [{example}]")
        return Unit()

    def _kind(self, name: str) -> str:
        """Return what sort of unit a quantity has. That is known for roads, gases and water."""
        is_known = not self.law or is_road(self.law) or self.law.velocities or name in ("x", "y")
        return "time" if name == "t" else ((is_known and self.meaning(name)) or name).split()[-1]

    def settle_time(self, column: Column, times: Times, quantities: dict[str, Column]) -> None:
        """Choose the run's unit of time, unless another table has."""
        run, table, typed = self.run, self.table, self.table.options.time_unit
        own = self.unit(column, "t", times.unit)
        if typed and (run.time or typed) != typed:
            raise table.error(f"another table makes the run count in {run.time}, not in {typed}.")
        if typed and not own.time:
            table.ask(f"{table.key}.time_unit converts times. Which unit has {column}?", "t", "[s]")
        units = [self.unit(found, name) for name, found in quantities.items()]
        rates = sorted(units, key=lambda unit: not unit.length)  # a speed goes before a flow
        rate = next(
            (unit.time for unit in rates if unit.time and (unit.factor == 1 or run.is_one_pair)),
            None,
        )
        is_numbered = not (times.is_clock or times.notation) and own.into(None, "s") < DAY
        is_numbered |= times.notation == "epoch" and column.unit in ("s", "ms")
        run.time = run.time or typed or (own.time if is_numbered and run.is_one_pair else rate)
        lengths = [unit.length for unit in [*(u for u, _ in run.units.values()), *units]]
        length = next(filter(None, lengths), None)
        if (
            not run.time
            and is_road(self.law)
            and not run.is_one_pair
            and own.time not in (None, "h")
        ):
            if length in ("km", "mi") and not is_numbered:
                run.time = "h"
            elif length in ("km", "mi") or not (length or is_numbered):
                table.ask(
                    f"In which unit of time are the law's parameters? Set {table.key}.time_unit=h, or s."
                )
        run.time = run.time or own.time

    def elapsed(self, column: Column, times: Times) -> np.ndarray:
        """Return ``times`` in the run's unit. A clock counts from the run's origin, or becomes it."""
        run, values, unit = self.run, times.values, self.unit(column, "t", times.unit)
        if times.is_clock:
            run.origin = run.origin or times.first()
            with naming(self.table.source):
                values = times.since(run.origin)
            if (times.east is None) != (run.origin.east is None) or (
                run.is_one_pair and not run.starts_by_clock
            ):
                self.warnings.append(
                    f"It starts at {times.shown(values.argmin())}, and the run's clock is taken "
                    f"to start at {run.origin.shown(0)}. Not all tables have a clock, or a zone."
                )
        values = values * unit.into(None, run.time)
        self.note("t", values, run.time or unit.time or "")
        if times.is_clock:
            self.notes["t"] += (
                f", from {times.shown(values.argmin())} to {times.shown(values.argmax())}"
            )
        return values

    def values(self, column: Column, name: str, gaps: bool = True, step: float = 0.0) -> np.ndarray:
        """Return a quantity in the run's unit, with NaN for codes and, with ``gaps``, empty cells.

        A road's flow that is a bare count is for the time ``step``.
        """
        table, run, kind, unit = self.table, self.run, self._kind(name), self.unit(column, name)
        if kind == "flow" and is_road(self.law) and not unit.is_stated:
            if unit.counts and step:
                unit = unit._replace(factor=unit.factor / step, time=run.time, time_power=-1)
            elif unit.counts or (run.time and not column.unit and column.means("volume")):
                self.ask_unit(column, name)
        values, coded = self._without_codes(column, name, unit, table.numbers(column, gaps))
        if unit.time_power == -1 and unit.factor == 1:
            run.time = run.time or unit.time
        text = column.unit or (unit.written(None, None) if unit.is_stated else "")
        if not (conversion := run.conversion(kind, unit, text)):
            raise table.error(
                f"{column} is in {text}, which cannot be converted into the {run.units[kind][1]} "
                f"of the run's other {kind}. Give both in one unit."
            )
        self.note(name, values := conversion[0] * values, conversion[1])
        self.notes[name] += coded + f", from {text} times {conversion[0]:.6g}" * (
            conversion[0] != 1
        )
        return values

    def ask_unit(self, column: Column, name: str) -> None:
        kind = self._kind(name)
        counts = " [veh] is a count from one row to the next." * (kind == "flow")
        self.table.ask(
            f"{column} has no unit. Which is it?{counts}", name, f"{column.name} [{KINDS[kind][0]}]"
        )

    def _without_codes(
        self, column: Column, name: str, unit: Unit, values: np.ndarray
    ) -> tuple[np.ndarray, str]:
        """Make gaps of the user's codes, and of usual ones that the quantity cannot take."""
        law, table, low, high = self.law, self.table, -math.inf, math.inf
        is_axis = name in ("x", "y")
        if law and not is_axis:
            bounds, most = bounds_of(law).get(name), ROAD_LIMITS.get(self._kind(name))
            low = (
                0.0 if is_road(law) or name in law.positive or (bounds and bounds.low >= 0) else low
            )
            high = most / unit.into("m", "s") if is_road(law) and most and unit.is_stated else high
        high = 100 if name == "occupancy" else high
        typed = [code for code in table.options.codes if not (isinstance(code, str) or is_axis)]
        with np.errstate(over="ignore"):  # a file may have held them in single precision
            is_usual, is_typed = (
                np.isin(values.astype("f4"), np.array(c, "f4")) for c in (CODES, typed)
            )
        is_gap = is_typed | is_usual & ((values < low) | (values > high))
        found, counts = np.unique(values[is_gap], return_counts=True)
        coded = ", ".join(
            f"{n:,} written as {code:g}" for code, n in zip(found, counts, strict=True)
        )
        values, others = (
            np.where(is_gap, np.nan, values),
            values[~(is_gap | is_usual | np.isnan(values))],
        )
        for code in np.unique(values[is_usual & ~is_gap]) if len(others) else ():
            distance = max(others.min() - code, code - others.max())
            margin = max(np.ptp(others) * (0.1 if code <= -999 else 1), 0.1 * abs(code))
            # A state that someone has worked out may well step to -1.
            is_small = abs(code) < 999 and (
                self.lenient or is_axis or (code != -99 and len(set(others[:999])) < 8)
            )
            if (
                distance > margin
                and not is_small
                and not (is_axis and code > 0)
                and table.options.missing is None
            ):
                table.ask(
                    f"{table.place((values == code).argmax())} has {code:g} for {name}, far from "
                    f"the other values. If it marks a gap, {'remove the row' if is_axis else f'set {table.key}.missing=[{code:.8g}]'}. "
                    f"If it is true, set {table.key}.missing=[]."
                )
        return values, f" ({coded})" * bool(coded)

    def grid(self, points: dict[str, np.ndarray], values: np.ndarray, rows: Any = True) -> Grid:
        """Return the ``values`` (m, row) at ``points`` as a grid. Lines pass over rows with gaps."""
        table, rows = self.table, np.flatnonzero(rows & ~np.isnan(values).any(0))
        axes, places = zip(
            *(np.unique(p[rows], return_inverse=True) for p in points.values()), strict=True
        )
        shape = list(map(len, axes))
        if min(shape) < 2:
            raise table.error(
                f"it needs rows without gaps at two or more values of {' and '.join(points)}."
            )
        _, firsts, twins = np.unique(np.ravel_multi_index(places, shape), True, True)
        if (clashes := (values[:, rows] != values[:, rows[firsts][twins]]).any(0)).any():
            first, second = rows[firsts][twins][clashes][0], rows[clashes][0]
            raise table.error(
                f"{table.place(first)} and {table.place(second)} give different values at one "
                "point. Remove one, or for a jump move one x slightly."
            )
        if len(firsts) < math.prod(shape):
            raise table.error(
                f"the {len(firsts):,} points do not fill a grid of {' by '.join(map(str, shape))}. "
                f"Give a row without gaps for every combination of {' and '.join(points)}."
            )
        return Grid(list(axes), values[:, rows[firsts]].reshape(-1, *shape))

    def check_covers(
        self, axis: str, nodes: np.ndarray, span: Any, slack: float, hint: str = ""
    ) -> None:
        """Refuse ``nodes`` that leave more than ``slack`` of the run's ``span`` uncovered."""
        (start, end), slack = span, max(slack, 1e-6 * (span[1] - span[0]))  # for single precision
        if not len(nodes) or start < nodes[0] - slack or end > nodes[-1] + slack:
            covered = f"{axis} from {nodes[0]:g} to {nodes[-1]:.7g}" if len(nodes) else "nothing"
            setting = "domain.t_end" if axis == "t" else f"domain.{axis}"
            raise self.table.error(
                f"without gaps it covers {covered}, and the run from {start:g} to {end:g}. Extend "
                f"the table, or change {setting}{hint}."
            )

    def note(self, name: str, values: np.ndarray, unit: str) -> None:
        """Keep the range of a quantity for the log."""
        known = values[~np.isnan(values)]
        span = f"{known.min():.5g} to {known.max():.5g} {unit}".strip() if len(known) else "none"
        self.notes[name] = span + f", {len(values) - len(known):,} gaps" * (
            len(known) < len(values)
        )

    def check(self) -> None:
        """Raise the error that lists the open questions, if there are any."""
        table = self.table
        if table.questions:
            raise table.error()
        if idle := [column.role for column in table.free if column.role]:
            raise table.error(
                f"{table.key}.columns names {idle[0]!r}, which this run has no use for: it reads "
                f"{', '.join(table.taken.values())}. Correct that name, or leave it out."
            )

    def report(self, purpose: str, *remarks: str) -> None:
        """Log what was read."""
        self.check()
        table, run = self.table, self.run
        origins = ", ".join(f"{name} from {column}" for column, name in table.taken.items())
        lines = [f"{name}: {note}" for name, note in self.notes.items()]
        if unused := [str(column) for column in table.frame if column not in table.taken]:
            lines.append(f"Not used: {', '.join(unused[:20])}")
        log.info(
            "%s in %s: %s.\n  %s", purpose, table.source, origins, "\n  ".join([*lines, *remarks])
        )
        lengths = {
            (u.length, u.factor): text
            for kind, (u, text) in run.units.items()
            if u.length and kind != "density"
        }
        if len(lengths) > 1 and not run.is_one_pair:
            self.warnings.append(
                f"The run's tables mix the units {', '.join(lengths.values())}, which are not "
                "converted into each other. Use one unit of length, that of the law's parameters."
            )
        for warning in dict.fromkeys(self.warnings):
            log.warning("Warning: %s: %s", table.source, warning)

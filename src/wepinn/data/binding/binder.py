"""Takes a table's columns to a law's quantities, in the run's units and on its clock.

Every table that states a problem goes through a `Binder`: initial data, ends, beds, parameters,
references and sensors. The binder also logs what it has read.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wepinn.console import log
from wepinn.data.conventions import Conventions
from wepinn.data.grids import Grid
from wepinn.data.names import POSTMILES, Column
from wepinn.data.table import Table, naming
from wepinn.data.times import DAY, Times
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


class Note(NamedTuple):
    """What the log says of one quantity: its range, its gaps and a ``remark``."""

    values: np.ndarray
    unit: str
    remark: str = ""

    def __str__(self) -> str:
        known = self.values[~np.isnan(self.values)]
        if not len(known):
            return "none"
        gaps = len(self.values) - len(known)
        span = f"{known.min():.5g} to {known.max():.5g} {self.unit}".strip()
        return f"{span}, {gaps:,} gaps{self.remark}" if gaps else f"{span}{self.remark}"


class Binder:
    """Binds one ``table``. A ``lenient`` one accepts any unit that needs no converting."""

    def __init__(
        self, table: Table, run: Conventions, law: Law | None = None, lenient: bool = False
    ) -> None:
        # One table of initial data may be bound to several laws.
        self.table = replace(table, taken=dict(table.taken), questions=list(table.questions))
        self.run, self.law, self.lenient = run, law, lenient
        self.notes: dict[str, Note] = {}
        self.remarks: list[str] = []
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
        # First come the columns that the user has named, then exact names, and then meanings.
        for name in names:
            is_named = any(c.role and c.rank(m) for c in table.free for m in meanings[name])
            wanted = [name, *meanings[name]] if is_named else [name]
            found[name] = found.get(name) or table.take(name, *wanted)
        for name in names:
            volume = ["volume"] if name == "flow" and is_road(self.law) else []
            found[name] = found[name] or table.take(name, *meanings[name], *volume)
        if is_scalar and not found[name := variables[0]]:
            anything = ("velocity", "density", "saturation", "depth", "pressure")
            found[name] = table.take(name, "solution", *(() if meanings[name] else anything))
        if is_scalar and not any(found.values()):
            # The only column will do, unless its name says that it is something else.
            others = table.matching("velocity", "volume", "occupancy", "flow")
            is_other = meanings[name] and any(column.name != "q" for column in others)
            found[name] = None if is_other else table.only(name)
        return {name: column for name in names if (column := found[name])}

    def axis(self, name: str) -> Column:
        """Return the column of t, x or y. Without names, the coordinates come first."""
        table, meanings = self.table, ("time", "date") if name == "t" else (name,)
        # Above its times, a table from pandas may have no name.
        is_unnamed = not any(c.header for c in (table.free[:1] if name == "t" else table.free))
        if table.free and is_unnamed and not table.matching(*meanings):
            return table.claim(name, table.free[0])
        return table.require(name, *meanings)

    def unit(self, column: Column, name: str, text: str | None = None) -> Unit:
        """Return the unit of a column that holds the quantity ``name``, or ask for it."""
        text, meaning = column.unit if text is None else text, self._kind(name)
        unit = read_unit("mi" if not text and column.plain in POSTMILES else text)
        if meaning == "flow" and not text and column.plain in ("count", "counts"):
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
        rates = [unit for unit in rates if unit.time and (unit.factor == 1 or run.is_one_pair)]
        rate = rates[0].time if rates else None
        is_numbered = not (times.is_clock or times.notation) and own.into(None, "s") < DAY
        is_numbered |= times.notation == "epoch" and column.unit in ("s", "ms")
        run.time = run.time or typed or (own.time if is_numbered and run.is_one_pair else rate)
        lengths = [unit.length for unit in [*(u for u, _ in run.units.values()), *units]]
        length = next(filter(None, lengths), None)
        # A road's parameters are often in hours when its times are not.
        if is_road(self.law) and not (run.time or run.is_one_pair) and own.time not in (None, "h"):
            if length in ("km", "mi") and not is_numbered:
                run.time = "h"
            elif length in ("km", "mi") or not (length or is_numbered):
                key = f"{table.key}.time_unit"
                table.ask(f"In which unit of time are the law's parameters? Set {key}=h, or s.")
        run.time = run.time or own.time

    def elapsed(self, column: Column, times: Times) -> np.ndarray:
        """Return ``times`` in the run's unit. The first clock gives the run its origin."""
        run, values, unit = self.run, times.values, self.unit(column, "t", times.unit)
        if times.is_clock:
            run.origin = run.origin or times.first()
            with naming(self.table.source):
                values = times.since(run.origin)
            is_zoned_alike = (times.east is None) == (run.origin.east is None)
            if not is_zoned_alike or (run.is_one_pair and not run.starts_by_clock):
                self.warnings.append(
                    f"It starts at {times.shown(values.argmin())}, and the run's clock is taken "
                    f"to start at {run.origin.shown(0)}. Not all tables have a clock, or a zone."
                )
        values, span = values * unit.into(None, run.time), ""
        if times.is_clock:
            span = f", from {times.shown(values.argmin())} to {times.shown(values.argmax())}"
        self.notes["t"] = Note(values, run.time or unit.time or "", span)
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
        factor, new_unit = conversion
        converted = f", from {column.unit or column.name} times {factor:.6g}" if factor != 1 else ""
        self.notes[name] = Note(factor * values, new_unit, coded + converted)
        return factor * values

    def ask_unit(self, column: Column, name: str) -> None:
        """Ask for a column's unit, unless it holds nothing but gaps."""
        if name != "t":
            values = self.table.numbers(column, gaps=True)
            if set(np.unique(values[~np.isnan(values)])) <= set(self.table.options.codes):
                return
        kind, question = self._kind(name), f"{column} has no unit. Which is it?"
        if kind == "flow":
            question += " A count from one row to the next is in [veh]."
        self.table.ask(question, name, f"{column.name} [{KINDS[kind][0]}]")

    def _possible(self, name: str, unit: Unit) -> tuple[float, float]:
        """Return the least and the greatest value that a quantity in ``unit`` can have."""
        law, most = self.law, ROAD_LIMITS.get(self._kind(name))
        if not law or name in ("x", "y"):
            return -math.inf, math.inf
        if name == "occupancy":
            return 0.0, 100.0
        if is_road(law):
            return 0.0, most / unit.into("m", "s") if most and unit.is_stated else math.inf
        bounds = bounds_of(law).get(name)
        is_signed = not (name in law.positive or (bounds and bounds.low >= 0))
        return -math.inf if is_signed else 0.0, math.inf

    def _without_codes(
        self, column: Column, name: str, unit: Unit, values: np.ndarray
    ) -> tuple[np.ndarray, str]:
        """Make gaps of the user's codes, and of usual ones that the quantity cannot take."""
        table, is_axis, (low, high) = self.table, name in ("x", "y"), self._possible(name, unit)
        typed = [code for code in table.options.codes if not (isinstance(code, str) or is_axis)]
        with np.errstate(over="ignore"):  # a file may have held them in single precision
            single = values.astype("f4")
        is_usual, is_typed = (np.isin(single, np.array(codes, "f4")) for codes in (CODES, typed))
        is_gap = is_typed | is_usual & ((values < low) | (values > high))
        others = values[~(is_gap | is_usual | np.isnan(values))]
        if len(others) and table.options.missing is None:
            for code in np.unique(values[is_usual & ~is_gap]):
                self._ask_about_code(name, code, (values == code).argmax(), others)
        counts = zip(*np.unique(values[is_gap], return_counts=True), strict=True)
        coded = ", ".join(f"{count:,} written as {code:g}" for code, count in counts)
        return np.where(is_gap, np.nan, values), f" ({coded})" if coded else ""

    def _ask_about_code(self, name: str, code: float, row: Any, others: np.ndarray) -> None:
        """Ask about a usual code that could be true, if it lies far from the ``others``."""
        table, is_axis = self.table, name in ("x", "y")
        distance = max(others.min() - code, code - others.max())
        margin = max(np.ptp(others) * (0.1 if code <= -999 else 1), 0.1 * abs(code))
        # A state that someone has worked out may well step to -1.
        is_worked_out = self.lenient or is_axis or (code != -99 and len(set(others[:999])) < 8)
        if distance <= margin or (abs(code) < 999 and is_worked_out) or (is_axis and code > 0):
            return
        remedy = "remove the row" if is_axis else f"set '{table.key}.missing=[{code:.8g}]'"
        table.ask(
            f"{table.place(row)} has {code:g} for {name}, far from the other values. If it marks "
            f"a gap, {remedy}. If it is true, set '{table.key}.missing=[]'."
        )

    def grid(self, points: dict[str, np.ndarray], values: np.ndarray, rows: Any = True) -> Grid:
        """Return the ``values`` (m, row) at ``points`` as a grid, without the rows with gaps."""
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
            remedy = "change domain.t_end" if axis == "t" else f"change domain.{axis}"
            if axis == "t" and len(nodes) and nodes[0] - slack <= start < nodes[-1]:
                remedy = f"set domain.t_end={nodes[-1]:.7g}"
            raise self.table.error(
                f"without gaps it covers {covered}, and the run from {start:g} to {end:g}. Extend "
                f"the table, or {remedy}{hint}."
            )

    def check(self) -> None:
        """Raise the error that lists the open questions, if there are any."""
        table = self.table
        for role in (column.role for column in table.free if column.role):
            table.ask(
                f"{table.key}.columns names {role!r}, which this run has no use for: it reads "
                f"{', '.join(table.taken.values())}. Correct that name, or leave it out."
            )
        if table.questions:
            raise table.error()

    def _ask_about_mixed_lengths(self) -> None:
        """Ask if lengths differ, since a law mixes them and its parameters have no units."""
        units = [
            (unit, text)
            for kind, (unit, text) in self.run.units.items()
            if unit.length and kind != "density" and (kind in KINDS or unit.time)
        ]
        lengths = {(unit.length, unit.factor): text for unit, text in units}
        if len(lengths) > 1 and not self.run.is_one_pair:
            self.table.ask(
                f"The run's tables mix the units {', '.join(lengths.values())}. Give all in the "
                "unit of length that the law's parameters have. To take a column's numbers as they "
                f"stand, give it the unit [1] in {self.table.key}.columns."
            )

    def report(self, purpose: str, *remarks: str) -> None:
        """Log what was read."""
        self._ask_about_mixed_lengths()
        self.check()
        table = self.table
        origins = ", ".join(f"{name} from {column}" for column, name in table.taken.items())
        lines = [f"{name}: {note}" for name, note in self.notes.items()]
        if unused := [str(column) for column in table.frame if column not in table.taken]:
            lines.append(f"Not used: {', '.join(unused[:20])}")
        lines += [*self.remarks, *remarks]
        log.info("%s in %s: %s.\n  %s", purpose, table.source, origins, "\n  ".join(lines))
        for warning in dict.fromkeys(self.warnings):
            log.warning("Warning: %s: %s", table.source, warning)

"""Takes quantities from a table, in the run's units and on its clock, and says what it took."""

import math
from collections.abc import Callable

import numpy as np

from wepinn.console import log
from wepinn.data.clock import DAY, HOUR, Times, usual_step
from wepinn.data.columns import Table, naming
from wepinn.data.conventions import Conventions
from wepinn.data.gaps import are_among, impossible_codes, suspects
from wepinn.data.meanings import may_mean, plain_name
from wepinn.data.units import SECOND, TIMES, Unit, read_unit

# For a meaning, an example of its unit, and whether a unit is one.
KINDS: dict[str, tuple[str, Callable[[Unit], bool]]] = {
    "time": ("s", lambda unit: unit.powers == (0, 1) and not unit.other),
    **dict.fromkeys(("x", "y", "depth"), ("m", lambda u: u.powers == (1, 0) and not u.other)),
    "velocity": ("km/h", lambda unit: unit.powers == (1, -1)),
    "density": ("veh/km", lambda unit: unit.time_power == 0 and unit.length_power <= 0),
    "flow": ("veh/h", lambda unit: unit.time_power == -1),
    "occupancy": ("%", lambda unit: unit.other == "percent1"),
}
ANY = (-math.inf, math.inf)


class Reader:
    """Every table that states a problem is read through one of these.

    Where a ``lenient`` one has nothing to convert a unit into, it need not understand it.
    """

    def __init__(self, table: Table, run: Conventions, lenient: bool = False) -> None:
        self.table, self.run, self.lenient = table, run, lenient
        self.origins: dict[str, str] = {}
        """By name, in words, where each quantity came from."""
        self.notes: dict[str, str] = {}
        self.warnings: list[str] = []
        self.used: set[int] = set()
        self.imputed = np.zeros(len(table), bool)
        """The rows whose quantities were not measured, but filled in."""

    def unit(self, index: int, name: str, meaning: str | None, text: str | None = None) -> Unit:
        """A column's unit, if it is one that ``meaning`` can have."""
        table = self.table
        text = table.unit(index) if text is None else text
        unit = read_unit("mi" if not text and table.is_postmile(index) else text)
        if unit and meaning == "flow" and unit.powers == (0, 1):  # as in "count [5 min]"
            unit = unit._replace(factor=1 / unit.factor, time_power=-1, counts=True)
        example, fits = KINDS.get(meaning or "", ("m", lambda _: True))
        if unit and (fits(unit) or not unit.is_stated):
            return unit
        fault = f"is not one of {meaning}" if unit else "is not understood"
        fault = f"the unit {text[:40]!r} of {table.label(index)} {fault}"
        if self.lenient and not self.run.is_one_pair and (meaning or name) not in self.run.units:
            self.warnings.append(f"{fault}, so its numbers are used as they stand.")
            return Unit()
        raise table.error(
            f"{fault}. Correct the header{table.or_set(name, index, example)}, with the true unit. "
            "The unit [1] takes the numbers as they stand."
        )

    def flow_unit(self, index: int, t: np.ndarray, series: np.ndarray | None = None) -> Unit:
        """That of a road's flow. A bare count is for the interval between the times ``t``."""
        table, unit = self.table, self.unit(index, "flow", "flow")
        if unit.is_stated:
            return unit
        if unit.counts:
            if not (interval := usual_step(t, series)):
                raise table.error(
                    f"{table.label(index)} counts vehicles, and one time does not tell for how "
                    f"long. Add that to the header{table.or_set('flow', index, 'veh/5min')}."
                )
            return unit._replace(factor=unit.factor / interval, time=self.run.time, time_power=-1)
        if self.run.time and not table.unit(index) and may_mean(table.names[index], "volume"):
            raise table.error(
                f"{table.label(index)} may count vehicles in an hour or in each interval. Add "
                f"[veh/h] or [veh] to the header{table.or_set('flow', index, 'veh')}."
            )
        return unit

    def rate_time(self, indices: list[int] | range) -> str | None:
        """The unit of time of a speed among these columns, or else of a flow."""
        for meaning in ("velocity", "flow", "volume"):
            for index in (i for i in indices if may_mean(self.table.names[i], meaning)):
                unit = read_unit(self.table.unit(index))
                if unit and unit.time_power == -1 and unit.factor == 1:
                    return unit.time
        return None

    def time_unit(self, index: int, times: Times) -> Unit:
        return SECOND if times.is_clock else self.unit(index, "t", "time", times.unit)

    def own_time(self, index: int, times: Times) -> str | None:
        """The unit that a column of numbers names, if a run may count in it."""
        if times.notation == "epoch":
            return "s" if self.table.unit(index) in TIMES else None
        unit = None if times.is_clock or times.notation else self.time_unit(index, times)
        return unit.time if unit and unit.into(None, "s") < DAY else None

    def likely_time(self, index: int, times: Times, is_road: bool) -> str | None:
        """The unit to count in if nothing else says: that of these times, or of the table's rates.

        But a road in km or miles counts in hours, if its run would else hardly begin the table.
        """
        table, t_end, own = self.table, self.run.t_end, self.time_unit(index, times)
        stated = self.own_time(index, times)
        if not stated and (rate := self.rate_time(range(table.width))):
            return rate
        if not (is_road and t_end and own.time in ("s", "min")) or (stated and len(table) < 4):
            return own.time
        ends_at_once = t_end < usual_step(times.values) * own.factor
        fits_in_hours = t_end * HOUR <= 1.001 * np.ptp(times.values) * own.into(None, "s")
        units = [unit for unit, _ in self.run.units.values()]
        units += [read_unit(table.unit(i)) or own for i in table.candidates("density")]
        length = next((unit.length for unit in units if unit.length), None)
        if length in ("km", "mi") and (ends_at_once or fits_in_hours):
            return "h"
        if length is None and ends_at_once and not self.lenient:
            raise table.error(
                f"counted in {own.time}, the run would end before the second row, and no column "
                "says which unit of time the law has. Add it, as in "
                f"'{table.key}={{path:...,time_unit:h}}'."
            )
        return own.time

    def elapsed(self, index: int, times: Times) -> np.ndarray:
        """``times`` in the run's unit. A clock counts from the run's origin, or becomes it."""
        run, values = self.run, times.values
        if times.is_clock:
            run.origin = run.origin or times.first()
            with naming(self.table.source):
                values = times.since(run.origin)
            if run.is_one_pair and not run.starts_by_clock:
                self.warnings.append(
                    f"it has a clock, and the readings have none. {run.origin.shown(0)} is t = 0."
                )
            if times.zoned != run.origin.zoned:
                self.warnings.append(
                    f"its times start at {times.shown(int(values.argmin()))}, and the run's at "
                    f"{run.origin.shown(0)}. Only one has a zone, which is taken for both."
                )
        unit = self.time_unit(index, times)
        values = values * unit.into(None, run.time)
        self.take(index, "t")
        self.used.update(self.table.candidates("date"))
        parts = ("year", "month", "minute") if times.is_clock else ()
        self.used.update(i for i, name in enumerate(self.table.names) if plain_name(name) in parts)
        self.notes["t"] = _span(values, run.time or unit.time or "")
        if times.is_clock:
            first, last = times.shown(int(values.argmin())), times.shown(int(values.argmax()))
            step = _in_words(usual_step(np.unique(times.values)))
            self.notes["t"] += f", from {first} to {last}, in steps of {step}"
        elif run.time and not unit.time:
            self.notes["t"] += ", a unit that the column does not state"
        return values

    def values(
        self,
        index: int,
        name: str,
        meaning: str | None,
        possible: tuple[float, float] = ANY,
        *,
        gaps: bool = True,
        unit: Unit | None = None,
    ) -> np.ndarray:
        """A measured quantity, with NaN for each code for a gap, and with ``gaps`` for empty cells.

        ``possible`` is the range, in the column's own unit, that the quantity cannot leave.
        """
        values = self.table.column(index, gaps)
        values[self.imputed] = np.nan
        codes = [code for code in self.table.missing or [] if not isinstance(code, str)]
        are_codes = are_among(values, codes) | impossible_codes(values, *possible)
        found, counts = np.unique(values[are_codes], return_counts=True)
        values[are_codes] = np.nan
        # A state that someone has worked out may well step to -1.
        self._ask_about(index, values, suspects(values, least=999 if self.lenient else 0))
        values = self._converted(index, name, meaning, values, unit)
        coded = [f"{n:,} written as {code:g}" for code, n in zip(found, counts, strict=True)]
        self.notes[name] += _gaps(values) + (f" ({', '.join(coded[:5])})" if coded else "")
        return values

    def coordinate(self, index: int, axis: str) -> np.ndarray:
        values = self.table.column(index)
        codes = [code for code in suspects(values, least=999) if code < 0]
        if codes and self.table.missing != []:
            place = self.table.place(int((values == codes[0]).argmax()))
            raise self.table.error(
                f"{place} has {codes[0]:g} for {axis}, which looks like a gap. Fill it in or "
                f"remove the {self.table.row_word}{self._or_trust(', or if it is true, ')}."
            )
        return self._converted(index, axis, axis, values, None)

    def take(self, index: int, name: str) -> None:
        self.used.add(index)
        self.origins.setdefault(name, self.table.label(index))

    def note(self, name: str, values: np.ndarray, remark: str) -> None:
        """Give the range of a quantity that was worked out from several columns."""
        self.notes[name] = _span(values, remark) + _gaps(values)

    def report(self, purpose: str, *remarks: str) -> None:
        """Log what was read. A column that the user named, and nothing read, is an error."""
        table = self.table
        if idle := [name for index, name in table.stated.items() if index not in self.used]:
            raise table.error(
                f"{table.key}.columns names {idle[0]!r}, which this run has no use "
                f"for: it reads {', '.join(self.origins)}. Correct that name, or leave it out."
            )
        names = sorted(self.origins, key=lambda name: (name != "t", name != "x", name != "y"))
        origins = ", ".join(f"{name} from {self.origins[name]}" for name in names)
        lines = [f"{name}: {self.notes[name]}" for name in names if name in self.notes]
        if unused := [table.label(i) for i in range(table.width) if i not in self.used]:
            lines.append(f"Not used: {', '.join(unused[:20])}{', ...' * (len(unused) > 20)}")
        log.info(
            "%s in %s: %s.\n  %s", purpose, table.source, origins, "\n  ".join([*lines, *remarks])
        )
        if mixed := self.run.mixed_units():
            self.warnings.append(
                f"the run's tables mix the units {', '.join(mixed)}, which are not converted into "
                "each other. Write them with one unit of length, that of the law's parameters."
            )
        for warning in dict.fromkeys(self.warnings):
            log.warning("Warning: %s: %s", table.source, warning)

    def _converted(
        self, index: int, name: str, meaning: str | None, values: np.ndarray, unit: Unit | None
    ) -> np.ndarray:
        table, text = self.table, self.table.unit(index)
        unit, meaning = unit or self.unit(index, name, meaning), meaning or name
        if unit.time_power == -1 and unit.factor == 1:
            self.run.time = self.run.time or unit.time
        text = text or (unit.written(None, None) if unit.is_stated else "")
        conversion = self.run.conversion(meaning, unit, text)
        if conversion is None:
            raise table.error(
                f"{table.label(index)} is in {text}, which cannot be converted into the "
                f"{self.run.units[meaning][1]} of the run's other {meaning}. Give both in one unit."
            )
        factor, run_unit = conversion
        self.take(index, name)
        self.notes[name] = _span(factor * values, run_unit)
        if factor != 1:
            self.notes[name] += f", from {text} times {factor:.6g}"
        return factor * values

    def _ask_about(self, index: int, values: np.ndarray, codes: list[float]) -> None:
        table = self.table
        if not codes or table.missing == []:
            return
        listed = ",".join(f"{code:.8g}" for code in codes)
        place = table.place(int((values == codes[0]).argmax()))
        doubt = f"{place} has {codes[0]:g} in {table.label(index)}, far from the other values"
        if table.missing is not None or not table.takes_options:
            self.warnings.append(f"{doubt}. It is taken as true, and not as a gap.")
            return
        raise table.error(
            f"{doubt}. If it marks a gap, set '{table.key}.missing=[{listed}]'"
            f"{self._or_trust('. If it is true, ')}."
        )

    def _or_trust(self, joint: str) -> str:
        return f"{joint}set '{self.table.key}.missing=[]'" if self.table.takes_options else ""


def _span(values: np.ndarray, unit: str) -> str:
    if np.isnan(values).all():
        return "no values"
    return f"{np.nanmin(values):.5g} to {np.nanmax(values):.5g} {unit}".strip()


def _gaps(values: np.ndarray) -> str:
    count = int(np.isnan(values).sum())
    return f", {count:,} gap{'s' * (count > 1)}" if count else ""


def _in_words(seconds: float) -> str:
    size, name = next(((s, n) for s, n in ((HOUR, "h"), (60, "min")) if seconds >= s), (1, "s"))
    return f"{seconds / size:.3g} {name}"

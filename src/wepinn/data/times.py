"""Reads a table's times, however they are written, and lays them against another table's."""

import re
import zoneinfo
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from wepinn.data import pd
from wepinn.data.names import Column
from wepinn.data.table import Source, Table, each
from wepinn.data.text import DATE, TIME
from wepinn.data.units import read_unit
from wepinn.errors import InputError

HOUR, DAY, EXCEL_1970 = 3600.0, 86_400.0, 25_569
# By their hours east of Greenwich. Another name will do as long as a table keeps to it.
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "CET": 1, "MEZ": 1, "BST": 1, "WEST": 1, "CEST": 2}
ZONES |= {"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
ZONES |= {"NZST": 12, "NZDT": 13, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7}
ZONES |= {"PDT": -7, "PST": -8}
STAMP = re.compile(
    rf"^(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?(?P<date>{DATE})?"
    r"(?:(?:^|[T_]|,? +(?:at )?)"
    r"(?P<h>\d{1,3}(?=:)|[0-2]\d):?(?P<m>[0-5]\d)(?::?(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[AaPp])\.?[Mm]\.?)?(?: ?(?P<zone>[A-Z]{3,5}|Z))?"
    r"(?P<offset> [+-]\d\d:?\d\d|(?<!^\d{4})[+-]\d\d(?::?\d\d)?|(?<=UTC|GMT)[+-]\d)?"
    rf"(?P<end> ?(?:[-\N{{EN DASH}}/]|to) ?(?:{DATE}[T ])?\d[\d:]{{3,7}}(?(half) ?[AaPp]\.?[Mm]\.?)"
    r"(?:Z|[+-]\d\d:?\d\d)?)?(?: ?\[?(?P<last>[A-Z]{3,5}|[A-Z][a-z]+/[\w/]+)\]?)?)?$"
)
DURATION = re.compile(r"P[\dT].*|-?[\d.]+ ?(days?|h|hours?|min|minutes?|s|sec|seconds?|ms)\b.*")
NOTATION = re.compile(r"epoch|excel|yyyymmdd|hhmmss|hhmm")


class Times(NamedTuple):
    """Numbers in ``unit``, or a clock's seconds since 1970, or without dates since midnight."""

    values: np.ndarray
    unit: str = "s"
    is_clock: bool = True
    dated: bool = False
    east: Any = None  # if the values are in UTC, the seconds by which each row's clock is ahead
    notation: str = ""  # "duration", "interval", or that of a clock in numbers, such as "epoch"

    @property
    def wall(self) -> np.ndarray:
        """What the clock shows in each row, in seconds."""
        return self.values + (0 if self.east is None else self.east)

    def shifted(self, by: np.ndarray | float) -> "Times":
        return self._replace(values=self.values + by)

    def first(self) -> "Times":
        """Return the earliest row alone."""
        row = [self.values.argmin()]
        east = None if self.east is None else (self.wall - self.values)[row]
        return self._replace(values=self.values[row], east=east)

    def since(self, origin: "Times") -> np.ndarray:
        """Return the seconds after the single time ``origin``.

        Without a zone on both sides, the two clocks are taken to hang on one wall. Without a date
        on both, the day is that on which these times hold the origin.
        """
        are_zoned = self.east is not None and origin.east is not None
        shown, (moment,) = (self.values, origin.values) if are_zoned else (self.wall, origin.wall)
        if not (self.dated and origin.dated):
            first, last = shown.min(), shown.max()
            moment = first + (moment - first) % DAY
            if moment + DAY < last and self.dated:
                raise InputError(f"{origin.shown(0)} comes on several of its days. Add the date.")
            moment -= DAY * (moment - last > first - (moment - DAY))
        nearest = abs(shown - moment).argmin()
        return self.values - self.values[nearest] + (shown[nearest] - moment)

    def shown(self, row: Any) -> str:
        """Return a row's clock time, in words."""
        moment = datetime(1970, 1, 1) + timedelta(seconds=round(self.wall[row]))
        zone = f" UTC{(self.wall - self.values)[row] / HOUR:+g}".removesuffix("+0")
        return f"{moment if self.dated else moment.time()}{'' if self.east is None else zone}"


def usual_step(times: np.ndarray, series: Any = 0) -> float:
    """Return the median time from one row to the next of the same ``series``, or 0 if none."""
    points = np.unique(series + 1j * times)  # by series, and then by time
    steps = np.diff(points.imag)[np.diff(points.real) == 0]
    return float(np.median(steps)) if len(steps) else 0.0


def read_times(table: Table, column: Column, series: Any = None) -> Times:
    """Return a column's times, with their dates. ``series`` tells one detector's rows apart."""
    series = np.zeros(len(table)) if series is None else series
    times = _column(table, column, column.unit)
    days = None if times.dated else _days(table, column, times)
    if days and not times.is_clock:  # numbers need their dates only if they start again each day
        first, unit = days.values == days.values.min(), read_unit(times.unit)
        runs_on = first.all() or times.values[~first].min() > times.values[first].max()
        if unit and unit.powers == (0, 1) and (not runs_on or column.plain == "hour"):
            times = Times(times.values * unit.into(None, "s"))
        elif not runs_on:
            table.ask(f"{column} starts again each day. Has it a unit, or is it hhmm?", "t", "[h]")
    if times.is_clock and not times.dated and not (days and np.ptp(days.values)):
        times = _past_midnight(table, times, series)
    if times.is_clock and days:
        times = times.shifted(days.wall // DAY * DAY)._replace(dated=days.dated)
    return _in_zone(table, column, times, series) if times.dated and times.east is None else times


def read_moment(stated: object, notation: str = "") -> Times:
    """Return one time that a user has typed, perhaps in the ``notation`` of a table's times."""
    text, column = str(stated).strip(), Column("time")
    table = Table(pd.DataFrame({column: [text]}, dtype=object), "", "", Source(None))
    try:
        moment = _column(table, column, "" if re.match(r"0\d+$", text) else notation)
    except InputError:
        moment = None
    if moment is None or table.questions or not (moment.is_clock or moment.notation):
        raise InputError(f"{text!r} is not a number, or a time such as 08:30 or 2024-05-17T08:30.")
    return moment


def _column(table: Table, column: Column, hint: str) -> Times:
    """Return one column's times. ``hint`` is what its header has in place of a unit."""
    cells = table.frame[column]
    first: Any = each(cells.head(100), str) if cells.dtype.kind not in "biuf" else []
    is_duration = any(map(DURATION.fullmatch, first))
    if cells.dtype.kind == "M" and not cells.dt.tz:
        times = Times(_seconds(cells), dated=True)
    elif is_duration or re.match(r"(?i)m+(in)?:s", hint):
        texts = each(cells, lambda cell: str(cell) if is_duration else f"0:{cell}")
        seconds = pd.to_timedelta(texts, errors="coerce").total_seconds().to_numpy()
        times = Times(seconds, is_clock=False, notation="duration")
    elif any(map(TIME.fullmatch, first)):
        times = _from_text(table, column, hint)
    else:
        is_padded = len(set(map(len, first))) == 1 and re.search(r"(?m)^0\d+$", "\n".join(first))
        times = _from_numbers(table.numbers(column), hint, len(first[0]) if is_padded else 0)
    table.checked(column, times.values, "a time such as 08:30 or 2024-05-17 08:30:00")
    if times.is_clock or hint or column.plain not in ("hour", "day"):
        return times
    minute = table.take("minute") if column.plain == "hour" else None
    return times.shifted(table.numbers(minute) / 60 if minute else 0)._replace(unit=column.plain[0])


def _seconds(stamps: Any, form: str = "mixed") -> np.ndarray:
    """Return the seconds since 1970 of what pandas can read as times, and NaN for the rest."""
    moments = np.asarray(pd.to_datetime(stamps, format=form, errors="coerce"))
    return (moments - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")


def _from_text(table: Table, column: Column, hint: str) -> Times:
    """Return the times of cells that hold a date, a clock or both, and perhaps a zone or an end."""
    rows, texts = pd.factorize(each(table.frame[column], str))
    parts = pd.Series(texts, dtype=object).str.extract(STAMP).fillna("")
    h, m, s = (each(parts[k], lambda c: float(c.replace(",", ".") or 0), float) for k in "hms")
    h = np.where(parts["half"] == "", h, h % 12 + 12 * parts["half"].isin(["P", "p"]))
    clock = np.where(parts["date"] + parts["h"] == "", np.nan, HOUR * h + 60 * m + s)
    dated = bool((parts["date"] != "").any())
    wall = clock + (_dates(table, column, parts["date"], hint) if dated else 0)
    # What follows the minus in 08:00-08:05 is no zone, since a zone would stay put.
    east, ends = each(parts["offset"], _offset, float), {o for o in parts["offset"] if "-" in o}
    are_ends = len(ends) > 2 or any(
        ":" in o and not re.match(r"-(0\d|1[012]):[03]0", o) for o in ends
    )
    are_ends |= len(ends) == 2 and np.ptp((-east - clock) % DAY) == 0
    are_ends |= any(parts["end"]) and not dated
    names = parts["zone"].where(parts["zone"] != "", parts["last"])
    east = np.where(np.isnan(east) | are_ends, HOUR * names.map(ZONES).astype(float), east)
    notation = "interval" if are_ends or any(parts["end"]) else ""
    times = Times(wall[rows], dated=dated, notation=notation)
    if not (unzoned := np.isnan(east) & ~np.isnan(wall)).any():
        return times.shifted(-east[rows])._replace(east=east[rows])
    if len(set(names) - {""}) > 1 or not np.isnan(east).all():
        fault = f"the zone of {texts[unzoned.argmax()]!r} is not known, and others have another."
        raise table.error(f"{fault} Give every time an offset such as +02:00, or none.")
    return times


def _offset(text: str) -> float:
    sign, digits = -1 if "-" in text else 1, text[1:].replace(":", "")
    return sign * (HOUR * int(digits[:2]) + 60 * int(digits[2:] or 0)) if text else np.nan


def _dates(table: Table, column: Column, cells: Any, hint: str) -> np.ndarray:
    """Return seconds since 1970, with day and month in the order that makes more dates real."""
    rows, texts = pd.factorize(cells)
    short = r"^(\d\d?)[-/.](\d\d?)[-/.](\d+)$"
    full = texts.str.replace(r"^(\d\d?[-/.]\d\d?[-/.])(\d\d)$", r"\g<1>20\2", regex=True)
    day_first, month_first = (
        np.where(
            texts.str.match(short),
            _seconds(full.str.replace(short, iso, regex=True), "%Y-%m-%d"),
            _seconds(texts),
        )
        for iso in (r"\3-\2-\1", r"\3-\1-\2")
    )
    faults = np.isnan(day_first).sum() - np.isnan(month_first).sum()
    if stated := re.search(r"(?i)\b(?:(dd?)\Wmm?|mm?\Wdd?)\b", hint):
        faults = -1 if stated[1] else 1
    doubtful = texts[abs(day_first - month_first) > 0]
    if not faults and len(doubtful) and "." not in doubtful[0]:  # with dots, the day is first
        question = f"Has {doubtful[0]!r} the day or the month first: dd/mm/yyyy or mm/dd/yyyy?"
        table.ask(question, table.taken.get(column, "t"), f"{column.name} [dd/mm/yyyy]")
    return (month_first if faults > 0 else day_first)[rows]


def _from_numbers(numbers: np.ndarray, unit: str, digits: int = 0) -> Times:
    """Return plain numbers, or a clock. ``digits`` is the width of cells such as 0800."""
    if since := re.fullmatch(r"(\w+) (?:since|after|from) (.+)", unit):
        if TIME.fullmatch(since[2]) and (step := read_unit(since[1])) and step.powers == (0, 1):
            return read_moment(since[2]).shifted(numbers * step.into(None, "s"))
        return Times(numbers, since[1], is_clock=False)
    stated = NOTATION.match(re.sub("unix|posix", "epoch", unit.lower().replace("serial", "excel")))
    if not (notation := stated[0] if stated else _notation(np.unique(numbers), unit, digits)):
        return Times(numbers, unit, is_clock=False)
    if notation == "epoch":
        return Times(numbers / _epoch_scale(numbers), dated=True, east=0.0, notation=notation)
    if notation == "excel":  # whose last decimals are cut off
        seconds = (numbers - EXCEL_1970) * DAY
        tick = next(
            (t for t in (60, 1) if _are_near(seconds, t) and usual_step(seconds) > t / 2), 1e-3
        )
        return Times(tick * (seconds / tick).round(), dated=True, notation=notation)
    dated = notation == "yyyymmdd"
    width = len(f"{numbers.max():.0f}") - 8 if dated else len(notation)
    date, clock = np.divmod(numbers * 10.0 ** (6 - width), 1e6)
    h, m, s = clock // 1e4, clock // 100 % 100, clock % 100
    day = (
        _seconds(date.astype(int).astype(str), "%Y%m%d")
        if dated
        else np.where(date == 0, 0, np.nan)
    )
    seconds = np.where((h <= 24) & (m < 60) & (s < 60), day + HOUR * h + 60 * m + s, np.nan)
    return Times(seconds, dated=dated, notation=notation)


def _notation(known: np.ndarray, unit: str, digits: int) -> str | None:
    """Return the notation of a clock in rising numbers, by patterns that elapsed times lack."""
    low, high, scale, own = known[0], known[-1], _epoch_scale(known), read_unit(unit)
    is_bare = not unit or _zone(unit) or unit.lower() == "local"
    for notation in ("yyyymmdd", "hhmm", "hhmmss") if is_bare and not (known % 1).any() else ():
        is_a_date = re.fullmatch(r"(19|20)\d{6}(\d\d){0,3}", f"{low:.0f}") and high < 1.1 * low
        if bool(is_a_date) == (notation == "yyyymmdd"):
            clock = _from_numbers(known, notation).values
            steps, passes = np.diff(clock), np.diff(clock // HOUR) == 1
            # 855 is followed by 900 as 850 is by 855.
            skips = len(steps) > 4 and passes.any() and np.ptp(steps) == 0 and steps[0] <= HOUR / 2
            if np.isfinite(clock).all() and (is_a_date or digits == len(notation) or skips):
                return notation
    if low > 6e8 * scale and high < 4e9 * scale:  # from 1989 to 2096
        return "epoch" if is_bare or (own and np.isclose(own.into(None, "s") * scale, 1)) else None
    # Seconds since midnight lie in the span of Excel's serials, but are no whole seconds as days.
    is_serial = is_bare and low > 29_221 and high < 55_153 and np.ptp(known.round(2) - known) > 1e-7
    is_serial = is_serial and (_are_near(DAY * known, 60) or _are_near(DAY * known, 1))
    return "excel" if is_serial and usual_step(DAY * known) < 1.01 * HOUR else None


def _are_near(seconds: np.ndarray, tick: float) -> bool:
    return bool(abs(seconds / tick - (seconds / tick).round()).max() < 0.08)


def _epoch_scale(numbers: np.ndarray) -> float:
    return next((scale for scale in (1e9, 1e6, 1e3) if numbers.max() > 1e8 * scale), 1.0)


def _days(table: Table, time: Column, times: Times) -> Times | None:
    """Return the dates beside a column of times. Days that are only counted are not ``dated``."""
    if not (date := table.take("date")):
        for other in table.free if times.is_clock else ():
            cells = table.frame[other]
            if re.fullmatch(DATE, str(cells.iloc[0])) and cells.nunique() > 1:
                table.ask(f"{other} holds dates. Are they those of {time}?", "date", other.name)
        return None
    if date.plain == "day" and re.match("[A-Za-z]+$", str(table.frame[date].iloc[0])):
        return None  # the day of the week
    if (days := _column(table, date, date.unit or time.unit * ("/" in time.unit))).is_clock:
        return days
    if (year := table.take("year")) and (month := table.take("month")):
        digits = 1e4 * table.numbers(year) + 100 * table.numbers(month) + days.values
        seconds = _seconds(digits.astype(int).astype(str), "%Y%m%d")
        return Times(table.checked(date, seconds, "a day"), dated=True)
    dated = days.values.min() > EXCEL_1970
    return Times(DAY * (days.values - (EXCEL_1970 if dated else days.values.min())), dated=dated)


def _past_midnight(table: Table, times: Times, series: np.ndarray) -> Times:
    """Carry a clock without dates past midnight, if the rows are oldest or newest first."""
    wall, are_runs = pd.Series(times.wall), np.count_nonzero(np.diff(series)) < len(series) / 2
    groups = series if are_runs else 0 * series  # by detector, or else by time
    steps = wall.groupby(groups).diff().fillna(0)
    for sign in sorted((1, -1), key=lambda sign: (sign * steps < 0).sum()):
        wraps = sign * steps < 3 * HOUR - DAY
        if ((sign * steps >= 0) | wraps).all() and wraps.any():
            days = sign * wraps.groupby(groups).cumsum()
            days -= days.groupby(groups).transform("min")
            # A detector may have come on only after midnight.
            has_wrapped = days.groupby(groups).transform("max") > 0
            is_late = wall.groupby(groups).transform("max") < wall[has_wrapped & (days == 0)].min()
            return times.shifted(DAY * (days + (is_late & ~has_wrapped)).to_numpy())
    known, back = np.unique(wall), min(-steps[steps < 0], steps[steps > 0], key=len)
    is_split = np.diff(known).max(initial=0) > DAY / 2 and np.ptp(known) > DAY - 3 * HOUR
    is_torn = back.min() > 11 * HOUR and len(np.unique(series + 1j * wall)) == len(wall)
    if is_split or is_torn:
        table.ask("The times may pass midnight or noon. Add AM and PM, or dates.", "date", "NAME")
    return times


def _zone(hint: str) -> str | None:
    """Return the zone that stands in place of a unit, such as UTC, CEST or Europe/Berlin."""
    words = re.split("[ ,]", hint)
    return next((w for w in words if w.upper() in ZONES or re.match("[A-Z][a-z]{3,}/", w)), None)


def _in_zone(table: Table, column: Column, times: Times, series: np.ndarray) -> Times:
    """Apply the zone that the header names. Without one, ask for it if the clocks have changed."""
    zone, wall = _zone(column.unit), pd.Series(times.values)
    if zone and zone.upper() in ZONES:
        return times.shifted(-HOUR * ZONES[zone.upper()])._replace(east=HOUR * ZONES[zone.upper()])
    stamps = pd.DatetimeIndex(pd.to_datetime(wall, unit="s"))
    if zone and zone not in zoneinfo.available_timezones():
        raise table.error(f"{zone} is no zone. Name one like Europe/Berlin, or UTC.")
    if zone:  # the rows of a series show where an hour begins again, be they oldest or newest first
        ahead = wall if wall.groupby(series).diff().median() >= 0 else -wall
        is_again = ahead <= ahead.groupby(series).cummax().groupby(series).shift()
        local = stamps.tz_localize(zone, (is_again != (ahead is wall)).to_numpy(), "NaT")
        values = table.checked(column, _seconds(local.tz_convert(None)), f"a time in {zone}")
        return times._replace(values=values, east=times.values - values)
    # In Europe, America and Australia, clocks change in the small hours of a Sunday.
    is_night = (stamps.day_of_week == 6) & stamps.hour.isin([1, 2, 3, 4])
    is_night &= stamps.month.isin([3, 4, 9, 10, 11])
    known, is_doubled = np.unique(wall), pd.Index(series + 1j * times.values).duplicated()
    step = usual_step(known)
    is_late = wall.isin(known[1:][np.diff(known) == HOUR + step]) & (wall % HOUR < step)
    if (changes := is_night & (is_late | is_doubled & ~is_doubled[~is_night].any())).any():
        question = f"Near {times.shown(changes.argmax())}, an hour is missing or comes twice."
        answer = f"{column.name} [{f'{column.unit} Europe/Berlin'.strip()}]"
        table.ask(f"{question} Name the zone, or UTC if the clocks did not change.", "t", answer)
    return times

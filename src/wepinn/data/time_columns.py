"""Reads a table's column of times, however it is written, and joins the dates to it."""

import re

import numpy as np

from wepinn.data.cells import TEXT, is_text
from wepinn.data.clock import DAY, Times
from wepinn.data.columns import Table, naming
from wepinn.data.meanings import plain_name
from wepinn.data.nights import evened
from wepinn.data.notations import EXCEL_1970, EXCEL_SPAN, calendar_days, read_number_times
from wepinn.data.stamps import DATE, read_text_times
from wepinn.data.units import read_unit
from wepinn.errors import InputError

IMPLIED_UNITS = {"hour": "h", "day": "d"}


def read_times(table: Table, index: int, series: np.ndarray | None = None) -> Times:
    """Numbers, durations or clock times. ``series`` tells one detector's rows from another's."""
    with naming(table.source):
        return _with_dates(table, index, series)


def read_moment(stated: object, times: Times) -> Times:
    """One time that a user has typed, to be found among ``times``."""
    text = str(stated).strip()
    # Of day first and month first, the one that lies nearer to these times.
    both = (read_text_times(np.array([text], TEXT), order) for order in ("dd/mm", "mm/dd"))
    found = [moment for moment in both if moment and not np.isnan(moment.values[0])]
    moment = min(found, key=lambda m: abs(m.wall[0] - times.wall[0]), default=None)
    if moment is None and re.fullmatch(r"\d{1,19}(\.\d+)?", text):
        notation = "" if text.startswith("0") else times.notation.replace("digits", "")
        moment = read_number_times(np.array([float(text)]), notation, len(text))
    if moment is None or np.isnan(moment.values[0]) or not (moment.is_clock or moment.notation):
        raise InputError(f"{text!r} is not a number, or a time such as 08:30 or 2024-05-17T08:30.")
    if moment.is_clock and not times.is_clock:
        raise InputError(f"{text} is a clock time, and the table has none. Give a number.")
    return moment


def _with_dates(table: Table, index: int, series: np.ndarray | None) -> Times:
    times = _column(table, index)
    days = None if times.dated else _days(table, index)
    if days is None:
        return evened(times, series) if times.is_clock else times
    if not times.is_clock:
        times = _joined_numbers(table, index, times, days)
        if not times.is_clock:
            return times
    if np.ptp(days.values) == 0:  # the day on which the record began
        times = evened(times, series)
    times = times.shifted(days.wall // DAY * DAY)._replace(dated=days.dated)
    return evened(times, series) if days.dated else times


def _column(table: Table, index: int) -> Times:
    cells, unit = table.cells[index], table.unit(index)
    times: Times | None = None
    if cells.dtype.kind == "M":
        times = Times.of_clock((cells - np.datetime64("1970-01-01")) / np.timedelta64(1, "s"), True)
    elif cells.dtype.kind == "m":
        times = Times(cells / np.timedelta64(1, "s"), "s", notation="duration")
    elif is_text(cells):
        times = read_text_times(cells, unit)
    if times is None:
        numbers, name = table.column(index), plain_name(table.names[index])
        times = read_number_times(numbers, unit, _padded_width(cells))
        if not times.is_clock and not unit and name in IMPLIED_UNITS:
            minutes = _named(table, "minute") if name == "hour" else None
            times = Times(numbers + (0 if minutes is None else minutes / 60), IMPLIED_UNITS[name])
    table.checked(index, times.values, False, "a time such as 08:30 or 2024-05-17 08:30:00")
    return times


def _padded_width(cells: np.ndarray) -> int:
    if not is_text(cells) or not np.strings.startswith(cells, "0").any():
        return 0
    widths = np.strings.str_len(cells)
    return int(widths[0]) if np.ptp(widths) == 0 and np.strings.isdecimal(cells).all() else 0


def _named(table: Table, name: str) -> np.ndarray | None:
    names = list(map(plain_name, table.names))
    return table.column(names.index(name)) if name in names else None


def _days(table: Table, time: int) -> Times | None:
    """The dates beside a column of times. Days that are only counted are not ``dated``."""
    found = [i for i in table.candidates("date") if i != time]
    if not found:
        _refuse_unnamed_dates(table, time)
        return None
    # Beside a date, a day is that of the week or the month.
    found = [i for i in found if plain_name(table.names[i]) != "day"] or found
    if len(found) > 1:
        raise table.rivalry(found, "date")
    try:
        days = _column(table, found[0])
    except InputError:
        if not _column(table, time).is_clock:
            return None  # numbers need no dates
        raise
    if days.is_clock:
        return days
    year, month, day = _named(table, "year"), _named(table, "month"), days.values
    if year is not None and month is not None:
        day = table.checked(found[0], calendar_days(year, month, day), False, "a day of its month")
    elif day.min() > EXCEL_SPAN[0]:
        day = day - EXCEL_1970
    else:
        return Times.of_clock(DAY * (day - day.min()), False)
    return Times.of_clock(DAY * day, True)


def _refuse_unnamed_dates(table: Table, time: int) -> None:
    for index, cells in enumerate(table.cells):
        holds_dates = is_text(cells) and re.fullmatch(DATE, cells[0]) and (cells != cells[0]).any()
        if holds_dates and index != time and table.names[index] and _column(table, time).is_clock:
            raise InputError(
                f"{table.label(index)} holds dates, and {table.label(time)} has none. If they "
                f"belong together, name that column date{table.or_set('date', index)}. If not, "
                "remove it."
            )


def _joined_numbers(table: Table, index: int, times: Times, days: Times) -> Times:
    """Numbers need their dates only if they start again each day."""
    first = days.values == 0
    is_hour = plain_name(table.names[index]) == "hour"
    if not is_hour and (first.all() or times.values[~first].min() > times.values[first].max()):
        return times
    unit = read_unit(times.unit)
    if not unit or unit.powers != (0, 1):
        raise InputError(
            f"{table.label(index)} starts again each day, and needs a unit of time or hhmm. "
            f"Add it to the header{table.or_set('t', index, 'hhmm')}."
        )
    seconds = times.values * unit.into(None, "s")
    return Times.of_clock(seconds, False) if seconds.max() <= DAY else times

"""Turns clock times and dates into seconds."""

import re
from datetime import date

import numpy as np

from wepinn.errors import InputError

DAY = 86_400.0
TIME_OF_DAY = (
    r"(?P<hour>\d{1,3}):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?)?"
)
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
DATE = (
    r"(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[- ](?i:{MONTHS})[a-z]*[- ](?:\d{{4}}|\d\d))"
)
STAMP = re.compile(rf"(?=\d){DATE}?(?:(?:^|T|,? +){TIME_OF_DAY})?")


def to_seconds(cells: np.ndarray) -> np.ndarray:
    """Seconds since 1970, or since midnight if no cell has a date. NaN where a cell is no time."""
    texts = cells.tolist()
    dates: dict[str, str | None] = {}
    seconds: dict[str, float] = {}
    for text in dict.fromkeys(texts):
        if match := STAMP.fullmatch(text):
            dates[text], seconds[text] = match["date"], _since_midnight(match)
    days = _days([day for day in dict.fromkeys(dates.values()) if day])
    if days:
        seconds = {text: seconds[text] + DAY * days[day] for text, day in dates.items() if day}
    values = np.array([seconds.get(text, np.nan) for text in texts])
    return values if days else _across_midnight(values)


def _since_midnight(match: re.Match[str]) -> float:
    hour, minute, second, half, zone = match.group("hour", "minute", "second", "half", "zone")
    if hour is None:
        return 0.0
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    minutes = 60 * hours + int(minute)
    if zone:
        offset = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
        minutes -= offset if zone[0] == "+" else -offset
    return 60 * minutes + float((second or "0").replace(",", "."))


def _days(dates: list[str]) -> dict[str, float]:
    """Days since 1970, with day and month in the order that makes more of the dates real."""
    day_first, month_first = (
        np.array([_day(text, order) for text in dates]) for order in (True, False)
    )
    faults = np.isnan(day_first).sum() - np.isnan(month_first).sum()
    shifts = (day_first - month_first)[np.isfinite(day_first - month_first)]
    # Dots are used only with the day first. A shift common to all dates changes no interval.
    if faults == 0 and len(set(shifts)) > 1 and "." not in dates[0]:
        raise InputError(
            f"the dates {dates[0]!r} and {dates[-1]!r} may have the day or the month first. "
            "Write them as year-month-day."
        )
    return dict(zip(dates, month_first if faults > 0 else day_first, strict=True))


def _day(text: str, day_first: bool) -> float:
    parts = re.split("[-/. ]", text)
    if parts[1].isalpha():
        parts[1], day_first = str(MONTHS.split("|").index(parts[1][:3].lower()) + 1), True
    if len(parts[0]) == 4:
        year, month, day = map(int, parts)
    else:
        first, second, year = map(int, parts)
        day, month = (first, second) if day_first else (second, first)
        year += 2000 * (year < 100)
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return np.nan


def _across_midnight(seconds: np.ndarray) -> np.ndarray:
    """A record that starts late and has no reading for half a day runs on into the next one."""
    known = seconds[np.isfinite(seconds)]
    distinct = np.unique(known)
    holes = np.diff(distinct)
    if not len(holes) or holes.max() <= DAY / 2:
        return seconds
    evening = distinct[holes.argmax() + 1]
    return np.where(seconds < evening, seconds + DAY, seconds) if known[0] >= evening else seconds

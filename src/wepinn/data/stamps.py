"""Reads times that are written as text: clocks, dates, intervals and durations."""

import re
from datetime import date

import numpy as np

from wepinn.data.cells import distinct, each_distinct
from wepinn.data.clock import DAY, HOUR, Times
from wepinn.errors import InputError

# Hours east of Greenwich. Another name will do as long as a table keeps to it.
ZONES = {
    name: hours
    for hours, names in {
        **{0: "Z UTC GMT WET", 1: "CET MEZ BST WEST", 2: "CEST MESZ EET", 3: "EEST MSK"},
        **{9: "JST KST", 10: "AEST", 11: "AEDT", 12: "NZST", 13: "NZDT"},
        **{-4: "EDT", -5: "EST CDT", -6: "CST MDT", -7: "MST PDT", -8: "PST"},
    }.items()
    for name in names.split()
}
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
MONTH = rf"(?i:{MONTHS})[A-Za-z]{{0,6}}\.?"
WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- ]?{MONTH},?[- ]?(?:\d{{4}}|\d\d)|{MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    r"|(?:19|20)\d{6}(?=[T_ ]\d\d:?\d\d))"
)
CLOCK = r"\d{1,3}:[0-5]\d(?::[0-6]\d(?:[.,]\d+)?)?"
HALF = r"[AaPp]\.?[Mm]\.?"
ZONE_NAME = r"(?![AP]M)(?:[A-Z][a-z]+/[\w/]+|[A-Z]{3,5}|Z)"
STAMP = re.compile(
    rf"(?=\w){WEEKDAY}(?P<date>{DATE})?"
    rf"(?:(?:^|[T_]|,? +(?:at )?)(?P<clock>{CLOCK}|(?<=[T_ ])[0-2]\d(?:[0-5]\d){{1,2}})"
    rf" ?(?P<half>{HALF})?(?: ?(?P<name>{ZONE_NAME}))?"
    r"(?P<offset>(?: (?=.\d\d:?\d\d))?[+-]\d\d(?::?\d\d)?|(?<=UTC|GMT)[+-]\d)?"
    rf"(?P<end> ?(?:[-\N{{EN DASH}}/]|to) ?(?:{DATE}[T ])?{CLOCK}(?(half) ?{HALF}))?"
    rf"(?(end)(?:[+-]\d\d:?\d\d)?)(?: ?\[?(?P<last_name>{ZONE_NAME})\]?)?)?"
)
DIGITS_INTERVAL = re.compile(r"([0-2]\d)([0-5]\d) ?- ?[0-2]\d[0-5]\d")
# As pandas and Python write it, or in ISO 8601.
FORMAL_DURATION = (
    r"-?\d{1,5} days?,? \+?\d\d?:\d\d:[\d.]{2,12}|P(?=.*\d)(\d+D)?(T([\d.]+[HMS]){1,3})?"
)
DURATION = re.compile(
    FORMAL_DURATION + r"|([\d.]{1,12} ?(days?|h|hours?|min|minutes?|s|sec|seconds?|ms) ?){1,4}"
)
OTHER_TIME = re.compile(f"{FORMAL_DURATION}|{DIGITS_INTERVAL.pattern}")


def is_time(text: str) -> bool:
    return bool(STAMP.fullmatch(text) or OTHER_TIME.fullmatch(text))


def read_text_times(cells: np.ndarray, hint: str) -> Times | None:
    """None unless the cells hold times. NaN where one does not.

    ``hint`` is what the header has in place of a unit, such as "mm/dd/yyyy" or "UTC".
    """
    first = cells[cells != ""][:100].tolist()
    is_duration = any(map(DURATION.fullmatch, first))
    if not is_duration and not any(map(is_time, first)):
        return None
    texts, rows = distinct(cells)
    hint = hint.strip()
    if is_duration or re.fullmatch(r"m+(in)?:s.*", hint, re.I):
        seconds = [_duration(text if is_duration else f"0:{text}") for text in texts]
        return Times(np.array(seconds)[rows], "s", notation="duration")

    # Each part has far fewer distinct values than there are stamps.
    dates, clocks, offsets, names, ends = np.array([_parts(text) for text in texts], object).T
    seconds_of_day, (days, which) = each_distinct(clocks, _since_midnight), distinct(dates)
    is_dated = any(days)
    wall = seconds_of_day + (DAY * _days(days, hint)[which] if is_dated else 0)
    east = each_distinct(offsets, _offset)
    if any(ends) or _are_ends(set(offsets), east, seconds_of_day):
        east[each_distinct(offsets, lambda text: text.startswith("-"))] = np.nan
    named = each_distinct(names, lambda name: HOUR * ZONES.get(name or hint.upper(), np.nan))
    east = np.where(np.isnan(east), named, east)
    unzoned = np.isnan(east) & ~np.isnan(wall)
    if unzoned.any() and (len(set(names) - {""}) > 1 or not np.isnan(east).all()):
        raise InputError(
            f"the zone of {texts[unzoned.argmax()]!r} is not known, and other times have another. "
            "Give every time an offset such as +02:00, or none."
        )
    return Times.of_clock(wall[rows], is_dated, None if unzoned.any() else east[rows])


def _parts(text: str) -> tuple[str, ...]:
    interval = DIGITS_INTERVAL.fullmatch(text)
    match = STAMP.fullmatch(":".join(interval.groups()) if interval else text)
    if not match or not (match["date"] or match["clock"]):
        return "", "", "", "", ""
    clock = f"{match['clock'] or '0:00'} {match['half'] or ''}"
    name, end = match["name"] or match["last_name"] or "", "-" if match["end"] else ""
    return match["date"] or "", clock, (match["offset"] or "").strip(), name, end


def _since_midnight(text: str) -> float:
    if not text:
        return np.nan
    clock, half = text.replace(",", ".").split(" ")
    hours, minutes, *seconds = map(float, re.findall(r"[\d.]+" if ":" in clock else "..", clock))
    if half:
        hours = hours % 12 + 12 * (half[0] in "Pp")
    return HOUR * hours + 60 * minutes + sum(seconds)


def _offset(text: str) -> float:
    if not text:
        return np.nan
    digits = text[1:].replace(":", "")
    return (-1 if text[0] == "-" else 1) * (HOUR * int(digits[:2]) + 60 * int(digits[2:] or 0))


def _are_ends(texts: set[str], east: np.ndarray, starts: np.ndarray) -> bool:
    """Whether what follows the minus in 08:00-08:05 ends an interval: a zone would stay put."""
    ends = [text for text in texts if re.fullmatch(r"-\d\d:\d\d", text)]
    if len(ends) > 2 or any(text[-2:] not in ("00", "30") or text > "-12:00" for text in ends):
        return True
    lengths = (-east - starts) % DAY
    return len(ends) == 2 and np.nanmin(lengths) == np.nanmax(lengths)


def _duration(text: str) -> float:
    import pandas as pd  # slow to import

    try:
        is_plain = DURATION.fullmatch(text) or re.fullmatch(r"\d+:\d+:[\d.]+", text)
        return pd.Timedelta(text).value / 1e9 if is_plain else np.nan
    except (ValueError, OverflowError):
        return np.nan


def _days(dates: list[str], hint: str) -> np.ndarray:
    """Days since 1970, with day and month in the order that makes more of the dates real."""
    day_first, month_first = (
        np.array([_day(text, order) for text in dates]) for order in (True, False)
    )
    if stated := re.match(r"(dd?)\Wmm?\b|mm?\Wdd?\b", hint, re.I):
        return day_first if stated[1] else month_first
    faults = np.isnan(day_first).sum() - np.isnan(month_first).sum()
    shifts = (day_first - month_first)[np.isfinite(day_first - month_first)]
    # Dots are used only with the day first. A shift common to all dates changes no interval.
    if faults == 0 and len(set(shifts)) > 1 and "." not in dates[0]:
        raise InputError(
            f"the dates {dates[0]!r} and {dates[-1]!r} may have the day or the month first. Write "
            "them as year-month-day, or add [dd/mm/yyyy] or [mm/dd/yyyy] to the column's name."
        )
    return month_first if faults > 0 else day_first


def _day(text: str, day_first: bool) -> float:
    if not text:
        return np.nan
    parts = [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(r"\d+", text)
    if name := re.search(MONTHS, text.lower()):
        parts, day_first = [parts[0], MONTHS.split("|").index(name[0]) + 1, parts[1]], True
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

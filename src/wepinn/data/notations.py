"""Clock times that are written as numbers: 1715932800, 45429.33, 202405170800 and 0800."""

import re

import numpy as np

from wepinn.data.cells import TEXT
from wepinn.data.clock import DAY, HOUR, Times, usual_step
from wepinn.data.stamps import read_text_times
from wepinn.data.units import read_unit

# What a header may say in place of a unit.
STATED = {
    "epoch": r"epoch.*|unix.*|posix.*",
    "excel": r"excel.*|serial.*",
    "digits": r"yyyymmdd(hh(mm(ss)?)?)?",
    "hhmm": r"hhmm",
    "hhmmss": r"hhmmss",
}
EXCEL_1970 = 25_569
EXCEL_SPAN = (29_221, 55_153)  # 1980 to 2050
EPOCH_SPAN = (6e8, 4e9)  # 1989 to 2096


def read_number_times(numbers: np.ndarray, unit: str, digits: int = 0) -> Times:
    """``digits`` is the width of cells that are padded with zeros, as 0800 is."""
    if since := re.fullmatch(r"(\w+) (?:since|after|from) (.+)", unit):
        origin, step = read_text_times(np.array([since[2]], TEXT), ""), read_unit(since[1])
        if origin and origin.start is not None and step and step.powers == (0, 1):
            wall = origin.wall + numbers * step.into(None, "s")
            return Times.of_clock(wall, origin.dated, origin.offsets if origin.zoned else None)
        return Times(numbers, since[1])
    stated = (name for name, text in STATED.items() if re.fullmatch(text, unit, re.I))
    notation = next(stated, None) or _notation(numbers, unit, digits)
    if notation is None:
        return Times(numbers, unit)
    if notation == "epoch":  # or thousandths of a second, and so on
        times = Times.of_clock(numbers / _epoch_scale(numbers), True, 0.0)
    elif notation == "excel":
        times = Times.of_clock(_excel(numbers), True)
    elif notation == "digits":
        times = Times.of_clock(_digits(numbers), True)
    else:
        times = Times.of_clock(_clock(numbers * (100 if notation == "hhmm" else 1)), False)
    return times._replace(notation=notation)


def calendar_days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days since 1970, or NaN for a date that is not in the calendar."""
    months = (12 * (year - 1970) + month - 1).clip(-1e4, 1e4).astype(int).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(float) for m in (months, months + 1))
    is_real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(is_real, first + day - 1, np.nan)


def _notation(numbers: np.ndarray, unit: str, digits: int) -> str | None:
    """No record of numbers that count from its own start comes by these patterns."""
    low, high = numbers.min(), numbers.max()
    are_whole, is_bare = (numbers % 1 == 0).all(), unit.lower() in ("", "utc", "gmt", "local")
    is_a_year = str(int(low))[:2] in ("19", "20") and len(str(int(high))) in (8, 10, 12, 14)
    if is_bare and are_whole and is_a_year and not np.isnan(_digits(numbers)).any():
        return "digits"
    scale = _epoch_scale(numbers)
    if EPOCH_SPAN[0] < low / scale and high / scale < EPOCH_SPAN[1]:
        own = None if is_bare else read_unit(unit)
        if is_bare or (own and np.isclose(own.into(None, "s") * scale, 1)):
            return "epoch"
    if not is_bare:
        return None
    if EXCEL_SPAN[0] < low and high < EXCEL_SPAN[1] and _are_serials(np.unique(numbers)):
        return "excel"
    for notation, width in (("hhmm", 4), ("hhmmss", 6)):
        if not are_whole or low < 0 or high > 24 * 10 ** (width - 2):
            continue
        seconds = _clock(np.unique(numbers) * 10 ** (6 - width))
        if not np.isnan(seconds).any() and (digits == width or _skips_to_the_hour(seconds)):
            return notation
    return None


def _are_serials(known: np.ndarray) -> bool:
    """Seconds since midnight lie in the same span, but make no whole seconds if taken as days."""
    seconds, has_round_decimals = DAY * known, abs(known - known.round(2)).max() < 1e-7
    is_whole = _is_in_steps_of(seconds, 1, 0.05) or _is_in_steps_of(seconds, 60, 5)
    return is_whole and not has_round_decimals and usual_step(seconds) < 1.01 * HOUR


def _is_in_steps_of(seconds: np.ndarray, step: float, slack: float) -> bool:
    return bool(abs(seconds - step * (seconds / step).round()).max() < slack)


def _skips_to_the_hour(seconds: np.ndarray) -> bool:
    """Whether 855 is followed by 900 as 850 is by 855."""
    usual, passes_an_hour = usual_step(seconds), np.diff(seconds // HOUR) == 1
    is_usual = np.diff(seconds) == usual
    is_even = len(seconds) > 5 and is_usual.mean() > 0.8 and usual <= HOUR / 2
    return bool(is_even and is_usual[passes_an_hour].any())


def _epoch_scale(numbers: np.ndarray) -> float:
    return next((scale for scale in (1e9, 1e6, 1e3) if numbers.max() > 1e8 * scale), 1.0)


def _excel(serials: np.ndarray) -> np.ndarray:
    """Serials are cut off after some decimals, which leaves them a little beside the second."""
    seconds = (serials - EXCEL_1970) * DAY
    step = usual_step(seconds) or np.inf
    if step > 50 and _is_in_steps_of(seconds, 60, 5):
        return 60 * (seconds / 60).round()
    return seconds.round(0 if step > 2 else 3)


def _digits(numbers: np.ndarray) -> np.ndarray:
    """YYYYMMDD, and as much of hhmmss as there is."""
    day, clock = np.divmod(numbers * 10.0 ** (14 - len(str(int(numbers.max())))), 1e6)
    return DAY * calendar_days(day // 1e4, day // 100 % 100, day % 100) + _clock(clock)


def _clock(hhmmss: np.ndarray) -> np.ndarray:
    hours, minutes, seconds = hhmmss // 1e4, hhmmss // 100 % 100, hhmmss % 100
    is_real = (hhmmss >= 0) & (hours <= 24) & (minutes < 60) & (seconds < 60)
    return np.where(is_real, HOUR * hours + 60 * minutes + seconds, np.nan)

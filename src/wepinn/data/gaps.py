"""Numbers that stand for a missing value, as -999 does."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from wepinn.errors import InputError

NINES = [nines + tail for nines in (99, 999, 9999, 99_999, 999_999) for tail in (0, 0.9, 0.99)]
# The ends of whole-number types, and the fill values of NetCDF and of single precision.
LIMITS = [32_767, 32_768, 65_535, 2**31 - 1, 2**31, 1e20, 1e30, 9.96921e36, 3.4028235e38]
ORDINARY = [-1, -9, 255]  # codes that are everyday values too
CODES = np.array([*ORDINARY, *NINES[3:], *LIMITS, *(-n for n in NINES + LIMITS)], np.float32)
FEW_VALUES = 8


def read_missing(stated: Any, key: str) -> list[float | str] | None:
    """The user's own codes, which may be words."""
    if stated is None:
        return None
    is_list = isinstance(stated, Sequence | np.ndarray) and not isinstance(stated, str)
    codes = list(stated) if is_list else [stated]
    if not all(isinstance(code, Real | str) and not isinstance(code, bool) for code in codes):
        raise InputError(f"{key}.missing must list numbers or words, like [0,255], not {stated!r}.")
    return codes


def are_among(values: np.ndarray, codes: Any) -> np.ndarray:
    """In single precision, in which a file may have held them."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(codes, np.float32))


def impossible_codes(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Which values are codes outside [low, high]. Noise leaves that range too, but by no code."""
    outside = (values < low) | (values > high)
    # A few whole numbers, such as -2 and -3, tell kinds of failure apart.
    below = np.unique(values[values < low])
    own = below if len(below) <= 3 and (below % 1 == 0).all() else below[:0]
    return outside & are_among(values, [*CODES, *own])


def suspects(values: np.ndarray, least: float) -> list[float]:
    """The codes, of size ``least`` or more, that stand apart from all the other values."""
    is_code = are_among(values, CODES)
    others = values[~is_code & ~np.isnan(values)]
    if not is_code.any() or not len(others):
        return []
    low, high = others.min(), others.max()
    found = []
    for code in np.unique(values[is_code]).tolist():
        distance = low - code if code < 0 else code - high
        margin = (high - low) * (0.1 if code <= -999 else 1)
        is_a_step = abs(code) < 999 and code != -99 and len(np.unique(others)) < FEW_VALUES
        if distance > max(margin, 0.1 * abs(code)) and abs(code) >= least and not is_a_step:
            found.append(code)
    return found

"""Turns whatever a user gives as initial data into `InitialData`."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from wepinn.problems.initial.base import Formulas, Function, InitialData
from wepinn.problems.initial.profile_file import ProfileFile


def as_initial_data(given: Any) -> InitialData:
    """Accept formulas, a function, a `Path`, a DataFrame, a mapping of arrays, or arrays.

    A plain string is a formula. Arrays are a matrix with x in its first column, or a sequence:
    ``(x, u)`` with ``u`` of shape (n,), (n, m) or (m, n), or ``(x, rho, u, p)``.
    """
    if isinstance(given, InitialData):
        return given
    if isinstance(given, os.PathLike | Mapping) or hasattr(given, "iloc"):
        return ProfileFile(given)
    if callable(given):
        return Function(given)
    if isinstance(given, list | tuple) and given and all(map(_is_array, given)):
        if len(given) == 2 and len(given[1]) and _is_array(given[1][0]):
            return ProfileFile({"x": given[0], "": given[1]})
        if isinstance(given, list) and all(isinstance(row, list | tuple) for row in given):
            return ProfileFile(given)  # a matrix, typed row by row
        return ProfileFile({f"arr_{i}": values for i, values in enumerate(given)})
    has_records = isinstance(given, np.ndarray) and given.dtype.names
    if has_records or getattr(given, "ndim", 0) > 1:
        return ProfileFile(given)
    return Formulas(given)


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0

"""Reads the data at one end, in any of the forms that a user may give them."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.inputs.formula import Formula
from wepinn.problems.boundaries import DISCHARGE, History
from wepinn.problems.end_tables import TableHistory, end_quantities
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.shallow_water import ShallowWater


def read_end_data(setting: str, stated: Any, law: Law) -> tuple[tuple[str, ...], History]:
    """The names of the given quantities, and their values as a function of time."""
    known = end_quantities(law)
    if isinstance(stated, TableHistory):
        return _checked_names(setting, stated.names, known, law), stated
    if callable(stated):
        return tuple(law.variables), _function(setting, stated, len(law.variables))
    if not isinstance(stated, Mapping):
        stated = _by_name(setting, stated, law)
    names = _checked_names(setting, [k for k, v in stated.items() if v is not None], known, law)
    rows = [_quantity(setting, stated[name]) for name in names]
    return names, lambda t: torch.cat([row(t) for row in rows])


def _by_name(setting: str, stated: Any, law: Law) -> dict[str, Any]:
    is_list = isinstance(stated, Sequence | np.ndarray) and not isinstance(stated, str)
    entries = list(stated) if is_list else [stated]
    if len(entries) != len(law.variables):
        raise InputError(
            f"{setting}={stated!r} does not fit {law.name}. Give outflow, wall, one value for each "
            f"of ({', '.join(law.variables)}), or some by name, like {{{law.variables[-1]}:1}}."
        )
    return dict(zip(law.variables, entries, strict=True))


def _checked_names(
    setting: str, names: Sequence[str], known: list[str], law: Law
) -> tuple[str, ...]:
    options = f"Use {', '.join(known)}, or path for a table."
    if not names:
        raise InputError(f"{setting} gives no value. {options}")
    for name in names:
        if name not in known:
            raise InputError(f"{setting} gives {name!r}, which {law.name} lacks. {options}")
    if isinstance(law, ShallowWater) and DISCHARGE in names:
        normal = "v" if setting.endswith(("bottom", "top")) else "u"
        if normal in names:
            raise InputError(
                f"{setting} gives both {normal} and q = h {normal}, which may contradict each "
                "other. Give one of them, with h if the inflow is supercritical."
            )
    return tuple(name for name in known if name in names)


def _quantity(setting: str, stated: Any) -> History:
    if callable(stated):
        return _function(setting, stated, 1)
    if isinstance(stated, bool) or not isinstance(stated, str | Real):
        raise InputError(f"{setting} must hold numbers or formulas in t, not {stated!r}.")
    if not isinstance(stated, str):
        value = float(stated)
        return lambda t: torch.full_like(t, value)[None]
    try:
        formula = Formula(stated, ["t"])
    except InputError as error:
        raise InputError(f"{setting} is not outflow, wall or a formula in t. {error}") from None
    return lambda t: formula(t)[None]


def _function(setting: str, function: Callable[..., Any], count: int) -> History:
    """A Python function of time that returns ``count`` values, written for arrays or floats."""

    def at_once(times: np.ndarray) -> np.ndarray:
        result = function(times)
        parts = [result] if count == 1 and np.ndim(result) < 2 else result
        return np.array([np.broadcast_to(part, times.shape) for part in parts], float)

    def evaluate(t: Tensor) -> Tensor:
        times = t.flatten().numpy().copy()
        try:
            values = at_once(times)
        except (TypeError, ValueError):  # it branches on t, or uses the math module
            values = np.array([function(time) for time in times.tolist()], float).T
        if values.size != count * len(times):
            raise InputError(
                f"The function for {setting} must return {count} value(s) for each time. For some "
                'variables only, give a dict of functions, like {"u": function}.'
            )
        return torch.tensor(values).reshape(count, *t.shape)

    return evaluate

"""Reads the data at one end, in any of the forms that a user may give them."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.inputs.formula import Formula
from wepinn.problems.boundaries import DISCHARGE, History
from wepinn.problems.end_tables import TableHistory, end_quantities
from wepinn.problems.fields import required_arguments
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.parameters import COORDINATES
from wepinn.problems.laws.shallow_water import ShallowWater


class EndData(NamedTuple):
    names: tuple[str, ...]
    history: History
    has_place: bool = False
    """Whether ``history`` takes x and y after t."""


def read_end_data(setting: str, stated: Any, law: Law) -> EndData:
    """The names of the given quantities, and their values as a function of time."""
    known = end_quantities(law)
    if isinstance(stated, TableHistory):
        return EndData(_checked_names(setting, stated.names, known, law), stated)
    if callable(stated):
        return _function(setting, stated, tuple(law.variables), law)
    if not isinstance(stated, Mapping):
        stated = _by_name(setting, stated, law)
    names = _checked_names(setting, [k for k, v in stated.items() if v is not None], known, law)
    rows = [_quantity(setting, stated[name], name, law) for name in names]

    def history(t: Tensor, *place: Tensor) -> Tensor:
        return torch.cat([row.history(t, *place if row.has_place else ()) for row in rows])

    return EndData(names, history, any(row.has_place for row in rows))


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


def _quantity(setting: str, stated: Any, name: str, law: Law) -> EndData:
    if callable(stated):
        return _function(setting, stated, (name,), law)
    if isinstance(stated, bool) or not isinstance(stated, str | Real):
        raise InputError(f"{setting} must hold numbers or formulas in t, not {stated!r}.")
    if not isinstance(stated, str):
        value = float(stated)
        return EndData((name,), lambda t: torch.full_like(t, value)[None])
    try:
        formula = Formula(stated, COORDINATES if law.dimension > 1 else ["t"])
    except InputError as error:
        raise InputError(f"{setting} is not outflow, wall or a formula in t. {error}") from None
    if formula.used <= {"t"}:
        return EndData((name,), lambda t: formula(*[t] * len(formula.variables))[None])
    return EndData((name,), lambda *point: formula(*point)[None], has_place=True)


def _function(
    setting: str, function: Callable[..., Any], names: tuple[str, ...], law: Law
) -> EndData:
    """A Python function of t, or in 2D of (t, x, y), written for arrays or floats."""
    count = len(names)

    def at_once(points: np.ndarray) -> np.ndarray:
        result = function(*points)
        parts = [result] if count == 1 and np.ndim(result) < 2 else result
        return np.array([np.broadcast_to(part, points.shape[1:]) for part in parts], float)

    def evaluate(*point: Tensor) -> Tensor:
        points = torch.stack(point).reshape(len(point), -1).numpy()
        try:
            values = at_once(points)
        except (TypeError, ValueError):  # it branches on t, or uses the math module
            values = np.array([function(*one) for one in points.T.tolist()], float).T
        if values.size != count * points.shape[1]:
            raise InputError(
                f"The function for {setting} must return {count} value(s) for each time. For some "
                'variables only, give a dict of functions, like {"u": function}.'
            )
        return torch.tensor(values).reshape(count, *point[0].shape)

    return EndData(names, evaluate, law.dimension > 1 and len(required_arguments(function)) == 3)

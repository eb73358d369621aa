"""A law's parameter as a user states it: a number, or something that varies with t and x."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from wepinn.errors import InputError
from wepinn.inputs.formula import Formula
from wepinn.problems.numbers import number

COORDINATES = ("t", "x", "y")
Parameter = float | str | Mapping[str, Any] | Callable[..., Any]


@dataclass(frozen=True)
class Coefficient:
    """A parameter that varies. Wherever a `Problem` calls the law, a tensor stands in its place."""

    name: str
    stated: Parameter
    above: float = -math.inf

    def __repr__(self) -> str:
        return repr(self.stated)


def parameter(name: str, value: Parameter, above: float = -math.inf) -> Any:
    """For the ``__init__`` of a scalar law: ``self.speed = parameter("speed", speed, above=0)``.

    ``value`` is a number, a formula in t and x, a table such as ``{"path": "limits.csv"}``, or a
    function of x or of (t, x). In ``flux``, the attribute then broadcasts against the state.
    """
    if isinstance(value, Coefficient):
        return value
    if isinstance(value, Mapping) or callable(value) or _names_a_coordinate(name, value):
        return Coefficient(name, value, above)
    return number(f"pde.{name}", value, above)


def coefficients_of(law: object) -> dict[str, Coefficient]:
    """By attribute, the parameters that vary."""
    return {name: value for name, value in vars(law).items() if isinstance(value, Coefficient)}


def _names_a_coordinate(name: str, value: Any) -> bool:
    try:
        return isinstance(value, str) and bool(Formula(value, COORDINATES).used)
    except InputError as error:
        raise InputError(
            f"pde.{name} must be a number, a formula in x and t, or a table such as "
            f"{{path:{name}.csv}}. {error}"
        ) from None

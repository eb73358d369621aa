"""The errors and warnings that are meant for users rather than for maintainers."""

import math
from numbers import Integral, Real
from typing import cast


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the fix."""


class DivergenceError(RuntimeError):
    """Training produced a loss that is not a finite number."""


class BoundaryWarning(UserWarning):
    """A wave will reach an end whose state is held fixed."""


def finite_number(name: str, value: object, above: float = -math.inf) -> float:
    """Return ``value`` as a float if it is a finite number greater than ``above``."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not -1e300 < cast(float, value) < 1e300
    ):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if float(value) <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {value!r}.")
    return float(value)


def whole_number(name: str, value: object, least: int, most: int = 2**31 - 1) -> int:
    """Return ``value`` as an int if it is a whole number from ``least`` to ``most``."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def one_of(name: str, value: object, options: tuple[str, ...] | list[str]) -> str:
    """Return ``value`` if it is among ``options``."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r}.")
    return value

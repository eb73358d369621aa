"""The errors and warnings that are meant for users rather than for maintainers."""

import math
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real
from typing import Any, cast


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the fix."""


class DivergenceError(RuntimeError):
    """Training produced a loss that is not a finite number."""


class BoundaryWarning(UserWarning):
    """A wave will reach an end whose state is held fixed."""


class TrainingWarning(UserWarning):
    """Training will not go, or did not go, quite as it was asked to."""


def warn(message: str) -> None:
    """Give a `TrainingWarning`."""
    warnings.warn(message, TrainingWarning, stacklevel=2)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return a sentence, with a space before it, that names the nearest of ``known``, if any."""
    nearest = get_close_matches(name, list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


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


def as_whole(value: Any) -> Any:
    """Return a float such as 1e3 as an int, and any other value as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def whole_number(name: str, value: object, least: int, most: int = 2**31 - 1) -> int:
    """Return ``value`` as an int if it is a whole number from ``least`` to ``most``, as 1e3 is."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not least <= cast(float, value) <= most
        or value % 1 != 0
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(cast(float, value))


def one_of(name: str, value: object, options: tuple[str, ...] | list[str]) -> str:
    """Return ``value`` if it is among ``options``."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r}.")
    return value


def true_or_false(name: str, value: object) -> bool:
    """Return ``value`` if it is a bool."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value

"""A known function of time and place, from a formula, a table or a Python function."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.inputs.conventions import Conventions
from wepinn.inputs.formula import Formula
from wepinn.problems.domain import Domain
from wepinn.problems.laws.parameters import COORDINATES
from wepinn.problems.tabulated import read_bed, read_coefficient

KnownField = Callable[[Tensor], Tensor]
"""Maps points (1 + d, ...) to values (...), on the CPU and in float64."""


def read_field(
    name: str, stated: Any, dimension: int, domain: Domain, run: Conventions
) -> KnownField:
    """The setting ``pde.<name>``. A bed does not change with time."""
    first = int(name == "bed")
    coordinates = COORDINATES[first : 1 + dimension]
    if isinstance(stated, Mapping) and name == "bed":
        field = read_bed(stated, domain.intervals(dimension), run)
    elif isinstance(stated, Mapping):
        field = read_coefficient(name, stated, domain, run)
    elif callable(stated):
        field = _from_function(f"pde.{name}", stated, coordinates)
    else:
        formula = Formula(stated, coordinates)
        return lambda points: formula(*points[first:])
    return lambda points: field(points[first:])


def _from_function(
    setting: str, function: Callable[..., Any], coordinates: Sequence[str]
) -> KnownField:
    """It may be written for arrays or for floats."""
    rows = [coordinates.index(name) for name in _arguments(setting, function, coordinates)]

    def evaluate(points: Tensor) -> Tensor:
        arguments = points[rows].numpy()
        try:
            values = np.broadcast_to(function(*arguments), points.shape[1:])
        except (TypeError, ValueError):  # it branches on x, or uses the math module
            values = np.vectorize(function, otypes=[float])(*arguments)
        return torch.tensor(np.array(values, float))

    return evaluate


def _arguments(setting: str, function: Callable[..., Any], coordinates: Sequence[str]) -> list[str]:
    """The coordinates that a function takes: by their names, or else by how many there are."""
    space = [name for name in coordinates if name != "t"]
    names = required_arguments(function)
    if (len(names) < len(space) and "t" not in names) or not names:
        return space
    if set(names) <= set(coordinates):
        return names
    for order in (space, list(coordinates)):
        if len(names) == len(order):
            return order
    raise InputError(
        f"The function for {setting} takes ({', '.join(names)}). Let it take "
        f"({', '.join(coordinates)})."
    )


def required_arguments(function: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # as for some compiled functions
        return []
    kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    return [p.name for p in parameters if p.kind in kinds and p.default is p.empty]

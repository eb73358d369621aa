"""The space-time box of a problem, in the user's units, and tensors of points in it."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from wepinn.data.family import NO_FAMILY, Family
from wepinn.data.formula import constant
from wepinn.errors import InputError, finite_number


def number(name: str, value: object, above: float = -math.inf) -> float:
    """Return the setting ``name`` as a float, if it is a finite constant greater than ``above``."""
    return finite_number(name, constant(name, value), above)


Interval = tuple[float, float]
AXIS_NAMES = ("x", "y")


class Domain:
    """The interval ``x`` (in 2D by ``y``, which defaults to ``x``), from time 0 to ``t_end``.

    The parameters of a ``family`` are further axes of it.
    """

    def __init__(
        self,
        x: Sequence[float | str] = (0.0, 1.0),
        t_end: float | str = 1.0,
        y: Sequence[float | str] | None = None,
        family: Family = NO_FAMILY,
    ) -> None:
        self.family = family
        self.x = interval("domain.x", x)
        self.y = self.x if y is None else interval("domain.y", y)
        self.t_end = number("domain.t_end", t_end, above=0)

    def intervals(self, dimension: int) -> list[Interval]:
        return [self.x, self.y][:dimension]


def nodes(ends: Interval, count: int) -> Tensor:
    """Return ``count`` evenly spaced points, of which the first and the last are the ends."""
    return torch.linspace(*ends, count, dtype=torch.float64)


def cell_centres(ends: Interval, count: int) -> Tensor:
    start, end = ends
    return start + (end - start) * (torch.arange(count, dtype=torch.float64) + 0.5) / count


def mesh(*axes: Tensor) -> Tensor:
    """Return all combinations of the axes' points, with shape (axis, n_0, n_1, ...)."""
    return torch.stack(torch.meshgrid(*axes, indexing="ij"))


def interval(name: str, ends: Sequence[float | str]) -> Interval:
    """Return the setting ``name`` as a lower and an upper end."""
    try:
        first, second = [ends] if isinstance(ends, str) else ends
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two numbers such as [0,1], not {ends!r}.") from None
    start, end = number(name, first), number(name, second)
    if start >= end:
        raise InputError(
            f"{name}=[{start:g},{end:g}] is reversed or empty. Put the lower end first."
        )
    return start, end


def column(values: Sequence[float] | Tensor, like: Tensor) -> Tensor:
    """Return ``values``, shaped to broadcast along the first axis of ``like``."""
    vector = placed(torch.as_tensor(values, dtype=like.dtype), like)
    return vector.view(-1, *[1] * (like.ndim - 1))


def placed(values: Tensor, like: Tensor) -> Tensor:
    """Return ``values.to(like)``, without waiting for a GPU to finish its queue first."""
    return values.to(like, non_blocking=values.is_cpu)


def at_time(time: float, x: Tensor) -> Tensor:
    """Return points (1 + d, ...) from points in space (d, ...)."""
    return torch.cat([torch.full_like(x[:1], time), x])

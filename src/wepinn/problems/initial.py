"""Initial data as a user states them, the profile that they give, and the jumps in it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.conventions import Conventions
from wepinn.data.formula import Formula, PythonFunction
from wepinn.errors import InputError, finite_number
from wepinn.problems.domain import AXIS_NAMES, Domain, Interval, column
from wepinn.problems.laws.base import Law

Profile = Callable[[Tensor], Tensor]
"""Maps points (d, ...) to primitive states (m, ...), in float64 and the user's units."""


class InitialData(ABC):
    """Something that gives a profile once the law and the domain are known."""

    boundary = "periodic"
    """The boundary that fits these data when the user names none."""
    extent: Interval = (0.0, 1.0)
    """The interval that fits these data when the user names none."""

    def within(self, run: Conventions) -> "InitialData":
        """Return these data in the units and on the clock of a run's other tables."""
        return self

    def extents(self, law: Law) -> list[Interval]:
        """Return `extent`, and after it the interval in y if these data have one of their own."""
        return [self.extent]

    def duration(self, law: Law) -> float | None:
        """Return the time that these data span, if they begin a whole field."""
        return None

    @abstractmethod
    def profile(self, law: Law, domain: Domain) -> Profile:
        """Return the profile, or raise `InputError` if these data do not fit the problem."""


@dataclass
class Formulas(InitialData):
    """One formula in x (and y) for each primitive variable."""

    formula: str | Sequence[str]

    def profile(self, law: Law, domain: Domain) -> Profile:
        texts = _listed(self.formula)
        if len(texts) != len(law.variables):
            raise InputError(
                f"{law.name} needs one formula for each of ({', '.join(law.variables)}), and the "
                f"initial data give {len(texts)}. Set ic.formula to a list, or choose another ic."
            )
        formulas = [Formula(text, AXIS_NAMES[: law.dimension]) for text in texts]
        return lambda points: torch.stack([formula(*points) for formula in formulas])


@dataclass
class Function(InitialData):
    """A Python function of NumPy arrays x (and y) that returns one array for each variable."""

    function: Callable[..., Any]

    def profile(self, law: Law, domain: Domain) -> Profile:
        function = PythonFunction(self.function, "the initial data", law.variables)
        return lambda points: function(*points)


@dataclass
class Steps(InitialData):
    """Constant primitive ``states``, from left to right, separated at ``breaks`` in x."""

    breaks: Sequence[float]
    states: Sequence[float] | Sequence[Sequence[float]]
    boundary = "dirichlet"

    def profile(self, law: Law, domain: Domain) -> Profile:
        breaks = [finite_number("ic.breaks", x) for x in _listed(self.breaks)]
        states = [[finite_number("ic.states", v) for v in _listed(s)] for s in _listed(self.states)]
        if len(states) != len(breaks) + 1:
            raise InputError(
                f"{len(breaks)} ic.breaks separate {len(breaks) + 1} states, but ic.states holds "
                f"{len(states)}. Give one more state than breaks."
            )
        if any(len(state) != len(law.variables) for state in states):
            raise InputError(
                f"The initial states {states} do not fit {law.name}, whose states are "
                f"({', '.join(law.variables)}). Change ic.states, or choose another ic."
            )
        start, end = domain.x
        if any(a >= b for a, b in pairwise([start, *breaks, end])):
            raise InputError(
                f"ic.breaks={breaks} must rise, and lie inside domain.x=[{start:g},{end:g}]."
            )
        edges = torch.tensor(breaks, dtype=torch.float64)
        table = torch.tensor(states, dtype=torch.float64).T
        return lambda points: table[:, torch.bucketize(points[0].contiguous(), edges, right=True)]


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple | np.ndarray) else [values]


def continued(profile: Profile, periodic: bool, intervals: list[Interval]) -> Profile:
    """Return the profile over all space: repeated, or with its end states held."""

    def everywhere(points: Tensor) -> Tensor:
        start, end = (column(ends, points) for ends in zip(*intervals, strict=True))
        if not periodic:
            return profile(points.clamp(start, end))
        return profile(points - (end - start) * ((points - start) / (end - start)).floor())

    return everywhere


def still_where_dry(profile: Profile, law: Law) -> Profile:
    """Return the profile with no velocity where a variable such as the depth vanishes."""
    rows = [law.variables.index(name) for name in law.may_vanish]
    is_velocity = [name in law.velocities for name in law.variables]

    def stilled(points: Tensor) -> Tensor:
        state = profile(points)
        return state.masked_fill(column(is_velocity, state).bool() & (state[rows] == 0).any(0), 0.0)

    return stilled if rows else profile


SMALLEST_JUMP = 0.01  # as a fraction of the variable's range


@dataclass(frozen=True)
class Jump:
    position: float
    left: Tensor
    right: Tensor


def find_jumps(profile: Profile, x: Tensor) -> list[Jump]:
    """Bisect each large change between neighbours in ``x``, and keep those that do not shrink."""
    values = profile(x[None])
    spread = values.amax(1, keepdim=True) - values.amin(1, keepdim=True)
    spread = spread.maximum(1e-9 * values.abs().amax(1, keepdim=True)).clamp(min=1e-300)

    def size(before: Tensor, after: Tensor) -> Tensor:
        return ((after - before).abs() / spread).amax(0)

    suspects = size(values[:, :-1], values[:, 1:]) > SMALLEST_JUMP
    if not suspects.any():
        return []
    low, high = x[:-1][suspects], x[1:][suspects]
    for _ in range(32):
        middle = (low + high) / 2
        before, between, after = profile(torch.stack([low, middle, high])[None]).unbind(1)
        in_lower_half = size(before, between) >= size(between, after)
        low, high = low.where(in_lower_half, middle), middle.where(in_lower_half, high)
    left, right = profile(low[None]), profile(high[None])
    vanished = size(left, right) <= SMALLEST_JUMP
    return [Jump(float(high[i]), left[:, i], right[:, i]) for i in (~vanished).nonzero()[:, 0]]

"""Initial data as a user states them, the profile that they give, and the jumps in it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.conventions import Conventions
from wepinn.data.formula import Formula, PythonFunction, of_members
from wepinn.errors import InputError, one_of, whole_number
from wepinn.problems.domain import AXIS_NAMES, Domain, Interval, column
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.lwr import LWR

Profile = Callable[[Tensor], Tensor]
"""Maps points (d, ...) to primitive states (m, ...), in float64 and the user's units.

The points of a family may have the rows of its members under them.
"""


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
    """Initial data are one formula in x (and y) for each primitive variable."""

    formula: str | Sequence[str]

    def profile(self, law: Law, domain: Domain) -> Profile:
        texts = _listed(self.formula)
        if len(texts) != len(law.variables):
            raise InputError(
                f"{law.name} needs one formula for each of ({', '.join(law.variables)}), and the "
                f"initial data give {len(texts)}. Set ic.formula to a list, or choose another ic."
            )
        formulas = [Formula(text, AXIS_NAMES[: law.dimension], domain.family) for text in texts]
        return lambda points: torch.stack([formula(*points) for formula in formulas])


@dataclass
class Function(InitialData):
    """A Python function of NumPy arrays x (and y) that returns one array for each variable."""

    function: Callable[..., Any]

    def profile(self, law: Law, domain: Domain) -> Profile:
        function = PythonFunction(
            self.function, "the initial data", law.variables, "", domain.family
        )
        return lambda points: function(*points[: law.dimension], members=points[law.dimension :])


@dataclass
class Steps(InitialData):
    """Initial data are constant ``states``, from left to right, which jump at ``breaks``.

    Each entry is a number, or a formula in the parameters of the problem's family.
    """

    breaks: Sequence[float | str]
    states: Sequence[float | str] | Sequence[Sequence[float | str]]
    boundary = "dirichlet"

    def profile(self, law: Law, domain: Domain) -> Profile:
        family, listed = domain.family, map(_listed, _listed(self.states))
        edges = [of_members("ic.breaks", x, family) for x in _listed(self.breaks)]
        pieces = [[of_members("ic.states", value, family) for value in state] for state in listed]
        breaks, states = [float(x()) for x in edges], [[float(v()) for v in s] for s in pieces]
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
        steps = _piecewise(np.array(breaks), np.array(states).T)

        def profile(points: Tensor) -> Tensor:
            if not len(members := points[law.dimension :]):
                return steps(points[0])
            state, *others = (torch.stack([value(*members) for value in s]) for s in pieces)
            for edge, after in zip(edges, others, strict=True):
                state = state.where(points[0] < edge(*members), after)
            return state

        return profile


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple | np.ndarray) else [values]


class RandomFamily(InitialData):
    """Initial data are drawn from fourier, trig, bell, pwc, riemann or sigmoid.

    These are the paper's random data for 1D scalar laws. Relative errors depend on amplitude and
    offset, so their ranges are fixed. Traffic densities are fractions of ``rho_max``.
    """

    def __init__(self, family: str = "fourier", seed: int = 0) -> None:
        self.family = one_of("ic.family", family, [*PERIODIC_FAMILIES, *DIRICHLET_FAMILIES])
        self.seed = whole_number("ic.seed", seed, least=0, most=2**63 - 1)
        self.boundary = "periodic" if family in PERIODIC_FAMILIES else "dirichlet"

    def __repr__(self) -> str:
        return f"RandomFamily({self.family!r}, seed={self.seed})"

    def profile(self, law: Law, domain: Domain) -> Profile:
        if len(law.variables) > 1 or law.dimension > 1:
            raise InputError(
                f"ic={self.family} is for 1D scalar laws and does not fit {law.name}. "
                "Use ic=steps or ic=formula, or leave ic out."
            )
        rng = np.random.default_rng(self.seed)
        if self.family in PERIODIC_FAMILIES:
            shape = _span_middle_half(PERIODIC_FAMILIES[self.family](rng))
        else:
            shape = DIRICHLET_FAMILIES[self.family](rng, law)
        start, end = domain.x
        unit = law.rho_max if isinstance(law, LWR) else 1.0
        if not isinstance(unit, float):
            raise InputError(
                f"ic={self.family} draws fractions of pde.rho_max, which varies. Use ic=formula."
            )
        return lambda points: unit * shape((points[:1] - start) / (end - start))


Shape = Callable[[Tensor], Tensor]
"""Maps places in the unit interval to values."""
Random = np.random.Generator


def _fourier(rng: Random) -> Shape:
    modes = [(2 * math.pi * k, *(rng.normal(size=2) / k).tolist()) for k in range(1, 5)]

    def shape(x: Tensor) -> Tensor:
        return torch.stack([a * (w * x).sin() + b * (w * x).cos() for w, a, b in modes]).sum(0)

    return shape


def _trig(rng: Random) -> Shape:
    frequency, phase = int(rng.integers(2, 5)), rng.uniform(0, 2 * math.pi)
    return lambda x: (2 * math.pi * frequency * x + phase).sin()


def _bell(rng: Random) -> Shape:
    centre, width = rng.uniform(), rng.uniform(0.05, 0.15)
    images = (centre - 1, centre, centre + 1)
    return lambda x: torch.stack([(-(((x - c) / width) ** 2) / 2).exp() for c in images]).sum(0)


def _pwc(rng: Random) -> Shape:
    pieces = int(rng.integers(3, 6))
    lengths = 0.1 + (1 - 0.1 * pieces) * rng.dirichlet(np.ones(pieces))
    return _piecewise(lengths.cumsum()[:-1], rng.uniform(size=pieces))


def _riemann(rng: Random, law: Law) -> Shape:
    return _piecewise(*_draw_steps(rng, law, int(rng.integers(2, 4))))


def _sigmoid(rng: Random, law: Law) -> Shape:
    (position,), (left, right) = (drawn.tolist() for drawn in _draw_steps(rng, law, 2))
    scale = rng.uniform(0.005, 0.02)
    return lambda x: left + (right - left) * torch.sigmoid((x - position) / scale)


def _draw_steps(rng: Random, law: Law, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return breaks and states whose waves stay inside the unit interval until time 1."""
    traffic = isinstance(law, LWR)
    places, levels = ((0.42, 0.58), (0.3, 0.7)) if traffic else ((0.15, 0.45), (0.0, 0.5))
    while True:
        breaks, states = np.sort(rng.uniform(*places, count - 1)), rng.uniform(*levels, count)
        if (np.diff(breaks) >= 0.1).all() and (abs(np.diff(states)) >= 0.1).all():
            return breaks, states


def _piecewise(breaks: np.ndarray, states: np.ndarray) -> Shape:
    edges, table = torch.tensor(breaks), torch.tensor(states)
    return lambda x: table[..., torch.bucketize(x.contiguous(), edges, right=True)]


def _span_middle_half(shape: Shape) -> Shape:
    low, high = shape(torch.linspace(0, 1, 8193, dtype=torch.float64)).aminmax()
    return lambda x: 0.25 + 0.5 * (shape(x) - low) / (high - low)


PERIODIC_FAMILIES = {"fourier": _fourier, "trig": _trig, "bell": _bell, "pwc": _pwc}
DIRICHLET_FAMILIES = {"riemann": _riemann, "sigmoid": _sigmoid}


def continued(profile: Profile, periodic: bool, intervals: list[Interval]) -> Profile:
    """Return the profile over all space: repeated, or with its end states held."""

    def everywhere(points: Tensor) -> Tensor:
        x, members = points[: len(intervals)], points[len(intervals) :]
        start, end = (column(ends, x) for ends in zip(*intervals, strict=True))
        laps = ((x - start) / (end - start)).floor()
        return profile(
            torch.cat([x - (end - start) * laps if periodic else x.clamp(start, end), members])
        )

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

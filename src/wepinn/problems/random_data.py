"""The paper's six families of random initial data for 1D scalar laws.

Relative errors depend on amplitude and offset, so the ranges here are fixed. Positions are
fractions of the interval, and traffic densities are fractions of ``rho_max``.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import InputError, one_of, whole_number
from wepinn.problems.domain import Domain
from wepinn.problems.initial import InitialData, Profile
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.lwr import LWR

Shape = Callable[[Tensor], Tensor]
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
    return lambda x: table[torch.bucketize(x.contiguous(), edges, right=True)]


def _span_middle_half(shape: Shape) -> Shape:
    low, high = shape(torch.linspace(0, 1, 8193, dtype=torch.float64)).aminmax()
    return lambda x: 0.25 + 0.5 * (shape(x) - low) / (high - low)


PERIODIC_FAMILIES = {"fourier": _fourier, "trig": _trig, "bell": _bell, "pwc": _pwc}
DIRICHLET_FAMILIES = {"riemann": _riemann, "sigmoid": _sigmoid}


class RandomFamily(InitialData):
    """The member ``seed`` of the family fourier, trig, bell, pwc, riemann or sigmoid."""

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
        return lambda points: unit * shape((points - start) / (end - start))

"""A checked initial-boundary-value problem, in the user's units."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.boundaries import check_boundary, continue_profile
from wepinn.problems.domain import Domain, Interval, cell_centres, mesh
from wepinn.problems.initial.base import Formulas, Function, InitialData
from wepinn.problems.jumps import Jump, find_jumps
from wepinn.problems.laws.base import Law, ScalarLaw, SystemLaw

SAMPLES = {1: 8192, 2: 256}
# The waves of a system can outrun every speed in its data: Sod's shock does, by half.
SYSTEM_SPEED_MARGIN = 2.0
MAX_CROSSINGS = 100


class Problem:
    """A law with initial data on ``x`` (by ``y`` in 2D), from time 0 to ``t_end``.

    ``initial`` is a formula, a list of formulas for a system, a function of NumPy arrays, or
    `Steps`, `RandomFamily` or `ProfileFile`. ``boundary`` is ``periodic``, ``dirichlet``,
    ``outflow`` or ``wall``. If ``x`` or ``boundary`` is left out, the initial data choose it.
    """

    def __init__(
        self,
        law: Law,
        initial: InitialData | str | Sequence[str] | Callable[..., Any],
        *,
        x: Sequence[float] | None = None,
        y: Sequence[float] | None = None,
        t_end: float = 1.0,
        boundary: str | None = None,
    ) -> None:
        if not isinstance(law, ScalarLaw | SystemLaw):
            raise InputError(f"The law must be a ScalarLaw or a SystemLaw object, not {law!r}.")
        if not isinstance(initial, InitialData):
            initial = Function(initial) if callable(initial) else Formulas(initial)
        self.law = law
        self.domain = Domain(initial.extent if x is None else x, t_end, y)
        self.intervals = self.domain.intervals(law.dimension)
        self.boundary = check_boundary(boundary or initial.boundary, law)
        self.periodic_box = self.boundary in ("periodic", "wall")
        own_profile = initial.profile(law, self.domain)
        self.profile = continue_profile(own_profile, self.boundary, self.intervals, law)

        count = SAMPLES[law.dimension]
        nodes = mesh(
            *(torch.linspace(*ends, count + 1, dtype=torch.float64) for ends in self.intervals)
        )
        self._check_states(own_profile(nodes).flatten(1))
        points = mesh(*(cell_centres(ends, count) for ends in self.intervals))
        self.samples = self.profile(points).flatten(1)
        """The initial states at many evenly spaced points, with shape (m, n)."""
        self._check_states(self.samples)
        self.jumps = self._find_jumps() if law.dimension == 1 else []
        self.speeds = [self._speed_range(axis) for axis in range(law.dimension)]
        """The slowest and the fastest wave speed in the data, along each axis."""
        self._check_horizon()

    def attained_states(self, count: int = 1025) -> Tensor:
        """States (m, n) that stand for the solution's. A scalar takes just the data's range."""
        if isinstance(self.law, SystemLaw):
            return self.samples
        ends = [state for jump in self.jumps for state in (jump.left, jump.right)]
        low, high = torch.cat([self.samples[0], *ends]).aminmax()
        return torch.linspace(low, high, count, dtype=torch.float64)[None]

    def curvature(self, axis: int) -> int | None:
        """A scalar flux over the data's range: 1 if convex, -1 concave, 0 linear, else None."""
        speeds = self.law.wave_speeds(self.attained_states(2**12 + 1), axis)[0]
        tolerance = 1e-9 * speeds.abs().max()
        rises, falls = (speeds.diff() > tolerance).any(), (speeds.diff() < -tolerance).any()
        return None if rises and falls else int(rises) - int(falls)

    def has_inflection(self) -> bool:
        """Whether the law is scalar, with a flux that is neither convex nor concave."""
        axes = range(self.law.dimension)
        return isinstance(self.law, ScalarLaw) and None in map(self.curvature, axes)

    def box(self, trim: bool = False) -> list[Interval]:
        """The region to compute on: the domain, mirrored at a wall or padded at open ends.

        ``trim`` leaves out the ends that provably no wave reaches, and that so keep their state.
        """
        start, end = self.domain.x
        if self.periodic_box:
            return [(start, 2 * end - start)] if self.boundary == "wall" else self.intervals
        low, high = self.reach_of_waves()
        if self.boundary == "dirichlet":
            low, high = max(low, start), min(high, end)
        if not (trim and self.law.speed_limits(self.attained_states())):
            low, high = min(low, start), max(high, end)
        return [(low, high)]

    def reach_of_waves(self, drift: float = 0.0) -> Interval:
        """An interval that, moving at ``drift``, no wave leaves before ``t_end``, with a margin."""
        (start, end), t_end = self.domain.x, self.domain.t_end
        x = cell_centres((start, end), self.samples.shape[1])
        tolerance = 1e-4 * (self.samples.amax(1) - self.samples.amin(1))[:, None]
        off_left = ((self.samples - self.samples[:, :1]).abs() > tolerance).any(0)
        off_right = ((self.samples - self.samples[:, -1:]).abs() > tolerance).any(0)
        if not off_left.any():
            return start, end
        slowest, fastest = self.speeds[0]
        extra = (SYSTEM_SPEED_MARGIN - 1) * (fastest - slowest) / 2
        guess = slowest - extra, fastest + extra
        slowest, fastest = self.law.speed_limits(self.attained_states()) or guess
        low = float(x[off_left][0]) + min(slowest - drift, 0) * t_end
        high = float(x[off_right][-1]) + max(fastest - drift, 0) * t_end
        margin = max(0.05 * (high - low), 0.02 * (end - start))
        return low - margin, high + margin

    def _check_states(self, states: Tensor) -> None:
        for name, values in zip(self.law.variables, states, strict=True):
            if not (values.abs() < 1e30).all():
                raise InputError(
                    f"The initial {name} is not finite everywhere on the domain. Look for a "
                    "division by zero, an overflow, or a root or logarithm of a negative number."
                )
            if name in self.law.positive and values.min() <= 0:
                raise InputError(
                    f"The initial {name} falls to {values.min():g}, which is unphysical. "
                    f"Keep {name} positive everywhere."
                )

    def _check_horizon(self) -> None:
        if not self.jumps and (self.samples == self.samples[:, :1]).all():
            return  # a constant state has no waves
        for (slowest, fastest), (start, end) in zip(self.speeds, self.intervals, strict=True):
            speed = fastest - slowest if self.boundary == "periodic" else max(fastest, -slowest)
            crossings = speed * self.domain.t_end / (end - start)
            if crossings > MAX_CROSSINGS:
                raise InputError(
                    f"Waves would cross the domain {crossings:.3g} times, and the limit is "
                    f"{MAX_CROSSINGS}. Check the units, or shorten domain.t_end."
                )

    def _find_jumps(self) -> list[Jump]:
        start, end = self.box()[0] if self.boundary == "wall" else self.domain.x
        x = cell_centres((start, end), SAMPLES[1])
        if self.periodic_box:
            x = torch.cat([x[-1:] - (end - start), x])
        jumps = find_jumps(self.profile, x)
        bound = 100 * self.samples.abs().amax(1)
        for jump in jumps:
            if not (torch.maximum(jump.left.abs(), jump.right.abs()) <= bound).all():
                raise InputError(
                    f"The initial data are not finite near x = {jump.position:.6g}. "
                    "Remove the pole."
                )
            self.law.check_jump(jump.left, jump.right)
        return jumps

    def _speed_range(self, axis: int) -> Interval:
        states = self.attained_states()
        flux = self.law.flux(states, axis)
        if flux.shape != states.shape:
            raise InputError(
                f"{self.law.name}.flux returned shape {tuple(flux.shape)} for states of shape "
                f"{tuple(states.shape)}. Return one row for each variable."
            )
        speeds = self.law.wave_speeds(states, axis) if flux.isfinite().all() else flux
        if not speeds.isfinite().all():
            raise InputError(
                f"The flux or its slope is not finite over the initial data, which span "
                f"[{states.min():g}, {states.max():g}]. Change the flux or the data."
            )
        return float(speeds.min()), float(speeds.max())

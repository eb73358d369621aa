"""The step for a scalar law, with Godunov's flux, whether or not the law is convex."""

import numpy as np
import torch
from torch import Tensor

from wepinn.problems.laws.base import Law
from wepinn.reference.sweeps.base import Sweep

TABLE_SIZE = 2**13 + 1


class FluxShape:
    """The speeds, extrema and inflections of a scalar flux, for states from ``low`` to ``high``."""

    def __init__(self, law: Law, axis: int, low: float, high: float) -> None:
        self.law, self.axis, self.low, self.high = law, axis, low, high
        states = torch.linspace(low, high, TABLE_SIZE, dtype=torch.float64)[None]
        flux, speeds = law.flux(states, axis)[0].numpy(), law.wave_speeds(states, axis)[0].numpy()
        defined = np.isfinite(flux) & np.isfinite(speeds)
        self.states, flux, self.speeds = states[0].numpy()[defined], flux[defined], speeds[defined]
        self.minima, self.maxima = (
            [(float(self.states[i]), float(flux[i])) for i in _troughs(sign * flux)]
            for sign in (1, -1)
        )
        turns = [*_troughs(self.speeds), *_troughs(-self.speeds)]
        self.inflections: list[float] = self.states[turns].tolist()

    def fastest(self, low: float, high: float) -> float:
        first, last = np.searchsorted(self.states, [low, high])
        return float(abs(self.speeds[max(first - 1, 0) : last + 1]).max(initial=0))

    def godunov(self, left: Tensor, right: Tensor) -> Tensor:
        """The least flux between the states if left < right, and else the greatest."""
        on_left, on_right = self.law.flux(left, self.axis), self.law.flux(right, self.axis)
        least, greatest = torch.minimum(on_left, on_right), torch.maximum(on_left, on_right)
        for state, flux in self.minima:
            least = least.where((left >= state) | (right <= state), least.clamp(max=flux))
        for state, flux in self.maxima:
            greatest = greatest.where((left <= state) | (right >= state), greatest.clamp(min=flux))
        return least.where(left < right, greatest)


def _troughs(values: np.ndarray) -> np.ndarray:
    """Where the values stop falling and start to rise, rounding aside."""
    change = np.diff(values)
    moving = np.flatnonzero(abs(change) > 1e-13 * abs(values).max(initial=0))
    return moving[1:][(change[moving[:-1]] < 0) & (change[moving[1:]] > 0)]


class ScalarSweep(Sweep):
    shape: FluxShape | None = None

    def covering(self, state: Tensor) -> tuple[FluxShape, float, float]:
        """The flux's shape over a range that holds these states, and their own range."""
        low, high = (float(extreme) for extreme in state.aminmax())
        shape = self.shape
        if shape is None:
            shape = FluxShape(self.law, self.axis, low, high)
        elif low < shape.low or high > shape.high:
            least, most = min(low, shape.low), max(high, shape.high)
            margin = 0.05 * (most - least)
            shape = FluxShape(self.law, self.axis, least - margin, most + margin)
        self.shape = shape
        return shape, low, high

    def fastest(self, state: Tensor) -> float:
        shape, low, high = self.covering(state)
        if not high - low < np.inf:
            return np.inf
        return shape.fastest(low, high)  # which may lie between two cells' states

    def traces(self, padded: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        shape, least, most = self.covering(padded)
        centre, change = padded[..., 1:-1], padded.diff()
        slope = self.slope(change)
        if inflections := [state for state in shape.inflections if least < state < most]:
            # Across an inflection any slope, even minmod's, can settle on a shock that breaks the
            # entropy condition: the flux cos(u) shows it. Godunov's first-order step cannot.
            crossed = torch.bucketize(padded, torch.tensor(sorted(inflections))).diff() != 0
            slope.masked_fill_(crossed[..., :-1] | crossed[..., 1:], 0)
        low, high = centre.add(slope, alpha=-0.5), centre.add(slope, alpha=0.5)
        half_step = ratio / 2 * (self.law.flux(high, self.axis) - self.law.flux(low, self.axis))
        limits = self.law.conserved(padded.new_tensor([[least, most]]))[0].tolist()
        low, high = (self.law.conserved(side).sub_(half_step) for side in (low, high))
        return self.law.primitive(low.clamp_(*limits)), self.law.primitive(high.clamp_(*limits))

    def riemann_flux(self, left: Tensor, right: Tensor) -> Tensor:
        shape = self.shape
        if shape is None or self.central:  # otherwise `traces` has seen these states
            shape, _, _ = self.covering(torch.cat([left, right]))
        return shape.godunov(left, right)

"""A MUSCL-Hancock step for any system, with the HLL flux (Toro 2009, chapters 10 and 14)."""

import torch
from torch import Tensor

from wepinn.problems.checks import admissible
from wepinn.problems.ends import End
from wepinn.problems.laws.base import Law

TINY = 1e-150


class Sweep:
    """Advances primitive states (m, ..., n) along their last axis, which is ``axis`` of the law.

    ``ratio`` (n,) is the time step over each cell's width, and ``data`` holds `End.values` of
    both ends at the middle of the step. With ``central``, the flux inside is Lax-Friedrichs's.
    """

    sharpens = False
    """Whether slopes are the steepest that are safe, which keeps contacts from spreading."""

    def __init__(self, law: Law, axis: int, ends: tuple[End, End] | None, central: bool) -> None:
        self.law, self.axis, self.ends, self.central = law, axis, ends, central

    def slope(self, change: Tensor) -> Tensor:
        """Of n cells, from the n + 1 differences between them and their neighbours."""
        limited = superbee if self.sharpens else monotonised_central
        return limited(change[..., :-1], change[..., 1:])

    def move_to(self, time: float) -> None:
        """Called before each step, for a law that changes."""

    def advance(self, state: Tensor, ratio: Tensor, data: list[Tensor]) -> Tensor:
        if not self.central:
            before, after = self.beyond(state, state, data)
            low, high = self.traces(torch.cat([before, state, after], -1), ratio)
            advanced = self._from_traces(state, low, high, ratio, data)
            if self.is_sound(advanced):
                return advanced
        return self._from_traces(state, state, state, ratio, data)  # first order

    def _from_traces(
        self, state: Tensor, low: Tensor, high: Tensor, ratio: Tensor, data: list[Tensor]
    ) -> Tensor:
        before, after = self.beyond(low, high, data)
        left, right = torch.cat([before, high], -1), torch.cat([low, after], -1)
        return self.update(state, left, right, ratio)

    def beyond(self, low: Tensor, high: Tensor, data: list[Tensor]) -> tuple[Tensor, Tensor]:
        """The states (m, ..., 1) before the first face and after the last."""
        first, last = low[..., :1], high[..., -1:]
        if self.ends is None:
            return last, first
        return self.outside(self.ends[0], first, data[0]), self.outside(self.ends[1], last, data[1])

    def outside(self, end: End, inside: Tensor, values: Tensor) -> Tensor:
        return end.outside(inside, values)

    def update(self, state: Tensor, left: Tensor, right: Tensor, ratio: Tensor) -> Tensor:
        """The new states, from those left and right of each of the n + 1 faces."""
        change = self.face_flux(left, right, ratio).diff()
        return self.settle(torch.addcmul(self.law.conserved(state), ratio, change, value=-1))

    def face_flux(self, left: Tensor, right: Tensor, ratio: Tensor) -> Tensor:
        if not self.central:
            return self.riemann_flux(left, right)
        law = self.law
        jump = law.conserved(right) - law.conserved(left)
        flux = (law.flux(left, self.axis) + law.flux(right, self.axis) - jump / ratio.max()) / 2
        if self.ends:  # a central flux would let data in against the waves
            flux[..., [0, -1]] = self.riemann_flux(left[..., [0, -1]], right[..., [0, -1]])
        return flux

    def settle(self, conserved: Tensor) -> Tensor:
        """The primitive states that a step ends with."""
        return self.law.primitive(conserved)

    def is_sound(self, state: Tensor) -> bool:
        lowest = [state[self.law.variables.index(name)].min() for name in self.law.positive]
        return all(value > 0 for value in lowest)

    def fastest(self, state: Tensor) -> float:
        """The largest speed of any wave among the states, in either direction."""
        return float(self.law.wave_speeds(state, self.axis).abs().max())

    def traces(self, padded: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        """From n + 2 cells, the states at the lower and upper face of n, half a step later."""
        law, centre, change = self.law, padded[..., 1:-1], padded.diff()
        slope = self.slope(change)
        low, high = centre - slope / 2, centre + slope / 2
        half_step = ratio / 2 * (law.flux(high, self.axis) - law.flux(low, self.axis))
        low, high = self.less(low, half_step), self.less(high, half_step)
        sound = admissible(law, low) & admissible(law, high)
        return low.where(sound, centre), high.where(sound, centre)

    def less(self, state: Tensor, outflow: Tensor) -> Tensor:
        """Return the primitive states that remain when the conserved ones lose ``outflow``."""
        return self.law.primitive(self.law.conserved(state) - outflow)

    def riemann_flux(self, left: Tensor, right: Tensor) -> Tensor:
        speeds = self.law.wave_speeds(torch.stack([left, right], 1), self.axis)
        return self.hll(left, right, speeds[0].amin(0), speeds[-1].amax(0))

    def hll(self, left: Tensor, right: Tensor, slowest: Tensor, fastest: Tensor) -> Tensor:
        law, slow, fast = self.law, slowest.clamp(max=-TINY), fastest.clamp(min=TINY)
        share = fast / (fast - slow)
        upwind = torch.lerp(law.flux(right, self.axis), law.flux(left, self.axis), share)
        return upwind.addcmul_(slow * share, law.conserved(right) - law.conserved(left))


def _slope_limits(back: Tensor, forth: Tensor) -> tuple[Tensor, Tensor]:
    """The interval between 0 and the smaller of two differences, or just 0 if their signs differ.

    A slope of up to twice its ends makes no new extremum.
    """
    return torch.maximum(back, forth).clamp_(max=0), torch.minimum(back, forth).clamp_(min=0)


def monotonised_central(back: Tensor, forth: Tensor) -> Tensor:
    """Van Leer's limited slope, from the differences to a cell's two neighbours."""
    return (back + forth).mul_(0.25).clamp_(*_slope_limits(back, forth)).mul_(2)


def superbee(back: Tensor, forth: Tensor) -> Tensor:
    """Roe's steepest limited slope, which stops a contact from spreading."""
    larger = torch.maximum(back.abs(), forth.abs()).copysign_(back)
    return larger.mul_(0.5).clamp_(*_slope_limits(back, forth)).mul_(2)

"""The step for shallow water, which keeps a lake at rest and the depth from going negative.

The bed enters by the hydrostatic reconstruction of Audusse and others (2004). States here have
one more row than the law's, for the bed's height.
"""

import torch
from torch import Tensor

from wepinn.problems.ends import End
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.reference.sweeps.base import TINY, Sweep, monotonised_central


class WaterSweep(Sweep):
    law: ShallowWater
    dry = 0.0
    """The depth under which water has no velocity of its own."""
    end_beds: tuple[float, float] | None = None
    """In 1D, the bed's height at the very ends, above which a given depth is measured."""

    def outside(self, end: End, inside: Tensor, values: Tensor) -> Tensor:
        bed = inside[-1:]
        if self.end_beds and "h" in end.names:
            bed = torch.full_like(bed, self.end_beds[end.side])
        return torch.cat([end.outside(inside[:-1], values), bed])

    def fastest(self, state: Tensor) -> float:
        return float((state[1 + self.axis].abs() + self.law.celerity(state)).max())

    def is_sound(self, state: Tensor) -> bool:
        return True  # no cell gives more water than it has

    def settle(self, conserved: Tensor) -> Tensor:
        h = conserved[:1].clamp(min=0)
        return torch.cat([h, conserved[1:] * (h / (h * h).clamp_(min=max(self.dry**2, TINY)))])

    def traces(self, padded: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        centre, change, normal = padded[..., 1:-1], padded.diff(), 1 + self.axis
        change[-1] += change[0]  # limit the surface's slope, and let the bed's follow
        slope = monotonised_central(change[..., :-1], change[..., 1:])
        h, u = centre[0], centre[normal]
        rate = u * slope
        rate[0].addcmul_(h, slope[normal])
        rate[normal].add_(slope[-1], alpha=self.law.gravity)
        rate[-1] = 0
        slope[-1] -= slope[0]
        middle = torch.addcmul(centre, ratio, rate, value=-0.5)
        low, high = middle.add(slope, alpha=-0.5), middle.add(slope, alpha=0.5)
        lowest = torch.minimum(low[0], high[0])
        if lowest.min() > self.dry:
            return low, high
        return low.where(lowest > self.dry, centre), high.where(lowest > self.dry, centre)

    def update(self, state: Tensor, left: Tensor, right: Tensor, ratio: Tensor) -> Tensor:
        # Only the water above the higher of two beds crosses their face.
        step = right[-1] - left[-1]
        over_left, over_right = left[:-1].clone(), right[:-1].clone()
        over_left[0].sub_(step.clamp(min=0)).clamp_(min=0)
        over_right[0].add_(step.clamp(max=0)).clamp_(min=0)
        flux = self._without_overdraft(
            self.face_flux(over_left, over_right, ratio), state[0], ratio
        )

        # The rest presses on the step between them, as the water in a cell does on its slope.
        low, high = right[..., :-1], left[..., 1:]
        on_steps = high[0] ** 2 - over_left[0, ..., 1:] ** 2
        on_steps -= low[0] ** 2 - over_right[0, ..., :-1] ** 2
        force = on_steps.addcmul_(low[0] + high[0], high[-1] - low[-1])
        change = flux.diff()
        change[1 + self.axis].add_(force, alpha=self.law.gravity / 2)
        return self.settle(self.law.conserved(state[:-1]).addcmul_(ratio, change, value=-1))

    def riemann_flux(self, left: Tensor, right: Tensor) -> Tensor:
        """HLL with Einfeldt's speeds. A velocity along the face goes where the water goes."""
        law, normal = self.law, 1 + self.axis
        c_left, c_right = law.celerity(left), law.celerity(right)
        u = torch.lerp(right[normal], left[normal], c_left / (c_left + c_right).clamp_(min=TINY))
        c = (left[0] + right[0]).mul_(law.gravity / 2).sqrt_()
        slowest = torch.minimum(left[normal] - c_left, u - c)
        flux = self.hll(left, right, slowest, torch.maximum(right[normal] + c_right, u + c))
        if law.dimension > 1:
            along = 2 - self.axis
            flux[along] = flux[0].clamp(min=0) * left[along] + flux[0].clamp(max=0) * right[along]
        return flux

    def _without_overdraft(self, flux: Tensor, h: Tensor, ratio: Tensor) -> Tensor:
        """Cut what leaves a cell that would run dry within the step (Bollermann and others)."""
        leaving = ratio * (flux[0, ..., 1:].clamp(min=0) - flux[0, ..., :-1].clamp(max=0))
        if (h - leaving).min() >= 0:
            return flux
        share = (h / leaving).where(leaving > h, 1.0)
        beyond = torch.ones_like(share[..., :1])
        before, after = (beyond, beyond) if self.ends else (share[..., -1:], share[..., :1])
        padded = torch.cat([before, share, after], -1)
        return flux * padded[..., :-1].where(flux[0] > 0, padded[..., 1:])

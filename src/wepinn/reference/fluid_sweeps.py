"""The MUSCL-Hancock steps that are made for an ideal gas and for shallow water."""

from functools import cached_property

import torch
from torch import Tensor

from wepinn.problems.ends import End
from wepinn.problems.laws.base import Law, ScalarLaw
from wepinn.problems.laws.euler import Euler
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.reference.sweeps import TINY, ScalarSweep, Sweep, monotonised_central, superbee

DRY = 1e-8  # of the greatest depth


class GasSweep(Sweep):
    """Slopes are limited wave by wave, and the flux is HLLC (Toro 2009, chapter 10)."""

    law: Euler

    def fastest(self, state: Tensor) -> float:
        return float((state[1 + self.axis].abs() + self.law.sound_speed(state)).max())

    def traces(self, padded: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        centre, change, normal = padded[..., 1:-1], padded.diff(), 1 + self.axis
        rho, u, p = centre[0], centre[normal], centre[-1]
        stiffness = self.law.gamma * p
        impedance, per_pressure = (stiffness * rho).sqrt_(), rho / stiffness

        def waves(jump: Tensor) -> tuple[Tensor, Tensor]:
            """Return the strengths of the two sound waves, and of those that move with the gas."""
            push = impedance * jump[normal]
            carried = [torch.addcmul(jump[0], per_pressure, jump[-1], value=-1)]
            carried += [jump[row] for row in range(1, len(jump) - 1) if row != normal]
            return torch.stack([jump[-1] - push, jump[-1] + push]), torch.stack(carried)

        (sound_back, carried_back), (sound_forth, carried_forth) = (
            waves(jump) for jump in (change[..., :-1], change[..., 1:])
        )
        leftward, rightward = monotonised_central(sound_back, sound_forth).mul_(0.5)
        entropy, *shear = superbee(carried_back, carried_forth)
        dp, du = leftward + rightward, (rightward - leftward) / impedance
        velocities = [*shear[: self.axis], du, *shear[self.axis :]]
        slope = torch.stack([torch.addcmul(entropy, per_pressure, dp), *velocities, dp])

        rate = u * slope
        rate[0].addcmul_(rho, du)
        rate[normal].addcdiv_(dp, rho)
        rate[-1].addcmul_(stiffness, du)
        middle = torch.addcmul(centre, ratio, rate, value=-0.5)
        low, high = middle.add(slope, alpha=-0.5), middle.add(slope, alpha=0.5)
        lowest = torch.minimum(low[0], high[0]).minimum(torch.minimum(low[-1], high[-1]))
        if lowest.min() > 0:
            return low, high
        return low.where(lowest > 0, centre), high.where(lowest > 0, centre)

    def riemann_flux(self, left: Tensor, right: Tensor) -> Tensor:
        normal = 1 + self.axis
        slowest, fastest = self._outer_speeds(left, right)
        swept_left = left[0] * (slowest - left[normal])
        swept_right = right[0] * (fastest - right[normal])
        momentum = swept_left * left[normal] - swept_right * right[normal]
        contact = (right[-1] - left[-1] + momentum) / (swept_left - swept_right)

        # The face sees the state behind one outer wave, or ahead of it if the flow is supersonic.
        from_left = (contact >= 0).double()
        rho, *velocity, p = torch.lerp(right, left, from_left)
        wave, u = torch.lerp(fastest, slowest, from_left), velocity[self.axis]
        speed = torch.lerp(u, contact, ((slowest < 0) & (fastest > 0)).double())
        swept, gain = rho * (wave - u), speed - u
        mass, pressure = swept / (wave - speed) * speed, torch.addcmul(p, swept, gain)
        energy = p / ((self.law.gamma - 1) * rho) + gain * torch.addcdiv(speed, p, swept)
        for component in velocity:
            energy.addcmul_(component, component, value=0.5)
        velocity[self.axis] = speed
        flux = torch.stack([mass, *(mass * v for v in velocity), mass * energy])
        flux[normal] += pressure
        flux[-1].addcmul_(pressure, speed)
        return flux

    def _outer_speeds(self, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
        """Return Einfeldt's bounds, which keep the gas positive and are exact for a lone shock."""
        gamma, u_left, u_right = self.law.gamma, left[1 + self.axis], right[1 + self.axis]
        square_left, square_right = gamma * left[-1] / left[0], gamma * right[-1] / right[0]
        share = (right[0] / left[0]).sqrt_().add_(1).reciprocal_()
        mixing = (gamma - 1) / 2 * share * (1 - share) * (u_right - u_left).square_()
        c = torch.lerp(square_right, square_left, share).add_(mixing).sqrt_()
        u = torch.lerp(u_right, u_left, share)
        slowest = torch.minimum(u_left - square_left.sqrt_(), u - c)
        return slowest, torch.maximum(u_right + square_right.sqrt_(), u + c)


class WaterSweep(Sweep):
    """Keeps a lake at rest, and the depth from going negative.

    The bed enters by the hydrostatic reconstruction of Audusse and others (2004).
    """

    law: ShallowWater

    @cached_property
    def dry(self) -> float:
        """The depth under which water has no velocity of its own."""
        return DRY * self.problem.attainable.high

    @cached_property
    def end_beds(self) -> list[float] | None:
        """In 1D, the bed's heights at the very ends, above which a given depth is measured."""
        bed, ends = self.problem.bed, torch.tensor([self.problem.domain.x], dtype=torch.float64)
        return bed(ends).tolist() if bed and self.law.dimension == 1 else None

    def outside(self, end: End, inside: Tensor, values: Tensor) -> Tensor:
        bed = inside[-1:]
        if self.end_beds and "h" in end.names and self.bed is not None and len(self.bed) == 1:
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
        rate[normal].add_(self.law.gravity * slope[-1])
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
        flux = self._limit_outflow(self.face_flux(over_left, over_right, ratio), state[0], ratio)

        # The rest presses on the step between them, as the water in a cell does on its slope.
        low, high = right[..., :-1], left[..., 1:]
        on_steps = high[0] ** 2 - over_left[0, ..., 1:] ** 2
        on_steps -= low[0] ** 2 - over_right[0, ..., :-1] ** 2
        force = on_steps.addcmul_(low[0] + high[0], high[-1] - low[-1])
        change = flux.diff()
        change[1 + self.axis].add_(force.mul_(self.law.gravity / 2))
        return self.settle(self.law.conserved(state[:-1]).addcmul_(ratio, change, value=-1))

    def riemann_flux(self, left: Tensor, right: Tensor) -> Tensor:
        """Return HLL's flux with Einfeldt's speeds. The water carries a velocity along the face."""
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

    def _limit_outflow(self, flux: Tensor, h: Tensor, ratio: Tensor) -> Tensor:
        """Cut what leaves a cell that would run dry within the step (Bollermann and others)."""
        leaving = ratio * (flux[0, ..., 1:].clamp(min=0) - flux[0, ..., :-1].clamp(max=0))
        if (h - leaving).min() >= 0:
            return flux
        share = (h / leaving).where(leaving > h, 1.0)
        beyond = torch.ones_like(share[..., :1])
        before, after = (beyond, beyond) if self.ends else (share[..., -1:], share[..., :1])
        padded = torch.cat([before, share, after], -1)
        return flux * padded[..., :-1].where(flux[0] > 0, padded[..., 1:])


def sweep_for(law: Law) -> type[Sweep]:
    """Return the sweep for a law. A gas or water with a flux of its own gets the general one."""
    for known, sweep in ((Euler, GasSweep), (ShallowWater, WaterSweep)):
        if type(law).flux is known.flux and type(law).conserved is known.conserved:
            return sweep
    return ScalarSweep if isinstance(law, ScalarLaw) else Sweep

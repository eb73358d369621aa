"""The step for an ideal gas: slopes limited wave by wave, and the HLLC flux (Toro, chapter 10)."""

import torch
from torch import Tensor

from wepinn.problems.laws.euler import Euler
from wepinn.reference.sweeps.base import Sweep, monotonised_central, superbee


class GasSweep(Sweep):
    law: Euler

    def fastest(self, state: Tensor) -> float:
        return float((state[1 + self.axis].abs() + self.law.sound_speed(state)).max())

    def traces(self, padded: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        centre, change, normal = padded[..., 1:-1], padded.diff(), 1 + self.axis
        rho, u, p = centre[0], centre[normal], centre[-1]
        stiffness = self.law.gamma * p
        impedance, per_pressure = (stiffness * rho).sqrt_(), rho / stiffness

        def waves(jump: Tensor) -> tuple[Tensor, Tensor]:
            """The strengths of the two sound waves, and of those that move with the gas."""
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
        """Einfeldt's bounds, which keep the gas positive and are exact for a lone shock."""
        gamma, u_left, u_right = self.law.gamma, left[1 + self.axis], right[1 + self.axis]
        square_left, square_right = gamma * left[-1] / left[0], gamma * right[-1] / right[0]
        share = (right[0] / left[0]).sqrt_().add_(1).reciprocal_()
        mixing = share * (1 - share) * (u_right - u_left).square_()
        c = torch.lerp(square_right, square_left, share).add_(mixing, alpha=(gamma - 1) / 2).sqrt_()
        u = torch.lerp(u_right, u_left, share)
        slowest = torch.minimum(u_left - square_left.sqrt_(), u - c)
        return slowest, torch.maximum(u_right + square_right.sqrt_(), u + c)

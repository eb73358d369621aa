"""Where a scalar law's flux jumps. What crosses is the smaller of demand and supply.

The weak form only makes the flux continuous there, which a queue that empties too slowly also does.
"""

from functools import partial

import torch
from torch import Tensor, nn

from wepinn.problems.godunov import allowed, crossing
from wepinn.scaling.laws import Average, Balance, Place, ScaledLaw
from wepinn.scaling.scalar import VaryingLaw
from wepinn.scaling.window import Window

APART = 1e-6  # of the box


def junction_places(window: Window) -> Tensor:
    """In the unit box: each junction's position, and a point on either side, with shape (3, n)."""
    junctions = torch.tensor(window.survey.junctions, dtype=torch.float64).view(-1, 3)
    return (junctions.T - window.frame.origin[0]) / window.frame.length[0]


class Junctions(nn.Module):
    """The junctions of a window at ``times`` (t,), seen from the places ``beside`` (2, n)."""

    points: Tensor  # (2, t, 2, n)
    capacities: Tensor  # (t, 1, n)

    def __init__(self, window: Window, times: Tensor, beside: Tensor | None = None) -> None:
        super().__init__()
        law, own = window.law, junction_places(window)[1:]
        assert isinstance(law, VaryingLaw) and window.survey.reach
        self.convex = window.survey.reach.convex

        def at(x: Tensor) -> Tensor:
            return torch.stack(torch.broadcast_tensors(times[:, None, None], x))

        # Single precision must still tell the two sides apart.
        apart = own + APART * own.new_tensor([[-1], [1]])
        points = at((apart % 1 if window.periodic else apart) if beside is None else beside)
        self.place = window.place(points)
        # A short bottleneck may lie between two points, and still limits what passes.
        fullest = points.new_tensor(law.limits[:: 1 if self.convex else -1])[:, None]
        most = self._allowed(law, fullest.expand_as(points[0]), window.place(at(own)))
        self.register_buffer("points", points, persistent=False)
        self.register_buffer("capacities", crossing(most, self.convex), persistent=False)

    def misfit(self, law: ScaledLaw, z: Tensor, average: Average) -> Tensor:
        """What should cross, less each side's own flux: (1, t, 2, n), of z (1, B, t, 2, n)."""
        assert isinstance(law, VaryingLaw)
        limits = average(self._allowed(law, z, self.place))
        limits = torch.cat([limits, self.capacities[None].to(limits)], -2)
        return crossing(limits, self.convex) - average(law.flux(z, 0, self.place.coefficients))

    def of_states(self, law: ScaledLaw, z: Tensor) -> Tensor:
        """`misfit` for one state (1, t, 2, n) at each of `points`."""
        return self.misfit(law, z[:, None], lambda rows: rows[:, 0])

    def _allowed(self, law: VaryingLaw, z: Tensor, place: Place) -> Tensor:
        flux = partial(law.flux, axis=0, coefficients=place.coefficients)
        return allowed(flux, z, law.turns(0, place), law.limits, self.convex)


def cells_beside(window: Window, centres: Tensor) -> Tensor:
    """The cells (2, n) whose ``centres`` lie next to each junction."""
    places = junction_places(window)[0].contiguous()
    if window.periodic:
        after = torch.bucketize(centres[0] + (places - centres[0]) % 1, centres)
        return torch.stack([after - 1, after]) % len(centres)
    after = torch.bucketize(places, centres)
    return torch.stack([after - 1, after]).clamp(0, len(centres) - 1)


def passed_over(entropy: Balance, cells: Tensor, centres: Tensor, periodic: bool) -> Balance:
    """``entropy`` (k, t, x) without the jump of its flux between the ``cells`` beside junctions.

    A junction may create entropy, so that jump is taken off the flux beyond it. Round a ring the
    flux must join up again, which an even source makes up for.
    """
    flux, cells = entropy.fluxes[0], cells.unique(dim=1)
    jumps = flux[..., cells[1]] - flux[..., cells[0]]
    beyond = centres - centres[cells[1], None]
    if not periodic:
        return entropy._replace(fluxes=[flux - jumps @ (beyond >= 0).to(flux)])
    source = jumps.sum(-1, keepdim=True).expand_as(flux)
    source = source if entropy.source is None else source + entropy.source
    return entropy._replace(fluxes=[flux + jumps @ (beyond % 1)], source=source)

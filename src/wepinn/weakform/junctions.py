"""Where a law jumps. For a scalar law, what crosses is the smaller of demand and supply.

The weak form only makes the flux continuous there, which a queue that empties too slowly also does.
For a system that is enough, since no wave can stand on one of its junctions.
"""

from functools import partial
from typing import cast

import torch
from torch import Tensor

from wepinn.problems.godunov import allowed, crossing
from wepinn.scaling.constants import Constants
from wepinn.scaling.laws import Average, Balance, Place, ScaledLaw
from wepinn.scaling.scalar import VaryingLaw
from wepinn.scaling.trends import evaluated
from wepinn.scaling.window import Window
from wepinn.weakform.grids import Grid

APART = 1e-6  # of the box


def junction_places(window: Window) -> Tensor:
    """Return each junction's position in the unit box and a point on either side, as (3, n)."""
    junctions = torch.tensor(window.survey.junctions, dtype=torch.float64).view(-1, 3)
    return (junctions.T - window.frame.origin[0]) / window.frame.length[0]


class Junctions(Constants):
    """The junctions of a window at ``times`` (t,), seen from the places ``beside`` (2, n).

    In a family, each time may have its own of the ``members`` (p, t).
    """

    def __init__(
        self,
        window: Window,
        times: Tensor,
        beside: Tensor | None = None,
        members: Tensor | None = None,
    ) -> None:
        super().__init__()
        law, own = window.law, junction_places(window)[1:]
        rows = times[None] if members is None else torch.cat([times[None], members])
        if members is not None and window.junction_trends:
            own = own + evaluated(window.junction_trends, members).T[:, None]

        def at(x: Tensor) -> Tensor:
            t, *others = rows[..., None, None]
            return torch.stack(torch.broadcast_tensors(t, x, *others))

        def place_of(points: Tensor) -> Place:
            place = Place(coefficients=window.place(points).coefficients)
            return (
                place._replace(turns=law.turns(0, place)) if isinstance(law, VaryingLaw) else place
            )

        # Single precision must still tell the two sides apart.
        apart = own + APART * own.new_tensor([[-1], [1]])
        apart = apart % 1 if window.periodic else apart
        self.points = at(apart if beside is None else beside)  # (2, t, 2, n)
        self.place = place_of(self.points)
        if isinstance(law, VaryingLaw) and window.survey.attainable:
            self.convex = window.survey.attainable.convex
            # A short bottleneck may lie between two points, and still limits what passes.
            fullest = own.new_tensor(law.limits[:: 1 if self.convex else -1])[:, None]
            most = self._allowed(law, fullest.expand_as(self.points[0]), place_of(at(own)))
            self.capacities = crossing(most, self.convex)  # (t, 1, n)

    def misfit(self, law: ScaledLaw, z: Tensor, average: Average) -> Tensor:
        """Return what should cross (m, t, 2, n) less each side's flux, for z (m, B, t, 2, n)."""
        if not isinstance(law, VaryingLaw):
            (fluxes,) = law.averaged(z, average, self.place, with_entropy=False)[0].fluxes
            return fluxes.mean(2, keepdim=True) - fluxes
        limits = average(self._allowed(law, z, self.place))
        limits = torch.cat([limits, self.capacities[None].to(limits)], -2)
        return crossing(limits, self.convex) - average(law.flux(z, 0, self.place.coefficients))

    def of_states(self, law: ScaledLaw, z: Tensor) -> Tensor:
        """Return `misfit` for one state (m, t, 2, n) at each of `points`."""
        return self.misfit(law, z[:, None], lambda rows: rows[:, 0])

    def _allowed(self, law: VaryingLaw, z: Tensor, place: Place) -> Tensor:
        flux = partial(law.flux, axis=0, coefficients=place.coefficients)
        return allowed(flux, z, cast(Tensor, place.turns), law.limits, self.convex)


class GridJunctions(Junctions):
    """The junctions of a window, seen from the cells of a grid that lie next to them."""

    def __init__(self, window: Window, grid: Grid) -> None:
        places, centres = junction_places(window)[0].contiguous(), grid.axes[1].points
        if window.periodic:
            after = torch.bucketize(centres[0] + (places - centres[0]) % 1, centres)
            cells = torch.stack([after - 1, after]) % len(centres)
        else:
            after = torch.bucketize(places, centres)
            cells = torch.stack([after - 1, after]).clamp(0, len(centres) - 1)
        super().__init__(window, grid.times(), grid.points()[1, 0, cells])
        self.cells, self.periodic = cells, window.periodic
        # Two junctions between the same cells share one jump of the flux.
        self.shares = 1 / (cells[:, :, None] == cells[:, None]).all(0).sum(1).double()
        beyond = centres - centres[cells[1], None]
        self.steps = beyond % 1 if window.periodic else -(beyond >= 0).double()  # (n, x)

    def passed_over(self, entropy: Balance) -> Balance:
        """Return ``entropy`` (k, t, x) without the jump of its flux across each junction.

        A junction may create entropy, so that jump is taken off the flux beyond it. Round a ring
        the flux must join up again, which an even source makes up for.
        """
        flux, source = entropy.fluxes[0], entropy.source
        jumps = flux[..., self.cells].diff(dim=-2)[..., 0, :] * self.shares
        if self.periodic:
            total = jumps.sum(-1, keepdim=True).expand_as(flux)
            source = total if source is None else total + source
        return entropy._replace(fluxes=[flux + jumps @ self.steps], source=source)

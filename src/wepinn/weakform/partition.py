"""Draws the residuals that Gauss-Newton lowers: those of boxes, of the ends, and of junctions.

A random lattice covers the window, and the boxes that err most are halved, again and again. So the
boxes crowd at shocks and corners, and all err by about as much. In a family, each box of the
lattice belongs to a random member, and its halves to the same one.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.func import functional_call, grad, vmap
from torch.nn.functional import pad

from wepinn.networks.base import Branches, Network
from wepinn.problems.domain import column, mesh
from wepinn.scaling.known_fields import source_edges
from wepinn.scaling.trends import evaluated, moved
from wepinn.scaling.window import Window
from wepinn.weakform.boxes import Boxes
from wepinn.weakform.faces import make_face, reached_sides
from wepinn.weakform.junctions import APART, Junctions, junction_places

# By dimension, along t and each space axis: the boxes of the lattice, and the points on an end.
LATTICE = {1: (8, 36), 2: (4, 10, 10)}
ON_ENDS = {1: (12, 1), 2: (4, 6, 6)}
HALVINGS = 4
# A family draws many coarser lattices, until they hold this share of its boxes.
COARSER, UNCUT, MEMBERS_ON_ENDS = 0.4, 0.5, 2
# Members are drawn so far beyond each range and moved to its end, where a fit is weakest.
BEYOND = 0.1
LEAST_SPEED = 0.1  # in lengths of the box, at which a misfit on an end counts as flowing in


class Rows(NamedTuple):
    """k functions for each of n groups of ``points`` (1 + d, n, P) of the unit box.

    ``function`` maps the branches at the points to values (k, n), each column of which depends on
    its own group alone.
    """

    function: Callable[[Branches], Tensor]
    points: Tensor


class Probe:
    """Evaluates `Rows` in double precision on the CPU, and the network wherever its weights are.

    The two ends of each of the ``periodic`` space axes are one place.
    """

    def __init__(self, network: Network, periodic: Sequence[int] = ()) -> None:
        self.network, self.periodic = network, periodic
        self._inputs = lru_cache(maxsize=8)(self._encoded)  # a step asks for the same points often

    @torch.no_grad()
    def branches(self, points: Tensor) -> Branches:
        return Branches(*(part.to(points) for part in self.network(self._inputs(points))))

    @torch.no_grad()
    def values(self, rows: Rows) -> Tensor:
        """Return the values (n k,), group by group."""
        return rows.function(self.branches(rows.points)).T.flatten()

    def linearised(self, rows: Rows) -> tuple[Tensor, Tensor]:
        """Return the `values`, and their gradients (n k, weights) on the network's device.

        One backward pass through the function serves all groups.
        """
        outputs = Branches(*(part.clone().requires_grad_() for part in self.branches(rows.points)))
        with torch.enable_grad():
            values = rows.function(outputs)
            totals = values.sum(1) + sum(0 * part.flatten()[0] for part in outputs)  # use them all
            pull = torch.autograd.grad(
                totals, outputs, torch.eye(len(totals)), is_grads_batched=True
            )
        inputs = self._inputs(rows.points)
        gradients = self._gradients(inputs, [part.to(inputs) for part in pull])
        return values.detach().T.flatten(), gradients.flatten(0, 1)

    def _encoded(self, points: Tensor) -> Tensor:
        points = torch.stack([x % 1 if a in self.periodic else x for a, x in enumerate(points, -1)])
        return self.network.encode(points.to(next(self.network.parameters())))

    def _gradients(self, inputs: Tensor, pull: list[Tensor]) -> Tensor:
        """Return the gradients (n, k, weights) of sum(pull * outputs), by group and row of pull."""

        def pulled(weights: dict[str, Tensor], inputs: Tensor, pull: list[Tensor]) -> Tensor:
            outputs = functional_call(self.network, weights, inputs)
            return torch.stack([(a * b).sum() for a, b in zip(pull, outputs, strict=True)]).sum()

        weights = {name: weight.detach() for name, weight in self.network.named_parameters()}
        by_row = vmap(grad(pulled), in_dims=(None, None, 0))
        slopes = vmap(by_row, in_dims=(None, -2, -2))(weights, inputs, pull)
        return torch.cat([slope.flatten(2) for slope in slopes.values()], 2)


class Partition:
    """Draws from torch's generator. ``entropy`` says whether jumps must meet that condition."""

    def __init__(self, window: Window, probe: Probe, sharp: bool, entropy: bool) -> None:
        self.window, self.probe, self.sharp, self.entropy = window, probe, sharp, entropy
        self.reach = 1.0
        """The share of a family's ranges, about its centre, from which members are drawn."""

    def boxes(self, count: int) -> tuple[Tensor, float]:
        """Return about ``count`` boxes that fill the window, and the sum of their residuals.

        The boxes are in random order, with shape (2, 1 + d, n): lower corners, and then sides.
        """
        lattices = [self._lattice()]
        while self.window.problem.family and sum(b.shape[2] for b in lattices) < UNCUT * count:
            lattices.append(self._lattice())
        boxes = torch.cat(lattices, 2)
        sizes = self._sizes(boxes)
        per_round = max(
            round((count - len(sizes)) / HALVINGS / (2 ** (1 + self.window.dimension) - 1)), 1
        )
        for _ in range(HALVINGS):
            order = sizes.masked_fill(self._at_corner(boxes), torch.inf).argsort(descending=True)
            halves, others = self._halved(boxes[..., order[:per_round]]), order[per_round:]
            boxes = torch.cat([boxes[..., others], halves], 2)
            sizes = torch.cat([sizes[others], self._sizes(halves)])
        if (at_corner := self._at_corner(boxes)).any():
            # A jump could move unseen where boxes are left out, so that part is made far smaller.
            small = self._around_corners(boxes[..., at_corner])
            boxes = torch.cat([boxes[..., ~at_corner], small], 2)
            sizes = torch.cat([sizes[~at_corner], self._sizes(small)])
        kept = sizes.argsort(descending=True)[: max(count, len(at_corner))]
        return boxes[..., kept[torch.randperm(len(kept))]], float(sizes.sum()) / len(lattices)

    def rows(self, chosen: Tensor) -> list[Rows]:
        """Return the residuals of the ``chosen`` boxes, and of new points on ends and junctions."""
        boxes = Boxes(self.window, chosen[0], chosen[1], self.sharp)
        rows = [Rows(lambda branches: boxes.gains(boxes.leaders(branches)), boxes.points)]
        if self.entropy:
            leaders = boxes.leaders(self.probe.branches(boxes.points))
            matters = boxes.violations(leaders)[0] > boxes.gains(leaders).abs().median()
            if matters.any():
                few = boxes.part(matters)
                rows.append(Rows(lambda b: few.violations(few.leaders(b)), few.points))
        times, *places = (
            (torch.arange(n) + torch.rand(n).double()) / n for n in ON_ENDS[self.window.dimension]
        )
        sides = [*self.window.resting, *reached_sides(self.window)]
        rows += [self._end(axis, side, times, places) for axis, side in sides]
        return [*rows, self._junctions(times)] if self.window.survey.junctions else rows

    def _lattice(self) -> Tensor:
        """Return boxes that do not cross a jump of the law or its source, with a layer at t = 0."""
        aspect, window = 2 ** (float(torch.rand(())) - 0.5), self.window
        rows, *columns = (
            n * (COARSER if window.problem.family else 1) for n in LATTICE[window.dimension]
        )
        lows, highs = [], []
        for axis, count in enumerate([rows / aspect, *(n * aspect for n in columns)]):
            edges = (torch.arange(math.ceil(count)) + torch.rand(()).double()) / count
            edges = edges[(edges - 0.5).abs() < 0.5 - 0.25 / count]  # so that none is a sliver
            junctions = junction_places(window)[0] if axis == 1 else edges[:0]
            fixed = [0, 1, *(source_edges(window.problem) if axis == 1 else [])]
            edges = torch.cat([edges, junctions, edges.new_tensor(fixed)]).unique()
            gaps = APART * torch.isin(edges % 1, junctions % 1).double()
            lows.append(pad((edges + gaps)[:-1], (int(axis == 0), 0)))
            highs.append(pad((edges - gaps)[1:], (int(axis == 0), 0)))
        boxes = torch.stack([mesh(*lows), mesh(*highs) - mesh(*lows)]).flatten(2)
        boxes = boxes[..., (boxes[1, 1:] > 0).all(0)]
        members = self._members(boxes.shape[2])
        if window.junction_trends:
            ours = junction_places(window)[0, :, None]
            theirs = ours + evaluated(window.junction_trends, members)
            low, high = (moved(x, ours, theirs) for x in (boxes[0, 1], boxes[:, 1].sum(0)))
            boxes[:, 1] = torch.stack([low, high - low])
        return torch.cat([boxes, torch.stack([members, 0 * members])], 1)

    def _members(self, count: int) -> Tensor:
        """Return random members (p, n) of the family. Without one, p is 0."""
        if not (family := self.window.problem.family):
            return torch.zeros(0, count, dtype=torch.float64)
        shares = (1 + 2 * BEYOND) * torch.rand(len(family), count) - BEYOND
        return self.reach * family.at_shares(shares.clamp(0, 1))

    def _halved(self, boxes: Tensor) -> Tensor:
        """Return the halves (2, 1 + d, n) of boxes along every axis on which they have a length."""
        corners = mesh(*[boxes.new_tensor([0, 1])] * (1 + self.window.dimension)).flatten(1)
        corners, (lows, spans) = pad(corners, (0, 0, 0, len(self.window.member))), boxes[..., None]
        halves = torch.broadcast_tensors(lows + spans / 2 * corners[:, None], spans / 2)
        return torch.stack(halves)[..., (spans[0] > 0) | (corners[0] == 0)]

    def _at_corner(self, boxes: Tensor) -> Tensor:
        """Return which boxes (n,) are wider than the waves that fan out from a jump of the data.

        No quadrature resolves those waves, so such boxes are halved, and at last left out. The
        network takes the angle from the jump as an input, and so is the same at all early times.
        """
        is_near = torch.zeros(boxes.shape[2], dtype=torch.bool)
        (t, x, *_), (duration, width, *_) = boxes
        for central in self.window.fronts:
            if not (central.width or central.wavelength):
                front = central.at(boxes[0, 1 + self.window.dimension :])
                distance = ((x + width / 2 - front.position + 0.5) % 1 - 0.5).abs()
                reach = width + (abs(front.speed) + front.spread) * (t + duration)
                is_near |= (distance < reach) & (t <= 1.5 * duration)
        return is_near

    def _around_corners(self, boxes: Tensor) -> Tensor:
        """Return the parts of boxes `_at_corner` that further halvings leave clear of it."""
        clear = []
        for _ in range(HALVINGS):
            at_corner = self._at_corner(halves := self._halved(boxes))
            clear.append(halves[..., ~at_corner])
            boxes = halves[..., at_corner]
        return torch.cat(clear, 2)

    @torch.no_grad()
    def _sizes(self, chosen: Tensor) -> Tensor:
        boxes = Boxes(self.window, chosen[0], chosen[1], self.sharp)
        leaders = boxes.leaders(self.probe.branches(boxes.points))
        sizes = boxes.gains(leaders).abs().sum(0)
        return sizes + boxes.violations(leaders)[0] if self.entropy else sizes

    def _state(self, branches: Branches) -> Tensor:
        return branches.of(branches.log_weights.argmax(0)) if self.sharp else branches.mean()

    def _end(self, axis: int, side: int, times: Tensor, places: list[Tensor]) -> Rows:
        """Return what an end does not allow, as a flux. A group is one place at all ``times``."""
        window, places = self.window, [*places]
        places[axis] = times.new_tensor([side])
        points = mesh(times, *places).flatten(2)
        if window.problem.family:
            points = points.repeat(1, 1, MEMBERS_ON_ENDS if window.dimension == 1 else 1)
            members = self._members(points.shape[2])[:, None].expand(-1, len(times), -1)
            points = torch.cat([points, members])
        weight = max(window.speeds[axis], LEAST_SPEED) / points[0].numel()
        rest = window.resting.get((axis, side))
        if rest is None:
            misfit = partial(make_face(window, axis, side, points).misfit, window.law)

        def misfits(branches: Branches) -> Tensor:
            z = self._state(branches).mT
            return weight * (misfit(z) if rest is None else z - column(rest, z)).flatten(0, 1)

        return Rows(misfits, points.mT)

    def _junctions(self, times: Tensor) -> Rows:
        """Return what should cross each junction around each of the ``times``, less what does."""
        members = None
        if self.window.problem.family:
            times = times.repeat(MEMBERS_ON_ENDS)
            members = self._members(len(times))
        junctions = Junctions(self.window, times, members=members)

        def misfits(branches: Branches) -> Tensor:
            z = self._state(branches).unflatten(2, junctions.points.shape[2:])
            return junctions.of_states(self.window.law, z).movedim(1, -1).flatten(0, 2) / len(times)

        return Rows(misfits, junctions.points.flatten(2))

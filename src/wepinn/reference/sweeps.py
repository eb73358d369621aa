"""One MUSCL-Hancock step along one axis, for any system and for scalar laws (Toro 2009)."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.problems.checks import admissible, widest_bounds
from wepinn.problems.coefficients import Junction, flux_of
from wepinn.problems.domain import Interval, at_time, column, nodes
from wepinn.problems.ends import End
from wepinn.problems.godunov import allowed, crossing, godunov, turning_states
from wepinn.problems.laws.base import Law
from wepinn.problems.problem import Problem

TABLE_SIZE = 2**13 + 1  # of a scalar's wave speeds
TINY = 1e-150


class Sweep:
    """Advances primitive states (m, ..., n) along their last axis, which is ``axis`` of the law.

    ``ratio`` (n,) is the time step over each cell's width, and ``data`` holds `End.values` of
    both ends at the middle of the step. This class serves any system, with the HLL flux.
    """

    central = False
    """Whether there are no slopes, and the flux inside the domain is Lax-Friedrichs's."""
    keeps_range = False
    """Whether a scalar's traces are held within the range of all cells."""
    has_inflection = False
    """Whether the flux is scalar, and neither convex nor concave."""
    bed: Tensor | None = None
    """Under shallow water, the heights (1, ...) that `advance` takes as a last row of the state."""
    sharpens = False
    """Whether slopes are the steepest that are safe, which keeps contacts from spreading."""

    def __init__(self, problem: Problem, law: Law, axis: int, ends: tuple[End, End] | None) -> None:
        self.problem, self.law, self.axis, self.ends = problem, law, axis, ends

    def slope(self, change: Tensor) -> Tensor:
        """Return the slopes of n cells, from the n + 1 differences across their faces."""
        limited = superbee if self.sharpens else monotonised_central
        return limited(change[..., :-1], change[..., 1:])

    def move_to(self, time: float) -> None:
        """Take on the law of this time, if it changes. This is called before each step."""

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
        """Return the states (m, ..., 1) before the first face and after the last."""
        first, last = low[..., :1], high[..., -1:]
        if self.ends is None:
            return last, first
        return self.outside(self.ends[0], first, data[0]), self.outside(self.ends[1], last, data[1])

    def outside(self, end: End, inside: Tensor, values: Tensor) -> Tensor:
        return end.outside(inside, values)

    def update(self, state: Tensor, left: Tensor, right: Tensor, ratio: Tensor) -> Tensor:
        """Return the new states, from those left and right of each of the n + 1 faces."""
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
        """Return the primitive states that a step ends with."""
        return self.law.primitive(conserved)

    def is_sound(self, state: Tensor) -> bool:
        lowest = [state[self.law.variables.index(name)].min() for name in self.law.positive]
        return all(value > 0 for value in lowest)

    def fastest(self, state: Tensor) -> float:
        """Return the largest speed of any wave among the states, in either direction."""
        return float(self.law.wave_speeds(state, self.axis).abs().max())

    def speed_bound(self, states: Tensor) -> float:
        """Return a speed above those of the waves between any of these states, in any cell."""
        return 1.2 * self.fastest(states)

    def traces(self, padded: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        """Return the states half a step later at both faces of the inner n of n + 2 cells."""
        law, centre, slope = self.law, padded[..., 1:-1], self.slope(padded.diff())
        low, high = centre - slope / 2, centre + slope / 2
        half_step = ratio / 2 * (law.flux(high, self.axis) - law.flux(low, self.axis))
        low, high = self.less(low, half_step), self.less(high, half_step)
        sound = admissible(law, low) & admissible(law, high)
        return low.where(sound, centre), high.where(sound, centre)

    def less(self, state: Tensor, outflow: Tensor | float) -> Tensor:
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


class ScalarSweep(Sweep):
    """The step for a scalar law, with Godunov's flux, whether or not the law is convex.

    The law's parameters may be tensors: (N, 1) for a batch, or (N, n) for each cell. Cells with
    different laws then exchange the smaller of demand and supply.
    """

    limits: Interval = np.inf, -np.inf
    """The range of states over which the flux has been examined."""

    def fastest(self, state: Tensor) -> float:
        """Return the greatest speed in the cells, or at any state between those of one law."""
        greatest = self._fastest_in_range(state)
        return super().fastest(state) if greatest < np.inf and self.by_cell else greatest

    def speed_bound(self, states: Tensor) -> float:
        return 1.1 * self._fastest_in_range(states)

    def _fastest_in_range(self, states: Tensor) -> float:
        low, high = self._cover(states)
        if not high - low < np.inf:
            return np.inf
        first, last = np.searchsorted(self.states, [low, high])
        return float(self.speeds[max(first - 1, 0) : last + 1].max())

    def traces(self, padded: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        law, extremes = self.law, self._cover(padded)
        centre, half = padded[..., 1:-1], self.slope(padded.diff()).mul_(0.5)
        if self.has_inflection:
            # Across an inflection any slope, even minmod's, can settle on a shock that breaks the
            # entropy condition: the flux cos(u) shows it. Godunov's first-order step cannot.
            crossed = torch.bucketize(padded, self.inflections).diff() != 0
            half.masked_fill_(crossed[..., :-1] | crossed[..., 1:], 0)
        low, high = centre - half, centre + half
        half_step = (self.flux(high) - self.flux(low)).mul_(ratio / 2)
        low, high = law.conserved(low).sub_(half_step), law.conserved(high).sub_(half_step)
        if self.keeps_range:
            limits = law.conserved(padded.new_tensor([extremes]))[0].tolist()
            low, high = low.clamp_(*limits), high.clamp_(*limits)
        return law.primitive(low), law.primitive(high)

    def riemann_flux(self, left: Tensor, right: Tensor) -> Tensor:
        if self.central:  # otherwise `traces` has seen these states
            self._cover(torch.cat([left, right]))
        if self.crest is None:
            return godunov(self.flux, left, right, self.turns)
        sending, taking = (torch.minimum, torch.maximum)[:: self.sign]

        def demand(states: Tensor) -> Tensor:
            return self.flux(sending(states, self.crest))

        def supply(states: Tensor) -> Tensor:
            return self.flux(taking(states, self.crest))

        if not self.by_cell:
            return sending(demand(left), supply(right))
        # Each cell has a law of its own, which also holds beyond an end next to it.
        sent, taken = demand(left[..., 1:]), supply(right[..., :-1])
        before = demand(left[..., :1])[..., :1] if self.ends else sent[..., -1:]
        after = supply(right[..., -1:])[..., -1:] if self.ends else taken[..., :1]
        return sending(torch.cat([before, sent], -1), torch.cat([taken, after], -1))

    def _cover(self, state: Tensor) -> Interval:
        """Return the range of these states, and examine the flux again if that is wider."""
        (low, high), (least, most) = map(float, state.aminmax()), self.limits
        rounding = 1e-12 * (high - low)
        if (low < least - rounding or high > most + rounding) and high - low < np.inf:
            margin = 0.05 * (max(high, most) - min(low, least)) * (least <= most)
            self._examine(min(low, least) - margin, max(high, most) + margin)
        return low, high

    def _examine(self, low: float, high: float) -> None:
        """Find the flux's speeds, extrema and inflections, for states from ``low`` to ``high``."""
        law, self.flux = self.law, flux_of(self.law, self.axis)
        like = self.flux(torch.full((1, 1), low, dtype=torch.float64))
        self.by_cell = like.shape[-1] > 1
        if self.by_cell:  # a queue at a bottleneck may lie far from the data
            least, most, _ = widest_bounds(law).get(law.variables[0], (-np.inf, np.inf, ""))
            span = high - low + 1e-9 * abs(high)
            low = low - span if np.isinf(least) else min(least, low)
            high = high + span if np.isinf(most) else max(most, high)

        def speeds(states: Tensor) -> Tensor:
            return law.wave_speeds(states[None], self.axis)[0]

        self.limits, states = (low, high), nodes((low, high), max(TABLE_SIZE // like.numel(), 33))
        table = speeds(states[:, None, None].expand(-1, *like.shape)).nan_to_num(0, 0, 0)
        self.states, self.speeds = states.numpy(), table.abs().amax((1, 2)).numpy()
        if self.has_inflection:
            self.inflections = turning_states(speeds, self.limits, like).unique()
        self.turns = turning_states(self.flux, self.limits, like)
        # If the flux has one extremum at most, Godunov's is the smaller of demand and supply.
        states = torch.cat([self.turns, states[[0, -1], None, None].expand(-1, *like.shape)])
        fluxes = self.flux(states)
        turns_once = self.by_cell or (len(self.turns) == 1 and fluxes.isfinite().all())
        fluxes = fluxes.nan_to_num()
        self.sign = -1 if (fluxes[0] < fluxes[-2:].amin(0)).any() else 1
        crest = states.gather(0, (self.sign * fluxes).argmax(0, keepdim=True))[0]
        self.crest: Any = crest if turns_once else None


class VaryingSweep(Sweep):
    """The step for a scalar law whose flux varies, once it has been told its `place`.

    Each face has the law of its own place. A junction's face has one on either side, and there
    this is the cell transmission model.
    """

    time: float | None = None

    def place(self, edges: Tensor, junctions: dict[int, Junction], centres: list[Tensor]) -> None:
        """Take the faces along the axis, those of them that are junctions, and all axes' cells."""
        sides, self.junctions = edges.repeat(2, 1), list(junctions)
        for face, junction in junctions.items():
            sides[:, face] = sides.new_tensor(junction[1:])
        places = [x[:, None] for x in centres]
        places[self.axis] = sides.view(2, *[1] * (len(centres) - 1), -1)
        self.places = torch.stack(torch.broadcast_tensors(*places))
        """The lower and the upper side of each face: (d, 2, [along,] n + 1)."""
        self.exact_faces = self.junctions + [0, -1] * bool(self.ends)
        """The faces across which the states may stay far apart, which need the exact flux."""
        low, high = self.problem.attainable[:2]
        self.limits = low - (high - low) / 2, high + (high - low) / 2
        self.nudge = 1e-3 * float(self.law.conserved(self.problem.attained_states(2)).diff())
        self.at_exact_faces = torch.empty(0)
        self.move_to(0.0)

    def move_to(self, time: float) -> None:
        coefficients = self.problem.coefficients
        if self.time is not None and coefficients.is_same_at(time, self.time):
            return
        self.time, values = time, coefficients(at_time(time, self.places))
        self.cell_law = coefficients.law_with(values[:, 1, ..., :-1])
        own = values[..., self.exact_faces].movedim(1, -2)
        self.flux, self.lower, self.upper, self.both_sides = (
            flux_of(coefficients.law_with(part), self.axis)
            for part in (values[:, 0], values[:, 1, ..., :-1], values[:, 0, ..., 1:], own)
        )
        if self.exact_faces and not torch.equal(own, self.at_exact_faces):
            self.at_exact_faces = own
            self.turns = turning_states(self.both_sides, self.limits, own[0])

    def fastest(self, state: Tensor) -> float:
        """Return at least the problem's speed, as a junction's waves may outrun the cells'."""
        speeds = self.cell_law.wave_speeds(state[..., : self.places.shape[-1] - 1], self.axis)
        return max(float(speeds.abs().max()), *map(abs, self.problem.speeds[self.axis]))

    def traces(self, padded: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        centre, change = padded[..., 1:-1], padded.diff()
        change[..., self.junctions] = 0
        half = self.slope(change).mul_(0.5)
        if self.has_inflection:  # as in `ScalarSweep`, but each cell has inflections of its own
            near = torch.stack([padded[..., :-2], centre, padded[..., 2:]])
            above, below = (self.less(near[None], s * self.nudge)[0] for s in (-1, 1))
            bends = self.lower(above) + self.lower(below) > 2 * self.lower(near)
            half.masked_fill_(bends.any(0) & ~bends.all(0), 0)
        half_step = ratio / 2 * (self.upper(centre + half) - self.lower(centre - half))
        return self.less(centre - half, half_step), self.less(centre + half, half_step)

    def face_flux(self, left: Tensor, right: Tensor, ratio: Tensor) -> Tensor:
        if self.central:
            jump = self.law.conserved(right) - self.law.conserved(left)
            flux = (self.flux(left) + self.flux(right) - jump / ratio.max()) / 2
        else:  # a few states stand for the extrema, which seldom lie far between two cells
            between = torch.lerp(left, right, column([0.25, 0.5, 0.75], left[None]))
            flux = godunov(self.flux, left, right, between)
        sides = torch.stack([left[..., self.exact_faces], right[..., self.exact_faces]], -2)
        if self.ends:
            before, after = sides.repeat_interleave(2, -2).chunk(2, -2)
            flux[..., [0, -1]] = godunov(self.both_sides, before, after, self.turns)[..., 0, -2:]
        if self.junctions:
            convex = self.problem.attainable.convex
            both = allowed(self.both_sides, sides, self.turns, self.limits, convex)
            flux[..., self.junctions] = crossing(both, convex)[..., 0, : len(self.junctions)]
        return flux


def _slope_limits(back: Tensor, forth: Tensor) -> tuple[Tensor, Tensor]:
    """Return the interval from 0 to the smaller of two differences, or 0 if their signs differ.

    A slope of up to twice its ends makes no new extremum.
    """
    return torch.maximum(back, forth).clamp_(max=0), torch.minimum(back, forth).clamp_(min=0)


def monotonised_central(back: Tensor, forth: Tensor) -> Tensor:
    """Return van Leer's limited slope, from the differences to a cell's two neighbours."""
    return (back + forth).mul_(0.25).clamp_(*_slope_limits(back, forth)).mul_(2)


def superbee(back: Tensor, forth: Tensor) -> Tensor:
    """Return Roe's steepest limited slope, which stops a contact from spreading."""
    larger = torch.maximum(back.abs(), forth.abs()).copysign_(back)
    return larger.mul_(0.5).clamp_(*_slope_limits(back, forth)).mul_(2)

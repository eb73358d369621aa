"""The error of a solution, estimated without a reference from the balances of small boxes.

What a box in space and time gains, beyond what flows in and what its source makes, is an error that
is born there. For a scalar law, L1 contraction says that the error grows no further afterwards. So
the gains, each times how long it lasts, add up to an estimate of the L1 error of the whole run.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np
import torch
from scipy.fft import dctn
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from wepinn.problems.domain import at_time, cell_centres, column, mesh
from wepinn.problems.laws.base import characteristics, jacobian
from wepinn.problems.problem import Problem
from wepinn.scaling.bed import DRY
from wepinn.scaling.laws import Place, unchanged
from wepinn.scaling.system import ScaledSystemLaw
from wepinn.scaling.table import tabulated
from wepinn.scaling.window import Window, WindowSpec
from wepinn.weakform.cubature import integrals
from wepinn.weakform.faces import ScalarFace, make_face
from wepinn.weakform.junctions import Junctions, junction_places

# By dimension, along t and each space axis: the boxes of a window, and the samples in each box.
# The numbers are odd, so that no jump in the middle of the data lies on an edge.
BOXES = {1: (16, 127), 2: (3, 21, 21)}
SAMPLES = {1: (3, 4), 2: (3, 4, 4)}
NORM_POINTS = {1: (32, 512), 2: (8, 64, 64)}
SEAM_CELLS = {1: 2**14, 2: 256}
FLAT = 0.04  # a variable whose range is below this part of its spread
SMOOTH = 0.01  # the deviation of the scaled states in a box without a jump
MOST_PARTED = 1.8  # how many times its gain a box's waves may be, in local sizes
# Errors leave so many times as fast as the slowest waves cross the domain, and cancel so many times
# as fast as waves are compressed, with those of so many boxes on either side.
LEAVING, CANCELLING, NEARBY = 2.0, 6.0, 12
LEAST_MIXED = 0.2  # the share of the gains that later ones of the other sign will meet
THIN = 1e-4  # of the box: how far inside a side its state is taken, and the step of a difference

States = Callable[[Tensor], Tensor]
"""Maps points (1 + d, ...) to primitive states (m, ...), in the user's units."""


class Balances:
    """What the boxes of one window gain, in its scaled units.

    ``gains`` (m, t, x[, y]) is of the conserved densities, and ``production`` of the entropies.
    """

    def __init__(self, window: Window, solution: States, rows: int | None = None) -> None:
        """Fewer ``rows`` of boxes than usual give a quick look."""
        self.window, self.solution, self.law = window, solution, window.law
        (usual_rows, *space), self.samples = BOXES[window.dimension], SAMPLES[window.dimension]
        self.counts = rows or usual_rows, *space
        self.axes = range(len(self.counts))
        self.edges = [torch.linspace(0, 1, n + 1, dtype=torch.float64) for n in self.counts]
        self.edges[0][0] = 1e-9  # a seam itself belongs to the window before
        for axis, pair in enumerate(window.problem.ends, 1):
            if pair[0].kind != "joined":
                self.edges[axis].clamp_(THIN, 1 - THIN)
        self.fine = [
            torch.lerp(edges[:-1, None], edges[1:, None], cell_centres((0, 1), count)).flatten()
            for edges, count in zip(self.edges, self.samples, strict=True)
        ]
        self.z, self.centres = self.scaled(mesh(*self.fine)), self.in_boxes(mesh(*self.fine))
        totals = torch.stack([self._through_faces(a).diff(dim=1 + a) for a in self.axes]).sum(0)
        self.gains, self.production = (totals - self._sources()).split(
            [window.variables, len(totals) - window.variables]
        )
        if window.survey.junctions:  # these may produce entropy
            columns = self._columns_of_junctions(self.edges[1])[:, None] + torch.arange(-1, 2)
            self.production[..., columns.flatten() % self.counts[1]] = 0

    def scaled(self, unit: Tensor) -> Tensor:
        """Return the solution's scaled states (m, ...) at points (1 + d, ...) of the unit box."""
        points, window = self.window.user_points(unit), self.window
        return window.scale.encode(self.solution(points), window.survey.offset(points[1:]))

    def in_boxes(self, values: Tensor) -> Tensor:
        """Return the means (k, t, x[, y]) over each box of values at the `fine` points."""
        for axis, count in enumerate(self.samples, 1):
            values = values.unflatten(axis, (-1, count)).mean(axis + 1)
        return values

    def _place(self, unit: Tensor) -> Place:
        return Place(coefficients=self.window.place(unit).coefficients)

    def _carried(self, axis: int, states: States, unit: Tensor) -> tuple[Tensor, Tensor]:
        """Return what may jump, and the densities (axis 0) or fluxes of both kinds of balance."""
        z, place = states(unit), self._place(unit)
        balances = self.law.averaged(z, unchanged, place)
        carried = torch.cat([[b.density, *b.fluxes][axis] for b in balances])
        if axis and (viscosity := self.window.viscosity[axis - 1]):
            step = column(THIN * torch.eye(len(unit))[axis], unit)
            ahead, behind = (self._carried(0, states, unit + s * step)[1] for s in (1, -1))
            carried = carried - viscosity * (ahead - behind) / (2 * THIN)
        if self.window.survey.junctions:
            z = torch.cat([z, cast(Tensor, place.coefficients)])
        return z, carried

    def _through_faces(self, axis: int) -> Tensor:
        """Return what crosses each face that is normal to ``axis``. The first row has the data."""

        def through(states: States, normal: Tensor) -> Tensor:
            lows = [normal if a == axis else edges[:-1] for a, edges in enumerate(self.edges)]
            highs = [normal if a == axis else edges[1:] for a, edges in enumerate(self.edges)]
            return integrals(partial(self._carried, axis, states), mesh(*lows), mesh(*highs))

        edges, ends = self.edges[axis], self.window.problem.ends
        if axis == 0:
            data = through(lambda unit: self.window.initial(unit[1:]), edges[:1])
            return torch.cat([data, through(self.scaled, edges[1:])], 1)
        if ends and ends[axis - 1][0].kind != "joined":
            return through(self.scaled, edges)
        crossings = through(self.scaled, edges[:-1])
        return torch.cat([crossings, crossings.narrow(1 + axis, 0, 1)], 1 + axis)

    def _sources(self) -> Tensor | float:
        if not (self.window.problem.has_source or self.window.has_coefficients):
            return 0.0
        unit = mesh(*self.fine)
        widths = column([1 / len(along) for along in self.fine[1:]], unit)
        balances = self.law.averaged(self.z, unchanged, self.window.place(unit, widths))
        sources = [0 * b.density if b.source is None else b.source for b in balances]
        return self.in_boxes(torch.cat(sources)) / math.prod(self.counts)

    @cached_property
    def at_ends(self) -> Tensor:
        """The size (m, t, x[, y]) of what crosses an end or a junction and should not."""
        window, wrong = self.window, torch.zeros_like(self.z)
        for axis, side, end in window.survey.ends():
            lines = [*self.fine]
            lines[1 + axis] = self.edges[1 + axis][[-side]]
            unit = mesh(*lines).squeeze(2 + axis)
            z = self.scaled(unit)
            if (axis, side) in window.resting:
                rest = column(window.resting[axis, side], z).expand_as(z)
                ours, theirs = (self.law.conservation(s).fluxes[axis] for s in (z, rest))
                excess = ours - theirs
            elif end.kind == "joined":
                continue
            else:
                unit[1 + axis] = side
                face = make_face(window, axis, side, unit)
                excess = face.excess(self.law, z[:, None], lambda rows: rows[:, 0])[0]
                if isinstance(face, ScalarFace) and face.held:  # by diffusion, across a layer
                    viscosity = window.viscosity[axis]
                    rate = viscosity / (viscosity**0.5 + window.speeds[axis])
                    excess = excess.abs() + rate * (z - face.outside).abs()
            wrong.select(2 + axis, -side).add_(excess * len(self.fine[1 + axis]))
        if window.survey.junctions:
            junctions = Junctions(window, self.fine[0])
            # On one side alone it is a thin layer, or else the boxes see it.
            misfit = junctions.of_states(self.law, self.scaled(junctions.points)).abs().amin(2)
            wrong.index_add_(
                2, self._columns_of_junctions(self.fine[1]), misfit * len(self.fine[1])
            )
        return self.in_boxes(wrong) / math.prod(self.counts)

    def _columns_of_junctions(self, places: Tensor) -> Tensor:
        found = torch.bucketize(junction_places(self.window)[0].contiguous(), places)
        return (found - 1).clamp(0, len(places) - 2)

    @cached_property
    def false_jumps(self) -> Tensor:
        """The error (m, t, x[, y]) in the user's variables that jumps make by producing entropy.

        A jump of size J that should be a fan produces entropy like J^3 / 12, and error like
        J^2 / 4. Its two states are those at the opposite corners of the box that differ most.
        """
        unit, window = mesh(*self.edges), self.window
        z, place = self.scaled(unit), self._place(unit)
        slopes = self.law.entropy_slopes(z, place) if isinstance(self.law, ScaledSystemLaw) else z
        states = window.states(z, unit)
        corners = torch.stack([self.law.conservation(z, place).density, slopes, states])[..., None]
        for axis in self.axes:
            corners = corners.unfold(2 + axis, 2, 1).flatten(-2)
        jumps = corners - corners.flip(-1)
        squares, diagonal = (jumps[0] * jumps[1]).sum(0).abs().max(-1, keepdim=True)
        index = diagonal.expand_as(jumps[0, ..., :1])
        size = jumps[2].gather(-1, index)[..., 0].abs()
        middle = (corners[1] - jumps[1] / 2).gather(-1, index)[..., 0]
        # What comes of breaking the conservation law is counted with the gains.
        produced = (self.production[0] - (middle * self.gains).sum(0)).relu()
        error = size * 3 * produced / (squares[..., 0] + 1e-6)
        if len(self.production) > 1:  # Kruzhkov's entropies produce the error itself, over 4
            beyond = 4 * self.production[1:].amax(0) - self.gains.abs()
            error = error.maximum(window.scale.spread[0] * beyond)
        return error.nan_to_num(0, 0, 0)

    @cached_property
    def states(self) -> Tensor:
        """The primitive states (m, t, x[, y]) at the `fine` points."""
        return self.window.states(self.z, mesh(*self.fine))

    def errors(self, until: float, entropy: bool = True) -> Tensor:
        """Return what each box (m, t, x[, y]) adds to the integral of |error| up to time ``until``.

        Without ``entropy``, every weak solution counts as right.
        """
        window, states = self.window, self.in_boxes(self.states)
        gains, at_ends = self._as_variables()
        others = at_ends.abs() + self._at_dry_edges()
        if entropy:  # a jump that breaks the conservation law also seems to produce some
            others += (self.false_jumps - 3 * gains.abs()).relu()
        points = window.user_points(self.centres)
        fading, cancelling = self._rates(states, points, gains)
        if window.dimension == 1 and window.variables > 1:
            gains = self._as_waves(gains)

        def lifetime(rates: Tensor) -> Tensor:
            return -torch.expm1(-rates * (until - points[0])) / rates

        errors = gains.abs() * lifetime(fading + cancelling) + others * lifetime(fading)
        return errors * math.prod(window.frame.length)

    def _as_variables(self) -> list[Tensor]:
        """Return the ``gains`` and `at_ends` as changes of the user's variables in each box."""
        scales = self.window.local_scales(self.in_boxes(self.states), self.centres)
        scales = scales * self.law.units.cpu()[:, None]
        return [_applied(scales, rows) for rows in (self.gains, self.at_ends)]

    def _as_waves(self, gains: Tensor) -> Tensor:
        """Return the size (m, t, x) of a system's errors, once they have parted into waves.

        The waves are those of the lightest state in each box. Energy that a shock loses would have
        driven the light gas before it far ahead.
        """
        samples = self.states.unfold(1, *[self.samples[0]] * 2).unfold(2, *[self.samples[1]] * 2)
        samples = samples.flatten(3)
        states = samples.take_along_dim(samples[:1].argmin(3, keepdim=True), 3)[..., 0]
        law = self.window.place(self.centres.flatten(1)).law(self.window.problem)
        states = states.nan_to_num(1, 1, 1).flatten(1)
        if law.may_vanish:
            states[0].clamp_(min=DRY * states[0].max())
        waves = characteristics(law, states, 0)[1].permute(2, 1, 0)  # (box, variable, wave)
        strengths = torch.linalg.solve_ex(waves, gains.flatten(1).T)[0]
        parted = (waves * strengths[:, None]).abs().sum(2).T.view_as(gains)
        # Where two speeds meet, their waves are large and opposite, and do not part.
        sizes = self.window.local_sizes(states.view_as(gains))
        most = (MOST_PARTED * sizes * (gains / sizes).abs().amax(0)).maximum(gains.abs())
        return parted.nan_to_num(torch.inf).minimum(most)

    def _at_dry_edges(self) -> Tensor | float:
        """Return the error of the velocities where water ends in a step, on flat dry ground.

        The step should be a fan, whose thin tip runs ahead by twice the celerity behind the step.
        It holds so little water that no balance sees it.
        """
        law, frame, states = self.window.problem.law, self.window.frame, self.states
        if not law.may_vanish or self.window.problem.offset:
            return 0.0
        is_wet, rates = states[0] > DRY * states[0].max(), torch.zeros_like(states[0])
        for axis, length in enumerate(frame.length):
            steps = is_wet.diff(dim=1 + axis).movedim(1 + axis, -1)
            at_edge = (pad(steps, (0, 1)) | pad(steps, (1, 0))).movedim(-1, 1 + axis) & is_wet
            slowest, fastest = law.wave_speeds(states, axis).aminmax(dim=0)
            rates += at_edge * (fastest - slowest) * len(self.fine[1 + axis]) / length
        return self.in_boxes(states.abs() * rates) * frame.duration / math.prod(self.counts)

    def _rates(self, states: Tensor, points: Tensor, gains: Tensor) -> tuple[Tensor, Tensor]:
        """Return the rates (m, t, x[, y]) at which errors fade, and at which ``gains`` cancel.

        Errors fade where a source damps them, and as they leave the domain. Gains of opposite
        signs cancel as they run into shocks, but those of one sign move the shock for good.
        """
        window, problem = self.window, self.window.problem
        fading = torch.full_like(states, 1e-9 / problem.domain.t_end)
        if problem.has_source:
            slopes = jacobian(lambda w: cast(Tensor, problem.source(w, points)), states)
            slopes = torch.linalg.solve_ex(jacobian(problem.law.conserved, states), slopes)[0]
            damping = -slopes.diagonal(dim1=-2, dim2=-1).movedim(-1, 0).nan_to_num(0, 0, 0)
            # No source moves a jump back to its place.
            is_smooth = self.in_boxes(self.z.square()) - self.in_boxes(self.z).square() < SMOOTH**2
            fading += damping.relu() * is_smooth.all(0)
        if window.dimension > 1:
            return fading, 0 * fading
        speeds = problem.law_at(points).wave_speeds(states, 0) / np.ptp(problem.domain.x)
        if problem.ends and all(end.kind != "wall" for end in problem.ends[0]):
            fading += LEAVING * speeds.abs().amin(0).mean()
        compression = (-speeds.diff()).relu().sum(2, keepdim=True).mean(0)
        net, gross = (
            avg_pool1d(rows.sum(1), 2 * NEARBY + 1, 1, NEARBY) for rows in (gains, gains.abs())
        )
        mixed = (1 - net.abs() / (gross + 1e-300)).clamp(min=LEAST_MIXED)
        return fading, CANCELLING * compression * mixed[:, None]

    def within_window(self, entropy: bool = True) -> Tensor:
        """Return what each box adds to the window's own L1 error, over each variation."""
        frame = self.window.frame
        errors = self.errors(frame.start + frame.duration, entropy)
        sizes = variations(self.states, self.window.scale.spread)
        return errors / column(frame.duration * math.prod(frame.length) * sizes, errors)

    def rate_of_change(self) -> float:
        """Return the most that any row of boxes gains in unit time, over the worst variation."""
        errors = sum(rows.abs() for rows in self._as_variables()) + self.false_jumps
        rates = errors.flatten(2).sum(2).amax(1) * self.counts[0]
        sizes = variations(self.states, self.window.scale.spread)
        return float((rates / sizes).nan_to_num(torch.inf).max()) / self.window.frame.duration

    def figures(self) -> dict[str, float]:
        """Return what the balances say of the window. The first three are in scaled units."""
        window, gains = self.window, self.gains
        amplitudes = (self.z.flatten(1) - self.z.flatten(1).nanmedian(1, True).values).abs().mean(1)
        amplitudes = amplitudes.clamp(min=FLAT / 2)
        omega = mesh(*(torch.pi * torch.arange(count) for count in self.counts))
        modes = torch.tensor(dctn(gains.numpy(), axes=range(1, gains.ndim), norm="ortho"))
        damped = (modes.square() / (1 + omega.square().sum(0))).sum()
        unit = mesh(self.edges[0][:1], *self.fine[1:])
        start = (self.scaled(unit) - window.initial(unit[1:])).abs().flatten(1).mean(1)
        ends = self.at_ends.abs().flatten(1).sum(1)
        production = float(self.production.relu().flatten(1).sum(1).max())
        low, high = window.limits() or (-math.inf, math.inf)
        return {
            "conservation_drift": float(gains.flatten(2).sum(2).cumsum(1).abs().max()),
            "weak_residual": math.sqrt(float(damped) * gains[0].numel()),
            "entropy_violation": production,
            "relative_residual": float((gains.abs().flatten(1).sum(1) / amplitudes).max()),
            "relative_entropy_violation": production / float(amplitudes.max()),
            "data_misfit": float((start.maximum(ends / 2) / amplitudes).max()),
            "range_excess": float((self.z - self.z.clamp(low, high)).abs().max()),
        }


def _applied(matrices: Tensor, rows: Tensor) -> Tensor:
    return (matrices @ rows.movedim(0, -1)[..., None])[..., 0].movedim(-1, 0)


def variations(states: Tensor, spread: Sequence[float]) -> Tensor:
    """Return the mean distance (m,) of each variable from its median, for states (m, ...).

    A variable that stays flat, like the pressure across a contact, is taken to vary like a ramp
    whose height is its ``spread``.
    """
    rows, heights = states.flatten(1), states.new_tensor(spread)
    distances = (rows - rows.median(1, keepdim=True).values).abs().mean(1)
    return distances.where(rows.amax(1) - rows.amin(1) > FLAT * heights, heights / 4)


class Estimate(NamedTuple):
    """The estimated L1 error of a whole solution. All entries but the first are by variable."""

    figures: dict[str, float]
    """Those of `Balances.figures`, each for its worst window."""
    relative: dict[str, float]
    """The error over the variable's L1 norm."""
    over_variation: dict[str, float]
    places: dict[str, list[float]]
    """The time and the place of the box in which most of the error is born."""


def estimate_error(
    problem: Problem, solution: States, seams: Sequence[float] | None = None, follow: bool = True
) -> Estimate:
    """Return the estimate for a solution whose windows have these ``seams``, or else for one.

    Their boxes ``follow`` the waves, as those of training do.
    """
    seams, names = seams or [0.0, problem.domain.t_end], problem.law.variables
    figures, errors, places, spread = [], [], [], list[float]()
    for start, stop in pairwise(seams):
        cells, profile = SEAM_CELLS[problem.law.dimension], None
        if start:
            profile = tabulated(partial(_state_at, solution, start), problem, cells)
        window = Window(problem, WindowSpec(start, stop, follow), profile)
        boxes = Balances(window, solution)
        spread = spread if start else window.scale.spread
        figures.append(boxes.figures())
        errors.append(boxes.errors(seams[-1]).flatten(1))
        places.append(window.user_points(boxes.centres).flatten(1))
    spans = [(0.0, seams[-1]), *problem.intervals]
    counts = NORM_POINTS[problem.law.dimension]
    states = solution(mesh(*map(cell_centres, spans, counts)))
    totals = torch.cat(errors, 1).sum(1) / math.prod(high - low for low, high in spans)
    worst = torch.cat(places, 1)[:, torch.cat(errors, 1).argmax(1)].T
    varying = variations(states, spread)
    sizes = states.abs().flatten(1).mean(1).maximum(varying)
    return Estimate(
        # NumPy's maximum, unlike Python's, keeps a NaN.
        {name: float(np.max([found[name] for found in figures])) for name in figures[0]},
        *(
            dict(zip(names, rows.tolist(), strict=True))
            for rows in (totals / sizes, totals / varying, worst)
        ),
    )


def _state_at(solution: States, time: float, x: Tensor) -> Tensor:
    return solution(at_time(time, x))

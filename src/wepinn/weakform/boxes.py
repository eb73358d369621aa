"""The exact balances of boxes in (t, x), for a network that jumps where its leading branch changes.

Around a box, the integral of U dx - F dt equals that of the source inside. Edges are split where
they cross a jump, so quadrature has no error there, and the place of a jump has a gradient.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

from wepinn.networks.base import Branches
from wepinn.networks.branching import LEAST_WIDTH
from wepinn.problems.domain import at_time, cell_centres, mesh
from wepinn.scaling.known_fields import source_edges
from wepinn.scaling.laws import Place, unchanged
from wepinn.scaling.system import ScaledSystemLaw
from wepinn.scaling.table import interpolate
from wepinn.scaling.window import Window
from wepinn.weakform.faces import make_face
from wepinn.weakform.grids import shifted_grid
from wepinn.weakform.junctions import Junctions, junction_places
from wepinn.weakform.linearised import Probe, Rows, joined

# Gauss's points on an edge. A viscous layer is no jump to cut it at, and needs more.
POINTS, SMOOTH_POINTS = 3, 8
DATA_POINTS = 2**18
SEARCH_POINTS = 17  # along an edge whose ends have different leaders
CHORD_POINTS = 33  # between the two states of a jump
NUDGE = 1e-5  # of the box, for slopes by central differences in double precision
ASPECTS = (2.0, 0.7, 1.0)  # lattices take these shapes in turn, so that no error hides from all
# Edges are cut at these rays of each fan, in its half-widths: at its corners always, and at the
# others while the fan spans fewer than NARROW boxes.
RAYS, NARROW = (-1.0, 1.0, -3.0, -1.6, -0.5, 0.0, 0.5, 1.6, 3.0), 4
EARLY = 1.2  # rows crowd towards t = 0 by this power, since fans are narrow there
MOST_LOCAL_SCALE = 1000.0
LEAST_SPEED = 0.1  # in lengths of the box, at which a misfit on a face counts as flowing in

Integrand = Callable[[Tensor, Tensor, Tensor], Tensor]
"""Maps scaled states (m, n, k) at points (2, n, k), and whether the edges (n, 1) on which these lie
run along t, to values (m, n, k)."""


class Jumps(NamedTuple):
    """Where on some edges the leader changes. All have shape (n,), but ``leaders`` has (2, n)."""

    edge: Tensor
    share: Tensor  # of the edge, up to the jump
    leaders: Tensor  # before and after it
    fall: Tensor  # of the gap between their log-weights, over the whole edge at this slope


class Boxes:
    """The lattice number ``shift`` of a 1D window. Each is shifted against the others.

    If ``sharp``, the solution is the leading branch, and else the mean of the branches.
    """

    def __init__(
        self, window: Window, shift: int, sharp: bool, entropy: bool, finer: int = 1
    ) -> None:
        self.window, self.law, self.sharp, self.entropy = window, window.law, sharp, entropy
        rule = np.polynomial.legendre.leggauss(SMOOTH_POINTS if window.spec.smooth else POINTS)
        self.nodes, self.weights = (torch.tensor(part) / 2 for part in rule)
        (rows, columns), aspect = window.spec.boxes, ASPECTS[shift % len(ASPECTS)]
        counts = [round(finer * rows / aspect), round(finer * columns * aspect)]
        grid = shifted_grid(counts, window.periodic, shift)
        time, space = grid.crowded(window.spec.crowding, window.periodic).axes
        # A sliver of a first row would see little but how the network rounds the data's jumps.
        times = time.edges[(time.edges == 0) | (time.edges > 0.4 / time.resolution)]
        self.times, self.places = times**EARLY, space.edges
        self.scales: Tensor | None = None

    def residuals(self, probe: Probe) -> Rows:
        """Rows for the starting state, the boxes, the faces, and the entropy of each jump."""
        corners = mesh(self.times, self.places)
        starts = torch.cat([corners[..., :-1].flatten(1), corners[:, :-1].flatten(1)], 1)
        stops = torch.cat([corners[..., 1:].flatten(1), corners[:, 1:].flatten(1)], 1)
        edges, jumps = self._integrals(probe, starts, stops, self._carried, diffuses=True)
        count = corners[0, :, 1:].numel()
        tops = edges.map(lambda rows: rows[:count].unflatten(0, (len(self.times), -1)))
        sides = edges.map(lambda rows: rows[count:].unflatten(0, (len(self.times) - 1, -1)))
        start = tops.map(lambda rows: rows[0])
        start = start._replace(values=start.values - self._starting_integrals)
        balances = tops.map(lambda rows: rows.diff(dim=0))
        for part in [sides.map(lambda rows: rows.diff(dim=1)), *self._sources(probe)]:
            balances.add(part)
        if self.window.variables > 1:
            scales = self._local_scales(probe)
            start = start.map(lambda rows: scales[0].to(rows) @ rows)
            balances = balances.map(lambda rows: scales.to(rows) @ rows)
        start = start.map(lambda rows: rows.flatten(0, 1))
        rows = [start, balances.map(lambda rows: rows.flatten(0, 2)), *self._faces(probe)]
        if self.window.survey.junctions:
            rows.append(self._junctions(probe))
        if self.entropy and jumps:
            is_later = (jumps.edge >= len(self.places) - 1) & (jumps.edge < count)
            if is_later.any():  # data may jump any way
                rows.append(self._entropy(probe, Jumps(*(part[..., is_later] for part in jumps))))
        return joined(rows)

    def _local_scales(self, probe: Probe) -> Tensor:
        """Return the matrices (t, x, m, m) that turn each box's balance into errors of its state.

        They are those of the first weights that are asked for, so that trial steps compare.
        """
        if self.scales is None:
            lines = (self.times, self.places)
            unit = mesh(
                *(torch.lerp(a[:-1, None], a[1:, None], self.nodes + 0.5).flatten() for a in lines)
            )
            z, count = probe.branches(unit).mean(), len(self.nodes)
            scales = self.window.local_scales(avg_pool2d(self.window.states(z, unit), count))
            self.scales = scales / (scales.norm(dim=-1, keepdim=True) / MOST_LOCAL_SCALE).clamp(
                min=1
            )
        return self.scales

    @cached_property
    def _starting_integrals(self) -> Tensor:
        """Those (x, m) of the data's densities over the first row of edges."""
        totals, places = _running_totals(self.window), self.places
        laps = (places > 1).double()
        return (laps * totals[:, -1:] + interpolate(totals, (places - laps)[None])).diff().T

    def _carried(self, z: Tensor, points: Tensor, is_side: Tensor) -> Tensor:
        """Return the fluxes on the sides of boxes, and the densities on their tops."""
        density, (flux,), *_ = self.law.conservation(z, self._place(points))
        return flux.where(is_side, density)

    def _source(self, z: Tensor, points: Tensor, is_side: Tensor) -> Tensor:
        """Each of Gauss's points stands for its own part of the edge."""
        lengths = (points[1:, :, -1:] - points[1:, :, :1]).clamp(min=NUDGE) / (2 * self.nodes[-1])
        widths = lengths * self.weights[: points.shape[2]]
        source = self.law.conservation(z, self.window.place(points, widths)).source
        return 0 * z if source is None else source

    def _place(self, points: Tensor) -> Place:
        """For densities and fluxes, which need no source."""
        return Place(coefficients=self.window.place(points).coefficients)

    def _state(self, branches: Branches) -> Tensor:
        """At groups of points (n, k) that lie between the same two jumps."""
        if not self.sharp:
            return branches.mean()
        return branches.of(branches.log_weights.sum(-1, keepdim=True).argmax(0))

    def _integrals(
        self,
        probe: Probe,
        starts: Tensor,
        stops: Tensor,
        integrand: Integrand,
        diffuses: bool = False,
    ) -> tuple[Rows, Jumps | None]:
        """Rows (..., m) of the integrals along the edges from ``starts`` to ``stops`` (2, ...)."""
        shape, starts, spans = starts.shape[1:], starts.flatten(1), (stops - starts).flatten(1)
        lengths, cuts = spans.sum(0), [self._rays(starts, spans)]
        is_side = spans[0, :, None] > 0
        edge, low, high = _pieces(len(lengths), cuts)
        jumps = _find_jumps(probe, starts, spans, edge, low, high) if self.sharp else None
        if jumps:
            edge, low, high = _pieces(len(lengths), [*cuts, (jumps.edge, jumps.share)])
        shares = torch.lerp(low[:, None], high[:, None], self.nodes + 0.5)
        points = starts[:, edge, None] + spans[:, edge, None] * shares
        weights = (lengths[edge] * (high - low))[:, None] * self.weights
        viscosity = self.window.viscosity[0] if diffuses else 0.0
        nudge = torch.tensor([0, NUDGE], dtype=points.dtype)[:, None, None]

        def integral(branches: Branches) -> Tensor:
            z, *beside = self._state(branches).split(len(self.nodes), 2)
            beside = [self.law.conservation(side, self._place(points)).density for side in beside]
            diffusion = viscosity * (beside[1] - beside[0]) / (2 * NUDGE) if beside else 0
            values = integrand(z, points, is_side[edge]) - diffusion * is_side[edge]
            return (values * weights).sum(2)

        probed = torch.cat([points, points - nudge, points + nudge], 2) if viscosity else points
        pieces = probe.each(integral, probed)
        rows = pieces.map(lambda r: r.new_zeros(len(lengths), *r.shape[1:]).index_add_(0, edge, r))
        if jumps and rows.jacobian is not None:
            at = (starts[:, jumps.edge] + spans[:, jumps.edge] * jumps.share)[..., None]

            def moved(branches: Branches) -> Tensor:
                """A jump moves by the change of the gap over its fall, and takes its step along."""
                states = (branches.of(leader[:, None]) for leader in jumps.leaders)
                before, after = (integrand(z, at, is_side[jumps.edge]) for z in states)
                gap = -branches.log_weights[..., 0].gather(0, jumps.leaders).diff(dim=0)
                return (before - after)[..., 0].detach() * gap * lengths[jumps.edge] / jumps.fall

            rows.jacobian.index_add_(0, jumps.edge, cast(Tensor, probe.each(moved, at).jacobian))
        return rows.map(lambda r: r.unflatten(0, shape)), jumps

    def _rays(self, starts: Tensor, spans: Tensor) -> tuple[Tensor, Tensor]:
        """Which edges meet the `RAYS` of a front or a jump of the law, and at what share."""
        fronts = [(f.position, f.width, f.speed, f.spread) for f in self.window.fronts]
        standing = [*source_edges(self.window.problem), *junction_places(self.window)[0].tolist()]
        fronts += [(place, 0.0, 0.0, 0.0) for place in standing]
        position, width, speed, spread = starts.new_tensor(fronts).view(-1, 4).T[..., None, None]
        rays = starts.new_tensor(RAYS)[:, None]
        is_corner, speeds = rays.abs() == 1, speed + rays * spread
        ahead = (
            position
            + rays * width.where(is_corner, width + LEAST_WIDTH)
            + speeds * starts[0]
            - starts[1]
        )
        ahead = (ahead + 0.5) % 1 - 0.5 if self.window.periodic else ahead
        shares = ahead / (spans[1] - speeds * spans[0])
        is_narrow = 2 * (width + spread * starts[0]) < NARROW / len(self.places)
        meets = (shares > 0) & (shares < 1) & (is_corner | is_narrow)
        return meets.nonzero()[:, 2], shares[meets]

    def _sources(self, probe: Probe) -> list[Rows]:
        """Less their integrals over each box, along two lines at the times of Gauss's rule."""
        if not (self.window.problem.has_source or self.window.problem.offset):
            return []
        durations = self.times.diff()
        times = self.times[:-1] + (0.5 + durations.new_tensor([[-1], [1]]) * 12**-0.5) * durations
        lines = mesh(times.flatten(), self.places)
        rows, _ = self._integrals(probe, lines[..., :-1], lines[..., 1:], self._source)
        weights = -durations[:, None, None, None] / 2
        return [rows.map(lambda r: r.unflatten(0, (2, -1)).sum(0) * weights.to(r))]

    def _faces(self, probe: Probe) -> list[Rows]:
        """What the ends do not allow, as a flux through each box's side."""
        window, times = self.window, (self.times[1:] + self.times[:-1]) / 2
        weights = self.times.diff() * max(window.speeds[0], LEAST_SPEED)

        def misfit(side: int, points: Tensor, branches: Branches) -> Tensor:
            z = self._state(branches)[..., 0]
            if (0, side) in window.resting:
                return (weights * (z - window.resting[0, side][:, None])).flatten()
            return (weights * make_face(window, 0, side, points).misfit(self.law, z)).flatten()

        lines = {
            side: torch.stack([times, 0 * times + side]) for _, side, _ in window.survey.ends()
        }
        return [
            probe.all(partial(misfit, side, line), line[..., None]) for side, line in lines.items()
        ]

    def _junctions(self, probe: Probe) -> Rows:
        """What should cross each junction within a row of boxes, less what does."""
        junctions = Junctions(self.window, (self.times[1:] + self.times[:-1]) / 2)

        def misfit(branches: Branches) -> Tensor:
            z = self._state(branches)[..., 0].unflatten(1, junctions.points.shape[1:])
            return (self.times.diff()[:, None, None] * junctions.of_states(self.law, z)).flatten()

        return probe.all(misfit, junctions.points.flatten(1)[..., None])

    def _entropy(self, probe: Probe, jumps: Jumps) -> Rows:
        """How far each jump is from being allowed, as a share for each row of boxes.

        For Burgers' flux, both measures give an expansion shock its size squared, as is its error.
        """
        columns = len(self.places) - 1
        row, column = jumps.edge // columns, jumps.edge % columns
        x = torch.lerp(self.places[column], self.places[column + 1], jumps.share)
        points = torch.stack([self.times[row], x])[..., None]
        measure = self._beyond_chord if self.window.problem.has_inflection() else self._created

        def violation(branches: Branches) -> Tensor:
            sides = torch.cat([branches.of(leader[:, None]) for leader in jumps.leaders], 2)
            return measure(sides, points)

        return probe.each(violation, points).map(lambda rows: rows[:, 0])

    def _created(self, sides: Tensor, points: Tensor) -> Tensor:
        """The entropy (1, n) that jumps between ``sides`` (m, n, 2) create, over their sizes.

        What comes of breaking the shock condition is left to the balances.
        """
        both = self.law.averaged(sides, unchanged, self._place(points.expand(-1, -1, 2)))
        law, entropy = (balance.map(lambda rows: rows.diff()[..., 0]) for balance in both)
        size = squared = law.density.square().sum(0) + 1e-12
        speed = (law.density * law.fluxes[0]).sum(0) / size
        production = entropy.fluxes[0] - speed * entropy.density
        if isinstance(self.law, ScaledSystemLaw):
            slopes = self.law.entropy_slopes(sides.detach(), self._place(points.expand(-1, -1, 2)))
            production = production - (slopes.mean(2) * (law.fluxes[0] - speed * law.density)).sum(
                0
            )
            # The entropy has its own measure of a jump, which may be far from that of the scales.
            squared = (slopes.diff()[..., 0] * law.density).sum(0).abs() + 1e-12
        return 12 * production.relu() * (size.sqrt() / squared).detach() / len(self.times)

    def _beyond_chord(self, sides: Tensor, points: Tensor) -> Tensor:
        """Oleinik's condition, (1, n): a falling jump needs f below its chord, a rising one above.

        It tries states all along the jump, since a violation can hide between Kruzhkov's levels.
        """
        left, right = sides.split(1, dim=2)
        shares = torch.linspace(0, 1, CHORD_POINTS).to(sides)
        place = self._place(points.expand(-1, -1, CHORD_POINTS))
        density, (flux,), *_ = self.law.conservation(left + shares * (right - left), place)
        if not self.window.problem.law.conserves_its_variables:
            rises = (density - density[..., :1]).abs()
            shares = rises / (rises[..., -1:] + 1e-12)
        chord = flux[..., :1] + shares * (flux[..., -1:] - flux[..., :1])
        return 8 * ((chord - flux) * (right - left).sign()).amax(2).relu() / len(self.times)


@lru_cache(maxsize=1)
def _running_totals(window: Window) -> Tensor:
    """The integrals (m, n) of the starting densities from 0 to even places."""
    middles = cell_centres((0, 1), DATA_POINTS)[None]
    place = Place(coefficients=window.place(at_time(0.0, middles)).coefficients)
    densities = window.law.conservation(window.initial(middles), place).density
    return pad(densities.cumsum(1), (1, 0)) / DATA_POINTS


def _pieces(count: int, cuts: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor, Tensor]:
    """Cut ``count`` edges at (edge, share). Each piece has its edge, and two shares of that."""
    cuts = [(torch.arange(count), torch.zeros(count).double()), *cuts]
    edge, low = (torch.cat(part) for part in zip(*cuts, strict=True))
    order = (2 * edge + low).argsort(stable=True)
    edge, low = edge[order], low[order]
    return edge, low, low.roll(-1).where(edge.roll(-1) == edge, 1)


def _find_jumps(
    probe: Probe, starts: Tensor, spans: Tensor, edge: Tensor, low: Tensor, high: Tensor
) -> Jumps | None:
    """Along the edges (2, n), in those of their pieces whose ends have different leaders."""

    def logits_at(edge: Tensor, shares: Tensor) -> Tensor:
        return probe.branches(starts[:, edge, None] + spans[:, edge, None] * shares).log_weights

    low, high = torch.lerp(low, high, NUDGE), torch.lerp(high, low, NUDGE)  # off any junction
    mixed = logits_at(edge, torch.stack([low, high], 1)).argmax(0).diff()[:, 0] != 0
    if not mixed.any():
        return None
    shares = torch.lerp(
        low[mixed, None], high[mixed, None], torch.linspace(0, 1, SEARCH_POINTS).double()
    )
    logits = logits_at(edge[mixed], shares)
    leaders = logits.argmax(0)
    piece, part = (leaders.diff() != 0).nonzero(as_tuple=True)
    before, after = leaders[piece, part], leaders[piece, part + 1]
    ahead, behind = (
        logits[before, piece, at] - logits[after, piece, at] for at in (part, part + 1)
    )
    fall = (ahead - behind).clamp(min=1e-12) / shares.diff()[piece, part]
    share = shares[piece, part] + ahead / fall
    return Jumps(edge[mixed][piece], share, torch.stack([before, after]), fall)

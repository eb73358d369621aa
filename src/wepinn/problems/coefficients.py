"""The known fields on which a law depends: parameters that vary, or the bed under water.

However a parameter was given, the places and times at which it makes the law jump are searched for.
"""

import copy
from bisect import bisect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.ndimage import find_objects, label
from torch import Tensor

from wepinn.data.binding.coefficients import read_bed, read_coefficient
from wepinn.data.conventions import Conventions
from wepinn.data.formula import Formula, PythonFunction
from wepinn.errors import InputError
from wepinn.problems.domain import Domain, Interval, cell_centres, column, mesh, nodes
from wepinn.problems.godunov import Flux
from wepinn.problems.initial import SMALLEST_JUMP, find_jumps
from wepinn.problems.laws.base import Law, ScalarLaw
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.laws.terms import COORDINATES, Coefficient, coefficients_of, terms_of

KnownField = Callable[[Tensor], Tensor]
"""Maps points (1 + d, ...) to values (...), on the CPU and in float64."""
Rows = Callable[[Tensor], Tensor]
"""Maps points (1 + d, ...) to rows (k, ...) that jump if and only if the law does."""

# By dimension: the times and the nodes along each axis at which values are checked, and sampled.
CHECKED, SAMPLED = {1: (129, 2049), 2: (5, 257)}, {1: (9, 257), 2: (3, 17)}
PLACES, TIMES = 4096, 2048  # between which jumps are searched for
STEEP = 8  # a change within so many of the places, a 500th of the domain, counts as a jump
SIDE_GAP = 1e-9  # from a jump to its sides, as a share of the domain or of the run


class Junction(NamedTuple):
    """A place where the law jumps, and points on either side that have that side's law."""

    position: float
    before: float
    after: float


class Coefficients:
    """The c fields of a law on a domain. The object is false if there are none.

    Beyond the domain they keep the values at its ends, or repeat if it is periodic.
    """

    def __init__(self, law: Law, domain: Domain, periodic: bool, run: Conventions) -> None:
        self.law, self.domain, self.periodic = law, domain, periodic
        self.intervals = domain.intervals(law.dimension)
        self.parameters = coefficients_of(law)
        """By attribute, the parameters of a scalar law that vary."""
        stated = _stated_fields(law)
        self._fields = [_read_field(c.name, c.stated, law.dimension, domain, run) for c in stated]
        self.junctions: list[Junction] = []
        self.switches: list[float] = []
        """The times at which the law jumps."""
        self.tilt = 0.0
        """The mean slope that is taken off a bed, since it acts as a source instead."""
        self.is_steady = True
        self._drifts = False  # whether the law also changes with time between switches
        if stated:
            self._check_values(stated)

    def __bool__(self) -> bool:
        return bool(self._fields)

    def __call__(self, points: Tensor) -> Tensor:
        """Return the values (c, ...) at points (1 + d, ...)."""
        exact = points.detach().cpu().double()
        t, x = exact[:1].clamp(0, self.domain.t_end), exact[1:]
        start, end = (column(ends, x) for ends in zip(*self.intervals, strict=True))
        wrapped = start + (x - start) % (end - start) if self.periodic else x.clamp(start, end)
        # A bed is tabulated up to the upper end itself, even on a ring.
        x = wrapped if self.parameters else x.where(x == end, wrapped)
        for position, before, after in self.junctions:
            x = x.masked_fill((before < x) & (x < position), before)
            x = x.masked_fill((position <= x) & (x < after), after)
        values = torch.stack([field(torch.cat([t, x])) for field in self._fields])
        return (values - self.tilt * (x - start) if self.tilt else values).to(points)

    def law_with(self, values: Tensor | None) -> Law:
        """Return the law with ``values`` (c, ...) as parameters. They broadcast against states."""
        if not self.parameters or values is None:
            return self.law
        law = copy.copy(self.law)
        vars(law).update(zip(self.parameters, values, strict=True))
        return law

    def law_at(self, points: Tensor) -> Law:
        """Return the law with the parameters that it has at points (1 + d, ...)."""
        return self.law_with(self(points)) if self.parameters else self.law

    def is_same_at(self, time: float, other: float) -> bool:
        """Return whether the law is sure to be the same at two times."""
        if self._drifts:
            return time == other
        return bisect(self.switches, time) == bisect(self.switches, other)

    def at_edges(self, points: Tensor, widths: Tensor) -> Tensor | None:
        """Return values (d, 2, c, ...) at the edges of cells around points, or None if constant.

        A cell that holds a junction has the value of its centre throughout.
        """
        pairs = []
        for axis, width in enumerate(widths):
            half = torch.zeros_like(points)
            half[1 + axis] = width / 2
            half = half.masked_fill((self.junction_distances(points[1]) <= width / 2).any(0), 0)
            pairs.append(torch.stack([self(points - half), self(points + half)]))
        edges = torch.stack(pairs)
        return edges if edges.diff(dim=1).any() else None

    def junction_distances(self, x: Tensor) -> Tensor:
        """Return the distances (junction, ...) from places (...), the short way round a ring."""
        length = self.domain.x[1] - self.domain.x[0]
        shares = (x[..., None] - x.new_tensor([j.position for j in self.junctions])) / length
        return ((shares - shares.round() * self.periodic) * length).abs().movedim(-1, 0)

    def junctions_within(self, times: Interval, states: Tensor) -> list[Junction]:
        """Return the junctions at which the flux of ``states`` (n,) jumps at some of the times."""
        moments, active = self._times(times, 16), []
        for junction in self.junctions:
            rows = self.values_and_fluxes(states, mesh(moments, moments.new_tensor(junction[1:])))
            fluxes = rows[len(self._fields) :]
            if (fluxes.diff().abs() > 1e-6 * fluxes.abs().max()).any():
                active.append(junction)
        return active

    def sample(self, times: Interval, count: int | None = None) -> Tensor:
        """Return points (1 + d, t, x[, y]) that stand for the times, with each jump's two sides."""
        rows, usual = SAMPLED[self.law.dimension]
        x, *y = (nodes(interval, count or usual) for interval in self.intervals)
        sides = x.new_tensor([side for junction in self.junctions for side in junction[1:]])
        return mesh(self._times(times, rows), torch.cat([x, sides]).unique(), *y)

    def values_and_fluxes(self, states: Tensor, points: Tensor) -> Tensor:
        """Return rows (k, ...) at points: the values, and then the fluxes of ``states`` (n,).

        Both are needed to find where the law jumps, since a formula for the flux may hide a jump.
        """
        values = self(points)
        law, states = self.law_with(values), column(states, points).expand(-1, *points.shape[1:])
        fluxes = [flux_of(law, axis)(states) for axis in range(law.dimension)]
        return torch.cat([values, *fluxes]).nan_to_num(0, 0, 0)

    def find_jumps(self, states: Tensor) -> None:
        """Set `junctions` and `switches`, from the flux of some ``states`` (n,) of the data."""
        states = torch.cat([states, states[-1:] + 0.37 * (states.abs().max() or 1)])
        rows, whole = partial(self.values_and_fluxes, states), (0.0, self.domain.t_end)
        if self.law.dimension > 1:
            _check_smooth(rows, self.domain, self._times(whole, 2))
            self._drifts = not self.is_steady
            return
        # Each search finds more of the places, or the times, at which the other must look.
        for _ in range(1 if self.is_steady else 2):
            found = _find_junctions(rows, self.domain, self.periodic, self._times(whole, 16))
            if not self.is_steady:
                self.switches = _find_switches(rows, self.domain, found)
        self.junctions = found
        self.junctions = self.junctions_within(whole, states)
        points = mesh(self._times(whole, 257), self.sample(whole)[1, 0])
        passed = torch.bucketize(points[0, :, 0].contiguous(), points.new_tensor(self.switches))
        self._drifts = bool(
            rows(points)[len(self._fields) :].diff(dim=1)[:, passed.diff() == 0].any()
        )

    def _times(self, interval: Interval, count: int) -> Tensor:
        """Return even times, and one between any two switches. A steady law needs just one."""
        start, stop = interval
        inner = [time for time in self.switches if start < time < stop]
        ends = torch.tensor([start, *inner, stop], dtype=torch.float64)
        between = (ends[:-1] + ends.diff() / 2)[ends.diff() > SIDE_GAP * self.domain.t_end]
        if self.is_steady:
            return between[:1]
        return torch.cat([cell_centres(interval, count), between]).unique()

    def _check_values(self, stated: list[Coefficient]) -> None:
        rows, count = CHECKED[self.law.dimension]
        points = mesh(
            nodes((0, self.domain.t_end), rows), *(nodes(i, count) for i in self.intervals)
        )
        values = torch.stack([field(points) for field in self._fields])
        self.is_steady = not values.diff(dim=1).nan_to_num().any()
        for coefficient, row in zip(stated, values.flatten(1), strict=True):
            faults = ~(row.isfinite() & (row > coefficient.above))
            if not faults.any():
                continue
            first = int(faults.nonzero()[0])
            named = list(zip(COORDINATES, points.flatten(1)[:, first].tolist(), strict=False))
            where = ", ".join(f"{name} = {value:.4g}" for name, value in named[self.is_steady :])
            if row[first].isfinite():
                raise InputError(
                    f"pde.{coefficient.name} is {row[first]:.4g} at {where}, and must be greater "
                    f"than {coefficient.above:g} everywhere. Give it a small value there."
                )
            raise InputError(
                f"pde.{coefficient.name} is not finite at {where}. Look for a division by zero, or "
                "a root or logarithm of a negative number."
            )


def flux_of(law: Law, axis: int = 0) -> Flux:
    """Return the flux of a scalar law, for states without the axis of variables."""
    return lambda u: law.flux(u[None], axis)[0]


def _stated_fields(law: Law) -> list[Coefficient]:
    """Return the parameters that vary, or else the bed."""
    parameters, bed = coefficients_of(law), terms_of(law).bed
    if parameters and not isinstance(law, ScalarLaw):
        raise InputError(
            f"pde.{next(iter(parameters))} varies, which only a scalar law's parameters may. "
            "Give a number."
        )
    if bed is not None and not isinstance(law, ShallowWater):
        raise InputError(f"pde.bed is for shallow water, and {law.name} has no bed. Drop it.")
    return list(parameters.values()) if bed is None else [Coefficient("bed", bed)]


def _read_field(
    name: str, stated: Any, dimension: int, domain: Domain, run: Conventions
) -> KnownField:
    """Return the setting ``pde.<name>`` as a function. A bed does not change with time."""
    first = int(name == "bed")
    coordinates = COORDINATES[first : 1 + dimension]
    if isinstance(stated, Mapping):
        if name != "bed":
            return read_coefficient(name, stated, domain, run)
        bed = read_bed(stated, domain.intervals(dimension), run)
        return lambda points: bed(points[1:])
    if callable(stated):
        function = PythonFunction(stated, f"pde.{name}", [name])
        rows = [COORDINATES.index(taken) for taken in _coordinates_taken(function, coordinates)]
        return lambda points: function(*points[rows])[0]
    formula = Formula(stated, coordinates)
    return lambda points: formula(*points[first:])


def _coordinates_taken(function: PythonFunction, coordinates: Sequence[str]) -> Sequence[str]:
    """Return the coordinates that a function takes: by their names, or else by their number."""
    space, names = [name for name in coordinates if name != "t"], function.arguments
    if len(names) < len(space) and "t" not in names:
        return space
    if set(names) <= set(coordinates):
        return names
    if len(names) in (len(space), len(coordinates)):
        return coordinates[-len(names) :]
    raise InputError(
        f"The function for {function.setting} takes ({', '.join(names)}). Let it take "
        f"({', '.join(coordinates)})."
    )


def _find_switches(rows: Rows, domain: Domain, junctions: list[Junction]) -> list[float]:
    """Return the times at which the law jumps, at even places or beside one of the junctions."""
    places, times = cell_centres(domain.x, 64), cell_centres((0, domain.t_end), TIMES)
    sides = places.new_tensor([side for junction in junctions for side in junction[1:]])
    return [
        jump.position for jump in find_jumps(_along(0, rows, torch.cat([places, sides])), times)
    ]


def _find_junctions(rows: Rows, domain: Domain, periodic: bool, times: Tensor) -> list[Junction]:
    """Return the places at which the law jumps, or all but jumps, at one of the ``times`` (n,)."""
    (start, end), profile = domain.x, _along(1, rows, times)
    x, gap = cell_centres(domain.x, PLACES), SIDE_GAP * (end - start)
    if periodic:
        x = torch.cat([x[-1:] - (end - start), x])
    found = [
        Junction(j.position, j.position - gap, j.position + gap) for j in find_jumps(profile, x)
    ]
    for junction in found:
        _check_standing(rows, junction, times, 1e-5 * domain.t_end)

    values = profile(x[None])
    low, high = values.aminmax(dim=1, keepdim=True)
    changes = values.diff() / (high - low).maximum(1e-6 * high.abs()).clamp(min=1e-300)
    is_steep = (changes.abs() > SMALLEST_JUMP).any(0).numpy()
    for (run,) in find_objects(label(is_steep)[0]) if is_steep.any() else ():
        before, after = float(x[run.start]), float(x[run.stop])
        is_one_way = changes[:, run].sum(1).abs().max() > 0.9 * changes[:, run].abs().sum(1).max()
        is_new = not any(before <= junction.position <= after for junction in found)
        if run.stop - run.start <= STEEP and is_one_way and is_new:
            sizes = changes[:, run].abs().amax(0).numpy()
            middle = np.average(x[run] + x.diff()[run] / 2, weights=sizes)
            found.append(Junction(float(middle), before, after))
    return sorted(found)


def _check_smooth(rows: Rows, domain: Domain, times: Tensor) -> None:
    """Refuse a jump in 2D. If there is none, halving the spacing halves the largest difference."""
    steps = []
    for count in (128, 256):
        values = rows(mesh(times, cell_centres(domain.x, count), cell_centres(domain.y, count)))
        steps.append(torch.stack([values.diff(dim=a).abs().flatten(1).amax(1) for a in (2, 3)]))
    if (steps[1] > 0.9 * steps[0] + 1e-9 * values.abs().max()).any():
        raise InputError(
            "In 2D, the flux must be smooth in x and y, and this one jumps. Make it smooth, "
            "as with tanh."
        )


def _along(axis: int, rows: Rows, others: Tensor) -> Callable[[Tensor], Tensor]:
    """Return a profile along one axis, with rows for each of the ``others`` on the other axis."""

    def profile(points: Tensor) -> Tensor:
        grid = mesh(others, points.flatten())
        return rows(grid if axis else grid.flip(0)).reshape(-1, *points.shape[1:])

    return profile


def _check_standing(rows: Rows, junction: Junction, times: Tensor, moment: float) -> None:
    sides = times.new_tensor([junction.before, junction.after])
    earlier, now, later = (
        rows(mesh(times + shift, sides)).diff().abs() for shift in (-moment, 0, moment)
    )
    is_jump = now > now.max() / 2
    if (torch.maximum(earlier, later)[is_jump] < now.max() / 100).any():
        raise InputError(
            f"A jump in the law moves: it passes x = {junction.position:.4g}. Demand and supply "
            "decide only what crosses a jump that stands still. Make it smooth, as with tanh."
        )

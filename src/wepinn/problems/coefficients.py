"""The known fields on which a law depends: parameters that vary, a bed, and a cross-section.

However a parameter was given, the places and times at which it makes the law jump are searched for.
"""

import copy
from bisect import bisect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import find_objects, label
from torch import Tensor

from wepinn.data.binding.coefficients import read_coefficient, read_geometry
from wepinn.data.conventions import Conventions
from wepinn.data.formula import Formula, PythonFunction
from wepinn.errors import InputError
from wepinn.problems.domain import Domain, Interval, at_time, cell_centres, column, mesh, nodes
from wepinn.problems.godunov import Flux
from wepinn.problems.initial import SMALLEST_JUMP, find_jumps
from wepinn.problems.laws.base import Law, ScalarLaw
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.laws.terms import (
    COORDINATES,
    WIDENING,
    Coefficient,
    coefficients_of,
    terms_of,
    unreadable,
)

KnownField = Callable[[Tensor], Tensor]
"""Maps points (1 + d, ...) to values (...), on the CPU and in float64."""
Rows = Callable[[Tensor], Tensor]
"""Maps points (1 + d, ...) to rows (k, ...) that jump if and only if the law does."""

# By dimension: the times and the nodes along each axis at which values are checked, and sampled.
CHECKED, SAMPLED = {1: (129, 2049), 2: (5, 257)}, {1: (9, 257), 2: (3, 17)}
PLACES, TIMES = 4096, 2048  # between which jumps are searched for
STEEP = 8  # a change within so many of the places, a 500th of the domain, counts as a jump
SIDE_GAP = 1e-9  # from a jump to its sides, as a share of the domain or of the run
SLOPE_STEP = 1e-6  # of the domain, for the slope of a cross-section


class Junction(NamedTuple):
    """A place where the law jumps, and points on either side that have that side's law."""

    position: float
    before: float
    after: float


class Coefficients:
    """The c fields of a law on a domain. The object is false if there are none.

    A bed comes first. Beyond the domain the fields keep the values at its ends, or repeat if it is
    periodic. At the members of a family, the parameters that differ only between members follow.
    """

    def __init__(self, law: Law, domain: Domain, periodic: bool, run: Conventions) -> None:
        self.domain, self.periodic, self.stated_law = domain, periodic, law
        self.intervals, terms = domain.intervals(law.dimension), terms_of(law)
        if terms.bed is not None and not isinstance(law, ShallowWater):
            raise InputError(f"pde.bed is for shallow water, and {law.name} has no bed. Drop it.")
        self.has_bed, self.has_area = terms.bed is not None, terms.area is not None
        stated = {"_bed": Coefficient("bed", terms.bed)} if terms.bed is not None else {}
        stated |= coefficients_of(law)
        read = {key: _read_field(c, law.dimension, domain, run) for key, c in stated.items()}
        self._fields = {key: f for key, (f, varies) in read.items() if varies or key == "_bed"}
        self.of_family = {key: f for key, (f, _) in read.items() if key not in self._fields}
        """By attribute, the parameters that differ only from one member to the next."""
        self.parameters = {key: stated[key] for key in self._fields if key != "_bed"}
        """By attribute, the parameters that vary with t or x."""
        self.junctions: list[Junction] = []
        self.switches: list[float] = []
        """The times at which the law jumps."""
        self.tilt = 0.0
        """The mean slope that is taken off a bed, since it acts as a source instead."""
        self.is_steady = True
        self._drifts = False  # whether the law also changes with time between switches
        for key, coefficient in stated.items():
            self._check_values(coefficient, read[key][0])
        self.law = copy.copy(law) if self.of_family else law
        """The law of the central member. Its parameters that vary cannot be computed with."""
        corner = torch.zeros(1 + law.dimension, 1, dtype=torch.float64)
        vars(self.law).update({key: float(field(corner)) for key, field in self.of_family.items()})
        if terms.area is not None:
            area = _read_field(Coefficient("area", terms.area), law.dimension, domain, run)[0]
            self._check_area(area)
            for axis in range(law.dimension):
                self._fields[WIDENING[axis]] = partial(self._widening, area, axis)

    def __bool__(self) -> bool:
        return bool(self._fields)

    def __call__(self, points: Tensor) -> Tensor:
        """Return the values (c, ...) at points (1 + d, ...), which may have a family's rows."""
        exact = points.detach().cpu().double()
        t, x, members = exact.tensor_split([1, 1 + len(self.intervals)])
        start, end = (column(ends, x) for ends in zip(*self.intervals, strict=True))
        wrapped = start + (x - start) % (end - start) if self.periodic else x.clamp(start, end)
        # A bed is tabulated up to the upper end itself, even on a ring.
        x = wrapped if self.parameters else x.where(x == end, wrapped)
        for position, before, after in self.junctions:
            x = x.masked_fill((before < x) & (x < position), before)
            x = x.masked_fill((position <= x) & (x < after), after)
        exact = torch.cat([t.clamp(0, self.domain.t_end), x, members])
        fields = self._fields | self.of_family if len(members) else self._fields
        values = torch.stack([field(exact) for field in fields.values()])
        if self.tilt:
            values[0] -= self.tilt * (x - start)[0]
        return values.to(points)

    def at(self, points: Tensor) -> Tensor | None:
        """Return the values at points, or None if there are none."""
        has_members = len(points) > 1 + len(self.intervals)
        return self(points) if self or (self.of_family and has_members) else None

    def law_with(self, values: Tensor | list[float] | None) -> Law:
        """Return the law with ``values`` (c, ...) as parameters. They broadcast against states."""
        if values is None or len(values) == self.has_bed:
            return self.law
        law = copy.copy(self.law)
        vars(law).update(zip([*self._fields, *self.of_family], values, strict=False))
        return law

    def law_at(self, points: Tensor) -> Law:
        """Return the law with the parameters that it has at points (1 + d, ...)."""
        is_constant = len(self._fields) == self.has_bed and not self.of_family
        return self.law if is_constant else self.law_with(self.at(points))

    def law_near(self, place: Sequence[float]) -> Law:
        """Return a system with the numbers that it has at one place. A scalar law is unchanged."""
        if isinstance(self.law, ScalarLaw) or not self.parameters:
            return self.law
        return self.law_with(
            self(torch.tensor([0.0, *place], dtype=torch.float64)[:, None])[:, 0].tolist()
        )

    def telling_laws(self) -> list[Law]:
        """Return `law_near` a typical place, and then where each parameter is most extreme."""
        if isinstance(self.law, ScalarLaw) or not self.parameters:
            return [self.law]
        places = mesh(*(cell_centres(ends, 33) for ends in self.intervals)).flatten(1)
        values = self(at_time(0.0, places))[self.has_bed :][: len(self.parameters)]
        chosen = torch.cat([values[:1].median(1).indices, values.argmin(1), values.argmax(1)])
        return [self.law_near(place) for place in places[:, chosen].T.tolist()]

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
        """Return the junctions at which the flux of ``states`` (m, n) jumps at some time."""
        moments, active = self._times(times, 16), []
        for junction in self.junctions:
            fluxes = self.fluxes(states, mesh(moments, moments.new_tensor(junction[1:])))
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
        """Return rows (k, ...) at points: the values, and then the fluxes of ``states`` (m, n).

        Both are needed to find where the law jumps, since a formula for the flux may hide a jump.
        A system's conserved quantities follow, which may vary too.
        """
        values = self(points)
        law, shape = self.law_with(values), points.shape[1:]
        states = states.reshape(*states.shape, *[1] * len(shape)).expand(-1, -1, *shape)
        rows = [law.flux(states, axis) for axis in range(law.dimension)]
        rows += [] if isinstance(law, ScalarLaw) else [law.conserved(states)]
        return torch.cat([values, *(part.flatten(0, 1) for part in rows)]).nan_to_num(0, 0, 0)

    def fluxes(self, states: Tensor, points: Tensor) -> Tensor:
        """Return the rows of `values_and_fluxes` that follow the values."""
        return self.values_and_fluxes(states, points)[len(self._fields) :]

    def find_jumps(self, states: Tensor) -> None:
        """Set `junctions` and `switches`, from the flux of some ``states`` (m, n) of the data."""
        states = torch.cat([states, states[:, -1:] + 0.37 * (states.abs().max() or 1)], 1)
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
        self._drifts = bool(self.fluxes(states, points).diff(dim=1)[:, passed.diff() == 0].any())

    def _times(self, interval: Interval, count: int) -> Tensor:
        """Return even times, and one between any two switches. A steady law needs just one."""
        start, stop = interval
        inner = [time for time in self.switches if start < time < stop]
        ends = torch.tensor([start, *inner, stop], dtype=torch.float64)
        between = (ends[:-1] + ends.diff() / 2)[ends.diff() > SIDE_GAP * self.domain.t_end]
        if self.is_steady:
            return between[:1]
        return torch.cat([cell_centres(interval, count), between]).unique()

    def _check_values(self, coefficient: Coefficient, field: KnownField) -> Tensor:
        """Refuse a field that is not finite or too low, and return its values (t, x[, y])."""
        (rows, count), name = CHECKED[len(self.intervals)], coefficient.name
        times = nodes((0, self.domain.t_end), rows)
        if field in self.of_family.values():
            times, count = times[:1], 1
        points = mesh(times, *(nodes(interval, count) for interval in self.intervals))
        values = field(points)
        is_steady = not values.diff(dim=0).nan_to_num().any()
        self.is_steady &= is_steady
        if not (is_steady or isinstance(self.stated_law, ScalarLaw)):
            raise InputError(
                f"pde.{name} changes with t, and the parameters of a system may vary only in space."
            )
        faults = ~(values.isfinite() & (values > coefficient.above)).flatten()
        if not faults.any():
            return values
        first = int(faults.nonzero()[0])
        named = list(zip(COORDINATES, points.flatten(1)[:, first].tolist(), strict=False))
        where = ", ".join(f"{axis} = {value:.4g}" for axis, value in named[is_steady:])
        where = f" at {where}" if count > 1 else ""
        if (value := values.flatten()[first]).isfinite():
            raise InputError(
                f"pde.{name} is {value:.4g}{where}, and must be greater than "
                f"{coefficient.above:g}{' everywhere. Give it a small value there' * (count > 1)}."
            )
        raise InputError(
            f"pde.{name} is not finite{where}. Look for a division by zero, or a root or "
            "logarithm of a negative number."
        )

    def _check_area(self, area: KnownField) -> None:
        """Refuse a cross-section that jumps, or that closes anywhere but on a side."""
        values = self._check_values(Coefficient("area", 0.0), area)[0]
        inside = values[(slice(1, -1),) * values.ndim]
        if values.min() < 0 or inside.min() <= 0:
            raise InputError(
                f"pde.area falls to {values.min():.4g}. It must be positive, and may be 0 only at "
                "an end, as x**2 is at the centre of a sphere."
            )
        if len(self.intervals) > 1:
            _check_smooth(lambda points: area(points)[None], self.domain, nodes((0, 0), 1))
        elif jumps := find_jumps(
            lambda x: area(at_time(0.0, x))[None], nodes(self.domain.x, PLACES)
        ):
            raise InputError(
                f"pde.area jumps at x = {jumps[0].position:.4g}. The answer is then not unique: it "
                "depends on what happens at the step, such as the pressure on it. Make the change "
                "smooth, as with tanh."
            )

    def _widening(self, area: KnownField, axis: int, points: Tensor) -> Tensor:
        """Return the slope of the ``area`` along an axis, over the area; or 0 where that is 0."""
        (start, end), sides = self.intervals[axis], torch.stack([points, points], 1)
        sides[1 + axis] += column([-SLOPE_STEP, SLOPE_STEP], sides[0]) * (end - start)
        sides[1 + axis].clamp_(start, end)
        slopes = area(sides).diff(dim=0)[0] / sides[1 + axis].diff(dim=0)[0]
        return (slopes / area(points)).nan_to_num(0, 0, 0)


def flux_of(law: Law, axis: int = 0) -> Flux:
    """Return the flux of a scalar law, for states without the axis of variables."""
    return lambda u: law.flux(u[None], axis)[0]


def _read_field(
    coefficient: Coefficient, dimension: int, domain: Domain, run: Conventions
) -> tuple[KnownField, bool]:
    """Return a setting as a function, and whether that takes t or x. A bed or an area has no t."""
    name, stated, family = coefficient.name, coefficient.stated, domain.family
    first = int(name in ("bed", "area"))
    coordinates = COORDINATES[first : 1 + dimension]
    if isinstance(stated, Mapping):
        if not first:
            return read_coefficient(name, stated, domain, run), True
        table = read_geometry(name, stated, domain.intervals(dimension), run)
        return lambda points: table(points[1 : 1 + dimension]), True
    if callable(stated):
        function = PythonFunction(stated, f"pde.{name}", [name], "", family)
        if name == "bed" and function.parameters:
            raise InputError("A saved family must know its bed. Give pde.bed as a formula.")
        if function.parameters and not function.arguments:
            raise InputError(f"pde.{name} takes no coordinate. Give it as a formula.")
        rows = [COORDINATES.index(taken) for taken in _coordinates_taken(function, coordinates)]
        return lambda points: function(*points[rows], members=points[1 + dimension :])[0], True
    try:
        formula = Formula(stated, coordinates, family)
    except InputError as error:
        raise error if name == "flux" or first else unreadable(name, error) from None
    return lambda points: formula(*points[first:]), bool(formula.used)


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
            "In 2D, the law must be smooth in x and y, and this one jumps. Make it smooth, "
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

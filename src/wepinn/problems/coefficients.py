"""The known fields on which a law depends: parameters that vary, or the bed under water."""

import copy
import inspect
from bisect import bisect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.binding.coefficients import read_bed, read_coefficient
from wepinn.data.conventions import Conventions
from wepinn.data.formula import Formula
from wepinn.errors import InputError
from wepinn.problems import junctions
from wepinn.problems.domain import Domain, Interval, cell_centres, column, mesh
from wepinn.problems.godunov import Flux
from wepinn.problems.junctions import HAIR, Junction
from wepinn.problems.laws.base import Law, ScalarLaw
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.laws.terms import COORDINATES, Coefficient, coefficients_of, terms_of

KnownField = Callable[[Tensor], Tensor]
"""Maps points (1 + d, ...) to values (...), on the CPU and in float64."""


def read_field(
    name: str, stated: Any, dimension: int, domain: Domain, run: Conventions
) -> KnownField:
    """The setting ``pde.<name>``. A bed does not change with time."""
    first = int(name == "bed")
    coordinates = COORDINATES[first : 1 + dimension]
    if isinstance(stated, Mapping) and name == "bed":
        field = read_bed(stated, domain.intervals(dimension), run)
    elif isinstance(stated, Mapping):
        field = read_coefficient(name, stated, domain, run)
    elif callable(stated):
        field = _from_function(f"pde.{name}", stated, coordinates)
    else:
        formula = Formula(stated, coordinates)
        return lambda points: formula(*points[first:])
    return lambda points: field(points[first:])


def _from_function(
    setting: str, function: Callable[..., Any], coordinates: Sequence[str]
) -> KnownField:
    """It may be written for arrays or for floats."""
    rows = [coordinates.index(name) for name in _arguments(setting, function, coordinates)]

    def evaluate(points: Tensor) -> Tensor:
        arguments = points[rows].numpy()
        try:
            values = np.broadcast_to(function(*arguments), points.shape[1:])
        except (TypeError, ValueError):  # it branches on x, or uses the math module
            values = np.vectorize(function, otypes=[float])(*arguments)
        return torch.tensor(np.array(values, float))

    return evaluate


def _arguments(setting: str, function: Callable[..., Any], coordinates: Sequence[str]) -> list[str]:
    """The coordinates that a function takes: by their names, or else by how many there are."""
    space = [name for name in coordinates if name != "t"]
    names = required_arguments(function)
    if (len(names) < len(space) and "t" not in names) or not names:
        return space
    if set(names) <= set(coordinates):
        return names
    for order in (space, list(coordinates)):
        if len(names) == len(order):
            return order
    raise InputError(
        f"The function for {setting} takes ({', '.join(names)}). Let it take "
        f"({', '.join(coordinates)})."
    )


def required_arguments(function: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # as for some compiled functions
        return []
    kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    return [p.name for p in parameters if p.kind in kinds and p.default is p.empty]


# By dimension: the times and the nodes along each axis at which values are checked, and sampled.
CHECKED, SAMPLED = {1: (129, 2049), 2: (5, 257)}, {1: (9, 257), 2: (3, 17)}


class Coefficients:
    """c fields of a law on a domain. It is false if there are none.

    Beyond the domain they keep the values at its ends, or repeat if it is periodic.
    """

    def __init__(self, law: Law, domain: Domain, periodic: bool, run: Conventions) -> None:
        self.law, self.domain, self.periodic = law, domain, periodic
        self.intervals = domain.intervals(law.dimension)
        self.parameters = coefficients_of(law)
        """By attribute, the parameters of a scalar law that vary."""
        stated = _checked(law, self.parameters)
        self._fields = [read_field(c.name, c.stated, law.dimension, domain, run) for c in stated]
        self.junctions: list[Junction] = []
        self.switches: list[float] = []
        """The times at which the law jumps."""
        self.tilt = 0.0
        """The mean slope that is taken off a bed, since it acts as a source instead."""
        self.is_steady = True
        self._drifts = False  # whether it also changes with time between switches
        if stated:
            self._check_values(stated)

    def __bool__(self) -> bool:
        return bool(self._fields)

    def __call__(self, points: Tensor) -> Tensor:
        """Values (c, ...) at points (1 + d, ...)."""
        exact = points.detach().cpu().double()
        t, x = exact[:1].clamp(0, self.domain.t_end), exact[1:]
        start, end = (column(ends, x) for ends in zip(*self.intervals, strict=True))
        wrapped = start + (x - start) % (end - start) if self.periodic else x.clamp(start, end)
        x = (
            wrapped if self.parameters else x.where(x == end, wrapped)
        )  # a bed is tabulated to there
        for position, before, after in self.junctions:
            x = x.masked_fill((before < x) & (x < position), before)
            x = x.masked_fill((position <= x) & (x < after), after)
        values = torch.stack([field(torch.cat([t, x])) for field in self._fields])
        return (values - self.tilt * (x - start) if self.tilt else values).to(points)

    def law_with(self, values: Tensor | None) -> Law:
        """The law with ``values`` (c, ...) for its parameters. They broadcast against states."""
        if not self.parameters or values is None:
            return self.law
        law = copy.copy(self.law)
        vars(law).update(zip(self.parameters, values, strict=True))
        return law

    def law_at(self, points: Tensor) -> Law:
        return self.law_with(self(points)) if self.parameters else self.law

    def era(self, time: float) -> float:
        """A number that is the same for two times only if the law is."""
        return time if self._drifts else bisect(self.switches, time)

    def at_edges(self, points: Tensor, widths: Tensor) -> Tensor | None:
        """Values (d, 2, c, ...) at the edges of cells around points, or None if all are the same.

        A cell that holds a junction has the value of its centre throughout.
        """
        (start, end), pairs = self.domain.x, []
        for axis, width in enumerate(widths):
            half = torch.zeros_like(points)
            half[1 + axis] = width / 2
            for junction in self.junctions:
                offset = (points[1] - junction.position) / (end - start)
                offset = (offset - offset.round() * self.periodic) * (end - start)
                half = half.masked_fill(offset.abs() <= width / 2, 0)
            pairs.append(torch.stack([self(points - half), self(points + half)]))
        edges = torch.stack(pairs)
        return edges if edges.diff(dim=1).any() else None

    def junctions_within(self, times: Interval, states: Tensor) -> list[Junction]:
        """Those at which the law jumps at some of these times."""
        moments, active = self._times(times, 16), []
        for junction in self.junctions:
            rows = self.signature(states, mesh(moments, moments.new_tensor(junction[1:])))
            fluxes = rows[len(self._fields) :]
            if (fluxes.diff().abs() > 1e-6 * fluxes.abs().max()).any():
                active.append(junction)
        return active

    def sample(self, times: Interval, nodes: int | None = None) -> Tensor:
        """Points (1 + d, t, x[, y]) that stand for these times, with both sides of each jump."""
        rows, count = SAMPLED[self.law.dimension]
        axes = [
            torch.linspace(*ends, nodes or count, dtype=torch.float64) for ends in self.intervals
        ]
        sides = [side for junction in self.junctions for side in junction[1:]]
        axes[0] = torch.cat([axes[0], axes[0].new_tensor(sides)]).unique()
        return mesh(self._times(times, rows), *axes)

    def find_jumps(self, states: Tensor) -> None:
        """A formula for the flux may hide jumps, which show in the flux of some ``states`` (n,)."""
        states = torch.cat([states, states[-1:] + 0.37 * (states.abs().max() or 1)])
        if self.law.dimension > 1:
            self._refuse_jumps_in_the_plane(states)
            self._drifts = not self.is_steady
            return
        signature, whole = partial(self.signature, states), (0.0, self.domain.t_end)
        places = cell_centres(self.domain.x, 64)
        # Each search finds more of the places, or the times, at which the other must look.
        for _ in range(1 if self.is_steady else 2):
            times = self._times(whole, 16)
            self.junctions = []
            found = junctions.find_junctions(signature, self.domain, self.periodic, times)
            sides = places.new_tensor([side for junction in found for side in junction[1:]])
            if not self.is_steady:
                self.switches = junctions.find_switches(
                    signature, self.domain, torch.cat([places, sides])
                )
            self.junctions = found
        self.junctions = self.junctions_within(whole, states)
        points = mesh(self._times(whole, 257), self.sample(whole)[1, 0])
        rows = signature(points)[len(self._fields) :]
        eras = torch.bucketize(points[0, :, 0].contiguous(), points.new_tensor(self.switches))
        self._drifts = bool(rows.diff(dim=1)[:, eras.diff() == 0].any())

    def signature(self, states: Tensor, points: Tensor) -> Tensor:
        """Rows (k, ...) that tell the laws at points apart: values, and the flux of ``states``."""
        values = self(points)
        states = column(states, points).expand(-1, *points.shape[1:])
        law = self.law_with(values)
        fluxes = [flux_of(law, axis)(states) for axis in range(law.dimension)]
        return torch.cat([values, *fluxes]).nan_to_num(0, 0, 0)

    def _times(self, interval: Interval, count: int) -> Tensor:
        """Even ones, and one between any two switches. A steady law needs just one."""
        start, stop = interval
        seams = [start, *(time for time in self.switches if start < time < stop), stop]
        nudge, ends = HAIR * self.domain.t_end, torch.tensor(seams, dtype=torch.float64)
        between = (ends[:-1] + ends.diff() / 2)[ends.diff() > nudge]
        if self.is_steady:
            return between[:1]
        return torch.cat([cell_centres(interval, count), between]).unique()

    def _check_values(self, stated: list[Coefficient]) -> None:
        rows, count = CHECKED[self.law.dimension]
        spans = [((0, self.domain.t_end), rows), *((ends, count) for ends in self.intervals)]
        points = mesh(*(torch.linspace(*ends, n, dtype=torch.float64) for ends, n in spans))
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

    def _refuse_jumps_in_the_plane(self, states: Tensor) -> None:
        """Where the law is smooth, halving the distance between points halves the largest step."""
        times = self._times((0.0, self.domain.t_end), 2)
        steps = []
        for count in (128, 256):
            rows = self.signature(
                states, mesh(times, *(cell_centres(i, count) for i in self.intervals))
            )
            steps.append(torch.stack([rows.diff(dim=a).abs().flatten(1).amax(1) for a in (2, 3)]))
        if (steps[1] > 0.9 * steps[0] + 1e-9 * rows.abs().max()).any():
            raise InputError(
                "In 2D, the flux must be smooth in x and y, and this one jumps. Make it smooth, "
                "as with tanh."
            )


def flux_of(law: Law, axis: int = 0) -> Flux:
    """That of a scalar law, for states without the axis of variables."""
    return lambda u: law.flux(u[None], axis)[0]


def _checked(law: Law, parameters: dict[str, Coefficient]) -> list[Coefficient]:
    """The parameters that vary, or else the bed."""
    if parameters and not isinstance(law, ScalarLaw):
        raise InputError(
            f"pde.{next(iter(parameters))} varies, which only a scalar law's parameters may. "
            "Give a number."
        )
    bed = terms_of(law).bed
    if bed is None:
        return list(parameters.values())
    if not isinstance(law, ShallowWater):
        raise InputError(f"pde.bed is for shallow water, and {law.name} has no bed. Drop it.")
    return [Coefficient("bed", bed)]

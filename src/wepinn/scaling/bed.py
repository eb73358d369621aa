"""All that training must know of shallow water: its bed, a lake at rest, and dry ground.

To the rest of the core, the bed is a coefficient: a known field that the law depends on.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from wepinn.data.family import Family
from wepinn.data.formula import Formula
from wepinn.problems.domain import AXIS_NAMES, Interval, placed
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.laws.terms import terms_of
from wepinn.problems.problem import Problem
from wepinn.problems.survey import SHORE, Survey
from wepinn.scaling.constants import aligned
from wepinn.scaling.laws import Average, Balance, Place
from wepinn.scaling.system import Origin, ScaledSystemLaw, origin_at
from wepinn.scaling.table import TABLE_CELLS, interpolate, nodes, unit_points

# As fractions of the greatest depth: the spread of water at rest, and where it counts as absent.
STILL, DRY = 1e-3, 5e-4


class ScaledBedLaw(ScaledSystemLaw):
    """Balances are taken relative to a lake at rest.

    Its flux and its source then cancel on any grid, and the entropy is the energy with the bed's
    share, which the bed does not change.
    """

    law: ShallowWater

    def offset(self, place: Place) -> Tensor | None:
        return None if place.coefficients is None else place.coefficients[0]

    def origin(self, place: Place, like: Tensor) -> Origin:
        if place.coefficients is None:
            return self.middle
        depth = self._rest_depth(place.coefficients[0].to(like))
        still = [torch.zeros_like(depth)] * self.law.dimension
        state = torch.stack([depth.clamp(min=0), *still])
        return origin_at(place.law(self.problem), state, self.tangent(place))

    def tangent(self, place: Place) -> Tensor:
        if place.coefficients is None:
            return self.middle.tangent
        head = place.law(self.problem).gravity * self._rest_depth(place.coefficients[0])
        return torch.stack([head, *[torch.zeros_like(head)] * self.law.dimension])

    def _rest_depth(self, bed: Tensor) -> Tensor:
        """Return the depth of the lake at rest, which is negative on its shore."""
        centre, _, knee = placed(self.scale.rows[:, 0], bed)
        return centre * knee - bed

    def forced(
        self, conservation: Balance, average: Average, state: Tensor, origin: Origin, place: Place
    ) -> Balance:
        if (slopes := place.slopes) is None:
            return conservation
        rise = average(state) - aligned(origin.state, conservation.density)
        law = place.law(self.problem)
        forces = [law.bed_source(rise, slope[0], axis) for axis, slope in enumerate(slopes)]
        if conservation.source is not None:
            forces.append(conservation.source)
        return conservation._replace(source=torch.stack(forces).sum(0))


def least_spread(survey: Survey) -> float:
    """Return the least spread of a surface. Over a bump, it dips by about the bump times u / c."""
    if survey.problem.bed is None:
        return 0.0
    depth, current = survey.states[0], float(survey.states[1:].abs().max())
    heights = survey.offset(survey.points)
    bump = min(float(heights.max() - heights.min()), float(depth.max()))
    celerity = max((fastest - slowest) / 2 for slowest, fastest in survey.speeds)
    has_shore = bool(depth.min() < SHORE * depth.max())
    share = min(current / max(celerity, 1e-300), 1)
    return max(bump * max(share, 0.1 * has_shore), STILL * float(depth.max()))


@dataclass(frozen=True)
class Ground:
    """What a saved solution keeps of the bed, and below which depth the ground counts as dry."""

    dry: float
    intervals: list[Interval]
    heights: list[Any] | None = None
    """The bed at the corners of an even grid over ``intervals``, or None if it is flat."""
    tilt: float = 0.0
    """The slope along x that has been taken off those heights."""
    formula: str | None = None
    """The bed as a formula, if it differs between the members of the ``family``."""
    family: dict[str, Any] | None = None

    @classmethod
    def of(cls, problem: Problem) -> "Ground | None":
        if not isinstance(problem.law, ShallowWater):
            return None
        corners = nodes(problem.intervals, TABLE_CELLS[problem.law.dimension])
        heights = problem.bed(corners).tolist() if problem.bed else None
        dry = DRY * float(Survey(problem).states[0].max())
        ground = cls(dry, problem.intervals, heights, problem.coefficients.tilt)
        if problem.family and isinstance(text := terms_of(problem.law).bed, str):
            return replace(ground, formula=text, family=problem.family.plain())
        return ground

    @cached_property
    def _table(self) -> Tensor:
        return torch.tensor([self.heights], dtype=torch.float64)

    def height(self, points: Tensor) -> Tensor | None:
        """Return the bed's height (...) at points (d, ...), less its tilt."""
        if self.heights is None:
            return None
        count = len(self.intervals)
        if self.formula is None:
            return interpolate(self._table, unit_points(points[:count], self.intervals))[0]
        formula = Formula(self.formula, AXIS_NAMES[:count], Family(**self.family or {}))
        return formula(*points).to(points) - self.tilt * (points[0] - self.intervals[0][0])

    def bed(self, points: Tensor) -> Tensor | None:
        """Return the bed's height (...) at points (d, ...), as the user gave it."""
        height = self.height(points)
        return None if height is None else height + self.tilt * (points[0] - self.intervals[0][0])

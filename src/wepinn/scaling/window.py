"""One window of a problem's time: the numbers chosen for it, and its scaled form."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from wepinn.data.family import with_member
from wepinn.problems.coefficients import Junction
from wepinn.problems.domain import Interval, at_time, column
from wepinn.problems.initial import Profile
from wepinn.problems.laws.base import jacobian
from wepinn.problems.problem import EDGE_STRIDE, Problem
from wepinn.problems.survey import Survey
from wepinn.scaling.bed import DRY, ScaledBedLaw, least_spread
from wepinn.scaling.frame import Box, fit_box
from wepinn.scaling.fronts import Front, find_fronts, fronts_of_family
from wepinn.scaling.known_fields import quadrature_error
from wepinn.scaling.laws import ANYWHERE, Place, ScaledLaw
from wepinn.scaling.scalar import TabulatedLaw, VaryingLaw
from wepinn.scaling.states import StateScale
from wepinn.scaling.system import ScaledSystemLaw
from wepinn.scaling.trends import Trends, evaluated, fitted


@dataclass(frozen=True)
class WindowSpec:
    """The `Controller` fills in every number. To estimate an error, the first three are enough."""

    start: float
    stop: float
    follow_waves: bool = True
    """Whether the box travels with the waves and leaves out what none reaches, and cells crowd."""
    steps: int = 0
    """All of the window's steps, with those of its finish."""
    grids: tuple[tuple[int, int], ...] = ()
    """The cells along t and along each space axis, for each stage: an equal part of the steps."""
    degree: int = 0
    """The highest frequency of the test functions in space."""
    time_modes: int = 0
    """How many test functions there are in time."""
    octaves: int = 0
    """How many sinusoids in x the network takes as inputs."""
    fronts: bool = True
    """Whether the window's fronts are inputs too."""
    smooth: bool = False
    """Whether viscosity leaves no jump, so that the solution is the mean of the branches."""
    factors: tuple[tuple[str, float], ...] = ()
    """The names of weights under ``loss``, each with what it is multiplied by."""
    is_still: bool = False
    """Whether nothing happens in the window, which then keeps its starting state untrained."""
    finish: str = "none"
    is_central: bool = False
    """Whether a family trains on its central member alone, and only the finish sees the others."""
    finish_steps: int = 0
    finish_from: int = 0
    """The steps of the finish before its last round."""
    boxes: int = 0
    """How many boxes each step of a finish by Gauss-Newton sees."""
    stretch: float = 1.0
    """How many times longer than the data suggest the estimates so far allow a window to be."""
    planned_cost: float = 0.0
    """What the first attempt costs, in steps of training."""
    cost: float = 0.0
    """What all attempts so far cost, with this one."""
    attempt: int = 0
    """The number of this start of the window's training, which decides its first weights."""

    # What training has found.
    ranges: tuple[Interval, ...] = ()
    """The least and the greatest value of each variable in an earlier attempt."""
    crowding: tuple[float, ...] = ()
    """How densely cells lie, at even places along x."""
    discarded: int = 0
    """The steps spent on other attempts from the same starting state."""
    finish_kept: bool = False
    residual: float | None = None
    """The estimated error within the window, over the variation of the worst variable."""
    gain: float = 1.0
    """The factor by which the last round of the finish has lowered that estimate."""

    @property
    def rows(self) -> int:
        """The cells along t of the finest grid."""
        return self.grids[-1][0]

    @property
    def cells(self) -> int:
        """The cells along each space axis of the finest grid."""
        return self.grids[-1][1]

    def record(self) -> dict[str, Any]:
        """Return the entry of ``plan`` in ``metrics.json``."""
        named = "degree steps discarded finish finish_steps finish_kept residual"
        box = {"start": self.start, "stop": self.stop, "grid": {"t": self.rows, "x": self.cells}}
        return box | {name: getattr(self, name) for name in named.split()}


MOMENT = 1e-7  # of the window
STRONG, THIN = 3.0, 0.01  # in multiples of a positive variable, and of its spread
MOST_LOCAL_SCALE = 1000.0  # or a speck of near vacuum would outweigh all else


class Window:
    """Unit time, a unit box that is periodic or has faces, and states of order one. It is frozen.

    It covers the times of ``spec``, or all of them, from ``start`` or from the initial data.
    """

    def __init__(
        self, problem: Problem, spec: WindowSpec | None = None, start: Profile | None = None
    ) -> None:
        self.problem = problem
        self.spec = spec = spec or WindowSpec(0.0, problem.domain.t_end)
        self.survey = survey = Survey(problem, spec.start, spec.stop, start)
        self.dimension, self.variables = problem.law.dimension, len(problem.law.variables)
        self.periodic = not problem.ends
        self.differs_by_member = bool(problem.family and problem.coefficients.of_family)
        """Whether the law has a parameter that is constant in each member of a family."""
        self.has_coefficients = bool(problem.coefficients) or self.differs_by_member
        box = self._fit_box()
        self.frame = frame = box.frame
        self.scale = StateScale.fitting(survey, least_spread(survey), spec.ranges)
        self.resting = {side: self.scale.encode(state) for side, state in box.resting.items()}
        """By (axis, side), the scaled state (m,) on each face of the box that no wave reaches."""
        self.law = self._scale_law()
        self.member = torch.zeros(len(problem.family), dtype=torch.float64)
        """The member (p,) of a family that stands at points which name none."""
        self.viscosity = self.viscosities(problem.viscosity)
        self.speeds = [
            max(abs(frame.unit_speed(speed, axis)) for speed in extremes)
            for axis, extremes in enumerate(survey.speeds)
        ]
        """How far the fastest wave goes along each axis, in lengths of the box."""
        self.standing = max(self.speeds) < 1e-9 and not (
            problem.has_source or problem.viscosity or problem.varies
        )
        """Whether nothing changes in the box, as when it travels with a linear flux."""
        self._is_built = True

    def __setattr__(self, name: str, value: Any) -> None:
        if "_is_built" in vars(self):
            raise AttributeError(f"A Window is frozen, so {name} cannot be set. Make a new one.")
        super().__setattr__(name, value)

    def respecified(self, spec: WindowSpec) -> "Window":
        """Return the same times and starting state, with other numbers for training."""
        changed = copy(self)
        vars(changed)["spec"] = spec
        return changed

    def of_member(self, member: Tensor) -> "Window":
        """Return the window of one ``member`` (p,) of a family, in the same box and scale."""
        survey, trends = copy(self.survey), self.junction_trends
        if trends:
            before, after = (evaluated(trends, rows) for rows in (self.member, member))
            pairs = zip(
                survey.junctions, ((after - before) * self.frame.length[0]).tolist(), strict=True
            )
            survey.junctions = [Junction(*(x + shift for x in sides)) for sides, shift in pairs]
        changed, viscosity = copy(self), self.viscosities(float(self.problem.viscosity_of(*member)))
        vars(changed).update(member=member, survey=survey, viscosity=viscosity)
        return changed

    def viscosities(self, viscosity: Any) -> list[Any]:
        """Return a ``viscosity`` along each axis of the unit box."""
        return [viscosity * self.frame.duration / length**2 for length in self.frame.length]

    @cached_property
    def junction_trends(self) -> Trends:
        """How far in the box each junction lies from the central member's, if any of them moves."""
        ours = [junction.position for junction in self.survey.junctions]
        rows, places = [0 * self.member], [ours]
        for member in self.problem.members if ours else []:
            if len(theirs := member.problem.coefficients.junctions) == len(ours):
                rows.append(member.rows)
                places.append([junction.position for junction in theirs])
        shifts = (
            self.member.new_tensor(places) - self.member.new_tensor(ours)
        ).T / self.frame.length[0]
        return fitted(torch.stack(rows, 1), shifts) if (shifts.abs() > 1e-7).any() else ()

    @cached_property
    def drift_trends(self) -> Trends:
        """How much faster than a periodic box each member's waves travel, along each axis."""
        if not (self.problem.family and any(self.frame.drift)):
            return ()
        points, drifts = self.survey.points.flatten(1)[:, ::EDGE_STRIDE], []
        for rows, problem, _ in self.problem.members:
            states, axes = self.survey.profile(with_member(points, rows)), range(self.dimension)
            means = [float(problem.law.wave_speeds(states, axis).mean()) for axis in axes]
            drifts.append([self.frame.unit_speed(means[axis], axis) for axis in axes])
        rows = torch.stack([member.rows for member in self.problem.members], 1)
        return fitted(rows, rows.new_tensor(drifts).T)

    def with_member(self, points: Tensor) -> Tensor:
        """Return points (1 + d, ...) with the rows of `member`, unless they name their own."""
        is_whole = len(points) == 1 + self.dimension + len(self.member)
        return points if is_whole else with_member(points, self.member)

    @cached_property
    def fronts(self) -> list[Front]:
        """Those that the network takes as inputs.

        A rigid one always stays, since it has no other weak solution to rule out.
        """
        find = fronts_of_family if self.problem.family else find_fronts
        fronts = find(self.survey, self.frame, self.scale)
        return [front for front in fronts if self.spec.fronts or front.rigid]

    @property
    def joined_axes(self) -> list[int]:
        """The one periodic axis of a plane, if there is one. Its sides are faces of the box."""
        return [axis for axis, pair in enumerate(self.problem.ends) if pair[0].kind == "joined"]

    def initial(self, x: Tensor) -> Tensor:
        """Return scaled starting states (m, ...) at points (d, ...) of the unit box."""
        points = self.user_points(at_time(0.0, x))[1:]
        return self.scale.encode(self.survey.profile(points), self.survey.offset(points))

    def limits(self) -> tuple[float, float] | None:
        """Return the least and the greatest scaled state, where a maximum principle gives them."""
        problem = self.problem
        if not self.survey.scalar or problem.has_source or problem.varies or problem.family:
            return None
        low, high = self.scale.encode(self.survey.states[:, [0, -1]])[0].tolist()
        return low, high

    def user_points(self, unit: Tensor) -> Tensor:
        """Return points (1 + d, ...) of the box in the user's units, wrapped into the domain."""
        points = self.frame.from_unit(self.with_member(unit))
        if not self.periodic:
            return points
        t, x, members = points.tensor_split([1, 1 + self.dimension])
        origin, length = column(self.frame.origin, unit), column(self.frame.length, unit)
        return torch.cat([t, origin + (x - origin) % length, members])

    def place(self, unit: Tensor, widths: Tensor | None = None) -> Place:
        """Return what the law must know of points (1 + d, ...), the centres of cells of ``widths``.

        A coefficient's slope is a difference across a cell, so a step counts in full, unless it
        is a junction. Likewise, a source is its mean over a cell.
        """
        problem = self.problem
        if not (problem.has_source or self.has_coefficients):
            return ANYWHERE
        if problem.varies:  # at a seam the law may switch, and this window's is the one that counts
            unit = torch.cat([unit[:1].clamp(MOMENT, 1 - MOMENT), unit[1:]])
        points = self.user_points(unit)
        values = problem.coefficients.at(points)
        if widths is None:
            return Place(points if problem.has_source else None, values)
        widths = widths.expand_as(unit[1 : 1 + self.dimension]) * column(self.frame.length, unit)
        edges = problem.coefficients.at_edges(points, widths) if problem.coefficients else None
        more = quadrature_error(problem, points, widths[0]) if self.dimension == 1 else None
        return Place(points if problem.has_source else None, values, edges, widths, more)

    def states(self, z: Tensor, unit: Tensor) -> Tensor:
        """Return the primitive states of scaled ones (m, ...) at points (1 + d, ...) of the box."""
        return self.scale.decode(z, self.survey.offset(self.user_points(unit)[1:]))

    def local_scales(self, states: Tensor, unit: Tensor) -> Tensor:
        """Return dW / dU of primitive ``states`` (m, ...) at points, with shape (..., m, m).

        It takes a change of the scaled densities to that of the variables, in ``law.units``. So a
        gain of momentum counts for more in a light gas than in a heavy one.
        """
        law, states = self.place(unit).law(self.problem), states.clone()
        if law.may_vanish:  # dry ground has no velocity to err in, so it counts as deep water
            is_dry = states[0] <= DRY * states[0].max()
            states[0], states[1:] = states[0].where(~is_dry, states[0].max()), states[1:] * ~is_dry
        slopes = self.law.to_scaled[0].cpu() @ jacobian(law.conserved, states)
        scales = torch.linalg.inv_ex(slopes * self.law.units.cpu())[0].nan_to_num(0, 0, 0)
        return scales / (scales.norm(dim=-1, keepdim=True) / MOST_LOCAL_SCALE).clamp(min=1)

    def local_sizes(self, states: Tensor) -> Tensor:
        """Return the change (m, ...) of each variable that is a strong wave at ``states``.

        It is the variable's spread, but less where a positive variable is far smaller than that.
        """
        law, spread = self.problem.law, column(self.scale.spread, states)
        may_be_thin = column([name in law.positive for name in law.variables], states) > 0
        return (STRONG * states).clamp(THIN * spread, spread).where(may_be_thin, spread)

    def _fit_box(self) -> Box:
        return fit_box(self.survey, self.spec.follow_waves)

    def _scale_law(self) -> ScaledLaw:
        parts = self.survey, self.frame, self.scale
        if not self.survey.scalar:
            return ScaledBedLaw(*parts) if self.problem.offset else ScaledSystemLaw(*parts)
        return (
            VaryingLaw(*parts)
            if self.problem.varies or self.differs_by_member
            else TabulatedLaw(*parts)
        )

"""What the data tell of a span of time before it is solved, in the user's units."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import Any, cast

import numpy as np
import torch
from scipy.integrate import solve_ivp
from torch import Tensor

from wepinn.data.family import with_member
from wepinn.problems.attainable import find_attainable
from wepinn.problems.domain import at_time, cell_centres, nodes
from wepinn.problems.ends import End
from wepinn.problems.initial import Jump, Profile
from wepinn.problems.laws.base import Law, Layer, ScalarLaw, some_states
from wepinn.problems.members import Member, at_member
from wepinn.problems.problem import EDGE_STRIDE, TIMES, Problem

SHORE = 1e-3  # the first variable counts as absent below this share of its greatest value
THIN_LAYER = 0.15  # of the waves from one jump
# In `Survey.growth`: the expansion e for each multiple by which one side of a jump is the denser,
# its limit, and the time s0 whose errors count as they are.
EXPANSION, MOST_EXPANSION, NEUTRAL_TIME = 0.25, 60.0, 0.3
NUDGE = 1e-6  # of a density, for a slope by differences


class Survey:
    """The times ``start`` to ``stop``, from ``profile``, which defaults to the initial data.

    All that it knows of the solution comes from that profile, the ends and the source.
    """

    def __init__(
        self,
        problem: Problem,
        start: float = 0.0,
        stop: float | None = None,
        profile: Profile | None = None,
    ) -> None:
        self.problem, self.law = problem, problem.law
        self.scalar = isinstance(problem.law, ScalarLaw)
        self.points, self.edge_points = problem.points, problem.edge_points
        self.start, self.duration = start, (stop or problem.domain.t_end) - start
        self.span = start, start + self.duration
        self.times = cell_centres(self.span, TIMES)
        self.profile, self.first = profile or problem.profile, profile is None
        self.own_profile = profile
        """The starting state, unless that is the initial data."""
        self.jumps = problem.jumps if self.first else []
        data, places = problem.data_states(self.times, profile)
        shape = self.points.shape[1:]
        self.samples = data[:, : shape.numel()].unflatten(1, shape).contiguous()
        """The starting states at `points`, with shape (m, x[, y])."""
        source = problem.forcing if problem.has_source else None
        attainable = find_attainable(problem.coefficients, data, places, self.span, source)
        self.states, self.speeds = attainable.states, attainable.speeds
        self.attainable = attainable if problem.varies and self.scalar else None
        """If a scalar flux varies, the range of the states that the data lead to."""
        some = self.states[:, ::128] if self.scalar else some_states(self.states, 1)
        self.junctions = problem.coefficients.junctions_within(self.span, some)
        """The places where the law jumps within these times."""
        self.levels = self._levels(data, places, self.states)
        """The least and the greatest (m,) of each variable, the first raised by its `offset`."""
        self._far_paths: dict[tuple[float, ...], Callable[[np.ndarray], np.ndarray]] = {}
        if problem.family:
            self._cover_members()

    def of_member(self, member: Member) -> "Survey":
        """Return this survey with the data and the law of one member, and the family's ranges."""
        survey, problem = copy(self), member.problem
        survey.problem, survey.law = problem, problem.law
        survey.profile = at_member(self.profile, member.rows)
        survey.own_profile = None if self.first else survey.profile
        survey.jumps = problem.jumps if self.first else []
        survey.junctions = problem.coefficients.junctions if self.junctions else []
        return survey

    def _cover_members(self) -> None:
        """Widen the states, the speeds and the levels to those of all members of a family."""
        states, speeds, levels = [self.states], [self.speeds], [*self.levels]
        for member in self.problem.members:
            places = self.points.flatten(1)[:, ::EDGE_STRIDE]
            start = at_member(self.profile, member.rows)(places)
            attainable = member.problem.attainable
            states.append(some_states(torch.cat([start, attainable.states], 1), 256))
            speeds.append(attainable.speeds)
            levels += self._levels(start, with_member(places, member.rows), states[-1])
        self.states, self.levels = torch.cat(states, 1), torch.stack(levels).aminmax(dim=0)
        self.speeds = [(float(e.min()), float(e.max())) for e in np.array(speeds).swapaxes(0, 1)]
        if self.scalar:
            self.states = nodes((float(self.states.min()), float(self.states.max())), 1025)[None]

    def thin_layers(self, jump: Jump) -> list[Layer]:
        """Return the layers behind the shocks from a ``jump`` that are a small part of its fan."""
        law = self.problem.coefficients.law_near([jump.position])
        layers = law.shocked_layers(jump.left, jump.right)
        slowest, fastest = law.fan_speeds(jump.left, jump.right, 0) if layers else (0, 0)
        return [
            one for one in layers if one.fastest - one.slowest < THIN_LAYER * (fastest - slowest)
        ]

    def growth(self, time: Any) -> Any:
        """Return the weight (1 + s0 e) / (1 + s e) of an error born at the ``time`` s, from 0 to 1.

        A strong rarefaction widens each wave that crosses it, and the earliest waves most. The
        expansion e grows with the largest ratio of densities across a jump of the data. It is 0 for
        a scalar law, and for a system whose first variable is no density.
        """
        has_density = not self.scalar and self.law.variables[0] in self.law.positive
        jumps = self.jumps if has_density else []
        sides = [(float(jump.left[0]), float(jump.right[0])) for jump in jumps]
        excess = max((abs(a - b) / (min(a, b) + 1e-300) for a, b in sides), default=0.0)
        expansion = min(EXPANSION * excess, MOST_EXPANSION)
        return (1 + NEUTRAL_TIME * expansion) / (1 + time * expansion)

    @cached_property
    def damping(self) -> Tensor:
        """The usual rate (m,) at which the source takes back a change of each conserved density."""
        if not (self.problem.has_source and self.law.is_closed):
            return self.states.new_zeros(len(self.states))
        x, states = (rows.flatten(1)[:, ::EDGE_STRIDE] for rows in (self.points, self.samples))
        densities, time = self.law.conserved(states), float(self.times[0])
        nudges = NUDGE * torch.diag(self.law.conserved(self.states).abs().amax(1) + 1e-300)
        source = self._source(densities, time, x)
        rates = [
            (source - self._source(densities + nudge[:, None], time, x))[row] / nudge[row]
            for row, nudge in enumerate(nudges)
        ]
        return torch.stack(rates).nan_to_num(0, 0, 0).median(1).values.clamp(min=0)

    def first_law(self, x: Tensor) -> Law:
        """Return the law at places (d, ...), just after the start."""
        return self.problem.law_at(at_time(float(self.times[0]), x))

    def ends(self) -> Iterator[tuple[int, int, End]]:
        """Yield each end after its axis and its side, which is 0 for the lower end and else 1."""
        return ((end.axis, end.side, end) for end in self.problem.ends_of_kind())

    def beyond(self, end: End, inside: Tensor, places: Tensor | None = None) -> Tensor:
        """Return the states (m, times, n) outside an end, for fixed states (m, n) inside it."""
        return end.outside_at(self.times, inside, places)

    def offset(self, points: Tensor) -> Tensor:
        """Return what `StateScale` adds to the first variable at points (d, ...)."""
        offset = self.problem.offset
        return offset(points) if offset else torch.zeros_like(points[0])

    def far_state(self, edge: Tensor, times: Tensor) -> Tensor:
        """Return a scalar's initial state at points (d, n), as the source alone makes it later.

        The result has shape (1, t, n), for ``times`` (t,).
        """
        state = self.problem.profile(edge)
        if not self.problem.has_source:
            return state[:, None].expand(-1, len(times), -1)

        def rate(time: float, densities: np.ndarray) -> np.ndarray:
            source = self._source(torch.tensor(densities)[None], time, edge)
            return source[0].nan_to_num(0, 0, 0).numpy()

        if (key := tuple(edge.flatten().tolist())) not in self._far_paths:
            span, first = (0, self.span[1]), self.law.conserved(state)[0]
            size = float(self.law.conserved(self.states).abs().max()) + 1e-300
            limits = {"rtol": 1e-6, "atol": 1e-7 * size, "max_step": span[1] / 64}
            if len(self._far_paths) > 8:  # a family's finish keeps asking for other members
                self._far_paths.clear()
            self._far_paths[key] = solve_ivp(rate, span, first, dense_output=True, **limits).sol
        return self.law.primitive(torch.tensor(self._far_paths[key](times.numpy())).T[None])

    def _source(self, densities: Tensor, time: float, x: Tensor) -> Tensor:
        return cast(Tensor, self.problem.source(self.law.primitive(densities), at_time(time, x)))

    def _levels(self, data: Tensor, places: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
        low, high = states.aminmax(dim=1)
        present = data[0] > SHORE * data[0].max()
        if self.problem.offset and present.any():
            raised = (data[0] + self.offset(places))[present]
            low[0] += raised.min() - data[0].min()
            high[0] += raised.max() - data[0].max()
        return low, high

"""What the data tell of a stretch of time before it is solved, in the user's units."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import cast

import numpy as np
import torch
from scipy.integrate import solve_ivp
from torch import Tensor

from wepinn.problems.domain import Interval, at_time, cell_centres, column, mesh
from wepinn.problems.ends import End
from wepinn.problems.initial import Profile
from wepinn.problems.laws.base import Law, ScalarLaw
from wepinn.problems.problem import SAMPLES, Problem
from wepinn.problems.reach import Reach, reach
from wepinn.problems.sources import states_under_source

TIMES = 1024
EDGE_STRIDE = 16
SHORE = 1e-3  # the first variable counts as absent below this share of its greatest value
SOURCE_POINTS = 512
NUDGE = 1e-6  # of a density, for a slope by differences


class Survey:
    """Times ``start`` to ``stop``, from ``profile``, which defaults to the initial data.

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
        self.start, self.duration = start, (stop or problem.domain.t_end) - start
        self.profile = profile or problem.profile
        self.own_profile = profile
        """The starting state, unless that is the initial data."""
        self.scalar = isinstance(self.law, ScalarLaw)
        count = SAMPLES[self.law.dimension]
        self.points = mesh(*(cell_centres(ends, count) for ends in problem.intervals))
        self.samples = self.profile(self.points)
        """The starting states at `points`, with shape (m, x[, y])."""
        self.times = cell_centres((start, start + self.duration), TIMES)
        self._far_paths: dict[tuple[float, ...], Callable[[np.ndarray], np.ndarray]] = {}
        self.jumps = problem.jumps if self.first else []
        data, places = self._data()
        self.states = data
        """States (m, n) that stand for the solution's."""
        # Without an equation for each variable, nothing says how long a state stays in a source.
        # The readings of such a law already show what the source does.
        if problem.has_source and self.law.is_closed:
            self.states = torch.cat([data, self._moved_by_source(data, places)], 1)
        self.reach = self._reach(data, places) if problem.varies else None
        if self.scalar:  # it passes through every value between the extremes
            low, high = self.reach[:2] if self.reach else self.states.aminmax()
            self.states = torch.linspace(low, high, 1025, dtype=torch.float64)[None]
        self.junctions = problem.coefficients.junctions_within(self.span, self.states[0, ::128])
        """Where the law jumps within these times."""
        self.levels = self._levels(data, places)
        """The least and the greatest (m,) of each variable, the first raised by its `offset`."""
        self.speeds = self.reach.speeds if self.reach else self._speeds()
        """The slowest and the fastest wave speed of those states, along each axis."""

    @property
    def first(self) -> bool:
        return self.own_profile is None

    @property
    def span(self) -> Interval:
        return self.start, self.start + self.duration

    @cached_property
    def damping(self) -> Tensor:
        """The usual rate (m,) at which the source takes back a change of each conserved density."""
        if not (self.problem.has_source and self.law.is_closed):
            return self.states.new_zeros(len(self.states))
        x, states = (rows.flatten(1)[:, ::EDGE_STRIDE] for rows in (self.points, self.samples))
        law, points = self.law, at_time(float(self.times[0]), x)
        densities = law.conserved(states)
        nudges = NUDGE * torch.diag(law.conserved(self.states).abs().amax(1) + 1e-300)

        def source(row: int, change: Tensor) -> Tensor:
            state = law.primitive(densities + change[:, None])
            return cast(Tensor, self.problem.source(state, points))[row]

        rates = [(source(i, 0 * n) - source(i, n)) / n[i] for i, n in enumerate(nudges)]
        return torch.stack(rates).nan_to_num(0, 0, 0).median(1).values.clamp(min=0)

    def first_law(self, x: Tensor) -> Law:
        """The law at places (d, ...), just after the start."""
        return self.problem.law_at(at_time(float(self.times[0]), x))

    def ends(self) -> Iterator[tuple[int, int, End]]:
        """Each end of the domain, after its axis and its side: 0 for the lower, 1 for the upper."""
        for axis, pair in enumerate(self.problem.ends):
            for side, end in enumerate(pair):
                yield axis, side, end

    def edge_points(self, axis: int, side: int) -> Tensor:
        """Points (d, n) along one end of the domain; in 1D, n is 1."""
        points = self.points.select(1 + axis, -side).reshape(self.law.dimension, -1).clone()
        points[axis] = self.problem.intervals[axis][side]
        return points

    def beyond(self, end: End, inside: Tensor, places: Tensor | None = None) -> Tensor:
        """The states (m, times, n) outside an end, if those inside it stay ``inside`` (m, n)."""
        inside = inside[:, None].expand(-1, TIMES, -1)
        return end.outside(inside, end.values(self.times[:, None].expand(inside.shape[1:]), places))

    def offset(self, points: Tensor) -> Tensor:
        """What `StateScale` adds to the first variable at points (d, ...)."""
        offset = self.problem.offset
        return offset(points) if offset else torch.zeros_like(points[0])

    def far_state(self, edge: Tensor, times: Tensor) -> Tensor:
        """The initial state at a point (d, 1), as the source alone changes it by ``times``."""
        state = self.problem.profile(edge)
        if not self.problem.has_source:
            return column(state[:, 0], times[None]).expand(-1, *times.shape)
        key = tuple(edge.flatten().tolist())
        if key not in self._far_paths:

            def rate(time: float, values: np.ndarray) -> np.ndarray:
                points = torch.cat([edge.new_full((1, 1), time), edge])
                state = self.law.primitive(torch.tensor(values)[:, None])
                source = cast(Tensor, self.problem.source(state, points))
                return source[:, 0].nan_to_num(0, 0, 0).numpy()

            span = 0, self.start + self.duration
            size = float(self.law.conserved(self.states).abs().max()) + 1e-300
            limits = {"rtol": 1e-6, "atol": 1e-7 * size, "max_step": span[1] / 64}
            first = self.law.conserved(state)[:, 0]
            self._far_paths[key] = solve_ivp(rate, span, first, dense_output=True, **limits).sol
        densities = torch.tensor(self._far_paths[key](times.flatten().numpy()))
        return self.law.primitive(densities).view(-1, *times.shape)

    def _data(self) -> tuple[Tensor, Tensor]:
        """The starting states and those beyond the ends (m, n), and where they are (d, n)."""
        states, points = [self.samples.flatten(1)], [self.points.flatten(1)]
        if (known := self.problem.known_states) is not None:
            states.append(known)
            points.append(points[0][:, :1].expand(-1, known.shape[1]))
        for jump in self.jumps:
            states.append(torch.stack([jump.left, jump.right], 1))
            beside = 1e-3 * self.points[0].diff()[0] * torch.tensor([[-1, 1]])
            points.append(jump.position + beside)
        for axis, side, end in self.ends():
            edge = self.edge_points(axis, side)[:, ::EDGE_STRIDE]
            states.append(self.beyond(end, self.profile(edge), edge).flatten(1))
            points.append(edge.repeat(1, TIMES))
        return torch.cat(states, 1), torch.cat(points, 1)

    def _moved_by_source(self, states: Tensor, places: Tensor) -> Tensor:
        some = torch.linspace(0, states.shape[1] - 1, SOURCE_POINTS).long()
        some = torch.cat([some, states.argmin(1), states.argmax(1)])
        domain = self.problem.domain.x if self.scalar and self.law.dimension == 1 else None
        problem, source = self.problem, cast(Callable[..., Tensor], self.problem.source)
        return states_under_source(
            problem.coefficients, source, states[:, some], places[:, some], self.span, domain
        )

    def _reach(self, data: Tensor, places: Tensor) -> Reach:
        """What a source makes of the data may turn up anywhere."""
        if self.problem.has_source:
            everywhere = self.points.flatten(1)[:, ::257]
            for extreme in self.states.aminmax():
                if not data.min() <= extreme <= data.max():
                    data = torch.cat([data, extreme.expand(1, everywhere.shape[1])], 1)
                    places = torch.cat([places, everywhere], 1)
        return reach(self.problem.coefficients, data[0], places, self.span)

    def _speeds(self) -> list[Interval]:
        speeds = [self.law.wave_speeds(self.states, axis) for axis in range(self.law.dimension)]
        return [(float(along.min()), float(along.max())) for along in speeds]

    def _levels(self, data: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        low, high = self.states.aminmax(dim=1)
        present = data[0] > SHORE * data[0].max()
        if self.problem.offset and present.any():
            raised = (data[0] + self.offset(places))[present]
            low[0] += raised.min() - data[0].min()
            high[0] += raised.max() - data[0].max()
        return low, high

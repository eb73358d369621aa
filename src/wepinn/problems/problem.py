"""A checked initial-boundary-value problem, in the user's units."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any, cast

import torch
from torch import Tensor

from wepinn.data.binding.initial import as_initial_data
from wepinn.data.conventions import Conventions
from wepinn.errors import InputError
from wepinn.problems import checks, sources
from wepinn.problems.coefficients import Coefficients
from wepinn.problems.domain import AXIS_NAMES, Domain, Interval, at_time, cell_centres, mesh
from wepinn.problems.ends import End, continue_profile
from wepinn.problems.initial import Jump, Profile, find_jumps
from wepinn.problems.laws.base import Law, ScalarLaw, SystemLaw, has_contacts
from wepinn.problems.reach import Reach, check_junctions, reach
from wepinn.problems.sides import TIME_SAMPLES, Sides, build_ends, just_inside, read_boundary

SAMPLES = {1: 8192, 2: 256}


class Problem:
    """A law with initial data on ``x`` (by ``y`` in 2D), from time 0 to ``t_end``.

    ``initial`` is a formula, a list of formulas for a system, a function of NumPy arrays, a table,
    or `Steps`, `RandomFamily` or `ProfileFile`. ``boundary`` is ``periodic``, ``dirichlet``,
    ``outflow``, ``wall``, or each end by itself, as `Sides` or a dict of its arguments.
    If ``x`` or ``boundary`` is left out, the initial data choose it. ``t_end`` defaults to the last
    time of a file that holds a whole field, and else to 1.
    """

    # A problem that readings state, in place of data on its faces, sets these.
    has_sensors = False
    knows_initial = True
    start = 0.0
    """The time in the user's tables that is t = 0 here."""
    conventions: Conventions | None = None
    """The units and the clock that its tables share."""
    known_states: Tensor | None = None
    """States (m, n) that the solution is known to span, beside those of its data."""
    truth: "Problem | None" = None
    """The problem that made this one's readings, if they are made up. Only scoring reads it."""
    reach: Reach | None = None
    """If the flux varies, the states and speeds that the data lead to."""

    def __init__(
        self,
        law: Law,
        initial: Any,
        *,
        x: Sequence[float | str] | None = None,
        y: Sequence[float | str] | None = None,
        t_end: float | str | None = None,
        boundary: str | Sides | Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(law, ScalarLaw | SystemLaw):
            raise InputError(f"The law must be a ScalarLaw or a SystemLaw object, not {law!r}.")
        if law.needs_sensors and type(self) is Problem:
            raise InputError(
                f"{law.name} is for measured data. Add sensors=file sensors.path=..., or from "
                "Python use SensorProblem. To simulate traffic, use pde=lwr."
            )
        self.conventions = run = self.conventions or Conventions()
        initial = as_initial_data(initial).within(run)
        if t_end is None:
            t_end = initial.duration(law) or 1.0
        run.t_end = Domain(t_end=t_end).t_end
        self.law, self.initial = law, initial
        own_x, *own_y = initial.extents(law)
        if y is None and own_y:
            y = own_y[0]
        self.domain = Domain(own_x if x is None else x, t_end, y)
        self.intervals = self.domain.intervals(law.dimension)
        self.boundary, self.sides = read_boundary(boundary or initial.boundary, law)
        self._sources = sources.read_sources(law)
        self.has_source = bool(self._sources)
        self.viscosity = sources.read_viscosity(law)
        own_profile = _still_where_dry(initial.profile(law, self.domain), law)
        self.coefficients = self._read_coefficients(run)
        self.varies = bool(self.coefficients.parameters)
        """Whether the flux depends on t or x. Only a law from `law_at` can then be called."""
        self.bed = self._bed if self.coefficients and not self.varies else None
        """For shallow water, maps points (d, ...) to the bed's heights (...), less any tilt."""

        self.profile = continue_profile(own_profile, self.boundary == "periodic", self.intervals)
        count = SAMPLES[law.dimension]
        nodes = mesh(
            *(torch.linspace(*ends, count + 1, dtype=torch.float64) for ends in self.intervals)
        )
        at_nodes = own_profile(nodes).flatten(1)
        checks.check_values(law, law.variables, at_nodes)
        points = mesh(*(cell_centres(ends, count) for ends in self.intervals)).flatten(1)
        self.samples = self.profile(points)
        """The initial states at many evenly spaced points, with shape (m, n)."""
        checks.check_values(law, law.variables, self.samples)
        self._take_tilt_as_source(points)
        where, states = (points, self.samples) if self.varies else (nodes, at_nodes)
        checks.warn_beyond_bounds(self.law_at(at_time(0.0, where)), law.variables, states)
        self.ends = build_ends(
            self.boundary, self.sides, self.coefficients, own_profile, self.samples, run
        )
        """The lower and the upper `End` of each space axis; empty if periodic."""
        self.jumps = self._find_jumps() if law.dimension == 1 else []

        data = [(self.samples, points)]
        data += [self._end_states(end) for pair in self.ends for end in pair if end.kind == "data"]
        self._states = torch.cat([states for states, _ in data], 1)
        for axis in range(law.dimension):
            checks.check_hyperbolic(law, self._states, axis)
        checks.check_conserved(law, self._states)
        if self.varies:
            self.coefficients.find_jumps(self.attained_states(5)[0])
            self.reach = self._checked_reach(data)
        self.speeds = self._speed_ranges()
        """The slowest and the fastest wave speed of `attained_states`, along each axis."""
        self._check_horizon()
        for axis in range(law.dimension):
            checks.check_entropy(law, self._states, axis)
        if self.has_source:
            self._states = torch.cat([self._states, self._moved_by_source(data)], 1)
            self.speeds = self._speed_ranges()

    @staticmethod
    def named(name: str) -> "Problem":
        """Return a named case, such as ``"sod"``, or a problem of the suite, as ``"v1/tube"``."""
        # The settings are read by a package that builds on this one, so it is loaded only now.
        return import_module("wepinn.training.problems").named_problem(name)

    def __repr__(self) -> str:
        parts = [repr(self.law), repr(getattr(self.initial, "formula", self.initial))]
        for name, (start, end) in zip(AXIS_NAMES, self.intervals, strict=False):
            parts.append(f"{name}=({start:g}, {end:g})")
        boundary = self.sides if self.boundary == "sides" else self.boundary
        return f"Problem({', '.join(parts)}, t_end={self.domain.t_end:g}, boundary={boundary!r})"

    @property
    def conserves(self) -> bool:
        """Whether the equation is U_t + div F(U) = 0, with no source, viscosity or coefficient."""
        return not (self.has_source or self.viscosity or self.coefficients)

    def law_at(self, points: Tensor) -> Law:
        """The law at points (1 + d, ...), for states whose last axes are the same."""
        return self.coefficients.law_at(points)

    @property
    def offset(self) -> Callable[[Tensor], Tensor] | None:
        """What, added to the first variable at points (d, ...), makes it level when at rest."""
        return self.bed

    def _read_coefficients(self, run: Conventions) -> Coefficients:
        return Coefficients(self.law, self.domain, self.boundary == "periodic", run)

    def _take_tilt_as_source(self, points: Tensor) -> None:
        """A channel's water follows its mean slope, which friction balances. A lake's is level."""
        has_friction, is_line = bool(getattr(self.law, "manning", 0)), self.law.dimension == 1
        is_channel = has_friction and is_line and self.boundary != "periodic"
        if not (self.bed and is_channel and self.knows_initial):
            return
        if tilt := sources.mean_slope(points[0], self.bed(points), self.samples[0]):
            self.coefficients.tilt = tilt
            self._sources.append(lambda water, state, _: water.bed_source(state, tilt, 0))

    def _bed(self, x: Tensor) -> Tensor:
        return self.coefficients(at_time(0.0, x))[0]

    @cached_property
    def has_contacts(self) -> bool:
        """Whether the law has waves that neither steepen nor spread, as a gas has."""
        if self.varies:
            return self.curvature(0) == 0
        states = checks.typical_states(self.law, self.attained_states())
        return states.numel() > 0 and has_contacts(self.law, states)

    def source(self, state: Tensor, points: Tensor, law: Law | None = None) -> Tensor | None:
        """S without the bed's term, for primitive states (m, ...) at points (1 + d, ...)."""
        law = law or self.law_at(points)
        terms = [term(law, state, points) for term in self._sources]
        return sum(terms[1:], terms[0]) if terms else None

    def attained_states(self, count: int = 1025) -> Tensor:
        """States (m, n) that stand for the solution's; for a scalar law, just their range.

        They are the initial and boundary data, and what a source alone would make of those.
        """
        if isinstance(self.law, SystemLaw):
            return self._states
        ends = [state for jump in self.jumps for state in (jump.left, jump.right)]
        reached = self._states.new_tensor(self.reach[:2] if self.reach else [])
        low, high = torch.cat([self._states[0], reached, *ends]).aminmax()
        return torch.linspace(low, high, count, dtype=torch.float64)[None]

    def curvature(self, axis: int) -> int | None:
        """A scalar flux over the data's range: 1 if convex, -1 concave, 0 linear, else None."""
        bends = self._bends(axis)
        rises, falls = (bends > 0).any(), (bends < 0).any()
        return None if rises and falls else int(rises) - int(falls)

    @cached_property
    def has_straight_pieces(self) -> bool:
        """Whether a scalar flux is straight over much of the data's range, but not over all.

        A jump within such a piece is a contact, as in the triangular diagram.
        """
        if not isinstance(self.law, ScalarLaw):
            return False
        return any(
            0.25 < (self._bends(axis) == 0).double().mean() < 1
            for axis in range(self.law.dimension)
        )

    def _bends(self, axis: int) -> Tensor:
        """How a scalar's wave speed changes from state to state: 0 where only by rounding."""
        law: Law = self.law
        states = self.attained_states(2**12 + 1)
        if self.varies:
            points = self.coefficients.sample((0.0, self.domain.t_end)).flatten(1)[:, ::7, None]
            law, states = self.law_at(points), states[:, None, ::16].expand(-1, points.shape[1], -1)
        speeds = law.wave_speeds(states, axis)[0]
        return speeds.diff().where(speeds.diff().abs() > 1e-9 * speeds.abs().max(), 0)

    def has_inflection(self) -> bool:
        """Whether the law is scalar, with a flux that is neither convex nor concave."""
        axes = range(self.law.dimension)
        return isinstance(self.law, ScalarLaw) and None in map(self.curvature, axes)

    def _check_horizon(self) -> None:
        """A constant state that nothing moves has no waves, and may last for any time."""
        is_constant = not self.jumps and (self._states == self._states[:, :1]).all()
        if not (self.conserves and is_constant):
            periodic = self.boundary == "periodic"
            checks.check_horizon(self.speeds, self.intervals, self.domain.t_end, periodic)

    def _end_states(self, end: End) -> tuple[Tensor, Tensor]:
        """The checked states (m, n) that an end's data make of the initial ones, and where."""
        times = torch.linspace(0, self.domain.t_end, TIME_SAMPLES + 1, dtype=torch.float64)
        axes = [cell_centres(interval, 8) for interval in self.intervals]
        axes[end.axis] = torch.full_like(times[:1], just_inside(self.intervals[end.axis], end.side))
        points = mesh(times[:1] if end.held else times, *axes).flatten(2)
        values = end.values(points[0], points[1:]).flatten(1)
        points, setting = points.flatten(1), f"bc.{end.label}"
        if not end.held:
            checks.check_values(self.law, end.names, values, setting)
            checks.warn_beyond_bounds(self.law_at(points), end.names, values, setting)
        some = torch.cat([values.argmin(1), values.argmax(1), torch.arange(0, len(points[0]), 33)])
        places = points[1:, some]
        inside = self.profile(places)
        outside = end.outside(inside, values[:, some])
        checks.check_well_posed(end, inside, outside)
        if self.law.dimension == 1:
            first = end.outside(inside[:, 0], end.values(times[0]))
            self.law.check_jump(*(first, inside[:, 0])[:: end.inward])
        return outside, places

    def _moved_by_source(self, data: list[tuple[Tensor, Tensor]]) -> Tensor:
        # An odd stride visits every column of a square grid.
        strides = [(states.shape[1] // 1024) | 1 for states, _ in data]
        states, places = (
            torch.cat([part[:, ::stride] for part, stride in zip(parts, strides, strict=True)], 1)
            for parts in zip(*data, strict=True)
        )
        source, times = cast(Callable[..., Tensor], self.source), (0.0, self.domain.t_end)
        return sources.states_under_source(self.coefficients, source, states, places, times)

    def _checked_reach(self, data: list[tuple[Tensor, Tensor]]) -> Reach:
        states, places = (torch.cat(parts, 1) for parts in zip(*data, strict=True))
        found = reach(self.coefficients, states[0], places, (0.0, self.domain.t_end))
        check_junctions(self.coefficients, found)
        if self.viscosity and self.coefficients.junctions:
            raise InputError(
                f"The law jumps at x = {self.coefficients.junctions[0].position:.4g}, where demand "
                "and supply hold only without viscosity. Drop pde.viscosity, or make the jump "
                "smooth, as with tanh."
            )
        return found

    def _speed_ranges(self) -> list[Interval]:
        if self.reach:
            return self.reach.speeds
        states = self.attained_states()
        return [checks.speed_range(self.law, states, axis) for axis in range(self.law.dimension)]

    def _find_jumps(self) -> list[Jump]:
        start, end = self.domain.x
        x = cell_centres((start, end), SAMPLES[1])
        if not self.ends:
            x = torch.cat([x[-1:] - (end - start), x])
        jumps = find_jumps(self.profile, x)
        checks.check_jumps(self.law, jumps, self.samples, self.ends)
        return jumps


def _still_where_dry(profile: Profile, law: Law) -> Profile:
    """The profile, with no velocity where a variable such as the depth vanishes."""
    if not law.may_vanish:
        return profile
    rows = [law.variables.index(name) for name in law.may_vanish]
    is_velocity = torch.tensor([name in law.velocities for name in law.variables])

    def stilled(points: Tensor) -> Tensor:
        state = profile(points)
        dry = (state[rows] == 0).any(0)
        return state.masked_fill(is_velocity.view(-1, *[1] * dry.ndim) & dry, 0.0)

    return stilled

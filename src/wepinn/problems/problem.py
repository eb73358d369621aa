"""A checked initial-boundary-value problem, in the user's units."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from importlib import import_module
from typing import Any, cast

import torch
from torch import Tensor

from wepinn.data.binding.initial import as_initial_data
from wepinn.data.conventions import Conventions
from wepinn.data.family import Family
from wepinn.errors import InputError
from wepinn.problems import checks, members, sources
from wepinn.problems.attainable import SAMPLES, check_junctions, find_attainable
from wepinn.problems.coefficients import Coefficients
from wepinn.problems.domain import AXIS_NAMES, Domain, Interval, at_time, cell_centres, mesh, nodes
from wepinn.problems.ends import End
from wepinn.problems.initial import Jump, Profile, continued, find_jumps, still_where_dry
from wepinn.problems.laws.base import (
    Law,
    ScalarLaw,
    SystemLaw,
    has_contacts,
    some_states,
    typical_states,
)
from wepinn.problems.sides import Sides, build_ends, read_boundary

TIMES, EDGE_STRIDE = 1024, 16  # the times at which ends are sampled, and the stride along them


class Problem:
    """A problem is a law with initial data on ``x`` (by ``y`` in 2D), from time 0 to ``t_end``.

    ``initial`` is a formula, a list of formulas for a system, a function of NumPy arrays, a table,
    or `Steps`, `RandomFamily` or `ProfileFile`. ``boundary`` is ``periodic``, ``dirichlet``,
    ``outflow``, ``wall``, or each end by itself, as `Sides` or a dict of its arguments.
    If ``x`` or ``boundary`` is left out, the initial data choose it. ``t_end`` defaults to the last
    time of a file that holds a whole field, and else to 1.

    ``family`` maps up to eight names to ranges. A name may then stand wherever a number or a
    formula does, in the law and in the data, and one training solves all members.
    """

    # A problem that readings state, in place of data on its faces, sets these.
    has_sensors = False
    knows_initial = True
    start = 0.0
    """The time in the user's tables that is t = 0 here."""
    conventions: Conventions | None = None
    """The units and the clock that the problem's tables share."""
    known_states: Tensor | None = None
    """States (m, n) that the solution is known to span, beside those of its data."""
    truth: "Problem | None" = None
    """The problem that made this one's readings, if they are made up. Only scoring reads it."""

    def __init__(
        self,
        law: Law,
        initial: Any,
        *,
        x: Sequence[float | str] | None = None,
        y: Sequence[float | str] | None = None,
        t_end: float | str | None = None,
        boundary: str | Sides | Mapping[str, Any] | None = None,
        family: Mapping[str, Sequence[float | str]] | Family | None = None,
    ) -> None:
        if not isinstance(law, ScalarLaw | SystemLaw):
            raise InputError(f"The law must be a ScalarLaw or a SystemLaw object, not {law!r}.")
        if law.needs_sensors and type(self) is Problem:
            raise InputError(
                f"{law.name} is for measured data. Add sensors=file sensors.path=..., or from "
                "Python use SensorProblem. To simulate traffic, use pde=lwr."
            )
        self._another = partial(Problem, law, initial, x=x, y=y, t_end=t_end, boundary=boundary)
        self.members: list[members.Member] = []
        """Of a family, the members that stand for all of it. The first ones are scored."""
        self.family = family = self._read_family(family, law)
        self.conventions = run = self.conventions or Conventions()
        self.initial = initial = as_initial_data(initial).within(run)
        if t_end is None:
            t_end = initial.duration(law) or 1.0
        own_x, *own_y = initial.extents(law)
        if y is None and own_y:
            y = own_y[0]
        self.domain = Domain(own_x if x is None else x, t_end, y, family)
        self.intervals = self.domain.intervals(law.dimension)
        self.boundary, self.sides = read_boundary(boundary or initial.boundary, law)
        self._sources = sources.read_sources(law, family)
        self.viscosity_of = sources.read_viscosity(law, family)
        """Maps the rows of a family's members to their viscosities."""
        self.viscosity = float(self.viscosity_of())
        self.coefficients = self._read_coefficients(law, run)
        self.law = law = self.coefficients.telling_laws()[0]
        """If it varies, a system has typical numbers here, and a scalar law cannot be called."""
        self.varies = bool(self.coefficients.parameters)
        """Whether the law depends on t or x. `law_at` then gives that of each place."""
        self.bed = self._bed if self.coefficients.has_bed else None
        """For shallow water, maps points (d, ...) to the bed's heights (...), less any tilt."""

        profile = still_where_dry(initial.profile(law, self.domain), law)
        self.profile = continued(profile, self.boundary == "periodic", self.intervals)
        self.points = mesh(*(cell_centres(i, SAMPLES[law.dimension]) for i in self.intervals))
        self.samples = self.profile(self.points).flatten(1)
        """The initial states at `points`, with shape (m, n)."""
        self._check_initial_values(profile)
        self._take_tilt_as_source()
        self.has_source = bool(self._sources) or self.coefficients.has_area
        self.ends = build_ends(self.sides, self.coefficients, profile, self.samples, run)
        """The lower and the upper `End` of each space axis; empty if periodic."""
        self.jumps = self._find_jumps() if law.dimension == 1 else []
        self._check_waves()
        if self.has_source:
            self._estimate_states()
        if family:
            self._take_in_members()

    def member(self, **values: float) -> "Problem":
        """Return the ordinary problem in which each parameter of the family has its value."""
        self.family.check(values)
        return self._another(family=Family({name: float(values[name]) for name in values}))

    @staticmethod
    def named(name: str) -> "Problem":
        """Return a named case, such as ``"sod"``, or a problem of the suite, as ``"v1/tube"``."""
        # The settings are read by a package that builds on this one, so it is loaded only now.
        return import_module("wepinn.training.problems").named_problem(name)

    def __repr__(self) -> str:
        parts = [
            repr(self.coefficients.stated_law),
            repr(getattr(self.initial, "formula", self.initial)),
        ]
        for name, (start, end) in zip(AXIS_NAMES, self.intervals, strict=False):
            parts.append(f"{name}=({start:g}, {end:g})")
        boundary = self.sides if self.boundary == "sides" else self.boundary
        parts += [f"t_end={self.domain.t_end:g}", f"boundary={boundary!r}"]
        if self.family.centre:
            parts.append(f"family={self.family.ranges}" if self.family else str(self.family))
        return f"Problem({', '.join(parts)})"

    @property
    def conserves(self) -> bool:
        """Whether the equation is U_t + div F(U) = 0, with no source, viscosity or coefficient."""
        return not (self.has_source or self.viscosity or self.coefficients)

    @property
    def offset(self) -> Callable[[Tensor], Tensor] | None:
        """What, added to the first variable at points (d, ...), makes it level when at rest."""
        return self.bed

    @property
    def speeds(self) -> list[Interval]:
        """The slowest and the fastest wave speed of `attained_states`, along each axis."""
        return self.attainable.speeds

    def law_at(self, points: Tensor) -> Law:
        """Return the law at points (1 + d, ...), for states whose last axes are the same."""
        return self.coefficients.law_at(points)

    def source(self, state: Tensor, points: Tensor, law: Law | None = None) -> Tensor | None:
        """Return S without the bed's term, for primitive states (m, ...) at points (1 + d, ...)."""
        law = law or self.law_at(points)
        area = [sources.area_source] * self.coefficients.has_area
        terms = [term(law, state, points) for term in [*self._sources, *area]]
        return sum(terms[1:], terms[0]) if terms else None

    def forcing(self, state: Tensor, points: Tensor) -> Tensor:
        """Return as much of `source` as tells where it takes the states.

        That leaves out a system's cross-section. Its waves answer to that at once, and near a
        centre its source alone would have no bound.
        """
        if isinstance(self.law, ScalarLaw) or not self.coefficients.has_area:
            return cast(Tensor, self.source(state, points))
        law = self.law_at(points)
        return sum((term(law, state, points) for term in self._sources), torch.zeros_like(state))

    def ends_of_kind(self, *kinds: str) -> list[End]:
        """Return the ends of all axes that are of one of these kinds, or all if none is named."""
        return [end for pair in self.ends for end in pair if not kinds or end.kind in kinds]

    def edge_points(self, axis: int, side: int) -> Tensor:
        """Return points (d, n) along one end of the domain. In 1D, n is 1."""
        points = self.points.select(1 + axis, -side).reshape(self.law.dimension, -1).clone()
        points[axis] = self.intervals[axis][side]
        return points

    def data_states(self, times: Tensor, start: Profile | None = None) -> tuple[Tensor, Tensor]:
        """Return the states (m, n) that the data hold at ``times``, and their places (d, n).

        The first are those of ``start`` at `points`, which defaults to the initial data. The rest
        are the known states, the sides of each jump, and the states beyond the ends.
        """
        profile, everywhere = start or self.profile, self.points.flatten(1)
        parts = [(start(self.points).flatten(1) if start else self.samples, everywhere)]
        if (known := self.known_states) is not None:
            parts.append((known, everywhere[:, :1].expand(-1, known.shape[1])))
        for jump in [] if start else self.jumps:
            beside = 1e-3 * everywhere[0].diff()[0] * torch.tensor([[-1, 1]])
            parts.append((torch.stack([jump.left, jump.right], 1), jump.position + beside))
        for end in self.ends_of_kind():
            edge = self.edge_points(end.axis, end.side)[:, ::EDGE_STRIDE]
            outside = end.outside_at(times, profile(edge), edge)
            parts.append((outside.flatten(1), edge.repeat(1, len(times))))
        states, places = (torch.cat(rows, 1) for rows in zip(*parts, strict=True))
        return states, places

    def attained_states(self, count: int = 1025) -> Tensor:
        """Return states (m, n) that stand for the solution's; for a scalar, ``count`` even ones."""
        if isinstance(self.law, SystemLaw):
            return self.attainable.states
        return nodes(self.attainable[:2], count)[None]

    @cached_property
    def has_contacts(self) -> bool:
        """Whether the law has waves that neither steepen nor spread, as a gas has."""
        if self.varies and isinstance(self.law, ScalarLaw):
            return self.curvature(0) == 0
        states = typical_states(self.law, self.attained_states())
        return states.numel() > 0 and has_contacts(self.law, states)

    def curvature(self, axis: int) -> int | None:
        """Return a scalar flux's curvature over the data: 1, -1, 0 if linear, or None if mixed."""
        changes = self._speed_changes(axis)
        rises, falls = (changes > 0).any(), (changes < 0).any()
        return None if rises and falls else int(rises) - int(falls)

    @cached_property
    def has_inflection(self) -> bool:
        """Whether the law is scalar, with a flux that is neither convex nor concave."""
        axes = range(self.law.dimension)
        if any(member.problem.has_inflection for member in self.members):
            return True
        return isinstance(self.law, ScalarLaw) and None in map(self.curvature, axes)

    @cached_property
    def has_straight_pieces(self) -> bool:
        """Whether a scalar flux is straight over much of the data's range, but not over all.

        A jump within such a piece is a contact, as in the triangular diagram.
        """
        axes = range(self.law.dimension) if isinstance(self.law, ScalarLaw) else ()
        return any(0.25 < (self._speed_changes(axis) == 0).double().mean() < 1 for axis in axes)

    def _speed_changes(self, axis: int) -> Tensor:
        """Return how a scalar's wave speed changes from state to state, or 0 if by rounding."""
        law: Law = self.law
        states = self.attained_states(2**12 + 1)
        if self.varies:
            points = self.coefficients.sample((0.0, self.domain.t_end)).flatten(1)[:, ::7, None]
            law, states = self.law_at(points), states[:, None, ::16].expand(-1, points.shape[1], -1)
        speeds = law.wave_speeds(states, axis)[0]
        return speeds.diff().where(speeds.diff().abs() > 1e-9 * speeds.abs().max(), 0)

    def _read_family(self, stated: Any, law: Law) -> Family:
        """Return the family, once its `members` have been built."""
        if isinstance(stated, Family):
            return stated
        if not (family := members.read_family(stated, law)):
            return family
        (middle,) = members.built_members(family, torch.zeros(len(family), 1), self._another)
        members.check_names(family, middle.problem)
        found = members.sampled_members(family, law.dimension, self._another)
        family = Family(members.typical_centre(middle.problem, found), family.ranges)
        self.members = [m._replace(rows=family.rows_of(m.problem.family)) for m in found]
        return family

    def _take_in_members(self) -> None:
        """Add the members whose data are the most extreme, and check them all."""
        extremes = members.extreme_members(self, self.members)
        self.members += members.built_members(self.family, extremes, self._another)
        members.check_members(self, self.members)

    def _read_coefficients(self, law: Law, run: Conventions) -> Coefficients:
        return Coefficients(law, self.domain, self.boundary == "periodic", run)

    def _bed(self, x: Tensor) -> Tensor:
        return self.coefficients(at_time(0.0, x))[0]

    def _take_tilt_as_source(self) -> None:
        """Turn a channel's mean slope into a source, since it is friction that balances it."""
        has_friction, is_line = bool(getattr(self.law, "manning", 0)), self.law.dimension == 1
        is_channel = has_friction and is_line and self.boundary != "periodic"
        if not (self.bed and is_channel and self.knows_initial):
            return
        if tilt := sources.mean_slope(self.points[0], self.bed(self.points), self.samples[0]):
            self.coefficients.tilt = tilt
            self._sources.append(lambda water, state, _: water.bed_source(state, tilt, 0))

    def _find_jumps(self) -> list[Jump]:
        x, (start, end) = self.points[0], self.domain.x
        if not self.ends:
            x = torch.cat([x[-1:] - (end - start), x])
        jumps = find_jumps(self.profile, x)
        checks.check_jumps(
            self.coefficients.law_near, jumps, self.samples, self.ends_of_kind("wall")
        )
        return jumps

    def _estimate_states(self) -> None:
        """Work out `attainable` for the whole run, as a `Survey` does for a part of it."""
        span = 0.0, self.domain.t_end
        states, places = self.data_states(cell_centres(span, TIMES))
        source = self.forcing if self.has_source else None
        self.attainable = find_attainable(self.coefficients, states, places, span, source)

    def _check_initial_values(self, profile: Profile) -> None:
        """Check the initial data at the corners of the cells too, where a pole is likeliest."""
        law, count = self.law, SAMPLES[self.law.dimension] + 1
        corners = mesh(*(nodes(interval, count) for interval in self.intervals))
        at_corners = profile(corners).flatten(1)
        checks.check_values(law, law.variables, torch.cat([at_corners, self.samples], 1))
        here = self.law_at(at_time(0.0, self.points.flatten(1)))
        checks.warn_beyond_bounds(here, law.variables, self.samples if self.varies else at_corners)

    def _check_waves(self) -> None:
        """Check the law over the data, and set `attainable` to what they give without a source."""
        span = 0.0, self.domain.t_end
        states, places = self.data_states(cell_centres(span, TIMES))
        for law in (laws := self.coefficients.telling_laws()):
            checks.check_law(law, states)
        if self.varies:
            even = nodes((float(states.min()), float(states.max())), 5)[None]
            self.coefficients.find_jumps(some_states(states, 1) if len(states) > 1 else even)
        if self.bed and len({vars(law)["gravity"] for law in laws}) > 1:
            raise InputError("pde.gravity cannot vary over a bed. Give a number, or drop pde.bed.")
        self.attainable = find_attainable(self.coefficients, states, places, span)
        check_junctions(self.coefficients, self.attainable, self.viscosity)
        # A constant state that nothing moves has no waves, and may last for any time.
        if not (self.conserves and (states == states[:, :1]).all()):
            self._check_horizon()
        for law in laws:
            checks.check_entropy(law, states)

    def _check_horizon(self) -> None:
        checks.check_horizon(self.speeds, self.intervals, self.domain.t_end, not self.ends)

"""Turns the boundary that a user states into the checked ends of each axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.binding.ends import TableHistory, end_quantities, read_end_tables
from wepinn.data.conventions import Conventions
from wepinn.data.family import Family
from wepinn.data.formula import Formula, PythonFunction
from wepinn.errors import InputError, one_of
from wepinn.problems import checks
from wepinn.problems.coefficients import Coefficients
from wepinn.problems.domain import Interval, cell_centres, mesh, nodes
from wepinn.problems.ends import DISCHARGE, SIDE_NAMES, End, History
from wepinn.problems.initial import SMALLEST_JUMP, Profile, find_jumps
from wepinn.problems.laws.base import Law, call_repr
from wepinn.problems.laws.euler import Euler
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.laws.terms import COORDINATES

KEYWORDS = ("periodic", "dirichlet", "outflow", "wall")
CHECKED_TIMES = 8193


@dataclass(frozen=True, repr=False)
class Sides:
    """Each end has its own condition, and is open if left out. The last two are for 2D.

    An end is ``"outflow"``, ``"wall"``, ``"dirichlet"``, or data. Data are a number, a formula in
    t or a function of t; a list of these for all variables; a dict of them for some variables,
    such as ``{"q": 0.18}``; or a table, ``{"path": "inflow.csv"}``. In 2D, a formula may also
    use x and y, a function may take (t, x, y), and two opposite sides may be ``"periodic"``.
    """

    left: Any = None
    right: Any = None
    bottom: Any = None
    top: Any = None

    def __repr__(self) -> str:
        return call_repr(self, {k: v for k, v in vars(self).items() if v is not None})


def read_boundary(boundary: str | Mapping[str, Any] | Sides, law: Law) -> tuple[str, Sides]:
    """Return the boundary's name, and what it asks of each side."""
    if "unknown" in map(str, boundary.values() if isinstance(boundary, Mapping) else [boundary]):
        raise InputError(
            "An unknown end needs readings: add sensors=file sensors.path=..., or choose another "
            "bc. With sensors=synthetic, bc is the truth from which readings are drawn."
        )
    labels = [label for pair in SIDE_NAMES[: law.dimension] for label in pair]
    if isinstance(boundary, Mapping | Sides):
        name, stated = "sides", boundary if isinstance(boundary, Mapping) else vars(boundary)
    else:
        name = one_of("bc", boundary, [*KEYWORDS, "sides"])
        stated = {} if name == "sides" else dict.fromkeys(labels, name)
    stated = {label: value for label, value in stated.items() if value is not None}
    for label, value in stated.items():
        if label not in labels:
            raise InputError(
                f"bc.{label} is not a side of a {law.dimension}D problem. Use {', '.join(labels)}."
            )
        opposite = labels[labels.index(label) ^ 1]
        if _keyword(value) == "periodic" != _keyword(stated.get(opposite)):
            raise InputError(
                f"bc.{label}=periodic joins that end to the opposite one. Make both bc.{label} and "
                f"bc.{opposite} periodic, or give this side another condition."
            )
        if _keyword(value) == "wall":
            _check_wall(f"bc.{label}" if name == "sides" else "bc", law)
    is_periodic = all(_keyword(stated.get(label)) == "periodic" for label in labels)
    return "periodic" if is_periodic else name, Sides(**stated)


def build_ends(
    sides: Sides, coefficients: Coefficients, profile: Profile, samples: Tensor, run: Conventions
) -> list[tuple[End, End]]:
    """Return a pair of ends for each axis, or none if periodic. ``samples`` (m, n) are initial."""
    if coefficients.periodic:
        return []
    intervals, family = coefficients.intervals, coefficients.domain.family
    stated = vars(sides) | read_end_tables(vars(sides), coefficients, run)

    def build(axis: int, side: int) -> End:
        label = SIDE_NAMES[axis][side]
        keyword, position = _keyword(stated[label]), intervals[axis][side]
        middle = tuple(position if i == axis else sum(ends) / 2 for i, ends in enumerate(intervals))
        law = coefficients.law_near(middle)
        if keyword in ("periodic", "wall"):
            return End(law, axis, side, "wall" if keyword == "wall" else "joined")
        # These are points (d, n) along the end itself, and just inside it.
        axes = [cell_centres(i, 64) for i in intervals]
        axes[axis] = axes[axis].new_tensor([position, just_inside(intervals[axis], side)])
        edge, within = mesh(*axes).movedim(1 + axis, 0).reshape(2, len(axes), -1)
        outer, inner = profile(edge), profile(within)
        if keyword is None:
            names, history = _read_data(label, stated[label], law, family)
            end = End(law, axis, side, "data", names, history, middle=middle)
            if isinstance(law, Euler) and law.dimension == 1 and names == ("u",):
                end = replace(end, piston=tuple(inner[:, 0].tolist()))
            return _checked(end, coefficients, within, inner)
        low, high = torch.cat([samples, outer], 1).aminmax(dim=1, keepdim=True)
        tolerance = (SMALLEST_JUMP * (high - low)).maximum(1e-9 * outer.abs())
        if keyword == "outflow" and ((outer - inner).abs() <= tolerance).all():
            return End(law, axis, side, "open")

        def held(t: Tensor, *place: Tensor) -> Tensor:
            return profile(torch.stack(place))

        if law.dimension == 1:
            law.check_jump(*(outer[:, 0], inner[:, 0])[:: 1 - 2 * side])
        return End(law, axis, side, "data", tuple(law.variables), held, held=True, middle=middle)

    return [(build(axis, 0), build(axis, 1)) for axis in range(len(intervals))]


def just_inside(interval: Interval, side: int) -> float:
    """Return the coordinate at which initial data have their limit from within."""
    start, end = interval
    distance = 1e-12 * max(end - start, abs(start), abs(end))
    return end - distance if side else start + distance


def _checked(end: End, coefficients: Coefficients, places: Tensor, inside: Tensor) -> End:
    """Check an end's data beside the initial states (m, n) at places (d, n), and note its jumps."""
    t_end, setting = coefficients.domain.t_end, f"bc.{end.label}"
    times, places, inside = nodes((0, t_end), CHECKED_TIMES), places[:, ::9], inside[:, ::9]
    points = torch.stack(torch.broadcast_tensors(times[:, None], *places)).flatten(1)
    values = end.values(points[0], points[1:])
    checks.check_values(end.law, end.names, values, setting)
    checks.warn_beyond_bounds(coefficients.law_at(points), end.names, values, setting)
    some = torch.cat([torch.arange(0, len(points[0]), 33), values.argmin(1), values.argmax(1)])
    inside = inside[:, some % inside.shape[1]]
    outside = end.outside(inside, values[:, some])
    checks.check_well_posed(end, inside, outside)
    if end.law.dimension == 1:
        end.law.check_jump(*(outside[:, 0], inside[:, 0])[:: end.inward])
    jumps = [jump.position for jump in find_jumps(lambda t: end.values(t[0]), times)]
    within = tuple(t for t in jumps if 1e-9 < t / t_end < 1 - 1e-9)
    return replace(end, jumps=within, constant=not values.diff().any())


def _read_data(
    label: str, stated: Any, law: Law, family: Family
) -> tuple[tuple[str, ...], History]:
    """Return the names of the given quantities, and their history."""
    setting, variables = f"bc.{label}", tuple(law.variables)
    if isinstance(stated, TableHistory):
        return _checked_names(label, stated.names, law), stated
    if callable(stated):
        return variables, _read_history(setting, stated, variables, law, family)
    if not isinstance(stated, Mapping):
        is_list = isinstance(stated, Sequence | np.ndarray) and not isinstance(stated, str)
        if len(entries := stated if is_list else [stated]) != len(variables):
            raise InputError(
                f"{setting}={stated!r} does not fit {law.name}. Give outflow, wall, one value for "
                f"each of ({', '.join(variables)}), or some by name, like {{{variables[-1]}:1}}."
            )
        stated = dict(zip(variables, entries, strict=True))
    names = _checked_names(label, [k for k, v in stated.items() if v is not None], law)
    rows = [_read_history(setting, stated[name], (name,), law, family) for name in names]
    return names, lambda *point: torch.cat([row(*point) for row in rows])


def _read_history(
    setting: str, stated: Any, names: Sequence[str], law: Law, family: Family
) -> History:
    """Return the history of a function, a number or a formula. In 1D, none of them takes x."""
    count = 1 + law.dimension
    if callable(stated):
        advice = ' For some variables only, give a dict of functions, like {"u": function}.'
        function = PythonFunction(stated, setting, names, advice, family)
        taken = count if len(function.arguments) == count == 3 else 1
        return lambda *point: function(*point[:taken], members=point[count:])
    if isinstance(stated, bool) or not isinstance(stated, str | Real):
        raise InputError(f"{setting} must hold numbers or formulas in t, not {stated!r}.")
    if not isinstance(stated, str):
        return lambda t, *_: torch.full_like(t, float(stated))[None]
    try:
        formula = Formula(stated, COORDINATES if law.dimension > 1 else ["t"], family)
    except InputError as error:
        raise InputError(f"{setting} is not outflow, wall or a formula in t. {error}") from None
    return lambda *point: formula(*point[: len(formula.variables)], *point[count:])[None]


def _checked_names(label: str, names: Sequence[str], law: Law) -> tuple[str, ...]:
    known, normal = end_quantities(law), "u" if label in SIDE_NAMES[0] else "v"
    unknown = [name for name in names if name not in known]
    if unknown or not names:
        given = f"{unknown[0]!r}, which {law.name} lacks" if unknown else "no value"
        raise InputError(f"bc.{label} gives {given}. Use {', '.join(known)}, or path for a table.")
    if isinstance(law, ShallowWater) and DISCHARGE in names and normal in names:
        raise InputError(
            f"bc.{label} gives both {normal} and q = h {normal}, which may contradict each other. "
            "Give one of them, with h if the inflow is supercritical."
        )
    return tuple(name for name in known if name in names)


def _keyword(stated: Any) -> str | None:
    """Return the keyword that an end is, or None if it has data."""
    word = "outflow" if stated is None else stated.strip() if isinstance(stated, str) else None
    return "outflow" if word == "open" else word if word in KEYWORDS else None


def _check_wall(setting: str, law: Law) -> None:
    if not law.velocities:
        raise InputError(
            f"{setting}=wall reverses a velocity, and {law.name} has none. Use outflow, periodic, "
            "or bc=sides with a state whose flux is zero."
        )
    if law.dimension > 1 and len(law.velocities) != law.dimension:
        raise InputError(
            f"{setting}=wall needs {law.name}.velocities to name one velocity for each axis."
        )

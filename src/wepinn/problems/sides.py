"""Turns the boundary that a user states into the ends of each axis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from wepinn.data.binding.ends import TableHistory, end_quantities, read_end_tables
from wepinn.data.conventions import Conventions
from wepinn.data.formula import Formula
from wepinn.errors import InputError, one_of
from wepinn.problems.coefficients import Coefficients, required_arguments
from wepinn.problems.domain import Interval, cell_centres, column, mesh
from wepinn.problems.ends import DISCHARGE, SIDE_NAMES, End, History
from wepinn.problems.initial import SMALLEST_JUMP, Profile, find_jumps
from wepinn.problems.laws.base import Law, call_repr
from wepinn.problems.laws.euler import Euler
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.laws.terms import COORDINATES


class EndData(NamedTuple):
    names: tuple[str, ...]
    history: History
    has_place: bool = False
    """Whether ``history`` takes x and y after t."""


def read_end_data(setting: str, stated: Any, law: Law) -> EndData:
    """The names of the given quantities, and their values as a function of time."""
    known = end_quantities(law)
    if isinstance(stated, TableHistory):
        return EndData(_checked_names(setting, stated.names, known, law), stated)
    if callable(stated):
        return _function(setting, stated, tuple(law.variables), law)
    if not isinstance(stated, Mapping):
        stated = _by_name(setting, stated, law)
    names = _checked_names(setting, [k for k, v in stated.items() if v is not None], known, law)
    rows = [_quantity(setting, stated[name], name, law) for name in names]

    def history(t: Tensor, *place: Tensor) -> Tensor:
        return torch.cat([row.history(t, *place if row.has_place else ()) for row in rows])

    return EndData(names, history, any(row.has_place for row in rows))


def _by_name(setting: str, stated: Any, law: Law) -> dict[str, Any]:
    is_list = isinstance(stated, Sequence | np.ndarray) and not isinstance(stated, str)
    entries = list(stated) if is_list else [stated]
    if len(entries) != len(law.variables):
        raise InputError(
            f"{setting}={stated!r} does not fit {law.name}. Give outflow, wall, one value for each "
            f"of ({', '.join(law.variables)}), or some by name, like {{{law.variables[-1]}:1}}."
        )
    return dict(zip(law.variables, entries, strict=True))


def _checked_names(
    setting: str, names: Sequence[str], known: list[str], law: Law
) -> tuple[str, ...]:
    options = f"Use {', '.join(known)}, or path for a table."
    if not names:
        raise InputError(f"{setting} gives no value. {options}")
    for name in names:
        if name not in known:
            raise InputError(f"{setting} gives {name!r}, which {law.name} lacks. {options}")
    if isinstance(law, ShallowWater) and DISCHARGE in names:
        normal = "v" if setting.endswith(("bottom", "top")) else "u"
        if normal in names:
            raise InputError(
                f"{setting} gives both {normal} and q = h {normal}, which may contradict each "
                "other. Give one of them, with h if the inflow is supercritical."
            )
    return tuple(name for name in known if name in names)


def _quantity(setting: str, stated: Any, name: str, law: Law) -> EndData:
    if callable(stated):
        return _function(setting, stated, (name,), law)
    if isinstance(stated, bool) or not isinstance(stated, str | Real):
        raise InputError(f"{setting} must hold numbers or formulas in t, not {stated!r}.")
    if not isinstance(stated, str):
        value = float(stated)
        return EndData((name,), lambda t: torch.full_like(t, value)[None])
    try:
        formula = Formula(stated, COORDINATES if law.dimension > 1 else ["t"])
    except InputError as error:
        raise InputError(f"{setting} is not outflow, wall or a formula in t. {error}") from None
    if formula.used <= {"t"}:
        return EndData((name,), lambda t: formula(*[t] * len(formula.variables))[None])
    return EndData((name,), lambda *point: formula(*point)[None], has_place=True)


def _function(
    setting: str, function: Callable[..., Any], names: tuple[str, ...], law: Law
) -> EndData:
    """A Python function of t, or in 2D of (t, x, y), written for arrays or floats."""
    count = len(names)

    def at_once(points: np.ndarray) -> np.ndarray:
        result = function(*points)
        parts = [result] if count == 1 and np.ndim(result) < 2 else result
        return np.array([np.broadcast_to(part, points.shape[1:]) for part in parts], float)

    def evaluate(*point: Tensor) -> Tensor:
        points = torch.stack(point).reshape(len(point), -1).numpy()
        try:
            values = at_once(points)
        except (TypeError, ValueError):  # it branches on t, or uses the math module
            values = np.array([function(*one) for one in points.T.tolist()], float).T
        if values.size != count * points.shape[1]:
            raise InputError(
                f"The function for {setting} must return {count} value(s) for each time. For some "
                'variables only, give a dict of functions, like {"u": function}.'
            )
        return torch.tensor(values).reshape(count, *point[0].shape)

    return EndData(names, evaluate, law.dimension > 1 and len(required_arguments(function)) == 3)


BOUNDARIES = ("periodic", "dirichlet", "outflow", "wall", "sides")
TIME_SAMPLES = 8192
HAIR = 1e-12  # of the domain's length: far enough from an end to be inside it


@dataclass(frozen=True, repr=False)
class Sides:
    """Each end by itself; ``bottom`` and ``top`` are for 2D. One that is left out is open.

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
    """The boundary's name, and what it asks of each side."""
    if "unknown" in map(str, boundary.values() if isinstance(boundary, Mapping) else [boundary]):
        raise InputError(
            "An unknown end needs readings: add sensors=file sensors.path=..., or choose another "
            "bc. With sensors=synthetic, bc is the truth from which readings are drawn."
        )
    labels = [label for pair in SIDE_NAMES[: law.dimension] for label in pair]
    if not isinstance(boundary, Mapping | Sides):
        name = one_of("bc", boundary, BOUNDARIES)
        return name, Sides() if name == "sides" else Sides(**dict.fromkeys(labels, name))
    stated = dict(boundary) if isinstance(boundary, Mapping) else vars(boundary)
    stated = {label: value for label, value in stated.items() if value is not None}
    for label in stated:
        if label not in labels:
            raise InputError(
                f"bc.{label} is not a side of a {law.dimension}D problem. Use {', '.join(labels)}."
            )
    periodic = [label for label in labels if _keyword(stated.get(label)) == "periodic"]
    if periodic == labels:
        return "periodic", Sides(**stated)
    for pair in SIDE_NAMES:
        if len(joined := [label for label in pair if label in periodic]) == 1:
            raise InputError(
                f"bc.{joined[0]}=periodic joins that end to the opposite one. Make both "
                f"bc.{pair[0]} and bc.{pair[1]} periodic, or give this side another condition."
            )
    return "sides", Sides(**stated)


def build_ends(
    boundary: str,
    sides: Sides,
    coefficients: Coefficients,
    profile: Profile,
    samples: Tensor,
    run: Conventions,
) -> list[tuple[End, End]]:
    """One pair for each axis, or none if periodic. ``samples`` (m, n) are the initial states."""
    if boundary == "periodic":
        return []
    law, domain, intervals = coefficients.law, coefficients.domain, coefficients.intervals
    tables = read_end_tables(vars(sides), coefficients, run)

    def build(axis: int, side: int) -> End:
        label = SIDE_NAMES[axis][side]
        stated = getattr(sides, label)
        keyword = "outflow" if stated is None else _keyword(stated)
        setting = f"bc.{label}" if boundary == "sides" else "bc"
        if keyword == "periodic":
            return End(law, axis, side, "joined")
        if keyword == "wall":
            _check_wall(setting, law)
            return End(law, axis, side, "wall")
        outer, inner = _states_at_end(profile, intervals, axis, side)
        middle = [sum(ends) / 2 for ends in intervals]
        middle[axis] = intervals[axis][side]
        if keyword is None:
            names, history, has_place = read_end_data(setting, tables.get(label, stated), law)
            end = End(law, axis, side, "data", names, history, middle=tuple(middle) * has_place)
            if isinstance(law, Euler) and law.dimension == 1 and names == ("u",):
                end = replace(end, piston=tuple(inner[:, 0].tolist()))
            return _with_times(end, domain.t_end)
        low, high = torch.cat([samples, outer], 1).aminmax(dim=1, keepdim=True)
        tolerance = (SMALLEST_JUMP * (high - low)).maximum(1e-9 * outer.abs())
        if keyword == "outflow" and ((outer - inner).abs() <= tolerance).all():
            return End(law, axis, side, "open")

        def held(t: Tensor, *place: Tensor) -> Tensor:
            if place:
                return profile(torch.stack(place))
            return column(outer[:, 0], t[None]).expand(-1, *t.shape)

        along = tuple(middle) if outer.diff().any() else ()
        return End(law, axis, side, "data", tuple(law.variables), held, held=True, middle=along)

    return [(build(axis, 0), build(axis, 1)) for axis in range(law.dimension)]


def _with_times(end: End, t_end: float) -> End:
    """With the times at which its data jump, and whether they change at all."""
    times = torch.linspace(0, t_end, TIME_SAMPLES + 1, dtype=torch.float64)
    jumps = [jump.position for jump in find_jumps(lambda t: end.values(t[0]), times)]
    within = tuple(t for t in jumps if 1e-9 < t / t_end < 1 - 1e-9)
    return replace(end, jumps=within, constant=not (end.middle or end.values(times).diff().any()))


def just_inside(interval: Interval, side: int) -> float:
    """The coordinate at which initial data have their limit from within."""
    start, end = interval
    hair = HAIR * max(end - start, abs(start), abs(end))
    return end - hair if side else start + hair


def _states_at_end(
    profile: Profile, intervals: list[Interval], axis: int, side: int
) -> tuple[Tensor, ...]:
    """The initial states (m, n) along the end itself, and their limits from within."""
    axes = [cell_centres(interval, 64) for interval in intervals]
    across = [intervals[axis][side], just_inside(intervals[axis], side)]
    axes[axis] = torch.tensor(across, dtype=torch.float64)
    return profile(mesh(*axes)).movedim(1 + axis, 0).reshape(2, -1, 64 ** (len(axes) - 1)).unbind()


def _keyword(stated: Any) -> str | None:
    if not isinstance(stated, str):
        return None
    word = "outflow" if stated.strip() == "open" else stated.strip()
    return word if word in ("outflow", "wall", "dirichlet", "periodic") else None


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

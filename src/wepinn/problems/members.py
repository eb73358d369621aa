"""Reads the ranges of a family, and picks and checks the members that stand for all of it."""

import keyword
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from wepinn.console import quiet
from wepinn.data.family import Family, corner_shares, even_shares, with_member
from wepinn.data.formula import CONSTANTS, FUNCTIONS
from wepinn.errors import InputError
from wepinn.problems.domain import at_time, cell_centres, interval, mesh
from wepinn.problems.laws.base import Law, ScalarLaw, some_states
from wepinn.problems.laws.terms import COORDINATES

MOST_PARAMETERS = 8
# By dimension, the random members and the corners on which a family is checked and scored.
RANDOM, CORNERS = {1: 8, 2: 2}, {1: 16, 2: 4}
SEARCHED = 256  # members, and as many corners, among which extreme data are looked for
PLACES = {1: 257, 2: 17}
# A solution's methods take these beside the parameters, and the last are kinds of ends.
RESERVED = (
    "self",
    "function",
    "samples",
    "open",
    "outflow",
    "wall",
    "periodic",
    "dirichlet",
    "unknown",
)

Problem = Any  # this module serves that class, which so cannot be imported here


class Member(NamedTuple):
    """The ordinary ``problem`` at ``rows`` (p,) of a family."""

    rows: Tensor
    problem: Problem
    warnings: Sequence[Any] = ()


def read_family(stated: Mapping[str, Any] | None, law: Law) -> Family:
    """Return the family with the ``stated`` ranges, whose centre is the middle of each."""
    if stated is None:
        return Family()
    if not isinstance(stated, Mapping):
        raise InputError(
            f"family must give each name its range, like {{a:[0.1,0.4]}}, and not {stated!r}."
        )
    if len(stated) > MOST_PARAMETERS:
        raise InputError(
            f"family has {len(stated)} parameters, and the limit is {MOST_PARAMETERS}. Give "
            "numbers for those that matter least."
        )
    taken = {
        **dict.fromkeys(RESERVED, "a word of wepinn's"),
        **dict.fromkeys([*CONSTANTS, *FUNCTIONS], "a constant or a function in formulas"),
        **dict.fromkeys(COORDINATES, "a coordinate"),
        **dict.fromkeys(law.variables, f"a variable of {law.name}"),
    }
    for name in stated:
        if not re.fullmatch(r"[A-Za-z]\w*", str(name), re.ASCII) or keyword.iskeyword(name):
            raise InputError(f"family names {name!r}, which no formula can hold. Rename it.")
        if name in taken:
            raise InputError(f"family names {name}, which is {taken[name]}. Rename it.")
    ranges = {name: list(interval(f"family.{name}", ends)) for name, ends in stated.items()}
    return Family({name: sum(ends) / 2 for name, ends in ranges.items()}, ranges)


def scored_shares(parameters: int, dimension: int) -> Tensor:
    """Return where (p, n) along the ranges a family is scored: at random, and at corners."""
    random = even_shares(parameters, RANDOM[dimension])
    return torch.cat([random, corner_shares(parameters, CORNERS[dimension])], 1)


def built_members(family: Family, rows: Tensor, build: Callable[..., Problem]) -> list[Member]:
    """Return the members at ``rows`` (p, n). A fault in one of them is refused with its place."""
    members = []
    for row in rows.T:
        try:
            with warnings.catch_warnings(record=True, action="always") as heard, quiet():
                members.append(Member(row, build(family=family.member(row)), heard))
        except InputError as error:
            raise InputError(
                f"The family has a member that cannot be solved, at {family.member(row)}. {error}"
            ) from None
    return members


def sampled_members(family: Family, dimension: int, build: Callable[..., Problem]) -> list[Member]:
    """Return the scored members, and in 1D enough others to fit a quadratic in the parameters."""
    count, shares = len(family), scored_shares(len(family), dimension)
    if dimension == 1 and (more := (count + 1) * (count + 2) // 2 + 4 - shares.shape[1]) > 0:
        shares = torch.cat([shares, even_shares(count, more, seed=1)], 1)
    return built_members(family, family.at_shares(shares), build)


def typical_centre(middle: Problem, members: list[Member]) -> dict[str, float]:
    """Return the values of the member from which training starts.

    That is the ``middle`` one, unless a jump of the data or of the law happens to vanish there.
    """

    def jumps(problem: Problem) -> tuple[int, bool]:
        count = len(problem.jumps) + len(problem.coefficients.junctions)
        return count, bool(problem.samples.diff().any())

    nearest = [middle, *(m.problem for m in sorted(members, key=lambda m: float(m.rows.norm())))]
    return max(nearest, key=jumps).family.centre


def data_of(problem: Problem, member: Tensor | None = None) -> dict[str, Tensor]:
    """Return, by the key that states them, the data (k, n) of members (p, n) at some points.

    Without ``member``, they are those of the problem itself, with n = 1.
    """
    law, rows = problem.law, torch.zeros(0, 1) if member is None else member
    axes = [cell_centres(ends, PLACES[law.dimension]) for ends in problem.intervals]

    def spread(points: Tensor) -> Tensor:
        points = points.flatten(1)[..., None].expand(-1, -1, rows.shape[1])
        return torch.cat([points, rows[:, None].expand(-1, points.shape[1], -1)])

    x = spread(mesh(*axes))
    states = problem.profile(x)
    points = at_time(0.0, x)
    points[0] = cell_centres((0, problem.domain.t_end), x.shape[1])[:, None] * 89
    points[0] %= problem.domain.t_end  # so that every stretch of the domain meets all times
    there = problem.law_at(points)
    data = {"ic": states, "pde": torch.cat([there.conserved(states), there.flux(states, 0)])}
    if problem.has_source and not problem.coefficients.tilt:  # each member has a tilt of its own
        data["pde.source"] = problem.forcing(states, points)
    for end in problem.ends_of_kind("data"):
        edge = points.clone()
        edge[1 + end.axis] = problem.intervals[end.axis][end.side]
        values, there = end.values(edge[0], edge[1:]), problem.law_at(edge)
        data[f"bc.{end.label}"] = end.outside(problem.profile(edge[1:]), values, there)
    return data


def extreme_members(problem: Problem, known: list[Member]) -> Tensor:
    """Return the members (p, n), beside the ``known`` ones, whose states are the most extreme.

    An impossible state is likeliest there. A value that is not finite counts as the least.
    """
    family, count = problem.family, len(problem.family)
    shares = torch.cat([corner_shares(count, SEARCHED), even_shares(count, SEARCHED)], 1)
    rows = torch.cat([torch.stack([m.rows for m in known], 1), family.at_shares(shares)], 1)
    data = data_of(problem, rows)
    values = torch.cat([data[key] for key in data if not key.startswith("pde")])
    values = values.where(torch.cat([*data.values()]).isfinite().all(0), -torch.inf)
    found = torch.cat([values.amin(1).argmin(1), values.amax(1).argmax(1)]).unique()
    return rows[:, found[found >= len(known)]]


def check_names(family: Family, member: Problem) -> None:
    """Refuse a parameter that a ``member`` has not used."""
    for name in family.ranges:
        if name not in member.family.named:
            raise InputError(
                f"family names {name}, which the problem does not use. Write {name} in the initial "
                "data, the ends, the source or the law, or leave it out."
            )


def check_members(problem: Problem, members: list[Member]) -> None:
    """Refuse a family whose members training cannot follow, and pass on one of their warnings.

    Training reads every member from the family's own functions. Those hold a few things at their
    central values, such as the densities that a table of flows stands for.
    """
    rows = torch.stack([member.rows for member in members], 1)
    together = data_of(problem, rows)
    for index, (_, member, _) in enumerate(members):
        alone = data_of(member)
        for key, values in together.items():
            if not _are_alike(values[..., index], alone.get(key, values[..., [index]])[..., 0]):
                raise InputError(
                    f"{key} cannot follow the family, as seen at {member.family}: it was worked "
                    f"out from other settings, which vary. State {key} by numbers or formulas, "
                    "for all variables."
                )
        if isinstance(law := problem.law, ScalarLaw):
            states = some_states(member.samples, 16)
            if not _are_alike(law.conserved(states), member.law.conserved(states)):
                raise InputError(
                    f"{law.name}.conserved cannot use a family's parameter; only the flux can. "
                    "Make the conserved quantity the law's variable."
                )
    for member, heard in [(m.problem, heard) for m in members for heard in m.warnings][:1]:
        warnings.warn(f"At {member.family}: {heard.message}", heard.category, stacklevel=4)


def _are_alike(first: Tensor, second: Tensor) -> bool:
    """Return whether values agree, but for the few points that rounding puts across a jump."""
    apart = (first - second).abs() > 1e-6 * second.abs().amax(-1, keepdim=True) + 1e-12
    return bool(apart.double().mean(-1).max() < 0.02)


def at_member(function: Callable[[Tensor], Tensor], rows: Tensor) -> Callable[[Tensor], Tensor]:
    """Return a family's ``function`` of points as that of its member at ``rows`` (p,)."""
    return lambda points: function(with_member(points, rows))

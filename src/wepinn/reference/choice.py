"""Picks the reference for a problem."""

from dataclasses import dataclass

from torch import Tensor

from wepinn.errors import one_of, whole_number
from wepinn.problems.problem import Problem
from wepinn.reference.exact import exact_solution
from wepinn.reference.finite_volume import LaxFriedrichs, MusclHancock

KINDS = ("auto", "finite_volume", "lax_friedrichs", "none")
DEFAULT_CELLS = {1: 2048, 2: 256}
MAX_CELLS = {1: 65536, 2: 2048}


@dataclass(frozen=True)
class Reference:
    name: str
    values: Tensor  # primitive states (m, t, x[, y])


def check_reference(problem: Problem, kind: str, cells: int | None) -> int:
    """The number of cells for a finite-volume reference, if the settings are sound."""
    one_of("reference.kind", kind, KINDS)
    dimension = problem.law.dimension
    count = DEFAULT_CELLS[dimension] if cells is None else cells
    return whole_number("reference.cells", count, 8, MAX_CELLS[dimension])


def reference_solution(
    problem: Problem,
    times: Tensor,
    axes: list[Tensor],
    kind: str = "auto",
    cells: int | None = None,
) -> Reference | None:
    """With ``auto``, the exact solution if there is one, and else a fine finite-volume one."""
    count = check_reference(problem, kind, cells)
    if kind == "none":
        return None
    exact = exact_solution(problem, times, axes) if kind == "auto" else None
    if exact is not None:
        return Reference("the exact solution", exact)
    scheme = LaxFriedrichs if kind == "lax_friedrichs" else MusclHancock
    name = "Lax-Friedrichs" if kind == "lax_friedrichs" else "a finite-volume solution"
    return Reference(f"{name} on {count} cells", scheme(problem, count).solve(times, axes))

"""Picks the reference for a problem, and warns when fixed ends do not suit it."""

import warnings
from dataclasses import dataclass

from torch import Tensor

from wepinn.errors import BoundaryWarning, one_of, whole_number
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


def warn_if_waves_reach_ends(
    problem: Problem, times: Tensor, axes: list[Tensor], reference: Reference | None
) -> None:
    if problem.boundary != "dirichlet":
        return
    values = reference.values if reference else MusclHancock(problem, 256).solve(times, axes)
    spread = values.amax((1, 2)) - values.amin((1, 2)) + 1e-9 * values.abs().amax((1, 2))
    for side, ends in (("left", values[..., 0]), ("right", values[..., -1])):
        disturbed = ((ends - ends[:, :1]).abs() > 0.01 * spread[:, None]).any(0)
        if disturbed.any():
            warnings.warn(
                f"A wave reaches the {side} end near t = {times[disturbed][0]:.3g}, but "
                "bc=dirichlet holds that end fixed. Use bc=outflow to let waves leave.",
                BoundaryWarning,
                stacklevel=2,
            )

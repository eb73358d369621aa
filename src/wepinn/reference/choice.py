"""Picks the reference for a problem."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from wepinn.data.binding.reference import FieldFile
from wepinn.errors import InputError, one_of, whole_number
from wepinn.problems.problem import Problem
from wepinn.reference.exact import exact_solution
from wepinn.reference.finite_volume import LaxFriedrichs, MusclHancock, default_cells

KINDS = ("auto", "finite_volume", "lax_friedrichs", "file", "none")
FILE_KEYS = ("path", "decimal", "sheet", "axes", "sample", "spacing", "columns")
MAX_CELLS = {1: 65536, 2: 2048}


@dataclass(frozen=True)
class Reference:
    name: str
    values: Tensor  # primitive states (m, t, x[, y])
    cells: int | None = None  # of a numerical one


def check_reference(problem: Problem, kind: str, cells: int | None = None, **file: Any) -> None:
    """Raise `InputError` unless the settings are sound, without solving anything."""
    _count_cells(problem, kind, cells, file)
    if kind == "file" and not problem.truth:
        FieldFile(problem, **file)


def known_axes(problem: Problem, kind: str, cells: int | None = None, **file: Any) -> list[Any]:
    """Return the times and the places at which a file gives the reference, or else no axes."""
    return FieldFile(problem, **file).grid.axes if kind == "file" else []


def reference_solution(
    problem: Problem,
    times: Tensor,
    axes: list[Tensor],
    /,
    kind: str = "auto",
    cells: int | None = None,
    **file: Any,
) -> Reference | None:
    """Return the reference. ``auto`` is the exact solution if there is one, or finite volumes.

    ``file`` holds the path, and the options of `Source`, for the kind ``file``.
    """
    count = _count_cells(problem, kind, cells, file)
    if kind == "file":
        field = FieldFile(problem, **file)
        return Reference(field.name, field.evaluate(times, axes))
    if kind == "none" or problem.has_sensors:
        return None
    exact = exact_solution(problem, times, axes) if kind == "auto" else None
    if exact is not None:
        return Reference("the exact solution", exact)
    scheme = LaxFriedrichs if kind == "lax_friedrichs" else MusclHancock
    name = "Lax-Friedrichs" if kind == "lax_friedrichs" else "a finite-volume solution"
    return Reference(f"{name} on {count} cells", scheme(problem, count).solve(times, axes), count)


def _count_cells(problem: Problem, kind: str, cells: int | None, file: dict[str, Any]) -> int:
    """Return the number of cells for a finite-volume reference, if the settings fit the kind."""
    one_of("reference.kind", kind, KINDS)
    if kind == "file" and cells is not None:
        raise InputError("reference=file has the grid of its file. Leave reference.cells out.")
    for key, value in file.items():
        if key not in FILE_KEYS or (kind != "file" and value is not None):
            raise InputError(
                f"reference={kind} does not take reference.{key}. "
                f"reference=file takes {', '.join(FILE_KEYS)}."
            )
    if kind == "file" and problem.family:
        raise InputError("reference=file holds one solution, and a family has many. Leave it out.")
    is_measured = problem.has_sensors and problem.truth is None
    if is_measured and (kind not in ("auto", "file", "none") or cells is not None):
        raise InputError(
            "No scheme can solve a problem that sensors state. Leave reference out, or if you "
            "have the true field, use reference=file reference.path=..."
        )
    dimension = problem.law.dimension
    count = default_cells(problem) if cells is None else cells
    return whole_number("reference.cells", count, 8, MAX_CELLS[dimension])

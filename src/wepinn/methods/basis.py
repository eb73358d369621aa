"""The test functions that a recipe's ``basis`` names, checked against the window's grid."""

from wepinn.errors import InputError
from wepinn.marching.setup import Setup
from wepinn.weakform.families import Family, Polynomials, cosines, sines_and_cosines
from wepinn.weakform.grids import CELLS_PER_DEGREE


def basis_families(setup: Setup, non_negative: bool, paper_time: bool) -> list[Family]:
    """One family for time and one for each space axis; ``paper_time`` is (1 - t) sinusoids."""
    window, kind = setup.window, setup.recipe.basis.kind
    rows, cells, degree = window.spec.rows, window.spec.cells, window.spec.degree
    need = CELLS_PER_DEGREE[setup.recipe.grid.quadrature]
    in_time = min(setup.recipe.basis.degree, degree)
    _check_resolved("grid.x", cells, degree, need.least_in_space)
    if paper_time:
        _check_resolved("grid.t", rows, in_time, need.least_in_time)
    if kind != "trig" and window.periodic:
        raise InputError(
            f"basis={kind} is not periodic, so with bc=periodic its "
            "boundary terms would not cancel. Use basis=trig, or bc=dirichlet."
        )
    time: Family = cosines(window.spec.time_modes)
    if paper_time:
        time = sines_and_cosines(in_time, 2, non_negative).windowed()
    space: Family = sines_and_cosines(degree, 1, non_negative)
    if not (window.periodic or paper_time):
        space = cosines(min(2 * degree + 1, cells))
    if kind != "trig":
        space = Polynomials(kind, degree, non_negative)
    return [time, *[space] * window.dimension]


def _check_resolved(key: str, cells: int, degree: int, cells_per_degree: int) -> None:
    if cells < cells_per_degree * degree:
        raise InputError(
            f"{key}={cells} cells cannot resolve basis.degree={degree}. "
            f"Leave {key} out, raise it to {cells_per_degree * degree} or more, or lower the "
            f"degree to {cells // cells_per_degree}."
        )

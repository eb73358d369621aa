"""The test functions that a recipe's ``basis`` names, checked against the window's grid."""

from wepinn.errors import InputError
from wepinn.marching.setup import Setup
from wepinn.weakform.families import Family, Polynomials, cosines, sines_and_cosines


def basis_families(setup: Setup, non_negative: bool, paper_time: bool) -> list[Family]:
    """One family for time and one for each space axis; ``paper_time`` is (1 - t) sinusoids."""
    window, kind = setup.window, setup.recipe.basis.kind
    rows, cells, degree = window.spec.rows, window.spec.cells, window.spec.degree
    if 2 * degree > cells:
        raise InputError(
            f"grid.x={cells} cells cannot resolve basis.degree={degree}. Lower the degree "
            f"to {cells // 2}, or raise grid.x to {2 * degree} or more."
        )
    in_time = min(setup.recipe.basis.degree, degree)
    if paper_time and setup.recipe.basis.degree > setup.recipe.grid.t:
        raise InputError(
            f"grid.t={rows} cells cannot resolve the paper's test functions in time at "
            f"basis.degree={in_time}. Lower the degree, or raise grid.t to {in_time}."
        )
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

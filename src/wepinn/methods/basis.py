"""The test functions that a recipe's ``basis`` names, checked against its grid."""

from wepinn.errors import InputError
from wepinn.methods.setup import Setup
from wepinn.weakform.families import Family, Polynomials, cosines, sines_and_cosines

TIME_MODES_PER_CELL, WINDOW_MODES_PER_CELL = 0.6, 0.8


def basis_families(setup: Setup, non_negative: bool, paper_time: bool) -> list[Family]:
    """One family for time and one for each space axis; ``paper_time`` is (1 - t) sinusoids."""
    basis, grid = setup.recipe.basis, setup.recipe.grid
    if 2 * basis.degree > grid.x:
        raise InputError(
            f"grid.x={grid.x} cells cannot resolve basis.degree={basis.degree}. Lower the degree "
            f"to {grid.x // 2}, or raise grid.x to {2 * basis.degree} or more."
        )
    if paper_time and basis.degree > grid.t:
        raise InputError(
            f"grid.t={grid.t} cells cannot resolve the paper's test functions in time at "
            f"basis.degree={basis.degree}. Lower the degree, or raise grid.t to {basis.degree}."
        )
    if basis.kind != "trig" and setup.problem.periodic:
        raise InputError(
            f"basis={basis.kind} is not periodic, so with bc=periodic its "
            "boundary terms would not cancel. Use basis=trig, or bc=dirichlet."
        )
    share = TIME_MODES_PER_CELL if setup.windows == 1 else WINDOW_MODES_PER_CELL
    time: Family = cosines(round(share * setup.counts[0]))
    if paper_time:
        time = sines_and_cosines(basis.degree, 2, non_negative).windowed()
    space: Family = sines_and_cosines(min(setup.degree, setup.counts[1] // 2), 1, non_negative)
    if not (setup.problem.periodic or paper_time):
        space = cosines(min(2 * setup.degree + 1, setup.counts[1]))
    if basis.kind != "trig":
        space = Polynomials(basis.kind, setup.degree, non_negative)
    return [time, *[space] * setup.problem.dimension]

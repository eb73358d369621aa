"""The test functions that a recipe's ``basis`` names, checked against its grid."""

from wepinn.errors import InputError
from wepinn.methods.setup import Setup
from wepinn.weakform.families import Family, Polynomials, quarter_cosines, sines_and_cosines

TIME_MODES_PER_CELL = 0.6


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
            f"basis={basis.kind} is not periodic, so with bc={setup.problem.problem.boundary} its "
            "boundary terms would not cancel. Use basis=trig, or bc=dirichlet."
        )
    time: Family = quarter_cosines(round(TIME_MODES_PER_CELL * grid.t))
    if paper_time:
        time = sines_and_cosines(basis.degree, 2, non_negative).windowed()
    space: Family = sines_and_cosines(min(setup.degree, setup.counts[1] // 2), 1, non_negative)
    if basis.kind != "trig":
        space = Polynomials(basis.kind, setup.degree, non_negative)
    return [time, *[space] * setup.problem.dimension]

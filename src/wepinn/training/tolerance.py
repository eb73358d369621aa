"""Raises the effort until the error, estimated from successive levels, is below a tolerance."""

import math
from collections.abc import Callable

from wepinn.console import log
from wepinn.errors import InputError
from wepinn.methods.base import Method
from wepinn.solution.metrics import relative_error
from wepinn.solution.solution import Solution
from wepinn.training.settings import Config

SEED_STRIDE = 7919
RATIO, MOST_EFFORT = 4, 64  # from one level to the next; the cap
WORSE = 2.0  # a finer level with so many times the residual is not kept


def levels_of(method: Method) -> list[Config]:
    """Return the ``effort`` and ``seed`` of each level, or no levels if there is no tolerance.

    Levels from the same first weights would share errors, which their distance cannot see.
    """
    recipe = method.recipe
    if recipe.tolerance is None:
        return []
    if recipe.tolerance >= 1:
        raise InputError(f"tolerance={recipe.tolerance:g} is a fraction, not per cent. Try 0.001.")
    if recipe.steps_are_total or not method.planned_steps:
        raise InputError(
            "tolerance chooses the steps itself. Leave out trainer.max_steps and method.load."
        )
    if method.user_problem.has_sensors:
        raise InputError("tolerance cannot see the error that comes of readings. Use effort.")
    if RATIO * recipe.effort > MOST_EFFORT:
        raise InputError(f"With tolerance, the first effort is at most {MOST_EFFORT // RATIO}.")
    return [
        {"effort": recipe.effort * RATIO**n, "seed": (recipe.seed + SEED_STRIDE * n) % 2**32}
        for n in range(1 + int(math.log(MOST_EFFORT / recipe.effort, RATIO) + 1e-9))
    ]


def converge(
    levels: list[Config], tolerance: float, solve_at: Callable[[Config], Solution | None]
) -> tuple[Config, Solution] | None:
    """Solve at each level until the tolerance is met, and return the best level and its solution.

    ``solve_at`` returns None if it was stopped, and then no further level is tried.
    """
    best = None
    for level in levels:
        if (solution := solve_at(level)) is None:
            break
        if best is None:
            best = level, solution
            continue
        if _better(best[1], solution) is solution:
            best = level, solution
        worst = max(best[1].estimated_error.values())
        message = "After effort=%g the estimated error is %.2g, for tolerance=%g."
        log.info(message, level["effort"], worst, tolerance)
        best[1].diagnostics["error_over_tolerance"] = worst / tolerance
        if worst <= tolerance:
            break
    if best and "error_over_tolerance" in best[1].failed_checks:
        best[
            1
        ].advice = f"Levels end at effort={MOST_EFFORT}. Raise tolerance, or set effort without it."
    return best


def share_of_distance(residual: float, other_residual: float) -> float:
    """Return a level's error over its distance from another level.

    The errors e and e' are taken to be in the ratio of the audits' residuals, and to be
    independent, so that the distance is sqrt(e^2 + e'^2).
    """
    return residual / math.hypot(residual, other_residual) if residual else 0.0


def _better(coarse: Solution, fine: Solution) -> Solution:
    """Return the finer solution unless its audit is far worse, and set its ``estimated_error``."""
    residual, finer = (level.diagnostics["relative_residual"] for level in (coarse, fine))
    kept, share = fine, share_of_distance(finer, residual)
    if not finer <= WORSE * residual:
        kept, share = coarse, 1.0
    kept.estimated_error = {
        name: share * (relative_error(coarse.u[..., i], fine.u[..., i], 1) or 0.0)
        for i, name in enumerate(kept.names)
    }
    return kept

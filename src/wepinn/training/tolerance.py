"""Raises the effort until the estimated error is below a tolerance."""

import math
from collections.abc import Callable

from wepinn.console import log
from wepinn.errors import InputError
from wepinn.methods.base import Method
from wepinn.solution.solution import Solution
from wepinn.training.settings import Config

SEED_STRIDE = 7919
RATIO, MOST_EFFORT = 4, 64  # from one level to the next; the cap


def levels_of(method: Method) -> list[Config]:
    """Return the ``effort`` and ``seed`` of each level, or no levels if there is no tolerance.

    Each level has other first weights, so that it does not repeat a poor start.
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
    tried = []
    for level in levels:
        if (solution := solve_at(level)) is None:
            break
        error = max(solution.estimated_error.values())
        solution.diagnostics["error_over_tolerance"] = error / tolerance
        tried.append((level, solution))
        message = "After effort=%g the estimated error is %.2g, for tolerance=%g."
        log.info(message, level["effort"], error, tolerance)
        if error <= tolerance:
            return level, solution
        solution.advice = f"Levels end at effort={MOST_EFFORT}. Raise tolerance, or leave it out."
    return min(tried, key=lambda pair: pair[1].diagnostics["error_over_tolerance"], default=None)

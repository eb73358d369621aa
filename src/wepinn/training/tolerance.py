"""Raises the effort until the error, estimated from successive levels, is below a tolerance."""

import math
from collections.abc import Callable
from typing import NamedTuple

from wepinn.console import log
from wepinn.errors import InputError, finite_number
from wepinn.methods.base import Method
from wepinn.solution.metrics import relative_error
from wepinn.solution.solution import Solution

SEED_STRIDE = 7919
RATIO, MOST_EFFORT = 4, 64  # from one level to the next; the cap
WORSE = 2.0  # a finer level with so many times the residual is not kept


class Level(NamedTuple):
    effort: float
    solution: Solution


def seed_at(effort: float, efforts: list[float], seed: int) -> int:
    """Levels from the same first weights would share errors, which their distance cannot see."""
    return (seed + SEED_STRIDE * efforts.index(effort)) % 2**32


def efforts_for(method: Method) -> list[float]:
    """The levels that the recipe's ``tolerance`` may take, or none if it has no tolerance."""
    recipe = method.recipe
    if (tolerance := recipe.config.get("tolerance")) is None:
        return []
    if finite_number("tolerance", tolerance, above=0) >= 1:
        raise InputError(f"tolerance={tolerance} is a fraction, not per cent. Try 0.001.")
    if recipe.steps_are_total or not method.planned_steps:
        raise InputError(
            "tolerance chooses the steps itself. Leave out trainer.max_steps and method.load."
        )
    if method.user_problem.has_sensors:
        raise InputError(
            "tolerance cannot see the error that comes of readings. Use effort instead."
        )
    if RATIO * recipe.effort > MOST_EFFORT:
        raise InputError(
            f"With tolerance, effort is the first level, and at most {MOST_EFFORT // RATIO}."
        )
    efforts = [recipe.effort]
    while RATIO * efforts[-1] <= MOST_EFFORT:
        efforts.append(RATIO * efforts[-1])
    return efforts


def converge(
    efforts: list[float], tolerance: float, solve_at: Callable[[float], Solution | None]
) -> Level | None:
    """The best level, with its ``estimated_error``. ``solve_at`` gives None if it was stopped."""
    best = None
    for effort in efforts:
        if (solution := solve_at(effort)) is None:
            break
        if best is None:
            best = Level(effort, solution)
            continue
        best = _better(best, Level(effort, solution))
        worst = max(best.solution.estimated_error.values())
        log.info(
            "After effort=%g the estimated error is %.2g, for tolerance=%g.",
            effort,
            worst,
            tolerance,
        )
        best.solution.diagnostics["error_over_tolerance"] = worst / tolerance
        if worst <= tolerance:
            break
    if best and "error_over_tolerance" in best.solution.failed_checks:
        best.solution.advice = (
            f"Levels end at effort={MOST_EFFORT}. Raise tolerance, or set effort without it."
        )
    return best


def share_of_distance(residual: float, other_residual: float) -> float:
    """A level's error, over its distance from another level.

    Errors e and e' are taken to be in the ratio of the audits' residuals, and to be independent,
    so that the distance is sqrt(e^2 + e'^2).
    """
    return residual / math.hypot(residual, other_residual) if residual else 0.0


def _better(coarse: Level, fine: Level) -> Level:
    """The finer, unless its audit is far worse."""
    residual, finer = (level.solution.diagnostics["relative_residual"] for level in (coarse, fine))
    kept, share = fine, share_of_distance(finer, residual)
    if not finer <= WORSE * residual:
        kept, share = coarse, 1.0
    kept.solution.estimated_error = {
        name: share * (relative_error(coarse.solution.u[..., i], fine.solution.u[..., i], 1) or 0.0)
        for i, name in enumerate(kept.solution.names)
    }
    return kept

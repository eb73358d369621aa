"""What a job returns to Hydra's sweeper, and how a search begins and ends. Light to import."""

import math
import operator
from typing import Any

from omegaconf import DictConfig, OmegaConf

from wepinn.cli.request import Outcome
from wepinn.console import log
from wepinn.errors import InputError, one_of

Value = float | list[float] | None
# These are finite, since with several goals Optuna's sampler measures volumes between trials.
WORST = {"minimize": 1e30, "maximize": -1e30}


class SearchStoppedError(Exception):
    """A trial has no result through no fault of its settings, so the sweeper must not go on."""


def metric_names(given: Any) -> list[str]:
    """Return the names in ``optimized_metric``."""
    names = [] if given is None else given if isinstance(given, list) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"optimized_metric must be a name, such as rel_l1, not {given!r}.")
    return names


def begin_search(config: DictConfig) -> list[str]:
    """Return the direction in which Optuna improves each metric. A plain sweep has none."""
    sweeper = config.hydra.sweeper
    if "optuna" not in sweeper._target_:
        return []
    given = sweeper.direction if OmegaConf.is_list(sweeper.direction) else [sweeper.direction]
    names = [getattr(direction, "name", direction) for direction in given]
    directions = [one_of("hydra.sweeper.direction", name, list(WORST)) for name in names]
    metrics = config.get("optimized_metric")
    metrics = metric_names(list(metrics) if OmegaConf.is_list(metrics) else metrics)
    if not metrics:
        raise InputError("A search must be told what to improve. Add optimized_metric=rel_l1.")
    if len(metrics) != len(directions):
        raise InputError(
            f"optimized_metric has {len(metrics)} name(s), and hydra.sweeper.direction has "
            f"{len(directions)}. Give one direction for each, as in [minimize,maximize]."
        )
    # The same command then proposes the same trials, and so resumes. Workers that share a
    # storage must not do that.
    if sweeper.storage is None and "seed" in sweeper.sampler and sweeper.sampler.seed is None:
        sweeper.sampler.seed = 0
    return directions


def value_of(outcome: Outcome, directions: list[str]) -> Value:
    """Return a job's value. A trial without one gets the worst, which steers the search away."""
    if directions and outcome.status not in ("finished", "failed"):
        raise SearchStoppedError(outcome.reason or outcome.status)
    scores = outcome.scores or [None] * len(directions)
    worst = [WORST[direction] for direction in directions] or [math.nan] * len(scores)
    values = [bad if score is None else score for score, bad in zip(scores, worst, strict=True)]
    return values[0] if len(values) == 1 else values or None


def announce_best(outcomes: list[Outcome], directions: list[str]) -> bool:
    """Name the trials that no other beats in every metric, and say whether there are any."""
    signs = [1 if direction == "minimize" else -1 for direction in directions]
    scored = [outcome for outcome in outcomes if outcome.scores and None not in outcome.scores]
    costs = [list(map(operator.mul, signs, outcome.scores)) for outcome in scored]
    for outcome, cost in zip(scored, costs, strict=True):
        if not any(other != cost and all(map(operator.le, other, cost)) for other in costs):
            scores = ", ".join(f"{score:.4g}" for score in outcome.scores)
            log.info("Best trial: %s, with %s", outcome.job, scores)
    if not scored:
        log.error("Error: no trial gave a value for optimized_metric.")
    return bool(scored)

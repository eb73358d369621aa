"""The Python API: solve one problem in this process, with no files, Hydra or W&B."""

from collections.abc import Mapping
from typing import Any

from wepinn.errors import InputError
from wepinn.evaluation.solution import Solution
from wepinn.methods.base import Method
from wepinn.problems.problem import Problem
from wepinn.tracking.monitors import ProgressBar
from wepinn.tracking.scoring import Scorer
from wepinn.training.cpu import cpu_tuning, keep_freed_memory
from wepinn.training.fitting import build_method, fit
from wepinn.training.settings import compose_training, resolve


def solve(
    problem: Problem,
    method: str | type[Method] = "wepinn",
    *,
    recipe: str = "fast",
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Solution:
    """Train a network on ``problem``.

    ``method`` is a name, as on the command line, or a subclass of `Method`. ``settings`` takes the
    command line's other training options, such as ``{"basis.degree": 16, "optimizer": "adam"}``.
    """
    overrides = {"recipe": recipe, "seed": seed, **(settings or {})}
    if steps is not None:
        overrides["trainer.max_steps"] = steps
    kind = method if isinstance(method, type) and issubclass(method, Method) else None
    if kind is None:
        overrides["method"] = method
    config = resolve(compose_training(overrides), problem.law)
    if config["trainer"]["devices"] != 1:
        raise InputError("solve() runs on one device. To shard a run, use the command line.")
    keep_freed_memory()
    with cpu_tuning(threads=1):
        module = build_method(problem, config, kind)
        scorer = Scorer(problem, config)
        fit(module, config, [ProgressBar()] if progress else [])
        return scorer.final(module)

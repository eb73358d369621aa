"""The Python API: build, train and judge a model in this process, with no files, Hydra or W&B."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from torch import nn

from wepinn.errors import InputError, warn
from wepinn.methods.base import Method
from wepinn.problems.problem import Problem
from wepinn.solution.layout import Layout
from wepinn.solution.solution import Solution
from wepinn.solution.verdict import statement
from wepinn.training.arithmetic import cpu_tuning
from wepinn.training.checkpoints import load_weights
from wepinn.training.companion import companion_of
from wepinn.training.fitting import build_method, fit
from wepinn.training.monitors import ScoreLogger, StepBar, describe_plan, warn_if_long
from wepinn.training.parts import own_callbacks, without_unread
from wepinn.training.scoring import scorer_of
from wepinn.training.settings import Config, compose_training, flatten, resolve, training_settings
from wepinn.training.targets import locate
from wepinn.training.tolerance import converge, levels_of

DEFAULT_ARGUMENTS = {"method": "wepinn", "recipe": "fast", "seed": 0}


def solve(
    problem: Problem | str,
    method: str | type[Method] = "wepinn",
    *,
    recipe: str = "fast",
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    network: str | nn.Module | Callable[..., nn.Module] | None = None,
    optimizer: str | Callable[..., Any] | None = None,
    init_from: Solution | str | Path | None = None,
    progress: bool = True,
) -> Solution:
    """Train a network on ``problem``. After an interrupt, return what was trained until then.

    ``problem`` may be a name, as for `Problem.named`.
    ``method`` is a name, as on the command line, or a subclass of `Method`. ``settings`` takes the
    command line's other training options, such as ``{"basis.degree": 16, "optimizer": "adam"}``.
    ``network`` is a name, a module, or its class. ``optimizer`` is a name, a class, or a function
    of the parameters. ``init_from`` is a `Solution`, its file or a run folder to start from.
    """
    parts = {"network": network, "optimizer": optimizer, "init_from": init_from}
    overrides = _overrides(settings, method=method, recipe=recipe, steps=steps, seed=seed, **parts)
    model = _build(problem, overrides)
    levels = levels_of(model)
    if model.recipe.dry_run:
        print(describe_plan(model))
        layout = Layout.of(model.user_problem)
        return Solution(model.field, layout, diagnostics={"unsolved_time": 1.0})
    is_whole, solution = _train(model, progress), evaluate(model)

    def solve_at(level: Config) -> Solution | None:
        if level is levels[0]:
            return solution
        finer = _build(model.user_problem, overrides | level)
        return evaluate(finer) if _train(finer, progress) else None

    if is_whole and (best := converge(levels, model.recipe.tolerance or 0, solve_at)):
        solution = best[1]
    if solution.failed_checks:
        warn(f"{statement(solution.failed_checks)} {solution.advice}")
    return solution


def build(
    problem: Problem | str,
    method: str | type[Method] = "wepinn",
    *,
    settings: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Method:
    """Return a LightningModule for your own Trainer.

    The other ``arguments`` are those of `solve`: ``recipe``, ``steps``, ``seed``, ``network``,
    ``optimizer`` and ``init_from``.
    """
    model = _build(problem, _overrides(settings, method=method, **arguments))
    for key in sorted(
        model.recipe.typed - {"trainer.max_steps", "trainer.precision", "trainer.compile"}
    ):
        if key.split(".")[0] in ("trainer", "callbacks", "dry_run"):
            warn(f"build() makes no Trainer, so {key} does nothing. Give it to your own Trainer.")
    if model.recipe.tolerance:
        raise InputError("tolerance takes several models in turn. Use solve(), or set effort.")
    return model


def evaluate(model: Method) -> Solution:
    """Return what a model from `build` has learnt so far, with its scores and its history."""
    history = companion_of(model).rows()
    with cpu_tuning(threads=1):
        return scorer_of(model).final(model, history)


def _overrides(settings: Mapping[str, Any] | None, steps: Any = None, **arguments: Any) -> Config:
    """Join the arguments and the settings. Where both set a thing, the argument is used."""
    merged = dict(settings or {})
    for key, value in {**arguments, "trainer.max_steps": steps}.items():
        if value is None or (key in merged and value == DEFAULT_ARGUMENTS.get(key)):
            continue
        if (other := merged.get(key, value)) != value:
            warn(f"{key} is {value!r} as an argument and {other!r} in settings. Using {value!r}.")
        merged[key] = value
    return merged


def _build(problem: Problem | str, given: Config) -> Method:
    if not isinstance(problem, Problem | str):
        raise InputError(f"The problem must be a wepinn.Problem or a name, not {problem!r}.")
    problem = Problem.named(problem) if isinstance(problem, str) else problem
    overrides = {key.lstrip("+"): value for key, value in given.items()}
    source = overrides.pop("init_from", None)
    # Classes and modules cannot pass through OmegaConf.
    objects = {
        group: overrides.pop(key)
        for group in ("method", "network", "optimizer")
        for key in (f"{group}._target_", group)
        if not isinstance(overrides.get(key, ""), str)
    }
    composed = compose_training(overrides)
    kind = locate(objects.get("method", composed.method._target_), Method)
    config = resolve(composed, problem.law, problem.has_sensors, kind)
    for group, part in objects.items():
        config[group]["_target_"] = part
    typed = {*overrides, *flatten(overrides)}
    config, unread = without_unread(config, training_settings(overrides), typed)
    for key, nearest in unread.items():
        if not any(re.match(rf"\++{re.escape(key)}(\.|$)", name) for name in given):
            raise InputError(f"Cannot set {key!r}: nothing reads it. The nearest key is {nearest}.")
        warn(f"Nothing reads {key}. The nearest key is {nearest}.")
    if config["trainer"]["devices"] != 1:
        raise InputError(
            "solve() runs on one device. To shard a run, use the command line or your own Trainer."
        )
    with cpu_tuning(threads=1):
        model = build_method(problem, config, overrides)
        if source is not None:
            load_weights(model, source)
    return model


def _train(model: Method, progress: bool) -> bool:
    """Train ``model``, and return False if that was interrupted."""
    config = model.recipe.config
    # Scoring takes time, so here it is done during training only on request.
    is_scored = "trainer.evaluations" in model.recipe.typed
    evaluations = config["trainer"]["evaluations"] if is_scored else 0
    callbacks = [ScoreLogger(evaluations), *own_callbacks(config)]
    with cpu_tuning(threads=1):
        warn_if_long(model)
        scorer_of(model)  # so that a fault in the reference shows before training
        try:
            fit(model, config, callbacks, StepBar() if progress else None)
        except KeyboardInterrupt:
            warn(
                f"Interrupted at step {model.global_step:,} of {model.planned_steps:,}. This "
                "solution is what was trained until then; pass it as init_from to train on."
            )
            return False
    return True

"""The Python API: build, train and judge a model in this process, with no files, Hydra or W&B."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from torch import nn

from wepinn.errors import InputError, true_or_false, warn
from wepinn.methods.base import Method
from wepinn.problems.problem import Problem
from wepinn.solution.layout import Layout
from wepinn.solution.solution import Solution
from wepinn.solution.verdict import statement
from wepinn.training import starting
from wepinn.training.arithmetic import cpu_tuning, keep_freed_memory
from wepinn.training.companion import companion_of
from wepinn.training.fitting import build_method, fit
from wepinn.training.monitors import ProgressBar, ScoreLogger
from wepinn.training.parts import own_callbacks
from wepinn.training.planning import describe_plan, warn_if_long
from wepinn.training.scoring import scorer_of
from wepinn.training.settings import (
    TRAINING_GROUPS,
    Config,
    compose_training,
    default_settings,
    resolve,
)
from wepinn.training.targets import locate
from wepinn.training.tolerance import converge, efforts_for, seed_at
from wepinn.training.unread import without_unread

OWN_PARTS = ("method", "network", "optimizer")
DEFAULT_ARGUMENTS = {"method": "wepinn", "recipe": "fast", "seed": 0}


def build(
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
) -> Method:
    """A LightningModule for your own Trainer. The arguments are those of `solve`."""
    arguments: Config = {
        "method": method,
        "recipe": recipe,
        "trainer.max_steps": steps,
        "seed": seed,
    }
    arguments |= {"network": network, "optimizer": optimizer, "init_from": init_from}
    for key in settings or {}:
        group = key.lstrip("+").split(".")[0]
        if group in ("trainer", "callbacks", "dry_run") and not key.endswith(
            (".max_steps", ".precision")
        ):
            warn(f"build() makes no Trainer, so {key} does nothing. Give it to your own Trainer.")
    model = _build(_as_problem(problem), arguments, settings or {})
    if efforts_for(model):
        raise InputError("tolerance takes several models in turn. Use solve(), or set effort.")
    return model


def evaluate(model: Method) -> Solution:
    """What a model from `build` has learnt so far, with its scores, diagnostics and history."""
    history = companion_of(model).rows()
    with cpu_tuning(threads=1):
        return scorer_of(model).final(model, history)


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
    arguments: Config = {
        "method": method,
        "recipe": recipe,
        "trainer.max_steps": steps,
        "seed": seed,
    }
    arguments |= {"network": network, "optimizer": optimizer, "init_from": init_from}
    problem, settings = _as_problem(problem), dict(settings or {})
    model = _build(problem, arguments, settings)
    config, efforts = model.recipe.config, efforts_for(model)
    if true_or_false("dry_run", config["dry_run"]):
        print(describe_plan(model))
        return Solution(model.field, Layout.of(problem), diagnostics={"unsolved_time": 1.0})
    # Scoring takes time, so here it is done during training only on request.
    evaluations = config["trainer"]["evaluations"] if "trainer.evaluations" in settings else 0
    is_whole, solution = _train(model, evaluations, progress), evaluate(model)

    def solve_at(effort: float) -> Solution | None:
        if effort == efforts[0]:
            return solution
        level = {"effort": effort, "seed": seed_at(effort, efforts, model.recipe.seed)}
        finer = _build(problem, arguments | {"seed": None}, settings | level)
        return evaluate(finer) if _train(finer, evaluations, progress) else None

    if is_whole and (best := converge(efforts, config["tolerance"], solve_at)):
        solution = best.solution
    if solution.failed_checks:
        warn(f"{statement(solution.failed_checks)} {solution.advice}")
    return solution


def _train(model: Method, evaluations: int, progress: bool) -> bool:
    """Whether training has come to its end, and was not interrupted."""
    config = model.recipe.config
    callbacks = [ScoreLogger(evaluations), *own_callbacks(config)]
    with cpu_tuning(threads=1):
        warn_if_long(model)
        scorer_of(model)  # so that a fault in the reference shows before training
        try:
            fit(model, config, callbacks, ProgressBar() if progress else None)
        except KeyboardInterrupt:
            warn(
                f"Interrupted at step {model.global_step:,} of {model.planned_steps:,}. This "
                "solution is what was trained until then; pass it as init_from to train on."
            )
            return False
    return True


def _as_problem(problem: Problem | str) -> Problem:
    if not isinstance(problem, Problem | str):
        raise InputError(f"The problem must be a wepinn.Problem or a name, not {problem!r}.")
    return Problem.named(problem) if isinstance(problem, str) else problem


def _build(problem: Problem, arguments: Config, settings: Mapping[str, Any]) -> Method:
    overrides = _merged(arguments, {key.lstrip("+"): value for key, value in settings.items()})
    source = overrides.pop("init_from", None)
    # Classes and modules cannot pass through OmegaConf.
    objects = {}
    for group in OWN_PARTS:
        for key in (f"{group}._target_", group):
            if not isinstance(overrides.get(key, ""), str):
                objects[group] = overrides.pop(key)
    labels = [key.lstrip("+") for key in settings if key.startswith("+")]
    composed = compose_training(overrides, labels)
    kind = locate(objects.get("method", composed.method._target_), Method)
    config = resolve(composed, problem.law, problem.has_sensors, kind)
    for group, part in objects.items():
        config[group]["_target_"] = part
    choices = {group: overrides[group] for group in TRAINING_GROUPS if group in overrides}
    config, unread = without_unread(config, default_settings(choices), overrides)
    for key, nearest in unread.items():
        if not any(f"{label}.".startswith(f"{key}.") for label in labels):
            raise InputError(f"Cannot set {key!r}: nothing reads it. The nearest key is {nearest}.")
        warn(f"Nothing reads {key}. The nearest key is {nearest}.")
    if config["trainer"]["devices"] != 1:
        raise InputError(
            "solve() runs on one device. To shard a run, use the command line or your own Trainer."
        )
    keep_freed_memory()
    with cpu_tuning(threads=1):
        model = build_method(problem, config, overrides)
        if source is not None:
            starting.init_from(source, model)
    return model


def _merged(arguments: Config, settings: Config) -> Config:
    """Arguments that were given, and settings. Where both name a thing, say which is used."""
    merged = {key: value for key, value in arguments.items() if value is not None}
    for key, value in settings.items():
        given = merged.get(key)
        if given is None or given == value or given == DEFAULT_ARGUMENTS.get(key):
            merged[key] = value
            continue
        if key in ("recipe", "seed"):
            merged[key] = value
        warn(f"{key} is {given!r} as an argument and {value!r} in settings. Using {merged[key]!r}.")
    return merged

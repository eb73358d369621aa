"""Builds a method from settings and trains it. The command line and `solve` both come here."""

import logging
import signal
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar

from wepinn.errors import true_or_false, warn
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.training import first_sensor_setup
from wepinn.marching.setup import Setup
from wepinn.methods.base import Method
from wepinn.problems.problem import Problem
from wepinn.recipe import Recipe
from wepinn.scaling.window import Window
from wepinn.seeding import seeded
from wepinn.training.arithmetic import cpu_tuning
from wepinn.training.companion import Companion
from wepinn.training.devices import choose_devices, hide_unusable_cuda, threads_for
from wepinn.training.machine import Reserve, whole_machine
from wepinn.training.memory import check_jacobian, check_weights
from wepinn.training.parts import own_network, own_optimizer
from wepinn.training.settings import Config
from wepinn.training.targets import instantiate, locate
from wepinn.training.trainer_options import (
    QUIET,
    check_trainer,
    in_double_precision,
    lightning_options,
    with_environment,
)
from wepinn.weakform.sharding import Shard

# What Lightning may still say: only what a user's callback or profiler was asked to.
LOG_LEVELS = {
    "lightning.pytorch": logging.ERROR,
    "lightning.fabric": logging.ERROR,
    "lightning.pytorch.callbacks": logging.INFO,
    "lightning.pytorch.profilers": logging.INFO,
}


def build_method(
    problem: Problem,
    config: Config,
    asked: Collection[str] = (),
    rank: int = 0,
    reserve: Reserve = whole_machine,
) -> Method:
    """Check every training setting, and return the method in its working precision.

    ``asked`` holds the keys that the user has set, as against the defaults in ``config``.
    """
    hide_unusable_cuda()
    with _quiet_lightning():
        check_trainer(config)
    devices = config["trainer"]["devices"]
    kind = locate(config["method"]["_target_"], Method)
    unread = kind.unread_setting_groups
    if idle := sorted(key for key in asked if key in unread or key.split(".")[0] in unread):
        warn(f"method={kind.name} does not read {', '.join(idle)}.")
    parts = own_network(config, asked), own_optimizer(config, asked)
    recipe = Recipe.from_config(config, asked, *parts)
    check_weights(recipe, devices)
    method = assemble(kind, problem, recipe, Shard(rank, devices))
    method = method.double() if in_double_precision(config) else method.float()
    check_jacobian(method)
    choose_devices(method, rank, reserve)
    if recipe.optimizer.own:
        method.configure_optimizers()  # so that it refuses its settings now
    method.companions.append(Companion())
    return method


def assemble(kind: type[Method], problem: Problem, recipe: Recipe, shard: Shard) -> Method:
    """Plan the run, and build the method on its first window."""
    settings = dict(recipe.config["method"])
    fronts = true_or_false("method.fronts", settings.pop("fronts", kind.takes_fronts))
    recipe = replace(recipe, fronts=fronts)
    if isinstance(problem, SensorProblem):
        setup = first_sensor_setup(problem, recipe, shard)
    else:
        controller = kind.controller_type(problem, recipe, shard.size, kind.holds_jumps)
        setup = Setup(controller, Window(problem, controller.plan[0]), shard)
    with seeded(setup.seed):
        return instantiate(kind, settings, setup)


def fit(
    method: Method,
    config: Config,
    callbacks: Sequence[Callback],
    bar: Callback | None = None,
    resume_from: Path | None = None,
    **options: Any,
) -> None:
    """Train, under the progress ``bar`` unless the user has one. ``options`` go to the Trainer."""
    given = lightning_options(config)
    own_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    callbacks = [*callbacks, *method.companions]
    if bar and config["trainer"]["progress_bar"] and "enable_progress_bar" not in given:
        callbacks = callbacks if own_bar else [bar, *callbacks]
    plugins = with_environment(given.pop("plugins", None), options.pop("environment", None))
    plugins += options.pop("plugins", [])
    settings: Config = {
        **QUIET,
        "accelerator": config["trainer"]["accelerator"],
        "devices": config["trainer"]["gpus"] or config["trainer"]["devices"],
        "max_steps": method.planned_steps if method.recipe.steps_are_total else -1,
        "max_epochs": -1,
        "logger": False,
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        "enable_progress_bar": own_bar,
    }
    with _quiet_lightning(), cpu_tuning(threads_for(method)), _plain_interrupts():
        trainer = Trainer(callbacks=callbacks, plugins=plugins, **(settings | options | given))
        trainer.fit(method, ckpt_path=resume_from, weights_only=True)


@contextmanager
def _plain_interrupts() -> Iterator[None]:
    """Lightning answers Ctrl-C by ignoring it from then on and exiting, which suits no notebook."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as error:
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, handler)
        raise error.__context__ from None


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hide Lightning's advice on data loaders and hardware, none of which applies here."""
    loggers = [logging.getLogger(name) for name in LOG_LEVELS]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        for logger in loggers:
            logger.setLevel(LOG_LEVELS[logger.name])
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)

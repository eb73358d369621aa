"""Builds a method from settings and trains it. The command line and `solve` both come here."""

import logging
import signal
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment
from pydantic import Field

from wepinn.errors import InputError, true_or_false, warn
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.training import first_sensor_setup
from wepinn.marching.effort import JACOBIAN_WEIGHTS
from wepinn.marching.setup import Setup
from wepinn.methods.base import Method
from wepinn.problems.problem import Problem
from wepinn.recipe import Number, Recipe, Switch, Whole, checked
from wepinn.scaling.window import Window
from wepinn.seeding import seeded
from wepinn.traffic.correction import first_road_setup
from wepinn.training.arithmetic import cpu_tuning, keep_freed_memory
from wepinn.training.companion import Companion, check_arithmetic
from wepinn.training.devices import (
    check_weights,
    choose_compiling,
    choose_devices,
    hide_unusable_cuda,
    threads_for,
)
from wepinn.training.machine import Reserve, whole_machine
from wepinn.training.parts import own_network_and_optimizer
from wepinn.training.settings import Config
from wepinn.training.targets import arguments_for, instantiate, keywords_of, locate, prepare
from wepinn.weakform.sharding import Shard

QUIET = {"enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
NO_LOOP = "there is no validation or test loop; trainer.evaluations says how often a run is scored"
NO_DATA = "every step takes the whole grid, and there is no data set; set trainer.max_steps"
# By the reason, the Trainer's arguments that can have no effect, with a value that asks for none.
REFUSED: dict[str, Config] = {
    "loggers are chosen with logger=NAME or ++logger._target_=": {"logger": None},
    "callbacks are added with +callbacks.NAME._target_=": {"callbacks": None},
    "a run keeps its own history and checkpoint": {"enable_checkpointing": None, "barebones": 0},
    "a run is sharded over the devices of one machine": {"num_nodes": 1},
    "it would leave no run to record; use recipe=smoke": {"fast_dev_run": 0},
    NO_DATA: {"limit_train_batches": None, "overfit_batches": 0, "use_distributed_sampler": 0}
    | {"reload_dataloaders_every_n_epochs": 0},
    NO_LOOP: {"val_check_interval": None, "check_val_every_n_epoch": None, "inference_mode": 0}
    | {f"limit_{stage}_batches": 0 for stage in ("val", "test", "predict")}
    | {"num_sanity_val_steps": 0},
}
# Lightning may still say what a user's callback or profiler was asked to.
LOG_LEVELS = {
    "lightning.pytorch": logging.ERROR,
    "lightning.fabric": logging.ERROR,
    "lightning.pytorch.callbacks": logging.INFO,
    "lightning.pytorch.profilers": logging.INFO,
}


@dataclass(frozen=True)
class TrainerSettings:
    """The schema of the ``trainer`` group. Its other keys are checked by Lightning's Trainer."""

    accelerator: Literal["auto", "cpu", "cuda", "gpu"]
    devices: Annotated[Whole, Field(ge=1, le=64)]
    strategy: Literal["auto", "ddp"]
    threads: Annotated[Whole, Field(ge=1, le=1024)] | Literal["auto"]
    compile: Switch | Literal["auto"]
    checkpoint_seconds: Number
    evaluations: Whole
    progress_bar: Switch
    max_epochs: Annotated[Whole, Field(ge=1)] | Literal[-1] | None = None
    min_epochs: Whole | None = None
    min_steps: Whole | None = None
    log_every_n_steps: Whole | None = None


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
    keep_freed_memory()
    hide_unusable_cuda()
    trainer = config["trainer"]
    _check_trainer(trainer)
    kind = locate(config["method"]["_target_"], Method)
    unread = kind.unread_setting_groups
    if idle := sorted(key for key in asked if key in unread or key.split(".")[0] in unread):
        warn(f"method={kind.name} does not read {', '.join(idle)}.")
    recipe = Recipe.from_config(config, asked, **own_network_and_optimizer(config, asked))
    check_weights(recipe, trainer["devices"])
    method = assemble(kind, problem, recipe, Shard(rank, trainer["devices"]))
    is_double = str(trainer.get("precision")) in ("64", "64-true")
    method = method.double() if is_double else method.float()
    weights = sum(weight.numel() for weight in method.network.parameters())
    if recipe.finish == "gauss_newton" and weights > JACOBIAN_WEIGHTS:
        raise InputError(
            f"{weights:,} are too many weights for finish=gauss_newton, which keeps a row of them "
            f"for every box. Use finish=lbfgs, or a network with at most {JACOBIAN_WEIGHTS:,}."
        )
    choose_devices(method, rank, reserve)
    choose_compiling(method)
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
        setup = (first_road_setup if problem.road else first_sensor_setup)(problem, recipe, shard)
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
    trainer = config["trainer"]
    given = _lightning_arguments(trainer, options.pop("environment", None))
    given["plugins"] += options.pop("plugins", [])
    own_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    shows_bar = trainer["progress_bar"] and not own_bar and "enable_progress_bar" not in given
    ours = {
        "callbacks": [*([bar] if bar and shows_bar else []), *callbacks, *method.companions],
        "accelerator": trainer["accelerator"],
        "devices": trainer["gpus"] or trainer["devices"],
        "max_steps": method.planned_steps if method.recipe.steps_are_total else -1,
        "max_epochs": -1,
        "logger": False,
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        "enable_progress_bar": own_bar,
    }
    handler = signal.getsignal(signal.SIGINT)
    with _quiet_lightning(), cpu_tuning(threads_for(method)):
        try:
            arguments: Config = QUIET | ours | options | given
            Trainer(**arguments).fit(method, ckpt_path=resume_from, weights_only=True)
        except SystemExit as error:
            # Lightning answers Ctrl-C by ignoring it from then on and exiting, even in a notebook.
            if not isinstance(error.__context__, KeyboardInterrupt):
                raise
            signal.signal(signal.SIGINT, handler)
            raise error.__context__ from None


def _check_trainer(trainer: Config) -> None:
    """Refuse what cannot take effect, before anything is trained. Counts become ints."""
    ours = vars(checked(TrainerSettings, trainer, "trainer."))
    trainer |= {key: value for key, value in ours.items() if key in trainer}
    for reason, harmless in REFUSED.items():
        for key, value in harmless.items():
            if trainer.pop(key, None) not in (None, value):
                raise InputError(f"trainer.{key} cannot take effect: {reason}.")
    trial = QUIET | {"accelerator": "cpu", "logger": False} | _lightning_arguments(trainer)
    with _quiet_lightning():
        check_arithmetic(prepare(Trainer, trial)())


def _lightning_arguments(trainer: Config, environment: Any = None) -> Config:
    """Return the arguments that the user has added for Lightning, with a list of ``plugins``.

    A fixed environment keeps Lightning from taking over a SLURM job, or judging its tasks.
    """
    names = (keywords_of(Trainer) or set()) - {"accelerator", "devices", "strategy", "max_steps"}
    given = arguments_for(Trainer, {key: trainer[key] for key in names & trainer.keys()})
    plugins = given.get("plugins") or []
    plugins = plugins if isinstance(plugins, list) else [plugins]
    return given | {"plugins": [*plugins, environment or LightningEnvironment()]}


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hide Lightning's advice on data loaders and hardware, none of which applies here."""
    with warnings.catch_warnings(), ExitStack() as restore:
        warnings.filterwarnings("ignore", module=r"lightning\.")
        for logger in map(logging.getLogger, LOG_LEVELS):
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(LOG_LEVELS[logger.name])
        yield

"""Builds a method from settings and trains it. The command line and `solve` both come here."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import repeat
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment

from wepinn.errors import finite_number, one_of, whole_number
from wepinn.methods.base import Method
from wepinn.methods.recipe import Recipe
from wepinn.methods.setup import Setup
from wepinn.methods.sharding import Shard
from wepinn.problems.problem import Problem
from wepinn.training.cpu import cpu_tuning
from wepinn.training.devices import accelerator, check_devices
from wepinn.training.settings import Config
from wepinn.training.targets import instantiate, locate

AVAILABLE_THREADS = torch.get_num_threads()
WORK_FOR_THREADS = 1e8  # points times weights


def build_method(
    problem: Problem, config: Config, kind: type[Method] | None = None, rank: int = 0
) -> Method:
    """Check every training setting, and return the method in single precision."""
    trainer = config["trainer"]
    devices = whole_number("trainer.devices", trainer["devices"], 1, 64)
    if trainer["threads"] != "auto":
        whole_number("trainer.threads", trainer["threads"], 1, 1024)
    one_of("trainer.strategy", trainer["strategy"], ("auto", "ddp"))
    whole_number("trainer.evaluations", trainer["evaluations"], 0)
    finite_number("trainer.checkpoint_seconds", trainer["checkpoint_seconds"])
    check_devices(config)
    kind = kind or locate(config["method"]["_target_"], Method)
    setup = Setup(problem, Recipe.from_config(config), Shard(rank, devices))
    return instantiate(kind, config["method"], setup).float()


def fit(
    method: Method,
    config: Config,
    callbacks: Sequence[Callback],
    resume_from: Path | None = None,
    **options: Any,
) -> None:
    """Train for one long epoch. ``options`` go to Lightning's Trainer."""
    # A fixed environment keeps Lightning from taking over a SLURM job that submitit manages.
    plugins = [*options.pop("plugins", []), options.pop("environment", LightningEnvironment())]
    with _quiet_lightning(), cpu_tuning(_threads(method, config["trainer"])):
        trainer = Trainer(
            accelerator=accelerator(config),
            devices=config["trainer"]["devices"],
            max_steps=method.recipe.steps,
            callbacks=list(callbacks),
            plugins=plugins,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            **{"logger": False, **options},
        )
        trainer.fit(method, repeat(0), ckpt_path=resume_from, weights_only=True)


def _threads(method: Method, trainer: Config) -> int:
    """A small step loses as much to keeping threads in time as it gains from them."""
    if trainer["threads"] != "auto":
        return trainer["threads"]
    work = method.batch_at(0).volumes.numel() * sum(p.numel() for p in method.parameters())
    return max(AVAILABLE_THREADS // trainer["devices"], 1) if work > WORK_FOR_THREADS else 1


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hide Lightning's advice on data loaders and hardware, none of which applies here."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)

"""A job's ranks above zero. They train in step with rank zero, and write nothing."""

import warnings
from collections.abc import Callable, Collection
from pathlib import Path

import torch.distributed as distributed

from wepinn.cli.folder import RunFolder
from wepinn.cli.processes import STOP_SIGNALS
from wepinn.cli.ranks import ddp_options
from wepinn.cli.resuming import Start
from wepinn.training.arithmetic import cpu_tuning, keep_freed_memory
from wepinn.training.checkpoints import Checkpointer
from wepinn.training.fitting import build_method, fit
from wepinn.training.monitors import ScoreLogger
from wepinn.training.parts import own_callbacks
from wepinn.training.problems import build_problem
from wepinn.training.settings import Config


def prepare_rank(
    config: Config, asked: Collection[str], folder: Path, start: Start, rank: int, port: int
) -> Callable[[], None]:
    """Build this rank's method, and return the function that trains it."""
    keep_freed_memory()
    warnings.simplefilter("ignore")  # rank zero gives the same ones
    with cpu_tuning(threads=1):
        method = build_method(build_problem(config), config, asked, rank)
        if start.weights:
            start.weights.load_into(method)
    checkpointer = Checkpointer(RunFolder(folder).checkpoint, float("inf"), STOP_SIGNALS)
    # The user's callbacks vote across ranks, and may monitor a score.
    callbacks = [ScoreLogger(0), *own_callbacks(config, folder), checkpointer]
    options = ddp_options(rank, port) | {"default_root_dir": folder}

    def train() -> None:
        fit(method, config, callbacks, None, start.checkpoint, **options)
        distributed.destroy_process_group()

    return train

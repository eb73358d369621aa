"""The loggers of one job: always the CSV history, then W&B or the user's own."""

import os
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, cast

from lightning.pytorch.loggers import Logger

from wepinn.console import log
from wepinn.experiments.request import Request
from wepinn.launch.imports import without_collections
from wepinn.launch.remote import Remote
from wepinn.tracking.history import HistoryLogger, PlainLogger
from wepinn.tracking.wandb_names import checked_settings
from wepinn.tracking.wandb_run import WandbRun
from wepinn.training.settings import Config, flatten


class WandbLogger(PlainLogger):
    """W&B takes seconds to start, so if it can be ``apart``, it starts while we train."""

    def __init__(self, start: Callable[[], WandbRun], apart: bool) -> None:
        with without_collections():
            self.run = cast(WandbRun, Remote(start)) if apart else start()

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        self.run.log_metrics(metrics, step)

    def finish(self, exit_code: int) -> None:
        self.run.finish(exit_code)
        if isinstance(self.run, Remote) and not self.run.close():
            log.warning("Warning: W&B's process died. The whole history is in history.csv.")


class JobLoggers:
    def __init__(
        self,
        history: HistoryLogger,
        own: list[Callable[[], Logger]],
        request: Request,
        config: Config,
        labels: dict[str, Any],
    ) -> None:
        self.own, self.wandb = [make() for make in own], None
        for logger in self.own:
            logger.log_hyperparams(config)
        self.all: list[Logger] = [*self.own, history]
        if settings := wandb_settings(config, request):
            facts = {key.replace(".", "_"): value for key, value in labels.items()}
            run = request.title(), request.sweep, {**facts, "settings": config}
            start = partial(
                WandbRun, request.folder, settings, *run, os.getpid(), history.numbers()
            )
            self.wandb = WandbLogger(start, apart=not _may_use_wandb(config))
            self.all.append(self.wandb)

    def log_result(self, values: dict[str, float], picture: Path, step: int) -> None:
        for logger in self.all:
            logger.log_metrics(values, step)
        if self.wandb:
            self.wandb.run.log_picture(picture, step)

    def finish(self, exit_code: int) -> None:
        for logger in self.own:
            logger.finalize("failed" if exit_code else "success")
        if self.wandb:
            self.wandb.finish(exit_code)


def wandb_settings(config: Config, request: Request) -> Config | None:
    """Checked, if the job logs to W&B."""
    settings = config["logger"]
    if "_target_" in settings or settings["kind"] != "wandb":
        return None
    return checked_settings(settings, request.overrides)


def _may_use_wandb(config: Config) -> bool:
    """A user's own part may log to ``wandb.run``, which must then be in this process."""
    targets = [value for key, value in flatten(config).items() if key.endswith("._target_")]
    return "wandb" in sys.modules or not all(str(t).startswith("wepinn.") for t in targets)

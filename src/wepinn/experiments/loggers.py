"""The loggers of one job: always the CSV history, then W&B or the user's own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from wepinn.console import log
from wepinn.experiments.request import Request
from wepinn.launch.imports import without_collections
from wepinn.tracking.history import HistoryLogger
from wepinn.tracking.wandb_logger import WandbLogger
from wepinn.training.settings import Config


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
        settings = config["logger"]
        if "_target_" not in settings and settings["kind"] == "wandb":
            facts = {key.replace(".", "_"): value for key, value in labels.items()}
            run = request.title(), request.sweep, {**facts, "settings": config}
            with without_collections():
                self.wandb = WandbLogger(request.folder, settings, *run)
            self.all.append(self.wandb)

    def log_result(self, values: dict[str, float], picture: Path, step: int) -> None:
        for logger in self.all:
            logger.log_metrics(values, step)
        if self.wandb:
            self.wandb.log_picture(picture, step)

    def finish(self, exit_code: int) -> None:
        for logger in self.own:
            logger.finalize("failed" if exit_code else "success")
        if self.wandb and (where := self.wandb.finish(exit_code)):
            log.info("W&B: %s", where)

"""The loggers of one job: always the CSV history, then W&B or the user's own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from wepinn.cli.processes import without_collections
from wepinn.cli.request import Request
from wepinn.training.history import HistoryLogger
from wepinn.training.settings import Config
from wepinn.training.wandb_run import WandbRun, checked_settings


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
            with without_collections():
                self.wandb = WandbRun(request.folder, settings, *run, history.numbers())
            self.all.append(self.wandb)

    def log_result(self, values: dict[str, float], picture: Path, step: int) -> None:
        for logger in self.all:
            logger.log_metrics(values, step)
        if self.wandb:
            self.wandb.log_picture(picture, step)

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

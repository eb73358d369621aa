"""A job as one Weights & Biases run, which carries on after a resume."""

import netrc
import os
import secrets
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from wepinn.console import log, shown
from wepinn.files import write_text
from wepinn.tracking.history import PlainLogger


class WandbLogger(PlainLogger):
    """Lightning's own logger merges a sweep's jobs, may prompt, and lets W&B's errors through."""

    def __init__(
        self,
        folder: Path,
        settings: dict[str, Any],
        name: str,
        group: str | None,
        config: dict[str, Any],
    ) -> None:
        self.run: Any = None
        self.mode: Any
        self.warned = False
        mode = settings["mode"]
        if mode == "auto":
            mode = os.environ.get("WANDB_MODE") or "online"
        if mode == "online" and not logged_in():
            mode = "offline"
        # A deleted run's id can never be used again, so it is random rather than a config hash.
        id_file = folder / "wandb_id.txt"
        if not id_file.exists():
            write_text(id_file, secrets.token_hex(6))
        for self.mode in dict.fromkeys([mode, "offline"]):
            with self._guard():
                import wandb

                self.run = wandb.init(
                    id=id_file.read_text(encoding="utf-8").strip(),
                    resume="allow" if self.mode == "online" else None,
                    mode=self.mode,
                    dir=folder,
                    name=name,
                    group=group,
                    config=config,
                    **{key: settings[key] for key in ("project", "entity", "tags")},
                    settings=wandb.Settings(
                        silent=True, console="off", init_timeout=30, finish_timeout=60
                    ),
                )
                # Our own step axis: W&B's drops the steps that a resumed run repeats.
                self.run.define_metric("*", step_metric="step")
                break

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        if self.run is not None:
            with self._guard():
                self.run.log({**metrics, "step": step})

    def log_picture(self, path: Path, step: int) -> None:
        if self.run is not None:
            with self._guard():
                import wandb

                self.log_metrics({"solution": wandb.Image(str(path))}, step)

    def finish(self, exit_code: int) -> str | None:
        """Close the run, and say where it is."""
        if self.run is not None:
            with self._guard():
                folder, url = Path(self.run.dir).parent, self.mode == "online" and self.run.url
                self.run.finish(exit_code=exit_code)
                upload = f"offline; to upload it: wandb sync {shlex.quote(shown(folder))}"
                return url or (upload if self.mode == "offline" else None)
        return None

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self.warned:
                log.warning(
                    "Warning: W&B failed (%s). The run carries on, with history.csv.", error
                )
            self.warned = True


def logged_in() -> bool:
    """Whether W&B has credentials. Asking W&B itself could prompt."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False

"""A job as one Weights & Biases run, which carries on after a resume.

It uses only W&B's documented API, since the rest changes from one release to the next.
"""

import math
import os
import secrets
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from wepinn.console import log, shown
from wepinn.files import write_text
from wepinn.tracking.history import PlainLogger
from wepinn.tracking.wandb_names import tags_in
from wepinn.tracking.wandb_parts import OnlineRows, Row, close_offline_part, offline_rows

UPLOADING_MODES = ("online", "run", "shared")


class WandbRun(PlainLogger):
    """A logger for W&B. Lightning's own merges a sweep's jobs, may prompt, and lets errors through.

    A resumed run passes its ``history`` so far. Of that, and of the steps that the run repeats, W&B
    gets only what it lacks.
    """

    def __init__(
        self,
        folder: Path,
        settings: dict[str, Any],
        name: str,
        group: str | None,
        config: dict[str, Any],
        history: Sequence[Row] = (),
    ) -> None:
        self.run: Any = None
        self.folder, self.warned = folder, False
        self.row: Row = {}
        """What has been logged at the latest step, and is not yet sent."""
        self.held: dict[int, Row] = {}
        """By step, what W&B has from earlier attempts."""
        self.logged: list[Row] = []
        self.online_rows = OnlineRows(folder / "wandb")
        with self._guard():
            self._hold(offline_rows(folder / "wandb"))
        id_file = folder / "wandb_id.txt"
        if os.environ.get("WANDB_SWEEP_ID") and os.environ.get("WANDB_RUN_ID"):
            write_text(id_file, os.environ["WANDB_RUN_ID"])  # the agent's choice
        elif not id_file.exists():
            # A deleted run's id can never be used again, so it is random rather than a config hash.
            write_text(id_file, secrets.token_hex(6))
        options = {
            "id": id_file.read_text(encoding="utf-8").strip(),
            "name": name,
            "group": group,
            "config": config,
            "project": settings["project"],
            "entity": settings["entity"],
            "tags": tags_in(settings["tags"]),
        }
        with self._guard():
            self._start(_mode(settings["mode"]), options)
        if self.run is None:
            with self._guard():
                _end_service()  # until then, the failed attempt holds the id
                self._start("offline", options)
        for row in history:
            self.log_metrics({k: v for k, v in row.items() if k != "seconds"}, row["step"])

    def _start(self, mode: Any, options: dict[str, Any]) -> None:
        import wandb

        # Offline too, `resume` makes a part add to the run's history rather than replace it.
        self.run = wandb.init(
            mode=mode,
            resume="allow",
            dir=self.folder,
            settings=wandb.Settings(silent=True, console="off", init_timeout=30, finish_timeout=60),
            **options,
        )
        # Our own step axis: W&B's drops the steps that a resumed run repeats.
        self.run.define_metric("*", step_metric="step")
        if self._is_online():
            self.run.log({}, commit=False)  # until something is logged, a resumed run's step is 0
        self._hold(self.online_rows.arrived(self.run.step if self._is_online() else math.inf))

    def _is_online(self) -> bool:
        """In shared mode W&B does not number the rows, so we cannot ask which have arrived."""
        return self.run.settings.mode in ("online", "run")

    def _hold(self, rows: Sequence[Row]) -> None:
        for row in rows:
            self.held.setdefault(row["step"], {}).update(row)

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        """What is logged at one step makes one row."""
        if step != self.row.get("step"):
            self._send_row()
        self.row |= {**metrics, "step": step}

    def _send_row(self) -> None:
        row, self.row = self.row, {}
        held = self.held.get(row.get("step", -1), {})
        news = {key: value for key, value in row.items() if held.get(key) != value}
        # A step that is repeated differs only in its time.
        if self.run is not None and news.keys() - (held.keys() & {"train_seconds"}):
            with self._guard():
                self.logged.append({k: v for k, v in row.items() if isinstance(v, int | float)})
                if self._is_online():
                    self.online_rows.add(self.run.step, self.logged[-1])
                self.run.log({**news, "step": row["step"]})

    def log_picture(self, path: Path, step: int) -> None:
        if self.run is not None:
            with self._guard():
                import wandb

                self.log_metrics({"solution": wandb.Image(str(path))}, step)

    def finish(self, exit_code: int) -> None:
        """Close the run, and say where it is."""
        if self.run is None:
            return
        self._send_row()
        places = []
        with self._guard():
            url = None if self.run.offline or self.run.disabled else self.run.url
            part = Path(self.run.dir).parent
            self.run.finish(exit_code=exit_code)
            if url:
                places.append(url)
            # Until the service has ended, it may still be writing.
            if _end_service() and self.run.offline:
                close_offline_part(part, self.logged)
            # Each resume adds a part, and syncing their folder uploads them all.
            if not self.run.disabled and _awaits_upload(parts := part.parent):
                state = "earlier steps are offline" if url else "offline"
                places.append(f"{state}; to upload it: wandb sync {shlex.quote(shown(parts))}")
        _end_service()  # also after an error, since SLURM kills what outlasts a job
        if places:
            log.info("W&B: %s", "; ".join(places))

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


def _end_service() -> bool:
    """Stop W&B's background process, and return whether it ended cleanly."""
    import wandb

    with suppress(SystemExit, OSError):  # its ways to say that the service had died
        wandb.teardown()
        return True
    wandb.run = None  # a run that could not be finished would pass for the current one
    return False


def logged_in() -> bool:
    """Return whether W&B has credentials for its host, without asking the user or the host."""
    import wandb

    wandb.setup(wandb.Settings(silent=True, mode="online"))
    return wandb.login(prompt=False, verify=False)


def _mode(asked: Any) -> str:
    """Return the mode for a run. One that uploads would prompt for a login if there were none.

    ``auto`` follows ``wandb offline``, ``wandb disabled`` and ``WANDB_MODE``.
    """
    import wandb

    mode = wandb.setup(wandb.Settings(silent=True)).settings.mode if asked == "auto" else asked
    return "offline" if mode in UPLOADING_MODES and not logged_in() else mode


def _awaits_upload(parts: Path) -> bool:
    files = parts.glob("offline-run-*/*.wandb")
    return any(not file.with_suffix(".wandb.synced").exists() for file in files)

"""A job as one Weights & Biases run, which carries on after a resume."""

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
from wepinn.tracking.wandb_names import tags_in
from wepinn.tracking.wandb_parts import Row, SentRows, offline_rows


class WandbRun:
    """Lightning's own logger merges a sweep's jobs, may prompt, and lets W&B's errors through.

    ``pid`` is the process whose use of the machine W&B charts. Of the ``history`` so far, and of
    steps that a resumed run repeats, W&B gets what it lacks.
    """

    def __init__(
        self,
        folder: Path,
        settings: dict[str, Any],
        name: str,
        group: str | None,
        config: dict[str, Any],
        pid: int,
        history: Sequence[Row] = (),
    ) -> None:
        self.run: Any = None
        self.folder, self.pid, self.warned = folder, pid, False
        self.row: Row = {}
        self.held: dict[int, Row] = {}
        self.sent = SentRows(folder / "wandb")
        with self._guard():
            self._hold(offline_rows(folder / "wandb"))
        if any(folder.glob("wandb/run-*")) and not self.sent.path.exists():
            self._hold(history)  # release 0.2 did not note what it sent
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

        quiet: dict[str, Any] = {"silent": True, "console": "off", "x_stats_pid": self.pid}
        # Offline too, `resume` makes a part add to the run's history rather than replace it.
        self.run = wandb.init(
            mode=mode,
            resume="allow",
            dir=self.folder,
            settings=wandb.Settings(**quiet, init_timeout=30, finish_timeout=60),
            **options,
        )
        # Our own step axis: W&B's drops the steps that a resumed run repeats.
        self.run.define_metric("*", step_metric="step")
        self._hold(self.sent.arrived(self.run.starting_step if self._is_online() else math.inf))
        if self._is_online():
            self.sent.path.touch()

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
                if self._is_online():
                    numbers = {k: v for k, v in row.items() if isinstance(v, int | float)}
                    # A resumed run's own count is zero until its first row.
                    self.sent.add(max(self.run.step, self.run.starting_step), numbers)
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
            self.run.finish(exit_code=exit_code)
            if url:
                places.append(url)
            # Each resume adds a part, and syncing their folder uploads them all.
            parts = Path(self.run.dir).parents[1]
            if not self.run.disabled and _awaits_upload(parts):
                state = "earlier steps are offline" if url else "offline"
                places.append(f"{state}; to upload it: wandb sync {shlex.quote(shown(parts))}")
        _end_service()  # until then it may be writing, and SLURM kills what outlasts a job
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


def _end_service() -> None:
    import wandb

    with suppress(SystemExit, OSError):  # its ways to say that the service had died
        wandb.teardown()


def logged_in() -> bool:
    """Whether W&B has credentials for its host. Unlike ``wandb.login``, this changes nothing."""
    from wandb.errors import AuthenticationError
    from wandb.sdk.lib.wbauth import read_netrc_auth

    settings = _users_settings()
    if settings.api_key or settings.identity_token_file:
        return True
    try:
        return read_netrc_auth(host=settings.base_url) is not None
    except AuthenticationError:
        return True  # with a malformed key, which W&B names when we use it


def _users_settings() -> Any:
    """What ``wandb login``, ``wandb offline``, ``wandb disabled`` and ``WANDB_*`` have set.

    ``wandb.setup()`` would read the same, but only once, and would start W&B's service.
    """
    import wandb

    home = Path(os.environ.get("WANDB_CONFIG_DIR") or "~/.config/wandb").expanduser()
    settings = wandb.Settings(settings_system=str(home / "settings"), silent=True)
    settings.update_from_system_settings()
    settings.update_from_env_vars(dict(os.environ))
    return settings


def _mode(asked: str) -> str:
    """Any mode that uploads would prompt for a login if there were none."""
    mode = _users_settings().mode if asked == "auto" else asked
    if mode in ("online", "run", "shared") and not logged_in():
        return "offline"
    return mode


def _awaits_upload(parts: Path) -> bool:
    files = parts.glob("offline-run-*/*.wandb")
    return any(not file.with_suffix(".wandb.synced").exists() for file in files)

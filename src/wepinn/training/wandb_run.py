"""A job as one Weights & Biases run, which carries on after a resume.

It uses only W&B's documented API, since the rest changes from one release to the next.
"""

import json
import math
import os
import secrets
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from wepinn.console import log, shown
from wepinn.errors import InputError, one_of
from wepinn.files import write_text
from wepinn.training.history import PlainLogger

MODES = ("auto", "online", "offline", "disabled", "shared", "run", "dryrun")
LONGEST_PROJECT, LONGEST_TAG, NOT_IN_A_PROJECT = 128, 64, "/\\#?%:"


def checked_settings(settings: Mapping[str, Any], typed: Mapping[str, str]) -> dict[str, Any]:
    """``typed`` holds the command line's overrides, which tell a project 1.10 from 1.1."""
    project, entity = (_name(key, settings.get(key), typed) for key in ("project", "entity"))
    if project and project.count("/") == 1 and all(project.split("/")):
        team, project = project.split("/")
        if entity not in (None, team):
            raise InputError(
                f"logger.project names the team {team!r}, and logger.entity {entity!r}. Give one."
            )
        entity = team
    if project and (len(project) > LONGEST_PROJECT or set(project) & set(NOT_IN_A_PROJECT)):
        raise InputError(
            f"logger.project must be PROJECT or TEAM/PROJECT, not {project!r}. W&B allows a "
            f"project {LONGEST_PROJECT} characters, and none of {' '.join(NOT_IN_A_PROJECT)}"
        )
    mode = one_of("logger.mode", settings.get("mode", "auto"), MODES)
    return {
        "project": project,
        "entity": entity,
        "mode": mode,
        "tags": tags_in(settings.get("tags")),
    }


def _name(key: str, value: object, typed: Mapping[str, str]) -> str | None:
    if isinstance(value, list | dict):
        raise InputError(f"logger.{key} must be a name, not {value!r}.")
    if value is None or isinstance(value, str):
        return value or None
    text = typed.get(f"logger.{key}", "$")
    return str(value) if "$" in text else text


def tags_in(given: Any) -> list[str] | None:
    """One tag, or a list of them. None leaves the choice to ``WANDB_TAGS``."""
    listed = given if isinstance(given, list) else [] if given in (None, "") else [given]
    tags = [str(tag) for tag in listed]
    inherited = [tag for tag in os.environ.get("WANDB_TAGS", "").split(",") if tag]
    for source, names in (("logger.tags", tags), ("WANDB_TAGS", inherited)):
        for tag in names:
            if not 1 <= len(tag) <= LONGEST_TAG:
                raise InputError(
                    f"The tag {tag!r} in {source} has {len(tag)} characters, and W&B takes 1 to "
                    f"{LONGEST_TAG}. Change it."
                )
    return tags or None


Row = dict[str, Any]
ROWS_OF_PART = "rows.json"


def close_offline_part(part: Path, rows: list[Row]) -> None:
    """Note that W&B has written the offline ``part`` to its end, and that it holds ``rows``."""
    write_text(part / ROWS_OF_PART, json.dumps(rows))


def offline_rows(parts: Path) -> list[Row]:
    """Return the rows of the offline parts that were closed.

    Any other part may end in the middle of a record, which would stop ``wandb sync``. It moves to
    ``wandb_cut_short/``, and its rows count as unsent.
    """
    rows: list[Row] = []
    for part in sorted(parts.glob("offline-run-*")):
        if (part / ROWS_OF_PART).exists():
            rows += json.loads((part / ROWS_OF_PART).read_bytes())
        else:
            aside = parts.with_name("wandb_cut_short")
            aside.mkdir(exist_ok=True)
            part.rename(aside / part.name)
    return rows


class OnlineRows:
    """The rows that were logged online, each with its number in the run's history."""

    def __init__(self, parts: Path) -> None:
        self.path = parts / "sent.jsonl"

    def add(self, number: int, row: Row) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps([number, row]) + "\n")

    def arrived(self, count: float) -> list[Row]:
        """Return the rows among the first ``count``, which the service has, and forget the rest."""
        if not self.path.exists():
            return []
        kept = []
        for line in self.path.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # cut short by a kill
                number, row = json.loads(line)
                kept += [(number, row)] if number < count else []
        write_text(self.path, "".join(json.dumps(entry) + "\n" for entry in kept))
        return [row for _, row in kept]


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

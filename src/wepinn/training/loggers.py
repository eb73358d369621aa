"""A job's loggers: ``history.csv``, and one Weights & Biases run. Both carry on after a resume.

Only W&B's documented API is used, since the rest changes from one release to the next.
"""

import csv
import io
import os
import re
import secrets
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from wepinn.console import log, shown
from wepinn.errors import InputError, one_of
from wepinn.files import write_text
from wepinn.training.settings import Config

UPLOADING_MODES = ("online", "run", "shared")
MODES = ("auto", *UPLOADING_MODES, "offline", "dryrun", "disabled")
# W&B keeps each attempt at a run in a folder, or part. This file there holds the last step logged,
# and is written once W&B has closed the part.
LAST_STEP = "last_step.txt"


class RowLogger(Logger):
    """A logger of rows alone. The config is stored when the job starts."""

    name, version = "wepinn", 0

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        pass


class HistoryLogger(RowLogger):
    """Keeps one row for each logged step. Steps that a resumed run repeats replace their rows.

    ``clock`` gives the column ``seconds``: the training time so far, over all attempts.
    """

    def __init__(self, path: Path, clock: Callable[[], float] = float) -> None:
        self.path, self.clock = path, clock
        self.rows: dict[int, Config] = {}
        text = path.read_text(encoding="utf-8-sig", errors="replace") if path.exists() else ""
        header, *lines = text.splitlines() or [""]
        for line in lines:
            with suppress(ValueError, KeyError, OverflowError, csv.Error):
                cells = zip(next(csv.reader([header])), line.split(","), strict=True)
                row = {name: float(cell) for name, cell in cells if cell}
                self.rows[int(row["step"])] = row | {"step": int(row["step"])}
        if lost := len(lines) - len(self.rows):  # training needs none of them
            log.warning("Warning: %d lines of %s are damaged, and are left out.", lost, shown(path))

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        row = self.rows.setdefault(step or 0, {"step": step or 0})
        row |= {"seconds": self.clock()} | {key: float(value) for key, value in metrics.items()}

    def forget_after(self, step: int) -> None:
        """Drop the rows beyond ``step``."""
        self.rows = {logged: row for logged, row in self.rows.items() if logged <= step}

    def numbers(self) -> list[dict[str, float]]:
        """Return the rows in the order of their steps."""
        return [dict(row) for _, row in sorted(self.rows.items())]

    def write(self) -> None:
        """Write all rows to the file."""
        text = io.StringIO()
        columns = dict.fromkeys(["step", *(key for row in self.rows.values() for key in row)])
        writer = csv.DictWriter(text, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.numbers())
        write_text(self.path, text.getvalue())


@contextmanager
def kept_open(loggers: list[Logger]) -> Iterator[None]:
    """Keep the Trainer from closing ``loggers``, which are yet to be given the final scores.

    A closed logger may drop them, and TensorBoard may open a new file in place of the first.
    """
    for logger in loggers:
        vars(logger)["finalize"] = lambda status: None
    try:
        yield
    finally:
        for logger in loggers:
            del vars(logger)["finalize"]


def wandb_options(settings: Config, typed: Mapping[str, str]) -> Config | None:
    """Return the arguments of ``wandb.init`` in the ``logger`` group, or None if it is not W&B's.

    ``typed`` holds the command line's overrides, which tell a project 1.10 from 1.1.
    """
    if (
        "_target_" in settings
        or one_of("logger.kind", settings.get("kind"), ("wandb", "csv")) == "csv"
    ):
        return None
    project, entity = (_name(key, settings.get(key), typed) for key in ("project", "entity"))
    if not (parts := re.fullmatch(r"(?:([^/]+)/)?([^/\\#?%:]{1,128})|", project)):
        raise InputError(
            f"logger.project must be PROJECT or TEAM/PROJECT, not {project!r}. W&B allows a "
            "project 128 characters, and none of / \\ # ? % :"
        )
    team, project = parts.groups()
    if team and entity and team != entity:
        raise InputError(f"logger.project names {team!r}, and logger.entity {entity!r}. Give one.")
    given = settings.get("tags")
    tags = [*map(str, given if isinstance(given, list) else [] if given in (None, "") else [given])]
    for tag in [*tags, *filter(None, os.environ.get("WANDB_TAGS", "").split(","))]:
        if not 1 <= len(tag) <= 64:
            raise InputError(
                f"The tag {tag!r} has {len(tag)} characters, and W&B takes 1 to 64. "
                "Change it in logger.tags or WANDB_TAGS."
            )
    mode = one_of("logger.mode", settings.get("mode", "auto"), MODES)
    # None leaves a choice to W&B's environment variables.
    return {
        "project": project,
        "entity": team or entity or None,
        "tags": tags or None,
        "mode": mode,
    }


def _name(key: str, value: object, typed: Mapping[str, str]) -> str:
    if isinstance(value, list | dict):
        raise InputError(f"logger.{key} must be a name, not {value!r}.")
    if value is None or isinstance(value, str):
        return value or ""
    text = typed.get(f"logger.{key}", "$")
    return str(value) if "$" in text else text


class WandbRun(RowLogger):
    """A logger for W&B. Lightning's own merges a sweep's jobs, may prompt, and lets errors through.

    A resumed run logs its whole history again, and W&B is sent only the steps beyond the last one
    that it has from earlier attempts. ``options`` go to ``wandb.init``.
    """

    def __init__(self, folder: Path, mode: str, **options: Any) -> None:
        self.run: Any = None
        self.parts, self.warned = folder / "wandb", False
        self.resumed_at = self.last_step = -1
        """The last step that W&B had when this attempt began, and the last that it has now."""
        self.row: Config = {}
        """What has been logged at the latest step, and is not yet sent."""
        id_file = folder / "wandb_id.txt"
        if os.environ.get("WANDB_SWEEP_ID") and os.environ.get("WANDB_RUN_ID"):
            write_text(id_file, os.environ["WANDB_RUN_ID"])  # the agent's choice
        elif not id_file.exists():
            # A deleted run's id can never be used again, so it is random rather than a config hash.
            write_text(id_file, secrets.token_hex(6))
        options |= {"id": id_file.read_text(encoding="utf-8").strip(), "dir": folder}
        with self._guard():
            self._read_parts()
            self._start(mode, options)
        if self.run is None:
            with self._guard():
                _end_service()  # until then, the failed attempt holds the id
                self._start("offline", options)

    def _read_parts(self) -> None:
        """Find the last step in the closed parts, and put aside offline parts that are not closed.

        Those may end in the middle of a record, which would stop ``wandb sync``.
        """
        for part in self.parts.glob("*run-*"):
            if (part / LAST_STEP).exists():
                self.last_step = max(self.last_step, int((part / LAST_STEP).read_bytes()))
            elif part.name.startswith("offline"):
                (aside := self.parts.with_name("wandb_cut_short")).mkdir(exist_ok=True)
                part.rename(aside / part.name)

    def _start(self, mode: Any, options: Config) -> None:
        import wandb

        if mode == "auto":  # follow `wandb offline`, `wandb disabled` and WANDB_MODE
            mode = wandb.setup(wandb.Settings(silent=True)).settings.mode
        mode = "offline" if mode in UPLOADING_MODES and not logged_in() else mode
        quiet = wandb.Settings(silent=True, console="off", init_timeout=30, finish_timeout=60)
        # Offline too, `resume` makes a part add to the run's history rather than replace it.
        self.run = wandb.init(mode=mode, resume="allow", settings=quiet, **options)
        # The step is a column of ours, since a user's own calls of wandb.log move W&B's.
        self.run.define_metric("*", step_metric="step")
        # After a kill online, only the service knows how far it had come.
        self.resumed_at = self.last_step = max(self.last_step, self.run.summary.get("step", -1))

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        """Add ``metrics`` to the row of ``step``, which is sent when another step begins."""
        if step != self.row.get("step"):
            self._send_row()
        if (step or 0) > self.resumed_at:
            self.row |= {**metrics, "step": step or 0}

    def log_result(self, metrics: Mapping[str, Any], picture: Path, step: int) -> None:
        """Log the final scores and the picture, even if W&B has the losses of that step."""
        self.resumed_at = -1
        self.log_metrics(metrics, step)
        with self._guard():
            import wandb

            self.log_metrics({"solution": wandb.Image(str(picture))}, step)

    def _send_row(self) -> None:
        row, self.row = self.row, {}
        if row and self.run is not None:
            with self._guard():
                self.run.log(row)
                self.last_step = max(self.last_step, row["step"])

    def finish(self, exit_code: int) -> None:
        """Close the run, and say where it is."""
        if self.run is None:
            return
        self._send_row()
        with self._guard():
            run, part = self.run, Path(self.run.dir).parent
            places = [] if run.offline or run.disabled else [run.url]
            run.finish(exit_code=exit_code)
            # Until the service has ended, it may still be writing.
            if _end_service() and not run.disabled:
                write_text(part / LAST_STEP, str(self.last_step))
            # Each resume adds a part, and syncing their folder uploads them all.
            logs = [] if run.disabled else self.parts.glob("offline-run-*/*.wandb")
            if any(not file.with_suffix(".wandb.synced").exists() for file in logs):
                state = "earlier steps are offline" if places else "offline"
                places.append(f"{state}; to upload it: wandb sync {shlex.quote(shown(self.parts))}")
            if places:
                log.info("W&B: %s", "; ".join(places))
        _end_service()  # also after an error, since SLURM kills what outlasts a job

    @contextmanager
    def _guard(self) -> Iterator[None]:
        """Turn the first error into a warning, and pass over later ones."""
        try:
            yield
        except Exception as error:
            if not self.warned:
                log.warning("Warning: W&B failed (%s). Training carries on.", error)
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

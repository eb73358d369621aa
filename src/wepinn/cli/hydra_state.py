"""What Hydra knows of the running command: a job's request, and the resolvers that conf/ uses."""

import errno
import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from wepinn.cli.request import Request, decides_result
from wepinn.cli.shares import job_cores
from wepinn.console import log, log_to_terminal
from wepinn.files import FULL, READ_ONLY, write_text
from wepinn.training.settings import Config, by_law
from wepinn.training.targets import locate

UNWRITABLE = {*FULL, *READ_ONLY, errno.EEXIST, errno.ENOTDIR, errno.ENAMETOOLONG}
_new_folders: set[Path] = set()


def note_if_new(folder: Path) -> None:
    """Call this before Hydra makes ``folder``."""
    if not folder.exists():
        _new_folders.add(folder.resolve())


def remove_if_unused(folder: Path) -> None:
    """Remove an empty folder that was made for this run. The user's own stays."""
    if folder.resolve() in _new_folders:
        _new_folders.remove(folder.resolve())
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def exit_if_unwritable() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in UNWRITABLE:
            raise
        log_to_terminal()
        log.error(
            "Error: Cannot use %s: %s. Make it writable, with room to spare, or choose another "
            "folder with hydra.run.dir (for a sweep, hydra.sweep.dir).",
            error.filename or "the output folder",
            error.strerror,
        )
        sys.exit(2)


def keep_first_time(config: DictConfig, folders: DictConfig) -> None:
    """Make ``${now:...}`` in ``folders.dir`` the time when this job first ran this command."""
    job, pattern = os.environ.get("SLURM_JOB_ID"), cast(Any, OmegaConf.to_container(folders))["dir"]
    if not job or "${" not in str(pattern):
        return
    command = repr([os.environ.get("SLURM_PROCID"), *sys.argv[1:]])
    name = f"{job}-{hashlib.sha256(command.encode()).hexdigest()[:12]}.json"
    note = Path(pattern.partition("${")[0] + "_").parent / ".slurm" / name
    times = OmegaConf.get_cache(config)["now"]
    if os.environ.get("SLURM_RESTART_COUNT", "0") != "0":
        with suppress(OSError, ValueError):  # the first attempt did not come this far
            times.update({(form,): time for form, time in json.loads(note.read_bytes()).items()})
    with suppress(OmegaConfBaseException):  # a part that only the running job knows
        _ = folders.dir
    if times:
        write_text(note, json.dumps({form: time for (form,), time in times.items()}))


def current_request(config: DictConfig) -> Request:
    """The job that Hydra is running with ``config``."""
    state = HydraConfig.get()
    typed = (override.lstrip("+").partition("=") for override in state.overrides.task)
    return Request(
        folder=Path(state.runtime.output_dir),
        config=cast(Config, OmegaConf.to_container(config)),
        choices=dict(state.runtime.choices),
        overrides={key: _unquoted(value) for key, _, value in typed},
        hydra_yaml=OmegaConf.to_yaml({"hydra": OmegaConf.to_container(cast(DictConfig, state))}),
    )


def varied_keys(config: DictConfig) -> list[str]:
    """The keys that a sweep gives several values."""
    presets = config.hydra.sweeper.get("params") or {}
    overrides = [f"{key}={value}" for key, value in presets.items()] + _typed(config)
    parsed = OverridesParser.create().parse_overrides(overrides)
    swept = {override.key_or_group: override.is_sweep_override() for override in parsed}
    return [key for key in swept if swept[key]]


def replace_presets(config: DictConfig) -> None:
    """Make each typed override take the place of an experiment's values for the same key.

    Hydra would sweep over both ``key`` and ``+key``, so the typed one gets the preset's plus signs.
    """
    presets = {key.lstrip("+"): key for key in config.hydra.sweeper.get("params") or {}}
    typed = (override.partition("=") for override in _typed(config))
    config.hydra.overrides.task = [
        presets.get(key.lstrip("+"), key) + equals + value for key, equals, value in typed
    ]


def register_resolvers() -> None:
    OmegaConf.register_new_resolver("by_law", _by_configured_law, replace=True)
    OmegaConf.register_new_resolver("task_gpus", _task_gpus, replace=True)
    OmegaConf.register_new_resolver("task_cores", _task_cores, replace=True)
    OmegaConf.register_new_resolver("seeds", _seeds, replace=True)
    OmegaConf.register_new_resolver("variant", _sweeps_variant, replace=True)


def _by_configured_law(options: DictConfig, *, _root_: DictConfig) -> Any:
    """Serves Hydra's ``--cfg job --resolve``; a job resolves its own config."""
    from wepinn.problems.laws.base import Law  # imports torch

    law, method = locate(_root_.pde._target_, Law), locate(_root_.method._target_)
    return by_law(options, law, bool(_root_.get("sensors")), method)


def _task_gpus(accelerator: str, devices: int) -> int | None:
    return None if accelerator == "cpu" else devices


def _task_cores(least: int, devices: int, threads: int | str) -> int:
    return max(least, job_cores(devices, threads))


def _seeds(first: int, count: int) -> str:
    return f"range({first},{first + count})"


def _sweeps_variant(folder: str, *, _root_: DictConfig) -> str:
    """Hydra hands this cache on to each job, whose own overrides would name another folder."""
    cache = OmegaConf.get_cache(_root_).setdefault("variant", {})
    if folder not in cache:
        cache[folder] = _variant_folder(folder, _typed(_root_))
    return cache[folder]


def _variant_folder(folder: str, typed: list[str]) -> str:
    """A named experiment's ``folder``, or one beside it if typed settings change the results."""
    changes = _changes(typed)
    if not changes:
        return folder
    words = re.sub(r"[^A-Za-z0-9.]+", "-", " ".join(changes))[:40].strip("-")
    return f"{folder}_{words}_{hashlib.sha256(repr(changes).encode()).hexdigest()[:6]}"


def _changes(overrides: list[str]) -> list[str]:
    keys = {override: override.lstrip("+~").partition("=")[0] for override in overrides}
    return sorted(o for o, key in keys.items() if key != "experiment" and decides_result(key))


def _typed(config: DictConfig) -> list[str]:
    return cast(list[str], OmegaConf.to_container(config.hydra.overrides.task))


def _unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value

"""Leads a batch script that SLURM has requeued back to its folders."""

import hashlib
import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from wepinn.files import write_text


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

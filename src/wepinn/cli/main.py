"""The ``wepinn`` command, and the resolvers that ``conf/`` uses. It starts without torch."""

import hashlib
import os
import re
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.utils import run_and_report
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from hydra.errors import MissingConfigException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from wepinn.cli import slurm
from wepinn.cli.folder import exit_if_unwritable
from wepinn.cli.overrides import as_overrides, key_of, typed
from wepinn.cli.processes import REQUEUE_SIGNAL, hold_requeue_signal, without_collections
from wepinn.cli.request import Request
from wepinn.cli.search import SearchStoppedError, Value, value_of
from wepinn.cli.shares import job_cores
from wepinn.cli.sweep import SweepCallback
from wepinn.console import log, log_to_terminal, shown
from wepinn.report.record import decides_result
from wepinn.training.settings import CONF, by_law
from wepinn.training.targets import locate

# The options of Hydra's that come with an extra of ours.
EXTRAS = {"hydra/sweeper/optuna": "optuna", "hydra/launcher/submitit_slurm": "slurm"}


def main() -> None:
    if sys.argv[1:] == ["--version"]:
        print(f"wepinn {version('wepinn')}")
        return
    hold_requeue_signal()
    log_to_terminal()
    sys.argv[1:] = [override for argument in sys.argv[1:] for override in as_overrides(argument)]
    register_resolvers()
    try:
        slurm.join_tasks()
        run_and_report(_run_hydra)
    except KeyboardInterrupt:
        sys.exit(130)


def _run_hydra() -> None:
    """Have Hydra raise its errors, so that we can explain some before it reports the rest."""
    try:
        with exit_if_unwritable(), env_override({"HYDRA_FULL_ERROR": "1"}):
            # An absolute path means the same under ``python -m`` and under a console script.
            hydra.main(str(CONF), "config", version_base="1.3")(task)()
    except SearchStoppedError:
        SweepCallback.running.on_multirun_end()
    except MissingConfigException as error:
        if extra := EXTRAS.get(str(error.missing_cfg_file)):
            sys.exit(f"Error: this needs an extra. In the checkout: pip install '.[{extra}]'")
        raise


def task(config: DictConfig) -> Value:
    """Run one job, and return the value of ``optimized_metric`` for Hydra's sweeper."""
    log_to_terminal()
    if HydraConfig.get().mode == RunMode.MULTIRUN:
        from wepinn.cli.pool import run_one

        return run_one(config)
    request = Request.current(config)
    try:
        return _run_alone(request)
    finally:
        if RunCallback.folder_is_new:
            with suppress(OSError):
                request.folder.rmdir()  # only if it is empty, as after bad input


class RunCallback(Callback):
    """Looks at the folder of a single run, before Hydra makes it."""

    folder_is_new = False

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        with exit_if_unwritable():
            slurm.keep_first_time(config, config.hydra.run)
        # A folder named after the running job cannot be known yet, and is taken to be the user's.
        with suppress(OSError, OmegaConfBaseException):
            RunCallback.folder_is_new = not Path(str(config.hydra.run.dir)).exists()


def _run_alone(request: Request) -> Value:
    if (tasks := 1 + len(slurm.followers)) > 1:
        devices = request.config["trainer"]["devices"]
        if devices != tasks and (devices != 1 or "trainer.devices" in request.asked()):
            cause = f"srun started {tasks} tasks, and trainer.devices is {devices}."
            log.error("Error: %s Each task is one rank, so make them equal.", cause)
            sys.exit(2)
        request.config["trainer"]["devices"] = tasks
    with without_collections():
        from wepinn.cli.job import run_job

    outcome = run_job(request)
    if outcome.status == "finished":
        return value_of(outcome, [])
    if outcome.status == "interrupted":
        advice = f"To resume, repeat the command with hydra.run.dir={shown(request.folder)}"
        log.error("Interrupted: %s. %s", outcome.reason, advice)
        if outcome.exit_code - 128 == REQUEUE_SIGNAL:
            slurm.requeue_this_job()
    elif outcome.status != "planned":
        log.error("Error: %s", outcome.reason)
    # A W&B agent gives up after a few commands that fail, so to it divergence is a result.
    sys.exit(0 if outcome.diverged and os.getenv("WANDB_SWEEP_ID") else outcome.exit_code)


def register_resolvers() -> None:
    resolvers: dict[str, Any] = {
        "by_law": _by_configured_law,
        "task_gpus": lambda accelerator, devices: None if accelerator == "cpu" else devices,
        "task_cores": lambda least, devices, threads: max(least, job_cores(devices, threads)),
        "seeds": lambda first, count: f"range({first},{first + count})",
        "variant": _variant_folder,
    }
    for name, resolver in resolvers.items():
        OmegaConf.register_new_resolver(name, resolver, replace=True)


def _by_configured_law(options: DictConfig, *, _root_: DictConfig) -> Any:
    """Resolve ``by_law`` for Hydra's ``--cfg job --resolve``. A job resolves its own config."""
    from wepinn.problems.laws.base import Law  # imports torch

    law, method = locate(_root_.pde._target_, Law), locate(_root_.method._target_)
    return by_law(options, law, bool(_root_.get("sensors")), method)


def _variant_folder(folder: str, *, _root_: DictConfig) -> str:
    """Return an experiment's ``folder``, or one beside it if typed settings change the results."""
    # Hydra hands this cache on to each job, whose own overrides would name another folder.
    cache = OmegaConf.get_cache(_root_).setdefault("variant", {})
    if folder not in cache:
        keys = {override: key_of(override).lstrip("+~") for override in typed(_root_)}
        changes = sorted(
            o for o, key in keys.items() if key != "experiment" and decides_result(key)
        )
        words = re.sub(r"[^A-Za-z0-9.]+", "-", " ".join(changes))[:40].strip("-")
        digest = hashlib.sha256(repr(changes).encode()).hexdigest()[:6]
        cache[folder] = f"{folder}_{words}_{digest}" if changes else folder
    return cache[folder]

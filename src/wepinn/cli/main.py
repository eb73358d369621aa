"""The ``wepinn`` command."""

import sys
from importlib.metadata import version

import hydra
from hydra._internal.utils import run_and_report
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from hydra.errors import MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig

from wepinn.cli import srun
from wepinn.cli.hydra_state import (
    current_request,
    exit_if_unwritable,
    register_resolvers,
    remove_if_unused,
)
from wepinn.cli.overrides import as_overrides, quote_formula
from wepinn.cli.processes import REQUEUE_SIGNAL, hold_requeue_signal, without_collections
from wepinn.cli.request import Outcome, Request
from wepinn.cli.search import SearchStoppedError, Value, exit_code_alone, value_of
from wepinn.cli.slurm import requeue_this_job
from wepinn.cli.sweep import SweepCallback, run_in_sweep
from wepinn.console import log, log_to_terminal, shown
from wepinn.training.settings import CONF

# The options of Hydra's that come with an extra of ours.
EXTRAS = {"hydra/sweeper/optuna": "optuna", "hydra/launcher/submitit_slurm": "slurm"}


def main() -> None:
    if sys.argv[1:] == ["--version"]:
        print(f"wepinn {version('wepinn')}")
        return
    hold_requeue_signal()
    log_to_terminal()
    sys.argv[1:] = [quote_formula(text) for typed in sys.argv[1:] for text in as_overrides(typed)]
    register_resolvers()
    try:
        srun.join_tasks()
        run_and_report(_run_hydra)
    except KeyboardInterrupt:
        sys.exit(130)


def _run_hydra() -> None:
    """Hydra raises its errors, so that we can explain a folder's before it reports the rest."""
    try:
        with exit_if_unwritable(), env_override({"HYDRA_FULL_ERROR": "1"}):
            # An absolute path means the same under ``python -m`` and under a console script.
            hydra.main(str(CONF), "config", version_base="1.3")(task)()
    except SearchStoppedError:
        SweepCallback.running.close()
    except MissingConfigException as error:
        if extra := EXTRAS.get(str(error.missing_cfg_file)):
            sys.exit(f"Error: this needs an extra. In the checkout: pip install '.[{extra}]'")
        raise


def task(config: DictConfig) -> Value:
    """Returns the value of ``optimized_metric``, for Hydra's sweeper."""
    log_to_terminal()
    if HydraConfig.get().mode == RunMode.MULTIRUN:
        return run_in_sweep(config)
    return _run_alone(current_request(config))


def _run_alone(request: Request) -> Value:
    outcome = _take_sruns_ranks(request)
    if outcome is None:
        with without_collections():
            from wepinn.cli.job import run_job

        outcome = run_job(request)
    if outcome.status == "finished":
        return value_of(outcome, [])
    if outcome.status == "interrupted":
        log.error(
            "Interrupted: %s. To resume, repeat the command with hydra.run.dir=%s",
            outcome.reason,
            shown(request.folder),
        )
        if outcome.exit_code - 128 == REQUEUE_SIGNAL:
            requeue_this_job()
    elif outcome.status != "planned":
        log.error("Error: %s", outcome.reason)
    remove_if_unused(request.folder)
    sys.exit(exit_code_alone(outcome))


def _take_sruns_ranks(request: Request) -> Outcome | None:
    """Give the run one device for each of srun's tasks, or refuse it if it asks for others."""
    tasks, trainer = 1 + len(srun.followers), request.config["trainer"]
    if tasks == 1 or trainer["devices"] == tasks:
        return None
    if trainer["devices"] != 1 or "trainer.devices" in request.asked():
        reason = f"srun started {tasks} tasks, and trainer.devices is {trainer['devices']}."
        return Outcome("failed", f"{reason} Each task is one rank, so make them equal.", 2)
    trainer["devices"] = tasks
    return None

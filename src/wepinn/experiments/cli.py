"""The ``wepinn`` command."""

import sys
from importlib.metadata import version

import hydra
from hydra._internal.utils import run_and_report
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from hydra.types import RunMode
from omegaconf import DictConfig

from wepinn.console import log, log_to_terminal, shown
from wepinn.experiments.hydra_state import current_request, register_resolvers
from wepinn.experiments.output import exit_if_unwritable, remove_if_unused
from wepinn.experiments.quoting import quote_formula
from wepinn.experiments.request import Request
from wepinn.experiments.sweep import run_in_sweep
from wepinn.launch.imports import without_collections
from wepinn.training.settings import CONF


def main() -> None:
    if sys.argv[1:] == ["--version"]:
        print(f"wepinn {version('wepinn')}")
        return
    sys.argv[1:] = map(quote_formula, sys.argv[1:])
    register_resolvers()
    try:
        run_and_report(_run_hydra)
    except KeyboardInterrupt:
        sys.exit(130)


def _run_hydra() -> None:
    """Hydra raises its errors, so that we can explain a folder's before it reports the rest."""
    with exit_if_unwritable(), env_override({"HYDRA_FULL_ERROR": "1"}):
        # An absolute path means the same under ``python -m`` and under a console script.
        hydra.main(str(CONF), "config", version_base="1.3")(task)()


def task(config: DictConfig) -> None:
    log_to_terminal()
    if HydraConfig.get().mode == RunMode.MULTIRUN:
        run_in_sweep(config)
    else:
        _run_alone(current_request(config))


def _run_alone(request: Request) -> None:
    with without_collections():
        from wepinn.experiments.job import run_job

    outcome = run_job(request)
    if outcome.status == "finished":
        return
    if outcome.status == "interrupted":
        log.error(
            "Interrupted: %s. To resume, repeat the command with hydra.run.dir=%s",
            outcome.reason,
            shown(request.folder),
        )
    elif outcome.status != "planned":
        log.error("Error: %s", outcome.reason)
    remove_if_unused(request.folder)
    sys.exit(outcome.exit_code)

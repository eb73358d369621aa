"""The ``wepinn`` command."""

import gc
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from wepinn.console import log, log_to_terminal, shown
from wepinn.experiments.request import Request
from wepinn.experiments.sweep import run_in_sweep
from wepinn.launch.slots import job_slots
from wepinn.training.settings import CONF, Config, by_law
from wepinn.training.targets import locate

FORMULA_KEYS = ("ic.formula", "pde.flux")


def main() -> None:
    if sys.argv[1:] == ["--version"]:
        print(f"wepinn {version('wepinn')}")
        return
    sys.argv[1:] = map(quote_formula, sys.argv[1:])
    OmegaConf.register_new_resolver("job_slots", job_slots, replace=True)
    OmegaConf.register_new_resolver("by_law", _by_configured_law, replace=True)
    try:
        # An absolute path means the same under ``python -m`` and under a console script.
        hydra.main(str(CONF), "config", version_base="1.3")(task)()
    except KeyboardInterrupt:
        sys.exit(130)


def quote_formula(argument: str) -> str:
    """Quote a bare formula that Hydra's grammar would refuse, such as ``ic.formula=sin(pi*x)``."""
    key, _, value = argument.partition("=")
    if key in FORMULA_KEYS and not value.startswith(("[", "'", '"')):
        try:
            OverridesParser.create().parse_override(argument)
        except HydraException:
            return f"{key}={QuotedString(value, Quote.double).with_quotes()}"
    return argument


def _by_configured_law(options: DictConfig, *, _root_: DictConfig) -> Any:
    """Serves Hydra's ``--cfg job --resolve``; a job resolves its own config."""
    from wepinn.problems.laws.base import Law  # imports torch

    return by_law(options, locate(_root_.pde._target_, Law))


def task(config: DictConfig) -> None:
    log_to_terminal()
    state = HydraConfig.get()
    typed = (override.lstrip("+").partition("=") for override in state.overrides.task)
    request = Request(
        folder=Path(state.runtime.output_dir),
        config=cast(Config, OmegaConf.to_container(config)),
        choices=dict(state.runtime.choices),
        overrides={key: _unquoted(value) for key, _, value in typed},
        hydra_yaml=OmegaConf.to_yaml({"hydra": OmegaConf.to_container(cast(DictConfig, state))}),
    )
    if state.mode == RunMode.MULTIRUN:
        sweep_folder = Path(state.runtime.cwd) / state.sweep.dir
        run_in_sweep(request, sweep_folder, state.job.num, state.launcher._target_)
    else:
        _run_alone(request)


def _run_alone(request: Request) -> None:
    gc.disable()  # importing torch and Lightning makes no garbage, but sets off many collections
    from wepinn.experiments.job import run_job

    gc.freeze()
    gc.enable()
    outcome = run_job(request)
    if outcome.status == "finished":
        return
    if outcome.status == "interrupted":
        log.error(
            "Interrupted: %s. To resume, repeat the command with hydra.run.dir=%s",
            outcome.reason,
            shown(request.folder),
        )
    else:
        log.error("Error: %s", outcome.reason)
    with suppress(OSError):
        request.folder.rmdir()  # only if Hydra made it and nothing was written
    sys.exit(outcome.exit_code)


def _unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value

"""What the jobs of a sweep share, imported once by the process that they are forked from."""

from contextlib import suppress
from importlib import import_module

from wepinn.cli.processes import without_collections

MODULES = [
    "wepinn.cli.job",
    "wepinn.solution.plots",
    "matplotlib.backends.backend_agg",
    "pandas",
    "wandb",
    "wandb.sdk.launch.inputs.internal",  # wandb.init imports it
]

with without_collections():
    for name in MODULES:
        with suppress(ImportError):  # a job that needs it will say so
            import_module(name)

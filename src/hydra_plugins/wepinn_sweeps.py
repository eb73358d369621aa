"""The launchers and the sweeper of a wepinn sweep.

Hydra finds plugins only in this namespace, and imports them into every program that uses it. So
this module imports nothing of wepinn until a sweep starts.
"""

from collections.abc import Sequence
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.utils import JobReturn
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext
from omegaconf import DictConfig


class ParallelLauncher(Launcher):
    """Runs a sweep's jobs side by side on this machine, at most ``n_jobs`` of them at once."""

    def __init__(self, n_jobs: int | None = None) -> None:
        self.n_jobs = n_jobs

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: DictConfig) -> None:
        self.hydra_context, self.config = hydra_context, config

    def launch(
        self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int
    ) -> Sequence[JobReturn]:
        from wepinn.cli.pool import run_side_by_side

        jobs = dict(enumerate(job_overrides, initial_job_idx))
        return run_side_by_side(self.hydra_context, self.config, jobs, self.n_jobs)


class SlurmLauncher(Launcher):
    """Submits a sweep's jobs as SLURM tasks. It takes the ``options`` of Hydra's own launcher."""

    def __init__(self, **options: Any) -> None:
        self.options = options

    def setup(self, **arguments: Any) -> None:
        self.arguments = arguments

    def launch(
        self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int
    ) -> Sequence[JobReturn]:
        from wepinn.cli.cluster import Queue  # submitit is an extra

        jobs = dict(enumerate(job_overrides, initial_job_idx))
        return Queue(self.options, **self.arguments).run(jobs)


class QuickSweeper(BasicSweeper):
    """Hydra's own sweeper, except that it checks each option once and not every job."""

    def validate_batch_is_legal(self, batch: Sequence[Sequence[str]]) -> None:
        from wepinn.cli.overrides import variations

        assert self.hydra_context
        super().validate_batch_is_legal(list(variations(self.hydra_context, batch)))

"""Puts a cluster's task back in the queue, once its job has saved."""

import signal
import subprocess
import sys
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from wepinn.launch.slurm import ask


class ClusterTask:
    """This process, as submitit started it. Make it before replacing submitit's signal handlers."""

    def __init__(self) -> None:
        import submitit

        self.environment = submitit.JobEnvironment()
        self.warning = signal.Signals[f"SIG{self.environment.USR_SIG}"]
        self.requeue: Any = signal.getsignal(self.warning)

    def hand_back(self, received: Collection[int]) -> None:
        """After ``received`` stopped the job: exit if it may run again, and else return.

        To return leaves a result, which tells the sweep that this task is over for good.
        """
        from submitit.core.utils import UncompletedJobError

        warned = self.warning in received
        terminated = signal.SIGTERM in received and self.environment.cluster == "slurm"
        if not (warned or terminated):
            return
        try:
            # SLURM may refuse, or may have requeued the task itself.
            with suppress(OSError, subprocess.SubprocessError):
                if not terminated or _needs_requeue(self.environment.job_id):
                    self.requeue(self.warning, None)
        except UncompletedJobError:  # it has run out of time `max_num_timeout` times
            return
        sys.exit(128 + signal.SIGTERM)


def _needs_requeue(job_id: str) -> bool:
    """A pre-emption and ``scancel`` both send SIGTERM, and only SLURM can tell them apart."""
    words = (ask("scontrol", "show", "job", job_id) or "").split()
    fields = dict(word.split("=", 1) for word in words if "=" in word)
    return fields.get("JobState") == "RUNNING" or fields.get("PreemptTime", "None") != "None"

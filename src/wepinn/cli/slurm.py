"""A command within a SLURM job: it meets the other tasks, requeues, and finds its folder again."""

import hashlib
import json
import os
import signal
import socket
import struct
import subprocess
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from wepinn.cli.processes import STOP_SIGNALS, Peer, serve_as_rank
from wepinn.console import log
from wepinn.files import write_text

SECONDS_TO_MEET = 60
SEPARATE_JOB_NAMES = ("bash", "interactive")  # Lightning's way to say that tasks are not ranks
followers: list[Peer] = []  # in task zero, the other tasks in their order


def join_tasks() -> None:
    """Make the tasks of ``srun -n N wepinn ...`` the ranks of one run.

    Task zero is the run, and returns. The others serve it as the ranks that it would otherwise
    start itself, and never return. Tasks with different commands stay separate runs.
    """
    tasks = int(os.getenv("SLURM_STEP_NUM_TASKS", "1"))  # a batch script itself has no such count
    # A W&B agent gives each task other settings, and so does a command that reads its number.
    differ = "WANDB_SWEEP_ID" in os.environ or "oc.env:SLURM_" in " ".join(sys.argv)
    if tasks == 1 or differ or os.getenv("SLURM_JOB_NAME") in SEPARATE_JOB_NAMES:
        return
    if int(os.getenv("SLURM_STEP_NUM_NODES", "1")) > 1:
        log.warning(
            f"Warning: a run is sharded over one machine only, so each of these {tasks} tasks is a "
            "run of its own. For one run, use --nodes=1."
        )
        return
    step = [os.getenv(f"SLURM_{name}", "0") for name in ("JOB_ID", "STEP_ID", "RESTART_COUNT")]
    address, command = "\0wepinn-" + "-".join(step), (os.getcwd(), sys.argv[1:])
    try:
        if number := int(os.environ["SLURM_PROCID"]):
            _follow(address, number, command)
        else:
            _lead(address, tasks, command)
    except (TimeoutError, EOFError, ConnectionError):  # the last two if task zero has given up
        log.warning(
            f"Warning: srun's other tasks have not all started wepinn within {SECONDS_TO_MEET} s, "
            "so this one is a run of its own. If that is meant, --job-name=bash saves the wait."
        )


def _lead(address: str, tasks: int, command: object) -> None:
    """Hear each task's command, and tell all tasks whether they are one run."""
    peers: dict[int, Peer] = {}
    together = True
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen(tasks)
        listener.settimeout(SECONDS_TO_MEET)
        while len(peers) < tasks - 1:
            with suppress(PermissionError, EOFError):
                line = _line_over(listener.accept()[0])
                number, theirs = line.recv()
                peers[number] = Peer(f"Rank {number}", line)
                together &= theirs == command
    for peer in peers.values():
        peer.send(together)
    followers.extend(peers[number] for number in sorted(peers) if together)


def _follow(address: str, number: int, command: object) -> None:
    deadline, link = time.monotonic() + SECONDS_TO_MEET, socket.socket(socket.AF_UNIX)
    while link.connect_ex(address):
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.05)
    line = _line_over(link)
    line.send((number, command))
    if line.recv():
        serve_as_rank(line)


def _line_over(link: socket.socket) -> Connection:
    """Return a connection over a socket. Messages are unpickled, so both ends must be ours."""
    with link:
        credentials = link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        if struct.unpack("iII", credentials)[1] != os.getuid():
            raise PermissionError("Another user's process answers for a task of this job.")
        link.setblocking(True)
        return Connection(link.detach())


def ask(*command: str) -> str | None:
    """Return what one of SLURM's commands prints, or None if it fails."""
    try:
        return subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None


def requeue_this_job() -> None:
    """Put the batch job that we are in, if any, back in the queue."""
    if not (job := os.getenv("SLURM_JOB_ID")):
        return
    if array := os.getenv("SLURM_ARRAY_JOB_ID"):  # its own id may stand for the whole array
        job = f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    log.info("Requeueing SLURM job %s, which will carry on from here.", job)
    if ask("scontrol", "requeue", job) is None:
        log.warning("Warning: SLURM refused to requeue it. It must be a batch job with --requeue.")


def keep_first_time(config: DictConfig, folders: DictConfig) -> None:
    """Make ``${now:...}`` in ``folders.dir`` the time when this job first ran this command."""
    job, pattern = os.getenv("SLURM_JOB_ID"), cast(Any, OmegaConf.to_container(folders))["dir"]
    if not job or "${" not in str(pattern):
        return
    command = repr([os.getenv("SLURM_PROCID"), *sys.argv[1:]])
    name = f"{job}-{hashlib.sha256(command.encode()).hexdigest()[:12]}.json"
    note = Path(pattern.partition("${")[0] + "_").parent / ".slurm" / name
    times = OmegaConf.get_cache(config)["now"]
    if os.getenv("SLURM_RESTART_COUNT", "0") != "0":
        with suppress(OSError, ValueError):  # the first attempt did not come this far
            times.update({(form,): text for form, text in json.loads(note.read_bytes()).items()})
    with suppress(OmegaConfBaseException):  # a part that only the running job knows
        _ = folders.dir
    if times:
        write_text(note, json.dumps({form: text for (form,), text in times.items()}))


class ClusterTask:
    """This process, as submitit started it. Signals go to ``received``, so that its job saves."""

    def __init__(self, received: list[int]) -> None:
        import submitit

        self.received, self.environment = received, submitit.JobEnvironment()
        self.warning = signal.Signals[f"SIG{self.environment.USR_SIG}"]
        self.requeue: Any = signal.getsignal(self.warning)
        for number in {*STOP_SIGNALS, self.warning}:
            signal.signal(number, lambda caught, _: received.append(caught))

    def hand_back(self) -> None:
        """After a signal has stopped the job, exit if the task may run again, and else return.

        To return leaves a result, which tells the sweep that this task is over for good.
        """
        from submitit.core.utils import UncompletedJobError

        terminated = signal.SIGTERM in self.received and self.environment.cluster == "slurm"
        if terminated or self.warning in self.received:
            with suppress(UncompletedJobError):  # it has run out of time `max_num_timeout` times
                with suppress(OSError, subprocess.SubprocessError):  # SLURM may refuse
                    if not terminated or _needs_requeue(self.environment.job_id):
                        self.requeue(self.warning, None)
                sys.exit(128 + signal.SIGTERM)


def _needs_requeue(job_id: str) -> bool:
    """Return whether a SIGTERM came from a pre-emption, and not from ``scancel``."""
    words = (ask("scontrol", "show", "job", job_id) or "").split()
    fields = dict(word.split("=", 1) for word in words if "=" in word)
    return fields.get("JobState") == "RUNNING" or fields.get("PreemptTime", "None") != "None"

"""Makes the tasks of ``srun -n N wepinn ...`` the ranks of one run. Light to import.

Task zero is the run: it alone composes the config and owns a folder. The others serve it as the
ranks that it would otherwise start itself. Tasks with different commands stay separate runs.
"""

import os
import pickle
import signal
import socket
import struct
import sys
import threading
import time
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import NoReturn

from wepinn.cli.processes import STOP_SIGNALS
from wepinn.console import log
from wepinn.errors import DivergenceError, InputError


def serve(line: Connection) -> NoReturn:
    """Carry out rank zero's orders until it hangs up or dies.

    An order is a function that builds a method, and returns the function that trains it. After
    each of the two we answer None, or else what went wrong.
    """
    for number in STOP_SIGNALS:  # rank zero decides when to stop
        signal.signal(number, signal.SIG_IGN)
    orders: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                orders.put(line.recv_bytes())
        _leave()

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            train = pickle.loads(orders.get())()
            line.send(None)
            train()
            line.send(None)
    except Exception as error:
        expected = isinstance(error, DivergenceError | InputError)
        if not expected:
            traceback.print_exc()
        with suppress(OSError):
            line.send(str(error) if expected else f"{type(error).__name__}: {error}")
    _leave()


def _leave() -> NoReturn:
    """With status zero, since rank zero speaks for the run, and must be left to record it."""
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    os._exit(0)


SECONDS_TO_MEET = 60
# Lightning's way to say that the tasks are not ranks.
SEPARATE_JOB_NAMES = ("bash", "interactive")
# In task zero, the lines to the other tasks, in their order.
followers: list[Connection] = []


def join_tasks() -> None:
    """Returns in task zero, and in a task that is a run of its own."""
    variables = os.environ
    tasks = int(variables.get("SLURM_STEP_NUM_TASKS", 1))  # a batch script itself has no such count
    # A W&B agent gives each task other settings, and so does a command that reads its number.
    differ = "WANDB_SWEEP_ID" in variables or "oc.env:SLURM_" in " ".join(sys.argv)
    if tasks == 1 or differ or variables.get("SLURM_JOB_NAME") in SEPARATE_JOB_NAMES:
        return
    if int(variables.get("SLURM_STEP_NUM_NODES", 1)) > 1:
        log.warning(
            "Warning: a run is sharded over one machine only, so each of these %d tasks is a run "
            "of its own. For one run, use --nodes=1.",
            tasks,
        )
        return
    step = [variables.get(f"SLURM_{name}", "0") for name in ("JOB_ID", "STEP_ID", "RESTART_COUNT")]
    address, command = "\0wepinn-" + "-".join(step), (os.getcwd(), sys.argv[1:])
    try:
        if number := int(variables["SLURM_PROCID"]):
            _follow(address, number, command)
        else:
            followers.extend(_lead(address, tasks, command))
    except TimeoutError:
        log.warning(
            "Warning: srun's other tasks have not all started wepinn within %d s, so this one is a "
            "run of its own. If that is meant, --job-name=bash saves the wait.",
            SECONDS_TO_MEET,
        )


def _lead(address: str, tasks: int, command: object) -> list[Connection]:
    lines: dict[int, Connection] = {}
    commands = []
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen(tasks)
        listener.settimeout(SECONDS_TO_MEET)
        while len(lines) < tasks - 1:
            with suppress(PermissionError, EOFError):
                line = _line_over(listener.accept()[0])
                number, theirs = line.recv()
                lines[number] = line
                commands.append(theirs)
    together = all(theirs == command for theirs in commands)
    for line in lines.values():
        line.send(together)
    return [lines[number] for number in sorted(lines)] if together else []


def _follow(address: str, number: int, command: object) -> None:
    deadline, link = time.monotonic() + SECONDS_TO_MEET, socket.socket(socket.AF_UNIX)
    while link.connect_ex(address):
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.05)
    line = _line_over(link)
    try:
        line.send((number, command))
        together = line.recv()
    except (EOFError, ConnectionError):  # task zero has given up on a third
        raise TimeoutError from None
    if together:
        serve(line)


def _line_over(link: socket.socket) -> Connection:
    """What comes over it is unpickled, so it must come from the same user."""
    with link:
        _, user, _ = struct.unpack(
            "iII", link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        )
        if user != os.getuid():
            raise PermissionError("Another user's process answers for a task of this job.")
        link.setblocking(True)
        return Connection(link.detach())

"""Runs each job of a sweep in a process of its own.

A crash, a W&B run, a process group or a choice of GPU then ends with its job. On Linux the
processes are forked from a server that has imported torch once, so they start at once.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from wepinn.console import log_to_terminal
from wepinn.experiments.request import Outcome, Request

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# joblib's workers pass on a start method that exists only once joblib is imported.
PRELOADED = ["joblib", "torch._dynamo", "wepinn.experiments.job", "wepinn.evaluation.plots"]


def run_isolated(request: Request, gpus: str | None, stop_signal: Callable[[], int]) -> Outcome:
    """Wait for the outcome. Ask the job to save and stop once ``stop_signal()`` is not zero."""
    context: Any = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
    context.set_forkserver_preload(PRELOADED)
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(request, gpus, sender))
    process.start()
    sender.close()
    told = False
    while not receiver.poll(0.2):
        if stop_signal() and not told:
            told = True
            process.terminate()
    try:
        return receiver.recv()
    except EOFError:
        process.join()
        if stop_signal():
            return Outcome("interrupted", "stopped outside training", 128 + stop_signal())
        code = process.exitcode
        cause = (
            f"was killed by {signal.Signals(-code).name}"
            if code < 0
            else f"exited with code {code}"
        )
        return Outcome("failed", f"The job's process {cause}.", 1)
    finally:
        process.join()


def _work(request: Request, gpus: str | None, sender: Connection) -> None:
    exit_with_parent()
    if gpus is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpus
    from wepinn.experiments.job import run_job

    log_to_terminal()
    sender.send(run_job(request))


def exit_with_parent() -> None:
    """Do not go on training, and holding a folder, after our parent is killed."""
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

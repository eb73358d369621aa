"""Starts the other ranks of a sharded run, and watches them.

Lightning would start them by running the command again, which under ``-m`` repeats the whole
sweep. Here the job's process is rank zero, and each other rank is handed the resolved config.
"""

import inspect
import multiprocessing
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any

import torch.distributed as distributed
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from torch.nn.parallel import DistributedDataParallel

from wepinn.cli import srun
from wepinn.cli.processes import how_it_ended
from wepinn.cli.srun import serve
from wepinn.errors import DivergenceError, InputError

# Builds the method of a rank, given its number and the port, and returns what trains it.
Prepare = Callable[[int, int], Callable[[], None]]
SECONDS_TO_NOTICE = 20


class RankLostError(RuntimeError):
    """A rank above zero has failed or died."""


class JobEnvironment(LightningEnvironment):
    """Ranks on this machine that exist already."""

    creates_processes_externally = True
    main_address = "127.0.0.1"

    def __init__(self, rank: int, port: int) -> None:
        super().__init__()
        self.rank, self.port = rank, port

    @property
    def main_port(self) -> int:
        return self.port

    def local_rank(self) -> int:
        return self.rank

    def node_rank(self) -> int:
        return 0


def ddp_options(rank: int, port: int) -> dict[str, Any]:
    """Trainer options for one rank. Buffers hold each rank's own rows, so they are not synced."""
    known = inspect.signature(DistributedDataParallel).parameters  # torch 2.13 renamed the switch
    switch = "forward_sync_buffers" if "forward_sync_buffers" in known else "broadcast_buffers"
    options: dict[str, Any] = {switch: False, "timeout": timedelta(minutes=5)}
    return {"environment": JobEnvironment(rank, port), "strategy": DDPStrategy(**options)}


@dataclass
class Follower:
    """``process`` is None if srun started it."""

    line: Connection
    process: Any = None

    def fault(self) -> str | None:
        """Waits for its next answer, and says what went wrong, if anything."""
        try:
            error = self.line.recv()
        except (EOFError, ConnectionError):
            if self.process is None:
                return "has died. SLURM's log may say why."
            self.process.join()
            return f"{how_it_ended(self.process.exitcode)}."
        return error and f"failed: {error}"


@contextmanager
def other_ranks(
    devices: int, prepare: Prepare, last_words: Callable[[str], None]
) -> Iterator[dict[str, Any]]:
    """Set each rank above zero to train, and yield zero's options for the Trainer.

    If one is lost, raise `RankLostError`. A GPU may instead wait for it where nothing can
    interrupt, and then this process exits, after giving the reason to ``last_words``.
    """
    if devices == 1:
        yield {}
        return
    port = LightningEnvironment().main_port
    with ExitStack() as stack:
        followers = [Follower(line) for line in srun.followers]
        followers = followers or [stack.enter_context(_spawned()) for _ in range(1, devices)]
        for rank, follower in enumerate(followers, 1):
            with suppress(ConnectionError):  # its silence will tell
                follower.line.send_bytes(pickle.dumps(partial(prepare, rank, port)))
        if fault := _first_fault(followers):
            raise RankLostError(fault)
        with _watching(followers, last_words):
            yield ddp_options(0, port)
            distributed.destroy_process_group()


@contextmanager
def _spawned() -> Iterator[Follower]:
    context = multiprocessing.get_context("spawn")
    line, far_end = context.Pipe()
    process = context.Process(target=serve, args=(far_end,))
    with far_end:
        process.start()
    try:
        yield Follower(line, process)
        line.close()
        process.join(30)
    finally:
        process.kill()


@contextmanager
def _watching(followers: list[Follower], last_words: Callable[[str], None]) -> Iterator[None]:
    faults, over = [], threading.Event()

    def watch() -> None:
        with suppress(OSError):  # the lines were closed
            if fault := _first_fault(followers):
                faults.append(fault)
        if faults and not over.wait(SECONDS_TO_NOTICE):
            try:
                last_words(faults[0])
            finally:
                os._exit(1)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    except (DivergenceError, InputError):
        raise  # every rank meets the same
    except Exception:
        watcher.join(2)  # our error may be only the broken connection
        if faults:
            raise RankLostError(faults[0]) from None
        raise
    finally:
        over.set()
    watcher.join(30)


def _first_fault(followers: list[Follower]) -> str | None:
    """Waits for an answer from each, unless one is a fault."""
    ranks: dict[Any, int] = {follower.line: rank for rank, follower in enumerate(followers, 1)}
    while ranks:
        for line in wait(list(ranks)):
            rank = ranks.pop(line)
            if fault := followers[rank - 1].fault():
                return f"Rank {rank} {fault}"
    return None

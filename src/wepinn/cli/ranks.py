"""Starts the other ranks of a sharded run, and watches them.

Lightning would start them by running the command again, which under ``-m`` repeats the whole
sweep. Here the job's process is rank zero, and each other rank is handed the resolved config.
"""

import inspect
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import partial
from multiprocessing.connection import wait
from typing import Any

import torch.distributed as distributed
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from torch.nn.parallel import DistributedDataParallel

from wepinn.cli import slurm
from wepinn.cli.processes import Child, Peer, ProcessDiedError, serve_as_rank
from wepinn.errors import DivergenceError, InputError

# Builds the method of a rank, given its number and the port, and returns what trains it.
Prepare = Callable[[int, int], Callable[[], None]]
SECONDS_TO_NOTICE = 20


class RankLostError(RuntimeError):
    """A rank above zero has failed or died."""


class JobEnvironment(LightningEnvironment):
    """Tells Lightning of ranks on this machine that exist already."""

    creates_processes_externally = True
    main_address, main_port = "127.0.0.1", 0

    def __init__(self, rank: int, port: int) -> None:
        super().__init__()
        self.rank, self.main_port = rank, port

    def local_rank(self) -> int:
        return self.rank

    def node_rank(self) -> int:
        return 0


def ddp_options(rank: int, port: int) -> dict[str, Any]:
    """Return a rank's options for the Trainer. Buffers hold its own rows, so are not synced."""
    known = inspect.signature(DistributedDataParallel).parameters  # torch 2.13 renamed the switch
    switch = "forward_sync_buffers" if "forward_sync_buffers" in known else "broadcast_buffers"
    options: dict[str, Any] = {switch: False, "timeout": timedelta(minutes=5)}
    return {"environment": JobEnvironment(rank, port), "strategy": DDPStrategy(**options)}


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
    port, ranks, over = LightningEnvironment().main_port, list(slurm.followers), threading.Event()
    faults: list[str] = []

    def watch() -> None:
        if fault := _first_fault(ranks):
            faults.append(fault)
            if not over.wait(SECONDS_TO_NOTICE):
                try:
                    last_words(fault)
                finally:
                    os._exit(1)

    with ExitStack() as stack:
        for number in range(1 + len(ranks), devices):
            ranks.append(child := Child(f"Rank {number}", serve_as_rank, fresh=True))
            stack.callback(child.process.kill)
        for number, rank in enumerate(ranks, 1):
            rank.send(pickle.dumps(partial(prepare, number, port)))
        if fault := _first_fault(ranks):
            raise RankLostError(fault)
        stack.callback(over.set)
        (watcher := threading.Thread(target=watch, daemon=True)).start()
        try:
            yield ddp_options(0, port)
            distributed.destroy_process_group()
        except (DivergenceError, InputError):
            raise  # every rank meets the same
        except Exception:
            watcher.join(2)  # our error may be only the broken connection
            if faults:
                raise RankLostError(faults[0]) from None
            raise
        over.set()
        watcher.join(30)


def _first_fault(ranks: list[Peer]) -> str | None:
    """Wait for an answer from each rank, but return at once the first that tells of a fault."""
    waiting: dict[Any, Peer] = {rank.line: rank for rank in ranks}
    while waiting:
        rank = waiting.pop(wait(list(waiting))[0])
        try:
            if error := rank.receive():
                return f"{rank.name} failed: {error}"
        except ProcessDiedError as death:
            return str(death)
    return None

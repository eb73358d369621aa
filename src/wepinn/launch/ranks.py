"""Starts the other ranks of a sharded run.

Lightning would start them by running the command again, which under ``-m`` repeats the whole
sweep. Here the job's process is rank zero, and each other rank is handed the resolved config.
"""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import torch.distributed as distributed
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy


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
    strategy = DDPStrategy(broadcast_buffers=False, timeout=timedelta(minutes=5))
    return {"environment": JobEnvironment(rank, port), "strategy": strategy}


@contextmanager
def other_ranks(devices: int, work: Callable[[int, int], None]) -> Iterator[dict[str, Any]]:
    """Run ``work(rank, port)`` in a process for each rank above zero; yield zero's options."""
    if devices == 1:
        yield {}
        return
    port, context = LightningEnvironment().main_port, multiprocessing.get_context("spawn")
    processes = [context.Process(target=work, args=(rank, port)) for rank in range(1, devices)]
    for process in processes:
        process.start()
    try:
        yield ddp_options(0, port)
        distributed.destroy_process_group()
        for process in processes:
            process.join(30)
    finally:
        for process in processes:
            process.kill()

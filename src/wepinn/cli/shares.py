"""Shares one machine's cores, memory and GPUs among the jobs of a sweep."""

import logging
from dataclasses import dataclass, field
from multiprocessing.connection import Connection

from wepinn.training.machine import Needs

# What a job's process takes beside its training: its reference, its picture and W&B's service.
PROCESS_BYTES = 0.6 * 2**30
# What CUDA adds to each process: its libraries on the host, and its context on the GPU.
CUDA_HOST_BYTES, CUDA_CONTEXT_BYTES = 1.5 * 2**30, 2**30
# A run's estimate leaves out its grids and its error estimates, and what the allocator holds back.
MARGIN = 3


def job_cores(devices: object, threads: object) -> int:
    """Return the cores that a job keeps busy. ``auto`` counts as one, as does a bad setting."""
    devices, threads = (n if isinstance(n, int) and n > 0 else 1 for n in (devices, threads))
    return devices * threads


@dataclass
class Share:
    """What one job holds. Until it is built and knows its `Needs`, its memory is a guess."""

    cores: int
    memory: float
    gpus: dict[int, float] = field(default_factory=dict)
    """By the number of a GPU, the bytes on it."""
    trains: bool = False


@dataclass
class Shares:
    """The shares, by job, of a machine's ``cores`` and its ``memory`` in bytes.

    A job that is too large for the machine is let in alone, so that it runs or says why it cannot.
    """

    cores: int
    memory: float
    held: dict[int, Share] = field(default_factory=dict)
    guess: float = 2**30
    """The memory that a new job is expected to need: that of the last job to say."""

    def admit(self, job: int, cores: int) -> bool:
        """Give a job its cores and the memory to start, if they are free."""
        share = Share(cores, self.guess)
        if self.held and not self._fits(share, list(self.held.values())):
            return False
        self.held[job] = share
        return True

    def grant(self, job: int, needs: Needs) -> list[int] | None:
        """Give an admitted job what it needs, and return its GPUs; or None if it must wait.

        Jobs share GPUs, since one small network leaves most of a GPU idle. A job takes those that
        have the fewest others, among those with room for it.
        """
        self.held[job] = Share(self.held[job].cores, PROCESS_BYTES)  # while it waits
        others = [share for number, share in self.held.items() if number != job]
        on_host, on_gpu, gpus = MARGIN * needs.memory, 0.0, []
        if needs.gpu_sizes:
            on_host, on_gpu = CUDA_HOST_BYTES, CUDA_CONTEXT_BYTES + on_host
            gpus = _least_busy(needs.gpu_sizes, on_gpu, others)[: needs.devices]
            if len(gpus) < needs.devices:
                return None
        self.guess = memory = needs.devices * (PROCESS_BYTES + on_host)
        share = Share(self.held[job].cores, memory, dict.fromkeys(gpus, on_gpu), trains=True)
        if any(other.trains for other in others) and not self._fits(share, others):
            return None
        self.held[job] = share
        return sorted(gpus)

    def release(self, job: int) -> None:
        del self.held[job]

    def _fits(self, share: Share, others: list[Share]) -> bool:
        shares = [share, *others]
        cores, memory = sum(s.cores for s in shares), sum(s.memory for s in shares)
        return cores <= self.cores and memory <= self.memory


def _least_busy(sizes: tuple[int, ...], needed: float, others: list[Share]) -> list[int]:
    """Return the GPUs that are idle or have ``needed`` bytes free, the least busy first."""
    users = [[s.gpus[gpu] for s in others if gpu in s.gpus] for gpu in range(len(sizes))]
    roomy = [gpu for gpu, held in enumerate(users) if not held or sum(held) + needed <= sizes[gpu]]
    return sorted(roomy, key=lambda gpu: (len(users[gpu]), -sizes[gpu]))


class Link(logging.Handler):
    """Sends the job's log, its progress and its needs to the sweep, which owns the terminal.

    A message is a level of logging with a text, or an attribute of `PoolJob` with its value. The
    job may keep ``cores`` cores busy.
    """

    def __init__(self, line: Connection, cores: int) -> None:
        super().__init__(logging.INFO)
        self.line, self.cores = line, cores

    def emit(self, record: logging.LogRecord) -> None:
        self.line.send((record.levelno, self.format(record)))

    def report(self, progress: float) -> None:
        """Tell the sweep what fraction of the job's steps is done."""
        self.line.send(("progress", progress))

    def reserve(self, needs: Needs) -> list[int]:
        """Wait until the machine has room for the job, and return the numbers of its GPUs."""
        self.line.send(("needs", needs))
        return self.line.recv()

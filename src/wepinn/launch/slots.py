"""Shares a machine's GPUs, or its cores, among jobs that run side by side."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout


def visible_gpus(accelerator: str) -> list[str]:
    if accelerator == "cpu":
        return []
    import torch

    count, listed = torch.cuda.device_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
    return listed.split(",")[:count] if listed else [str(index) for index in range(count)]


def job_cores(devices: object, threads: object) -> int:
    """The cores that a job keeps busy. ``auto`` counts as one, as does what the job will refuse."""
    return _count(devices) * _count(threads)


def job_slots(accelerator: str, devices: int, threads: int | str) -> int:
    """How many such jobs fit at once: on the GPUs if there are any, else on the cores."""
    import joblib

    if gpus := visible_gpus(accelerator):
        return max(len(gpus) // _count(devices), 1)
    return max(joblib.cpu_count() // job_cores(devices, threads), 1)


@contextmanager
def free_gpus(gpus: list[str], devices: int, locks: Path) -> Iterator[str | None]:
    """Reserve ``devices`` of ``gpus``, as a value for CUDA_VISIBLE_DEVICES; None if too few."""
    if _count(devices) > len(gpus):
        yield None
        return
    with _reserve("gpu", len(gpus), _count(devices), locks) as indices:
        yield ",".join(gpus[index] for index in indices)


@contextmanager
def free_cores(cores: int, needed: int, locks: Path) -> Iterator[None]:
    """Wait until ``needed`` of ``cores`` are idle, or all of them if that is fewer."""
    with _reserve("core", cores, min(needed, cores), locks):
        yield


@contextmanager
def _reserve(kind: str, total: int, needed: int, locks: Path) -> Iterator[list[int]]:
    """Hold a lock for each of ``needed`` units. A lock ends with its process, however that ends.

    Jobs collect their units one job at a time, so two cannot wait on each other, and small jobs
    cannot starve a large one.
    """
    held: list[int] = []
    with ExitStack() as stack:
        with FileLock(locks / f"{kind}-queue.lock"):
            while len(held) < needed:
                for index in range(total):
                    if index not in held and len(held) < needed:
                        with suppress(Timeout):
                            stack.enter_context(FileLock(locks / f"{kind}-{index}.lock", timeout=0))
                            held.append(index)
                if len(held) < needed:
                    time.sleep(0.1)
        yield sorted(held)


def _count(value: object) -> int:
    return value if isinstance(value, int) and value > 0 else 1

"""Shares a machine's GPUs, or its cores, among jobs that run side by side."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout


def visible_gpus(accelerator: str) -> list[str]:
    if accelerator == "cpu":
        return []
    import torch

    count, listed = torch.cuda.device_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
    return listed.split(",")[:count] if listed else [str(index) for index in range(count)]


def job_slots(accelerator: str, devices: int, threads: int | str) -> int:
    """How many jobs fit at once: one for each GPU if there are any, else one for each core."""
    import joblib

    gpus = len(visible_gpus(accelerator))
    cores = joblib.cpu_count() // (threads if isinstance(threads, int) and threads > 0 else 1)
    return max((gpus or cores) // max(devices, 1), 1)


@contextmanager
def free_gpus(gpus: list[str], devices: int, locks: Path) -> Iterator[str | None]:
    """Reserve ``devices`` of ``gpus``, as a value for CUDA_VISIBLE_DEVICES; None if too few."""
    groups = [gpus[i : i + devices] for i in range(0, len(gpus) - devices + 1, devices)]
    if not groups:
        yield None
        return
    while True:
        for index, group in enumerate(groups):
            try:
                held = FileLock(locks / f"gpu-{index}.lock").acquire(timeout=0)
            except Timeout:
                continue
            with held:
                yield ",".join(group)
            return
        time.sleep(0.5)

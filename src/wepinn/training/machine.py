"""What a run needs of its machine, and how much memory the machine allows. Light to import."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

CGROUPS, OWN_CGROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
USABLE = 0.9  # of a machine's memory: the system and the libraries take the rest


class Needs(NamedTuple):
    """A run trains on ``devices`` cores or GPUs, and its tensors take ``memory`` bytes on each.

    If it trains on GPUs, ``gpu_sizes`` holds the memory of each one that it can see.
    """

    devices: int
    memory: float
    gpu_sizes: tuple[int, ...] = ()


Reserve = Callable[[Needs], list[int]]
"""Waits until the machine has room for a run, and returns the numbers of the run's GPUs."""


def whole_machine(needs: Needs) -> list[int]:
    """Reserve the first GPUs, for a run that shares its machine with no other."""
    return list(range(needs.devices)) if needs.gpu_sizes else []


def memory_limit() -> int:
    """Return the machine's memory, or less if a container or a scheduler allows less."""
    return min([int(USABLE * psutil.virtual_memory().total), *_cgroup_limits()])


def _cgroup_limits() -> list[int]:
    """Return the limits of our group and of every group above it, in both versions of cgroups."""
    limits: list[int] = []
    for line in OWN_CGROUP.read_text().splitlines() if OWN_CGROUP.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            inner = Path(group.lstrip("/"))
            for folder in (inner, *inner.parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    limits.append(int((CGROUPS / controllers / folder / name).read_text()))
    return limits

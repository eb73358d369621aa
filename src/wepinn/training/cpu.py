"""Process-wide settings that speed up small training steps on a CPU."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import torch

from wepinn.tracking.precision import full_precision


@contextmanager
def cpu_tuning(threads: int) -> Iterator[None]:
    """Saturated gates make denormal numbers, which are very slow, so flush them to zero."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    try:
        with full_precision():
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(before)


def keep_freed_memory() -> None:
    """Stop glibc from returning each step's tensors to the system, only to fault them in again."""
    trim_threshold, mmap_threshold = -1, -3
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(trim_threshold, 2**29)
            ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)

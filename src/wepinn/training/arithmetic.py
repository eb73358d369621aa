"""Process-wide settings of torch's arithmetic: its precision, its threads and its memory."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch


@contextmanager
def full_precision() -> Iterator[None]:
    """Switch TF32 off for a while. Many programs and containers allow it in all products.

    It keeps 10 bits of a factor, and the weak residual is a small difference of large sums.
    """
    backends = torch.backends
    kernels: list[Any] = [backends.cuda.matmul, getattr(backends.mkldnn, "matmul", None)]
    kernels += [getattr(backends.cudnn, name, None) for name in ("conv", "rnn")]
    with ExitStack() as restore:
        # Torch 2.9 added a switch for each kernel. Once one is used, the older cannot be read.
        for kernel in kernels:
            with suppress(AttributeError):
                restore.callback(setattr, kernel, "fp32_precision", kernel.fp32_precision)
        with suppress(RuntimeError):
            restore.callback(
                torch.set_float32_matmul_precision, torch.get_float32_matmul_precision()
            )
        with suppress(RuntimeError):
            restore.callback(setattr, backends.cudnn, "allow_tf32", backends.cudnn.allow_tf32)
        torch.set_float32_matmul_precision("highest")
        backends.cudnn.allow_tf32 = False
        yield


@contextmanager
def cpu_tuning(threads: int) -> Iterator[None]:
    """Use ``threads`` threads, and flush denormals, which saturated gates make and are slow."""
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

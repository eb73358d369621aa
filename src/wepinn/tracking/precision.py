"""Keeps products of single-precision numbers in single precision."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch


@contextmanager
def full_precision() -> Iterator[None]:
    """TF32 keeps 10 bits of a factor, and the weak residual is a small difference of large sums.

    Torch allows it in a GPU's convolutions, and many programs and containers do in all products.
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

"""SiLU for a loss that holds derivatives of the network.

Autograd takes the second derivative of torch's own in about twice as many passes.
"""

from typing import Any

import torch
from torch import Tensor


def twice_differentiated_silu(x: Tensor) -> Tensor:
    """x sigmoid(x). Derivatives of any order are right; the second is the quick one."""
    return _SiLU.apply(x)


class _SiLU(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor) -> Tensor:
        context.save_for_backward(x)
        return torch.nn.functional.silu(x)

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> Tensor:
        return _TimesSlope.apply(upstream, *context.saved_tensors)


class _TimesSlope(torch.autograd.Function):
    """factor silu'(x). With s = sigmoid(x), silu''(x) = s (1 - s) (2 + x - 2 x s)."""

    @staticmethod
    def forward(context: Any, factor: Tensor, x: Tensor) -> Tensor:
        context.save_for_backward(factor, x)
        return torch.ops.aten.silu_backward(factor, x)

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, Tensor]:
        factor, x = context.saved_tensors
        sigmoid = x.sigmoid()
        product = (x + 2).addcmul_(x, sigmoid, value=-2).mul_(factor).mul_(upstream)
        return _TimesSlope.apply(upstream, x), torch.ops.aten.sigmoid_backward(product, sigmoid)

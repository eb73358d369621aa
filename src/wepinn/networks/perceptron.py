"""A multilayer perceptron laid out for small widths and many points."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from wepinn.errors import whole_number


def twice_differentiated_silu(x: Tensor) -> Tensor:
    """Return x sigmoid(x). Derivatives of any order are right, and the second is quick."""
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


BLOCK_POINTS = 8192  # a CPU is quicker on blocks whose layers stay in its cache


class Perceptron(nn.Module):
    """Maps (sizes[0], ...) to (sizes[-1], ...) with SiLU between layers.

    Features come first, so sums over branches run along contiguous points. Each layer is one
    matrix whose last column is the bias, which halves the number of tensors SOAP must visit.
    """

    def __init__(self, sizes: list[int]) -> None:
        super().__init__()
        self.layers = nn.ParameterList(
            torch.empty(outputs, inputs + 1) for inputs, outputs in pairwise(sizes)
        )
        self.reset()

    @torch.no_grad()
    def reset(self) -> None:
        """Draw new weights, on the CPU so that a seed gives the same on every device."""
        for layer in self.layers:
            layer.copy_(torch.empty(layer.shape).uniform_(-2, 2) / (layer.shape[1] - 1) ** 0.5)

    def forward(self, inputs: Tensor) -> Tensor:
        points = inputs.flatten(1)
        count = round(points.shape[1] / BLOCK_POINTS) if points.is_cpu else 1
        if count > 1:
            outputs = torch.cat([self._outputs(part) for part in points.chunk(count, 1)], 1)
        else:
            outputs = self._outputs(points)
        return outputs.unflatten(1, inputs.shape[1:])

    def _outputs(self, inputs: Tensor) -> Tensor:
        hidden = inputs
        for index, layer in enumerate(self.layers):
            weight, bias = layer.split([layer.shape[1] - 1, 1], 1)
            hidden = self.activation(hidden, inputs.requires_grad) if index else hidden
            hidden = torch.addmm(bias, weight, hidden)
        return hidden

    def activation(self, hidden: Tensor, differentiated: bool) -> Tensor:
        return twice_differentiated_silu(hidden) if differentiated else nn.functional.silu(hidden)


def hidden_sizes(width: int, depth: int) -> list[int]:
    """Return the size of each hidden layer, after checking the width and the depth."""
    layer = whole_number("network.width", width, 1, 1024)
    return [layer] * whole_number("network.depth", depth, 1, 64)


def coordinates(points: Tensor, periodic: bool, parameters: int = 0) -> Tensor:
    """2t - 1, and for each space axis (sin, cos)(2 pi x) if it is periodic, else 4x - 2.

    The last rows, of so many ``parameters`` of a family, stay as they are.
    """
    t, x, members = points.tensor_split([1, len(points) - parameters])
    phase = 2 * torch.pi * x
    return torch.cat(
        [2 * t - 1, *([phase.sin(), phase.cos()] if periodic else [4 * x - 2]), members]
    )

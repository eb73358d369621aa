"""Many small functions of a network's output, each with its gradient in the network's weights."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.func import functional_call, grad, vmap

from wepinn.networks.base import Branches, Network


class Rows(NamedTuple):
    """Values (...), and perhaps their gradients (..., weights)."""

    values: Tensor
    jacobian: Tensor | None = None

    def map(self, linear: Callable[[Tensor], Tensor]) -> "Rows":
        """Apply a linear map that acts on the leading axes, and keeps the last."""
        jacobian = None if self.jacobian is None else linear(self.jacobian)
        return Rows(linear(self.values[..., None])[..., 0], jacobian)

    def add(self, other: "Rows") -> None:
        self.values.add_(other.values)
        if self.jacobian is not None and other.jacobian is not None:
            self.jacobian.add_(other.jacobian)


def joined(parts: list[Rows]) -> Rows:
    """Along the first axis."""
    jacobians = [part.jacobian for part in parts if part.jacobian is not None]
    return Rows(torch.cat([p.values for p in parts]), torch.cat(jacobians) if jacobians else None)


class Probe:
    """Evaluates functions of a network, with gradients in the given ``precision`` or with none."""

    def __init__(self, network: Network, precision: torch.dtype | None = None) -> None:
        self.network, self.precision = network, precision

    @torch.no_grad()
    def branches(self, points: Tensor) -> Branches:
        """At points (2, ...). On a periodic box, x may have passed 1."""
        return self.network(self._inputs(points))

    def each(self, function: Callable[[Branches], Tensor], points: Tensor) -> Rows:
        """Rows (n, k), for a ``function`` whose column (k,) depends on its own points alone.

        The points have shape (2, n, points in a group). One backward pass then serves all groups.
        """
        if self.precision is None:
            with torch.no_grad():
                return Rows(function(self.branches(points)).T)
        outputs = Branches(*(part.clone().requires_grad_() for part in self.branches(points)))
        with torch.enable_grad():
            values = function(outputs) + 0 * outputs.states.sum()  # in case it is a constant
            pulls = [
                torch.autograd.grad(row.sum(), outputs, retain_graph=True, materialize_grads=True)
                for row in values
            ]
        # In torch 2.8, a gradient that is materialised as zeros asks for a gradient itself.
        pull = [torch.stack(part).detach().to(self.precision) for part in zip(*pulls, strict=True)]
        return Rows(values.detach().T, self._gradients(self._inputs(points), pull))

    def all(self, function: Callable[[Branches], Tensor], points: Tensor) -> Rows:
        """Rows (k,), for a ``function`` of a few points that may couple them all."""
        with torch.set_grad_enabled(self.precision is not None):
            values = function(self.network(self._inputs(points)))
        if self.precision is None:
            return Rows(values)
        weights, rows = list(self.network.parameters()), torch.eye(len(values)).to(values)
        slopes = torch.autograd.grad(values, weights, rows, is_grads_batched=True)
        return Rows(
            values.detach(), torch.cat([s.flatten(1) for s in slopes], 1).to(self.precision)
        )

    def _inputs(self, points: Tensor) -> Tensor:
        return self.network.encode(points.where(points <= 1 + 1e-4, points - 1))

    def _gradients(self, inputs: Tensor, pull: list[Tensor]) -> Tensor:
        """Of sum(pull * outputs), for each group and each row of ``pull``: (n, k, weights)."""
        weights = {k: w.detach().to(pull[0]) for k, w in self.network.named_parameters()}
        buffers = {k: b.to(pull[0]) for k, b in self.network.named_buffers()}

        def pulled(weights: dict[str, Tensor], inputs: Tensor, pull: list[Tensor]) -> Tensor:
            outputs = functional_call(self.network, (weights, buffers), inputs)
            return torch.stack([(a * b).sum() for a, b in zip(pull, outputs, strict=True)]).sum()

        by_row = vmap(grad(pulled), in_dims=(None, None, 0))
        slopes = vmap(by_row, in_dims=(None, -2, -2))(weights, inputs.to(pull[0]), pull)
        return torch.cat([slope.flatten(2) for slope in slopes.values()], 2)

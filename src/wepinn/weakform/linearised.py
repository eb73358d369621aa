"""Many small functions of a network's output, each with its gradient in the network's weights."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor
from torch.func import functional_call, grad, vmap

from wepinn.networks.base import Branches, Network


class Rows(NamedTuple):
    """k functions for each of n groups of ``points`` (1 + d, n, P) of the unit box.

    ``function`` maps the branches at the points to values (k, n), each column of which depends on
    its own group alone.
    """

    function: Callable[[Branches], Tensor]
    points: Tensor


class Probe:
    """Evaluates `Rows` in double precision on the CPU, and the network wherever its weights are.

    The two ends of each of the ``periodic`` space axes are one place.
    """

    def __init__(self, network: Network, periodic: Sequence[int] = ()) -> None:
        self.network, self.periodic = network, periodic
        self._inputs = lru_cache(maxsize=8)(self._encoded)  # a step asks for the same points often

    @torch.no_grad()
    def branches(self, points: Tensor) -> Branches:
        return Branches(*(part.to(points) for part in self.network(self._inputs(points))))

    @torch.no_grad()
    def values(self, rows: Rows) -> Tensor:
        """Return the values (n k,), group by group."""
        return rows.function(self.branches(rows.points)).T.flatten()

    def linearised(self, rows: Rows) -> tuple[Tensor, Tensor]:
        """Return the `values`, and their gradients (n k, weights) on the network's device.

        One backward pass through the function serves all groups.
        """
        outputs = Branches(*(part.clone().requires_grad_() for part in self.branches(rows.points)))
        with torch.enable_grad():
            values = rows.function(outputs)
            totals = values.sum(1) + sum(0 * part.flatten()[0] for part in outputs)  # use them all
            pull = torch.autograd.grad(
                totals, outputs, torch.eye(len(totals)), is_grads_batched=True
            )
        inputs = self._inputs(rows.points)
        gradients = self._gradients(inputs, [part.to(inputs) for part in pull])
        return values.detach().T.flatten(), gradients.flatten(0, 1)

    def _encoded(self, points: Tensor) -> Tensor:
        points = torch.stack([x % 1 if a in self.periodic else x for a, x in enumerate(points, -1)])
        return self.network.encode(points.to(next(self.network.parameters())))

    def _gradients(self, inputs: Tensor, pull: list[Tensor]) -> Tensor:
        """Return the gradients (n, k, weights) of sum(pull * outputs), by group and row of pull."""

        def pulled(weights: dict[str, Tensor], inputs: Tensor, pull: list[Tensor]) -> Tensor:
            outputs = functional_call(self.network, weights, inputs)
            return torch.stack([(a * b).sum() for a, b in zip(pull, outputs, strict=True)]).sum()

        weights = {name: weight.detach() for name, weight in self.network.named_parameters()}
        by_row = vmap(grad(pulled), in_dims=(None, None, 0))
        slopes = vmap(by_row, in_dims=(None, -2, -2))(weights, inputs, pull)
        return torch.cat([slope.flatten(2) for slope in slopes.values()], 2)

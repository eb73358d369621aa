"""Splits the grid's times among ranks, and adds their partial sums."""

from dataclasses import dataclass

import torch.distributed as distributed
from torch import Tensor
from torch.nn.functional import pad


@dataclass(frozen=True)
class Shard:
    rank: int = 0
    size: int = 1

    def rows(self, count: int) -> slice:
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def sum(self, partial: Tensor) -> Tensor:
        """Return the sum over ranks, differentiable in this rank's part.

        Every rank goes on to compute the same loss, and DDP averages their gradients, so the
        part's gradient counts ``size`` times. Terms that all ranks compute in full need no care.
        """
        if self.size == 1:
            return partial
        total = partial.detach().clone().contiguous()
        distributed.all_reduce(total)
        return total + self.size * (partial - partial.detach())

    def gather(self, part: Tensor, count: int) -> Tensor:
        """Return all ``count`` rows, from each rank's part (k, B, its rows, ...)."""
        if self.size == 1:
            return part
        rows = self.rows(count)
        margins = [0, 0] * (part.ndim - 3) + [rows.start, count - rows.stop]
        return self.sum(pad(part, margins))

    def max(self, partial: Tensor) -> Tensor:
        """Return the greatest value over ranks, without a gradient."""
        greatest = partial.detach().clone()
        if self.size > 1:
            distributed.all_reduce(greatest, distributed.ReduceOp.MAX)
        return greatest

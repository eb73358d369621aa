"""Tensors that are fixed for a window, and that follow a method to its device."""

from collections.abc import Callable
from typing import Self

from torch import Tensor, nn
from torch.utils._pytree import tree_map_only

from wepinn.problems.domain import placed


class Constants(nn.Module):
    """A module whose attributes may be tensors, or lists, tuples and dicts of them.

    They move with the module, as buffers do. But no checkpoint holds them, and DDP does not
    replace one rank's with another's.
    """

    keeps_precision = False
    """Whether the tensors change only their device, because they also serve double precision."""

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        def moved(tensor: Tensor) -> Tensor:
            return tensor.to(fn(tensor).device) if self.keeps_precision else fn(tensor)

        own = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        vars(self).update(tree_map_only(Tensor, moved, own))
        return super()._apply(fn, recurse)


def aligned(rows: Tensor, like: Tensor) -> Tensor:
    """Return rows (k,) or (k, ...) shaped to broadcast against ``like``, across any branches."""
    return placed(rows, like).view(len(rows), *[1] * (like.ndim - rows.ndim), *rows.shape[1:])

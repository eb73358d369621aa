"""Numbers that a method keeps at each point of the grid, from one step to the next."""

import torch
from torch import Tensor, nn

from wepinn.errors import InputError
from wepinn.marching.setup import Setup
from wepinn.weakform.batch import Batch


class PointState(nn.Module):
    """One number at each point of the grid, such as the weights of residual-based attention.

    As an attribute of a method, it follows the method to its device and into its checkpoints. It
    starts from ``initial`` in each window of time. It needs ``grid.fixed=true``.
    """

    values: Tensor  # (t, x[, y]), with the rows of all ranks, so that any rank can save them

    def __init__(self, setup: Setup, initial: float = 0.0) -> None:
        super().__init__()
        if not setup.recipe.grid.fixed:
            raise InputError(
                "This method keeps state at each point of the grid, and by default the grid shifts "
                "and grows during training. Set grid.fixed=true."
            )
        self.initial = initial
        self.window: tuple[float, float, torch.Size] | None = None
        self.enter_window(setup)

    def enter_window(self, setup: Setup) -> None:
        """Start afresh, unless the window and its grid are those of the present values."""
        spec, volumes = setup.window.spec, setup.grids[0].volumes()
        if self.window != (window := (spec.start, spec.stop, volumes.shape)):
            self.window = window
            self.register_buffer("values", torch.full_like(volumes, self.initial))

    def forward(self, batch: Batch) -> Tensor:
        """Return the values (t, x[, y]) at the points of ``batch``."""
        return self.values[batch.rows]

    def update(self, batch: Batch, values: Tensor) -> None:
        """Replace the values at the points of ``batch``. No gradient passes through them."""
        self.values = batch.whole(values.detach()[None])[0]

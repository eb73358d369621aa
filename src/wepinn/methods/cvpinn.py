"""The control-volume PINN of Patel, Manickam, Trask, Wood, Lee, Tomas and Cyr."""

from torch import Tensor
from torch.nn.functional import pad

from wepinn.errors import whole_number
from wepinn.marching.setup import Setup
from wepinn.methods.cell_residuals import cell_residuals
from wepinn.methods.pointwise import PointwiseMethod
from wepinn.weakform.batch import Batch


class CVPINN(PointwiseMethod):
    """The squared balances of boxes, with hinges on their entropy and on the total variation.

    There is a box of ``box_cells`` a side at every place, and its balance is per unit of volume.
    The second hinge is on the rate at which the variation grows from row to row.
    """

    name = "cvpinn"
    unread_setting_groups = ("weighting", "entropy")
    differentiates = False

    def __init__(
        self,
        setup: Setup,
        box_cells: int = 16,
        residual_weight: float = 30.0,
        entropy_weight: float = 10.0,
        variation_weight: float = 0.01,
    ) -> None:
        super().__init__(setup)
        self.box_cells = whole_number("method.box_cells", box_cells, 1, 256)
        self.weights = {
            "weak": self.checked_weight("residual_weight", residual_weight),
            "entropy": self.checked_weight("entropy_weight", entropy_weight),
            "variation": self.checked_weight("variation_weight", variation_weight),
        }
        self.knows_entropy = entropy_weight > 0

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        branches = batch.evaluate(self.network).interior.merged()
        laws, entropies = (
            box_means(cells * cells[0].numel(), self.box_cells)
            for cells in cell_residuals(self, batch, branches)
        )
        variation = total_variation(batch.whole(branches.mean()), self.problem.periodic)
        growth = variation.diff() * variation.shape[1]
        return {
            "weak": laws.square().sum(0).mean(),
            "entropy": entropies.relu().square().sum(0).mean(),
            "variation": growth.relu().square().sum(0).mean(),
            **self.data_terms(batch),
        }

    def loss_weights(self, progress: float) -> dict[str, float]:
        return super().loss_weights(progress) | self.weights


def box_means(cells: Tensor, side: int) -> Tensor:
    """Return the means of values (k, t, x[, y]) over every box of ``side`` cells.

    Each box meets the grid, and the values are 0 beyond it.
    """
    for _ in range(1, cells.ndim):
        sums = pad(cells, (side, side - 1)).cumsum(-1)
        cells = ((sums[..., side:] - sums[..., :-side]) / side).movedim(-1, 1)
    return cells


def total_variation(states: Tensor, periodic: bool) -> Tensor:
    """Return the total variation (m, t) of states (m, t, x[, y]) on the unit box."""
    total = states.new_zeros(states.shape[:2])
    for axis in range(2, states.ndim):
        steps = states.diff(dim=axis, append=states.narrow(axis, 0, 1) if periodic else None)
        total = total + steps.abs().sum(axis, keepdim=True).flatten(2).mean(2)
    return total

"""The PINN with weighted equations of Liu, Liu, Xie, Xiong, Yu, Xiao, Liu and Yong."""

import torch
from torch import Tensor

from wepinn.marching.setup import Setup
from wepinn.methods.cell_residuals import cell_residuals
from wepinn.methods.pointwise import PointwiseMethod, StrongForm
from wepinn.networks.base import Branches
from wepinn.weakform.batch import Batch

REACH = 2  # cells from a point to the states on either side of it
LEAST_JUMP = 0.2  # in scaled densities


class PINNWE(PointwiseMethod):
    """The strong residual times 1 / (1 + k (|div v| - div v)), where k is ``compression``.

    That frees the inside of a shock. The Rankine-Hugoniot condition at jumps, and the balance of
    the totals up to each time, are then left to place it.
    """

    name = "pinn_we"
    unread_setting_groups = ("weighting", "entropy")

    def __init__(
        self,
        setup: Setup,
        compression: float = 1.0,
        residual_weight: float = 10.0,
        jump_weight: float = 10.0,
        totals_weight: float = 100.0,
    ) -> None:
        super().__init__(setup)
        self.compression = self.checked_weight("compression", compression)
        self.weights = {
            "pde": self.checked_weight("residual_weight", residual_weight),
            "jump": self.checked_weight("jump_weight", jump_weight),
            "totals": self.checked_weight("totals_weight", totals_weight),
        }

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        strong = StrongForm(self, batch)
        balance, rate, divergence = strong.parts()
        expansion = strong.expansion()
        weighted = (rate + divergence) / (1 + self.compression * (expansion.abs() - expansion))
        jumps = jump_misfit(strong, torch.stack([balance.density, *balance.fluxes]))
        (cells,) = cell_residuals(self, batch, Branches.single(strong.state), with_entropy=False)
        return {
            "pde": batch.mean(weighted.square().sum(0)),
            "jump": batch.mean(jumps * (expansion < 0)),
            "totals": cells.flatten(2).sum(2).cumsum(1).square().sum(0).mean(),
            **self.data_terms(batch),
        }

    def loss_weights(self, progress: float) -> dict[str, float]:
        return super().loss_weights(progress) | self.weights


def jump_misfit(strong: StrongForm, fields: Tensor) -> Tensor:
    """(|[U]| - LEAST_JUMP)+ |[F] . n - s [U]|^2 at each point, for (U, F) in (1 + d, m, ...).

    [.] is the difference across the point, along each axis in turn. The jump's normal n and speed
    s are those of the state's level set. Only [U] and [F] have a gradient.
    """
    misfit, slopes = torch.zeros_like(fields[0, 0]), strong.slopes.detach()
    for axis in range(1, len(fields)):
        cells = torch.arange(fields.shape[2 + axis], device=fields.device)
        after, before = ((cells + step).clamp(0, len(cells) - 1) for step in (REACH, -REACH))
        jumps = fields.index_select(2 + axis, after) - fields.index_select(2 + axis, before)
        normal = (slopes * slopes[axis]).sum(1, keepdim=True)  # along (-s, n)
        normal = normal / (normal.square().sum(0).sqrt() + 1e-12)
        size = (jumps[0].detach().abs().amax(0) - LEAST_JUMP).relu()
        misfit = misfit + size * (normal * jumps).sum(0).square().sum(0)
    return misfit

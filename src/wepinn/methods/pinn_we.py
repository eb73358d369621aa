"""The PINN with weighted equations of Liu, Liu, Xie, Xiong, Yu, Xiao, Liu and Yong."""

import torch
from torch import Tensor

from wepinn.marching.setup import Setup
from wepinn.methods.cell_residuals import cell_residuals
from wepinn.methods.pointwise import PointwiseMethod, StrongForm
from wepinn.networks.base import Branches
from wepinn.problems.problem import Problem
from wepinn.weakform.batch import Batch

REACH = 2  # cells from a point to the states on either side of it
LEAST_JUMP = 0.2  # in scaled states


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
        fields = torch.stack([balance.density, *balance.fluxes])
        jumps = jump_misfit(self.user_problem, strong, fields)
        (cells,) = cell_residuals(self, batch, Branches.single(strong.state), with_entropy=False)
        return {
            "pde": batch.mean(weighted.square().sum(0)),
            "jump": batch.mean(jumps * (expansion < 0)),
            "totals": cells.flatten(2).sum(2).cumsum(1).square().sum(0).mean(),
            **self.data_terms(batch),
        }

    def loss_weights(self, progress: float) -> dict[str, float]:
        return super().loss_weights(progress) | self.weights


def jump_misfit(problem: Problem, strong: StrongForm, fields: Tensor) -> Tensor:
    """Return the squared misfit to the shock condition [F] . n = s [U], times the shock's size.

    ``fields`` (1 + d, m, ...) holds U and then F. [.] is the difference across a point, along each
    axis in turn, and n is normal to the state's level set. Only [U] and [F] have a gradient.
    """
    misfit, slopes = torch.zeros_like(fields[0, 0]), strong.slopes.detach()
    for axis in range(1, len(fields)):
        jumps, normal = _across(fields, 2 + axis), (slopes * slopes[axis]).sum(1, keepdim=True)
        if len(problem.law.variables) == 1:  # s is the speed of the level set
            wrong = _along(normal, jumps)
        else:  # s is the speed that fits best, which leaves Hugoniot's relations
            flux, density = _along(normal[1:], jumps[1:]), jumps[0]
            wrong = flux - density * (flux * density).sum(0) / (density.square().sum(0) + 1e-12)
        size = _shock_size(problem, _across(strong.state.detach(), 1 + axis), axis)
        misfit = misfit + size * wrong.square().sum(0)
    return misfit


def _along(direction: Tensor, vectors: Tensor) -> Tensor:
    """Return the component (m, ...) of ``vectors`` (k, m, ...) in a ``direction`` (k, 1, ...)."""
    return (direction / (direction.square().sum(0).sqrt() + 1e-12) * vectors).sum(0)


def _shock_size(problem: Problem, jumps: Tensor, axis: int) -> Tensor:
    """Return by how much scaled ``jumps`` (m, ...) along an axis exceed `LEAST_JUMP`.

    In a fluid, both the normal velocity and the pressure must jump, which leaves out its contacts.
    """
    law = problem.law
    excess = dict(zip(law.variables, (jumps.abs() - LEAST_JUMP).relu(), strict=True))
    if len(law.velocities) == law.dimension and law.positive:  # the last is a pressure, or a depth
        return excess[law.velocities[axis - 1]].minimum(excess[law.positive[-1]])
    return torch.stack([*excess.values()]).amax(0)


def _across(values: Tensor, axis: int) -> Tensor:
    cells = torch.arange(values.shape[axis], device=values.device)
    after, before = ((cells + step).clamp(0, len(cells) - 1) for step in (REACH, -REACH))
    return values.index_select(axis, after) - values.index_select(axis, before)

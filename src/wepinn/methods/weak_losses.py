"""The weak and the entropy loss: one residual each, on the test functions the recipe names."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from wepinn.methods.basis import basis_families
from wepinn.methods.batch import Batch
from wepinn.methods.setup import Setup
from wepinn.problems.domain import column
from wepinn.scaling.laws import Balance
from wepinn.weakform.families import Family, bumps
from wepinn.weakform.residual import WeakResidual, damping, data_term


class Coefficients(nn.Module):
    """The whole residual of a balance law, data included, summed over ranks."""

    data: Tensor

    def __init__(
        self, setup: Setup, families: list[Family], law: Callable[[Tensor], Balance]
    ) -> None:
        super().__init__()
        problem, projection = setup.problem, setup.recipe.basis.projection
        self.residuals = nn.ModuleList(WeakResidual(families, g, projection) for g in setup.grids)
        data = [
            data_term(families, grid, lambda x: law(problem.initial(x)), problem.periodic)
            for grid in setup.data_grids
        ]
        self.register_buffer("data", torch.stack(data), persistent=False)

    def forward(self, balance: Balance, batch: Batch) -> Tensor:
        interior = batch.shard.sum(self.residuals[batch.index](balance, batch.rows.start))
        return interior + self.data[batch.index % len(self.data)]


class WeakLoss(nn.Module):
    """With coefficients c_n in R^m: sum_n damping_n |c_n|^2, mean_n |c_n|, or mean_n |c_n|^2."""

    damping: Tensor

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        weighting = setup.recipe.weighting
        self.form = weighting.form
        families = basis_families(setup, non_negative=False, paper_time=self.form != "damped")
        self.coefficients = Coefficients(setup, families, setup.problem.law.conservation)
        self.register_buffer("damping", damping(families, weighting.damping), persistent=False)

    def forward(self, balance: Balance, batch: Batch) -> Tensor:
        coefficients = self.coefficients(balance, batch)
        if self.form == "damped":
            if len(coefficients) > 1:
                coefficients = coefficients / column(
                    _overshoot(balance.density, batch), coefficients
                )
            return (self.damping * coefficients.square()).sum()
        norms = torch.linalg.vector_norm(coefficients, dim=0)
        return norms.mean() if self.form == "mean_norm" else norms.square().mean()


def _overshoot(densities: Tensor, batch: Batch) -> Tensor:
    """By how much each density's range has outgrown its scale, or 1.

    A strong shock compresses a gas far more than its data foretell, and that equation's residual
    would then drown every other term.
    """
    low, high = densities.detach().flatten(1).aminmax(dim=1)
    return batch.shard.max(torch.stack([high, -low])).sum(0).clamp(min=1)


class EntropyLoss(nn.Module):
    """The violations (-J_n)+: their sum of squares for bumps, and their mean for the paper's basis.

    A true shock's dissipation can hide a violation elsewhere from test functions that span the
    domain. Bumps, one to every second cell, see each place by itself.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self.local = setup.recipe.entropy.tests == "bumps"
        if self.local:
            families = bumps([count // 2 for count in setup.counts], setup.problem.periodic)
        else:
            families = basis_families(setup, non_negative=True, paper_time=True)
        self.coefficients = Coefficients(setup, families, setup.problem.law.entropy)

    def forward(self, balance: Balance, batch: Batch) -> Tensor:
        violations = torch.relu(-self.coefficients(balance, batch))
        return violations.square().sum() if self.local else violations.mean()

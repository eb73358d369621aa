"""The weak and the entropy loss: one residual each, on the test functions the recipe names."""

import torch
from torch import Tensor, nn

from wepinn.errors import InputError
from wepinn.marching.setup import Setup
from wepinn.problems.domain import column
from wepinn.problems.laws.base import require_entropy
from wepinn.scaling.constants import Constants
from wepinn.scaling.laws import Balance
from wepinn.weakform.batch import Batch
from wepinn.weakform.grids import CELLS_PER_DEGREE
from wepinn.weakform.residual import WeakResidual, damping, frequency_ranks, known_faces, of_shift
from wepinn.weakform.test_functions import (
    Basis,
    Polynomials,
    Windowed,
    bumps,
    cosines,
    sines_and_cosines,
)


def basis_families(setup: Setup, non_negative: bool, paper_time: bool) -> list[Basis]:
    """Return a family for time and for each space axis.

    With ``paper_time``, the test functions in time are sinusoids times (1 - t), as in the paper.
    """
    window, kind = setup.window, setup.recipe.basis.kind
    rows, cells, degree = window.spec.rows, window.spec.cells, window.spec.degree
    need = CELLS_PER_DEGREE[setup.recipe.grid.quadrature]
    in_time = min(setup.recipe.basis.degree, degree)
    _check_resolved("grid.x", cells, degree, need.least_in_space)
    if paper_time:
        _check_resolved("grid.t", rows, in_time, need.least_in_time)
    if kind != "trig" and window.periodic:
        raise InputError(
            f"basis={kind} is not periodic, so with bc=periodic its "
            "boundary terms would not cancel. Use basis=trig, or bc=dirichlet."
        )
    time: Basis = cosines(window.spec.time_modes)
    if paper_time:
        time = Windowed(sines_and_cosines(in_time, 2, non_negative))
    space: Basis = sines_and_cosines(degree, 1, non_negative)
    if not (window.periodic or paper_time):
        space = cosines(min(2 * degree + 1, cells))
    if kind != "trig":
        space = Polynomials(kind, degree, non_negative)
    return [time, *[space] * window.dimension]


def _check_resolved(key: str, cells: int, degree: int, cells_per_degree: int) -> None:
    if cells < cells_per_degree * degree:
        raise InputError(
            f"{key}={cells} cells cannot resolve basis.degree={degree}. "
            f"Leave {key} out, raise it to {cells_per_degree * degree} or more, or lower the "
            f"degree to {cells // cells_per_degree}."
        )


LEAST_TRAVEL = 0.15  # in lengths of the box
JUNCTION_WEIGHT = 0.1
FIRST_RANK = 0.1  # a warm-up starts with the frequencies up to this share of the highest


class WeakCoefficients(Constants):
    """The whole residual of the conserved densities or of the entropies, summed over ranks."""

    def __init__(self, setup: Setup, families: list[Basis], entropy: bool) -> None:
        super().__init__()
        self.entropy = entropy
        self.residual = WeakResidual(families, setup.grids, setup.recipe.basis.projection)
        known = [known_faces(families, grid, setup.window, entropy) for grid in setup.data_grids]
        self.known = torch.stack(known)

    def forward(self, balance: Balance, batch: Batch) -> Tensor:
        fields = balance if batch.stretch is None else balance.stretched(batch.stretch)
        total = batch.shard.sum(self.residual(fields, batch.shift, batch.rows.start))
        if balance.crossings:
            total = total + self.residual.crossings(balance, batch.shift)
        if batch.first_face:
            return total + self.residual.across(batch.first_face[self.entropy], 0, 0, batch.shift)
        return total + of_shift(self.known, batch.shift)


class WeakLoss(Constants):
    """The weak loss is sum_n damping_n |I_n|^2, mean_n |I_n| or mean_n |I_n|^2, with I_n in R^m.

    Where the law jumps, it adds the squared misfit to the flux that should cross.

    During ``basis.warm_up``, the test functions join from the longest waves to the shortest.
    Undamped, the short ones punish any jump that is not yet in its place, and training would
    settle on a smooth solution.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self.form, self.weight = setup.recipe.weighting.form, setup.recipe.weighting.weight
        self.warm_up = setup.recipe.basis.warm_up
        self.enter_window(setup)

    def enter_window(self, setup: Setup) -> None:
        self.families = basis_families(setup, non_negative=False, paper_time=self.form != "damped")
        self.coefficients = WeakCoefficients(setup, self.families, entropy=False)
        """Called like the block, it gives I for each test function, (m, modes in t, in x, ...)."""
        # Time is measured by how far the waves go, or slow transport would cost almost nothing.
        travel = min(max(*setup.window.speeds, LEAST_TRAVEL), 1)
        self.damping = damping(self.families, setup.recipe.weighting.damping, travel) / travel
        self.ranks = frequency_ranks(self.families)
        self.is_due = torch.ones_like(self.ranks)

    def anneal(self, progress: float) -> None:
        """Let in the test functions that are due when the fraction ``progress`` is done."""
        if self.warm_up:
            highest = FIRST_RANK + (1 - FIRST_RANK) * progress / self.warm_up
            self.is_due.copy_(self.ranks <= highest)

    def forward(self, balance: Balance, batch: Batch) -> Tensor:
        """Return the loss for the first of `Batch.balances`."""
        coefficients = self.coefficients(balance, batch)
        weight: Tensor | float = self.weight
        if self.warm_up:
            coefficients = coefficients * self.is_due
            if self.form != "damped":  # a mean, over the test functions that are due
                weight = weight / self.is_due.mean()
        loss = weight * self._norm(coefficients, balance, batch)
        if balance.at_junctions is None:
            return loss
        return loss + JUNCTION_WEIGHT * balance.at_junctions.square().sum((0, 2, 3)).mean()

    def _norm(self, coefficients: Tensor, balance: Balance, batch: Batch) -> Tensor:
        if self.form == "damped":
            if len(coefficients) > 1:
                overshoot = _overshoot(balance.density, batch)
                coefficients = coefficients / column(overshoot, coefficients)
            return (self.damping * coefficients.square()).sum()
        norms = torch.linalg.vector_norm(coefficients, dim=0)
        return norms.mean() if self.form == "mean_norm" else norms.square().mean()


def _overshoot(densities: Tensor, batch: Batch) -> Tensor:
    """Return by how much each density's range has outgrown its scale, or 1.

    A strong shock compresses a gas far more than its data foretell, and that equation's residual
    would then drown every other term.
    """
    low, high = densities.detach().flatten(1).aminmax(dim=1)
    return batch.shard.max(torch.stack([high, -low])).sum(0).clamp(min=1)


class EntropyLoss(nn.Module):
    """The entropy loss is sum_n (-J_n)+^2 for bumps, and mean_n (-J_n)+ for the paper's basis.

    A true shock's dissipation can hide a violation elsewhere from test functions that span the
    domain. Bumps, one to every second cell, see each place by itself.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        if setup.recipe.entropy.weight > 0:
            require_entropy(setup.user_problem.law)
        self.local = setup.recipe.entropy.tests == "bumps"
        self.enter_window(setup)

    def enter_window(self, setup: Setup) -> None:
        if self.local:
            window = setup.window
            counts = [window.spec.rows, *[window.spec.cells] * window.dimension]
            families = bumps([count // 2 for count in counts], window.periodic)
        else:
            families = basis_families(setup, non_negative=True, paper_time=True)
        self.coefficients = WeakCoefficients(setup, families, entropy=True)
        """Called like the block, it gives J, which a solution keeps at 0 or above."""

    def forward(self, balance: Balance, batch: Batch) -> Tensor:
        """Return the loss for the second of `Batch.balances`."""
        violations = torch.relu(-self.coefficients(balance, batch))
        return violations.square().sum() if self.local else violations.mean()

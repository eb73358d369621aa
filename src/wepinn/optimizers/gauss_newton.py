"""Levenberg-Marquardt steps for residuals that are drawn anew at every step.

A step sees fewer rows than there are weights. So it changes the last step as little as will fit
them, which carries on what earlier rows have shown (SPRING, by Goldshlager, Abrahamsen and Lin).
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

MOMENTUM = 0.8
DAMPING = 0.5  # times the squared residual, so that it vanishes near a solution
KNEE = 3.0  # in median residuals: a larger one counts by its size, and not by its square
ROUNDING = 16  # in units of the last place: what the diagonal gains, for Cholesky's sake
# The shares of a step that are tried in turn, each with what its success does to the damping.
TRIALS = ((1.0, 0.8), (0.5, 1.3), (0.25, 2.0))
FAILURE, MOST_CAUTION = 4.0, 1e8
BLOCKS = 4


class Step(NamedTuple):
    """A ``change`` (weights,), and by what factor the next step's damping is above the usual."""

    change: Tensor
    caution: float = 1.0


def gauss_newton_step(
    residuals: Tensor, jacobian: Tensor, last: Step, rate: float, after: Callable[[Tensor], Tensor]
) -> Step:
    """The weights should take ``rate`` times its change, which is zero if nothing helps.

    It lowers sum sqrt(r^2 + knee^2), which is near the L1 norm: a few rows at shocks would rule a
    sum of squares. ``after`` gives the residuals after a change. ``jacobian`` is overwritten.
    """
    knee = KNEE * residuals[residuals != 0].abs().median()
    weights = (1 + (residuals / knee).square()) ** -0.25
    rows, scaled = jacobian.mul_(weights[:, None].to(jacobian)), weights * residuals
    gram = _lower_gram(rows).double()
    gram.diagonal().mul_(1 + last.caution * ROUNDING * torch.finfo(rows.dtype).eps)
    gram.diagonal().add_(last.caution * DAMPING * scaled.square().sum())
    factor, failed = torch.linalg.cholesky_ex(gram)
    left = -(scaled + MOMENTUM * (rows @ last.change.to(rows)))[:, None]
    left = torch.linalg.solve_triangular(factor, left, upper=False)
    left = torch.linalg.solve_triangular(factor.T, left, upper=True)
    change = MOMENTUM * last.change + left[:, 0].to(rows) @ rows

    def cost(values: Tensor) -> Tensor:
        return ((values.square() + knee**2).sqrt() - knee).sum()

    for share, more in TRIALS if not failed and change.isfinite().all() else []:
        if cost(after(share * rate * change)) < cost(residuals):
            return Step(share * change, max(more * last.caution, 1))
    return Step(torch.zeros_like(change), min(FAILURE * last.caution, MOST_CAUTION))


def _lower_gram(rows: Tensor) -> Tensor:
    """The lower triangle of rows rows^T, which is all that Cholesky reads."""
    gram, size = rows.new_zeros(len(rows), len(rows)), -(-len(rows) // BLOCKS)
    for start in range(0, len(rows), size):
        gram[start : start + size, : start + size] = (
            rows[start : start + size] @ rows[: start + size].T
        )
    return gram

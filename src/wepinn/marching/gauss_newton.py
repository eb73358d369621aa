"""Levenberg-Marquardt steps for residuals that are drawn anew at every step.

A step sees fewer rows than there are weights. So it changes the last step as little as will fit
them, which carries on what earlier rows have shown (SPRING, by Goldshlager, Abrahamsen and Lin).
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import torch
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from threadpoolctl import ThreadpoolController
from torch import Tensor

MOMENTUM = 0.88
DAMPING = 0.5  # times the squared residual, so that it vanishes near a solution
KNEE = 1.5  # in median residuals: a larger one counts by its size, and not by its square
ROUNDING = 16  # in units of the last place: what the diagonal gains, for Cholesky's sake
# The shares of a step that are tried in turn, each with what its success does to the damping.
TRIALS = ((1.0, 0.7), (0.5, 1.3), (0.25, 2.0))
FAILURE, MOST_CAUTION = 4.0, 1e4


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
    left = -(scaled + MOMENTUM * (rows @ last.change.to(rows)).to(scaled))
    damping = DAMPING * float(scaled.square().sum())
    change = MOMENTUM * last.change + _least_change(rows, left, damping, last.caution)

    def cost(values: Tensor) -> Tensor:
        return ((values.square() + knee**2).sqrt() - knee).sum()

    for share, more in TRIALS if change.isfinite().all() else []:
        if cost(after(share * rate * change)) < cost(residuals):
            return Step(share * change, min(max(more * last.caution, 1), MOST_CAUTION))
    return Step(torch.zeros_like(change), min(FAILURE * last.caution, MOST_CAUTION))


def _least_change(rows: Tensor, wanted: Tensor, damping: float, caution: float) -> Tensor:
    """Return rows^T (rows rows^T + caution damping)^-1 wanted, or NaN if Cholesky fails."""
    with _thread_pools().limit(limits=torch.get_num_threads(), user_api="blas"):
        gram = _upper_gram(rows)
        gram.diagonal().mul_(1 + caution * ROUNDING * torch.finfo(rows.dtype).eps)
        gram.diagonal().add_(caution * damping)
        return (_solved(gram, wanted.to(gram)) @ rows).to(wanted)


# On a CPU, SciPy's routines take half the time of torch's: they form only one triangle, and have
# kernels for every maker's processors.
def _upper_gram(rows: Tensor) -> Tensor:
    """Return a matrix with the upper triangle of rows rows^T."""
    if not rows.is_cpu:
        return rows @ rows.T
    columns = rows.numpy().T
    return torch.from_numpy(get_blas_funcs("syrk", [columns])(1.0, columns, trans=1))


def _solved(gram: Tensor, wanted: Tensor) -> Tensor:
    """Return gram^-1 wanted from the upper triangle, or NaN if that is not positive definite."""
    if gram.is_cpu:
        solve = get_lapack_funcs("posv", [gram.numpy()])
        _, solution, failed = solve(gram.numpy(), wanted.numpy(), overwrite_a=True)
        return torch.from_numpy(solution) * (torch.nan if failed else 1)
    factor, failed = torch.linalg.cholesky_ex(gram, upper=True)
    solution = torch.cholesky_solve(wanted[:, None], factor, upper=True)[:, 0]
    return solution.where(failed == 0, torch.nan)


_thread_pools = cache(ThreadpoolController)

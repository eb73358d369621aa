"""The balance of each small box between grid points, where the mixture is one smooth state.

Test functions that span the domain barely see a narrow ripple along a characteristic. This does.
"""

import torch
from torch import Tensor

from wepinn.networks.base import Branches
from wepinn.scaling.laws import Balance
from wepinn.weakform.batch import Batch

SMOOTH_SPREAD = 0.02  # a box whose branches spread this much counts half: it may hold a jump
KNEE = 0.1  # a larger residual counts by its size, not its square, so that kinks cost little


def local_loss(balance: Balance, branches: Branches, batch: Batch) -> Tensor:
    """sum over boxes of volume sqrt(|r|^2 + KNEE^2) - KNEE, over 1 + variance / SMOOTH_SPREAD^2.

    r = U_t + div F - S is that of Preissmann's box scheme: each difference is averaged over the
    box's other axes. The variance of the branches has no gradient here.
    """
    with torch.no_grad():
        variance = _centred(batch.whole(branches.distance_squared(branches.mean())[None]))
        trust = batch.box_volumes / (1 + variance[0] / SMOOTH_SPREAD**2)
    parts = [balance.density, *balance.fluxes]
    residual = torch.zeros_like(trust)
    for axis, (part, inverse_gap) in enumerate(zip(parts, batch.inverse_gaps, strict=True), 1):
        change = _centred(batch.whole(part).diff(dim=axis), but=axis)
        residual = residual.addcmul(change, inverse_gap)
    if balance.source is not None:
        residual = residual - _centred(batch.whole(balance.source))
    return (trust * ((residual.square().sum(0) + KNEE**2).sqrt() - KNEE)).sum()


def _centred(values: Tensor, but: int = 0) -> Tensor:
    """The means of neighbours in values (k, t, x[, y]), along every axis of the grid but one."""
    for axis in range(1, values.ndim):
        if axis != but:
            count = values.shape[axis] - 1
            values = torch.lerp(values.narrow(axis, 0, count), values.narrow(axis, 1, count), 0.5)
    return values

"""A system's waves about given states: which of them enter the box through a side."""

from typing import NamedTuple

import torch
from torch import Tensor

from wepinn.problems.domain import column
from wepinn.scaling.laws import Place, aligned
from wepinn.scaling.system import ScaledSystemLaw

STEP = 1e-6  # of a variable, for differences in double precision


class Waves(NamedTuple):
    """A = dF / dU, its projector on the entering waves, and d eta / dU less the tangent."""

    jacobian: Tensor  # (..., m, m)
    projector: Tensor  # (..., m, m)
    entropy_slopes: Tensor  # (m, ...)

    def entering(self, rows: Tensor) -> Tensor:
        return _apply(self.projector, rows)

    def carried(self, rows: Tensor) -> Tensor:
        return _apply(self.jacobian, rows)


def _apply(matrices: Tensor, rows: Tensor) -> Tensor:
    return (matrices.to(rows) * rows.movedim(0, -1)[..., None, :]).sum(-1).movedim(-1, 0)


@torch.no_grad()
def linearise(scaled: ScaledSystemLaw, state: Tensor, axis: int, side: int, place: Place) -> Waves:
    """The waves about primitive states (m, ...). Nothing of them has a gradient."""
    law, state, count = scaled.law, state.double(), len(state)
    positive = column([name in law.positive for name in law.variables], state) > 0
    steps = STEP * state.where(positive, column(scaled.scale.spread, state))
    nudges = torch.eye(count, count + 1, dtype=state.dtype, device=state.device)
    nudged = state[:, None] + steps[:, None] * nudges.view(count, -1, *[1] * (state.ndim - 1))
    rows = torch.cat([law.conserved(nudged), law.flux(nudged, axis), law.entropy(nudged)[None]])
    changes = (rows[:, :-1] - rows[:, -1:]).movedim((0, 1), (-1, -2))  # (..., nudge, row)
    slopes = torch.linalg.solve_ex(changes[..., :count], changes[..., count:])[0].mT.nan_to_num()
    jacobian, entropy_slopes = slopes[..., :count, :], slopes[..., count, :].movedim(-1, 0)
    projector = _entering(jacobian, law.wave_speeds(state, axis), side)
    return Waves(jacobian, projector, entropy_slopes - aligned(scaled.tangent(place), state))


def _entering(matrix: Tensor, speeds: Tensor, side: int) -> Tensor:
    """p(A) for the polynomial that is 1 at the speeds (m, ...) that enter and 0 at the others.

    Newton's form needs no eigenvectors, and lets speeds coincide.
    """
    inward = (1 - 2 * side) * speeds
    differences, close = (1 + inward.sign()) / 2, 1e-6 * speeds.abs().amax(0)
    identity = torch.eye(len(speeds), dtype=matrix.dtype, device=matrix.device)
    product, total = identity, differences[0][..., None, None] * identity
    for order in range(1, len(speeds)):
        gaps = speeds[order:] - speeds[:-order]
        differences = (differences.diff(dim=0) / gaps).where(gaps > close, 0)
        product = product @ (matrix - speeds[order - 1][..., None, None] * identity)
        total = total + differences[0][..., None, None] * product
    return total

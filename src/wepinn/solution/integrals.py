"""Integrals of a solution over space, with the derivatives that its moving jumps give them.

The derivative of a solution by a parameter has a delta function at each jump that moves with it,
and at each layer thinner than the quadrature. Autograd sees neither. The integral itself is smooth,
so it is taken adaptively to seven digits, and differentiated by differences.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.domain import mesh, nodes
from wepinn.weakform.cubature import integrals

CELLS, FINER = {1: 64, 2: 24}, {1: 2, 2: 0}  # along each axis at first; and the further rounds
STEP = {1: 2.5e-3, 2: 2e-2}  # of the range of an argument, for a difference

States = Callable[[Tensor], Tensor]
"""Maps points (1 + d + p, ...) to primitive states (m, ...)."""


def integral(
    states: States,
    function: Callable[..., Tensor] | None,
    arguments: Sequence[Tensor],
    ranges: Sequence[Sequence[float]],
    dimension: int,
) -> Tensor:
    """Return the integrals of ``function``, or of the states, with the shape of the ``arguments``.

    Those are t, the two limits on each space axis, and the p rows of a family's members. Each must
    stay within its entry of ``ranges``. The function's own tensors get their gradients from
    autograd.
    """
    fixed = torch.stack(list(arguments)).detach()

    def at(rows: Tensor) -> Tensor:
        parts = [
            _over_box(states, function, column, dimension) for column in rows.view(len(rows), -1).T
        ]
        return torch.stack(parts).view(rows.shape[1:] + parts[0].shape)

    total = at(fixed)
    for index, (argument, (low, high)) in enumerate(zip(arguments, ranges, strict=True)):
        if not (argument.requires_grad and torch.is_grad_enabled()):
            continue
        # A parabola through three values that lie within the range serves at its ends too.
        step = STEP[dimension] * (high - low)
        centre, shifted, values = fixed[index].clamp(low + step, high - step), fixed.clone(), []
        for side in (-1, 0, 1):
            shifted[index] = centre + side * step
            with torch.no_grad():
                values.append(total.detach() if torch.equal(shifted, fixed) else at(shifted))
        before, middle, after = values
        shape = *argument.shape, *[1] * (total.ndim - argument.ndim)
        bend = (fixed[index] - centre).view(shape) / step * (before - 2 * middle + after)
        total = total + (argument - fixed[index]).view(shape) * ((after - before) / 2 + bend) / step
    return total


def _over_box(
    states: States, function: Callable[..., Tensor] | None, arguments: Tensor, dimension: int
) -> Tensor:
    """Return one integral, which is a number or a vector as the function's values are."""
    t, limits, member = arguments.tensor_split([1, 1 + 2 * dimension])
    edges = [
        nodes((start, end), CELLS[dimension] + 1) for start, end in limits.view(-1, 2).tolist()
    ]
    shapes = []

    def corners(part: slice) -> Tensor:
        return mesh(t, *(along[part] for along in edges), *member[:, None]).flatten(1)

    def integrand(points: Tensor) -> tuple[Tensor, Tensor]:
        state = states(points).movedim(0, -1)
        values = torch.as_tensor(function(state, *points[1 : 1 + dimension]) if function else state)
        if values.shape[:2] != state.shape[:2] or values.ndim > 3:
            raise InputError(
                "function must map states (..., variable) and places (...) to values (...) or "
                f"(..., k). For states {tuple(state.shape)} it gave {tuple(values.shape)}."
            )
        shapes.append(values.shape[2:])
        rows = values.double().reshape(*state.shape[:2], -1).movedim(-1, 0)
        return torch.cat([state.movedim(-1, 0), rows.detach()]), rows

    lows, highs = corners(slice(None, -1)), corners(slice(1, None))
    signs = limits.view(-1, 2).diff().sign().prod()
    if not signs:  # an empty box, which still needs the function's shape
        return 0 * integrand(lows[:, :1, None])[1].reshape(shapes[0])
    totals = integrals(integrand, lows.minimum(highs), lows.maximum(highs), FINER[dimension])
    return signs * totals.sum(1).view(shapes[0])

"""Integrals over many small faces of a function that may jump, by adaptive Simpson's rule."""

from collections.abc import Callable

import torch
from torch import Tensor

from wepinn.problems.domain import mesh

# By the dimension of the faces: into how many parts each side is cut, how often, and the most parts
# that are cut again in one round.
PARTS, ROUNDS, MOST_CUT = {1: 4, 2: 2}, {1: 6, 2: 5}, {1: 1024, 2: 4096}
ROUGH = 1e-3  # a second difference, over the range of its variable


def integrals(
    function: Callable[[Tensor], tuple[Tensor, Tensor]], lows: Tensor, highs: Tensor, finer: int = 0
) -> Tensor:
    """Return the integrals (k, ...) over the faces between two corners (1 + d, ...).

    All faces lie along the same axes. ``function`` maps points to states (m, ...) and to the
    integrand (k, ...). A part is cut again where the states are rough, each by its own range,
    for ``finer`` more rounds than usual.
    """
    shape, lows, spans = lows.shape[1:], lows.flatten(1), (highs - lows).flatten(1)
    dimension = int((is_along := spans[:, 0] > 0).sum())

    def lattice(places: Tensor) -> Tensor:
        return mesh(*(places if along else places[:1] for along in is_along)).flatten(1)

    count, simpson = PARTS[dimension], lows.new_tensor([1, 4, 1]) / 6
    corners, nodes = (lattice(lows.new_tensor(range(n)) / s) for n, s in ((count, count), (3, 2)))
    weights = mesh(*[simpson] * dimension).prod(0).flatten()
    owners, totals, ranges = torch.arange(lows.shape[1]), None, None
    for rounds_left in reversed(range(ROUNDS[dimension] + finer)):
        lows = (lows[..., None] + spans[..., None] * corners[:, None]).flatten(1)
        spans, owners = (a.repeat_interleave(corners.shape[1], -1) for a in (spans / count, owners))
        states, values = function(lows[..., None] + spans[..., None] * nodes[:, None])
        parts = values @ weights * spans[is_along].prod(0)
        if totals is None or ranges is None:
            totals = parts.new_zeros(len(parts), shape.numel())
            ranges = states.amax((1, 2)) - states.amin((1, 2)) + 1e-300
        states = states.unflatten(2, [3] * dimension)
        bends = [states.diff(n=2, dim=2 + axis).abs().flatten(2) for axis in range(dimension)]
        roughness = (torch.cat(bends, 2).amax(2) / ranges[:, None]).amax(0)
        sizes, cut = roughness.topk(min(MOST_CUT[dimension] * (rounds_left > 0), len(owners)))
        cut = cut[sizes > ROUGH]
        totals.index_add_(1, owners, parts.index_fill(1, cut, 0))
        lows, spans, owners = lows[:, cut], spans[:, cut], owners[cut]
        if not len(cut):
            break
    assert totals is not None
    return totals.unflatten(1, shape)

"""The three small terms that shape a mixture, with their gradient written out.

Autograd needs several times as many passes over the branches for them.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from wepinn.networks.base import Branches
from wepinn.weakform.batch import Batch

NAMES = ("variance", "mixing", "steepness")


def shaping_terms(branches: Branches, batch: Batch) -> dict[str, Tensor]:
    """With u = sum_b w_b v_b, the means over the box of

    sum_b w_b |v_b - u|^2, of sum_b w_b log w_b, and of (1 + |grad u|^2)^(1/4).
    """
    states, weights, log_weights = branches
    sums = _Shaping.apply(states, weights, log_weights.detach(), batch.volumes)
    return dict(zip(NAMES, batch.shard.sum(sums), strict=True))


class _Shaping(torch.autograd.Function):
    """The weights sum to one, so neither u in the variance nor log w needs a gradient."""

    @staticmethod
    def forward(
        context: Any, states: Tensor, weights: Tensor, log_weights: Tensor, volumes: Tensor
    ) -> Tensor:
        mean = (weights * states).sum(1)
        deviations = states - mean[:, None]
        distances = _sum_of_products(deviations, deviations)
        masses = (weights * volumes).flatten()
        # By differences in space. The last cell along an axis has no slope.
        slopes = [mean.shape[axis] * mean.diff(dim=axis) for axis in range(2, mean.ndim)]
        level = torch.ones_like(volumes)
        for axis, slope in enumerate(slopes, 1):
            level.narrow(axis, 0, slope.shape[1 + axis]).add_(_sum_of_products(slope, slope))
        steepness = level.sqrt().sqrt_().mul_(volumes)
        pull = steepness / level  # twice the derivative with respect to a slope, over that slope
        context.save_for_backward(
            weights, log_weights, volumes, deviations, distances, pull, *slopes
        )
        sums = masses @ distances.flatten(), masses @ log_weights.flatten(), steepness.sum()
        return torch.stack(sums)

    @staticmethod
    @once_differentiable
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, Tensor, None, None]:
        weights, log_weights, volumes, deviations, distances, pull, *slopes = context.saved_tensors
        by_variance, by_mixing, by_steepness = upstream
        to_mean = torch.zeros_like(deviations[:, 0])
        for axis, slope in enumerate(slopes, 2):
            count = slope.shape[axis]
            flow = slope * pull.narrow(axis - 1, 0, count) * (by_steepness * ((count + 1) / 2))
            to_mean.narrow(axis, 1, count).add_(flow)
            to_mean.narrow(axis, 0, count).sub_(flow)
        to_mean, to_distances = to_mean[:, None], by_variance * volumes
        to_states = torch.addcmul(to_mean, to_distances, deviations, value=2).mul_(weights)
        to_weights = _sum_of_products(to_mean, deviations)
        to_weights.addcmul_(to_distances, distances).addcmul_(by_mixing * volumes, log_weights)
        return to_states, to_weights, None, None


def _sum_of_products(first: Tensor, second: Tensor) -> Tensor:
    """Over the first axis, which is short."""
    total = first[0] * second[0]
    for index in range(1, len(first)):
        total.addcmul_(first[index], second[index])
    return total

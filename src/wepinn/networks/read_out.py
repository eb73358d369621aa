"""Reads one state from a mixture of branches, with its shocks as jumps.

Training needs a shock to spread over a cell or so, and the read-out makes it far thinner.
"""

import numpy as np
import torch
from torch import Tensor

from wepinn.networks.base import Network

# A switch counts as a shock once (jump in the state) x (slope of the gates) passes this.
SHOCK_STEEPNESS = 50.0
SHARPENING = 32
# In units of the gap between two log-weights: a shock's half-width, and how far a jump may move.
REACH, MAX_SHIFT = 5.0, 1.0
NODES = 8


def read_out(
    network: Network, points: Tensor, conservative: bool = True, parameters: int = 0
) -> Tensor:
    """States (m, n) at points (1 + d, n): the leading branch at a shock, and else the mean.

    Sharpening a gentle blend too would put false jumps where a shock is only about to form. The
    jump lies where it keeps the mixture's integral or, if not ``conservative``, where the two
    leading weights cross. The result has the gradient of the smooth parts, if the points ask.
    Their last rows may be those of a family with so many ``parameters``.
    """
    with torch.enable_grad():
        tracked = points if points.requires_grad else points.detach().requires_grad_()
        branches = network(network.encode(tracked))
        if len(branches.weights) > 1:
            leading, index = branches.log_weights.topk(2, dim=0)
            gap = leading[0] - leading[1]
            (slope,) = torch.autograd.grad(gap.sum(), tracked, retain_graph=points.requires_grad)
    if len(branches.weights) == 1:
        return branches.mean() if points.requires_grad else branches.mean().detach()
    with torch.no_grad():
        slope[0], slope[len(slope) - parameters :] = 0, 0
        pair = branches.states.gather(1, index.expand(len(branches.states), *index.shape))
        jump, squared_slope = pair[:, 0] - pair[:, 1], slope.square().sum(0)
        steepness = jump.abs().amax(0) * squared_slope.sqrt()
        is_shock = 1 - 1 / (1 + (steepness / SHOCK_STEEPNESS) ** 4)
        logits = branches.log_weights.clone()
        (near,) = ((gap < 2 * MAX_SHIFT) & (is_shock > 0.01)).nonzero(as_tuple=True)
        if conservative and len(near):
            step = slope[:, near] / squared_slope[near]
            excess = _excess(network, points[:, near], step, index[:, near])
            true_gap = (excess * jump[:, near]).sum(0) / jump[:, near].square().sum(0)
            logits[index[0, near], near] += (true_gap - gap[near]).clamp(-MAX_SHIFT, MAX_SHIFT)
    with torch.set_grad_enabled(points.requires_grad):
        sharp = ((SHARPENING * logits).softmax(0) * branches.states).sum(1)
        return torch.lerp(branches.mean(), sharp, is_shock)


def _excess(network: Network, points: Tensor, step: Tensor, pair: Tensor) -> Tensor:
    """int (mean - a state that jumps at s = 0) ds along x + s step, with shape (m, n).

    ``step`` (1 + d, n) raises the gap between the branches ``pair`` (2, n) by one. Each side of the
    jump has the mixture less the other side's branch, with squared weights to mute the rest. The
    integral is the jump times the distance to the place that conserves the mean; that is not where
    the weights cross if the gap is curved, or if the states close in on each other.
    """
    roots, weights = map(points.new_tensor, np.polynomial.legendre.leggauss(NODES))
    distances = REACH / 2 * torch.stack([1 + roots, -1 - roots])  # (side, node)
    line = network(network.encode(points[..., None, None] + step[..., None, None] * distances))
    opposite = pair.flip(0).T[None, ..., None].expand_as(line.weights[:1])
    own_side = (2 * line.log_weights).scatter(0, opposite, -torch.inf).softmax(0)
    difference = ((line.weights - own_side) * line.states).sum(1)
    return REACH / 2 * (difference * weights).sum((-2, -1))

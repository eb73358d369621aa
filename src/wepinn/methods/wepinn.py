"""The weak-entropy PINN of Gao, Huang and Di, with and without its entropy loss."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from wepinn.marching.setup import Setup
from wepinn.methods.base import Method
from wepinn.methods.weak_losses import EntropyLoss, WeakLoss
from wepinn.networks.base import Branches
from wepinn.scaling.laws import Balance
from wepinn.weakform.batch import Batch

NAMES = ("variance", "mixing", "steepness")


def shaping_terms(branches: Branches, batch: Batch) -> dict[str, Tensor]:
    """Return, with u = sum_b w_b v_b, the means over the box of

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
    """Return the means of neighbours in values (k, t, x[, y]), along every axis but one."""
    for axis in range(1, values.ndim):
        if axis != but:
            count = values.shape[axis] - 1
            values = torch.lerp(values.narrow(axis, 0, count), values.narrow(axis, 1, count), 0.5)
    return values


class WEPINNNoEntropy(Method):
    """The weak loss of U = sum_b w_b U(v_b) and F = sum_b w_b F(v_b), and the initial misfit.

    Small terms shape a mixture. Spread weights are rewarded early on, so that branches survive,
    and penalised later, so that no third branch settles inside a shock. The variance is penalised
    more and more, so that one state remains away from jumps. So is a concave function of the
    slope, which steepens what nothing else would: a contact.

    The network is not told the fronts. Their inputs spread the branches over the fan of
    characteristics, which as a rule leads to the entropy solution without a term that asks for it.
    """

    name = "wepinn_no_entropy"
    holds_jumps = True
    takes_fronts = False

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.weak_loss = WeakLoss(setup)

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        initial, branches = batch.evaluate(self.network)
        terms = self.integral_terms(branches, batch)
        if not self.mixture:
            initial = initial.merged()
        terms["initial"] = initial.distance_squared(batch.initial_states).mean()
        if len(branches.weights) > 1 and self.mixture:
            terms |= shaping_terms(branches, batch)
        return terms

    def integral_terms(self, branches: Branches, batch: Batch) -> dict[str, Tensor]:
        (balance,) = batch.balances(self.law, branches, with_entropy=False)
        return self.balance_terms(balance, branches, batch)

    def balance_terms(
        self, balance: Balance, branches: Branches, batch: Batch
    ) -> dict[str, Tensor]:
        terms = {"weak": self.weak_loss(balance, batch)}
        if self.recipe.loss.local:
            terms["local"] = local_loss(balance, branches, batch)
        return terms

    def loss_weights(self, progress: float) -> dict[str, float]:
        weights, factor = self.recipe.loss, dict(self.problem.spec.factors).get
        return {
            "initial": weights.initial,
            "local": factor("local", 1) * weights.local,
            "entropy": self.recipe.entropy.weight,
            "mixing": weights.mixing * max(1 - 2 * progress, 0) ** 2
            - factor("separation", 1) * weights.separation * max(2 * progress - 1, 0),
            "variance": factor("variance", 1) * weights.variance * progress,
            "steepness": factor("steepness", 1) * weights.steepness * progress,
        }


class WEPINN(WEPINNNoEntropy):
    """Adds the entropy inequality, which tells a rarefaction from an expansion shock."""

    name = "wepinn"
    takes_fronts = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.entropy_loss = EntropyLoss(setup)
        self.knows_entropy = self.recipe.entropy.weight > 0

    def integral_terms(self, branches: Branches, batch: Batch) -> dict[str, Tensor]:
        laws, entropies = batch.balances(self.law, branches)
        entropy = self.entropy_loss(entropies, batch)
        return {**self.balance_terms(laws, branches, batch), "entropy": entropy}

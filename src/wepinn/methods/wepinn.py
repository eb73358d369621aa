"""The weak-entropy PINN of Gao, Huang and Di, with and without its entropy loss."""

import torch
from torch import Tensor

from wepinn.methods.base import Method
from wepinn.methods.batch import Batch
from wepinn.methods.setup import Setup
from wepinn.methods.weak_losses import EntropyLoss, WeakLoss
from wepinn.networks.base import Branches

WINDOW_STEEPENING = 0.35


class WEPINNNoEntropy(Method):
    """The weak loss of U = sum_b w_b U(v_b) and F = sum_b w_b F(v_b), and the initial misfit.

    Small terms shape a mixture. Spread weights are rewarded early on, so that branches survive,
    and penalised later, so that no third branch settles inside a shock. The variance is penalised
    more and more, so that one state remains away from jumps. So is a concave function of the
    slope, which steepens what nothing else would: a contact.
    """

    name = "wepinn_no_entropy"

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
            mean = branches.mean()
            terms["variance"] = batch.mean(branches.distance_squared(mean.detach()))
            terms["mixing"] = batch.mean((branches.weights * branches.log_weights).sum(0))
            terms["steepness"] = batch.mean((1 + _squared_slope(mean)).sqrt().sqrt())
        return terms

    def integral_terms(self, branches: Branches, batch: Batch) -> dict[str, Tensor]:
        (balance,) = batch.balances(self.law, branches, with_entropy=False)
        return {"weak": self.weak_loss(balance, batch)}

    def loss_weights(self, progress: float) -> dict[str, float]:
        weights = self.recipe.loss
        return {
            "initial": weights.initial,
            "entropy": self.recipe.entropy.weight,
            "mixing": weights.mixing * max(1 - 2 * progress, 0) ** 2
            - weights.separation * max(2 * progress - 1, 0),
            "variance": weights.variance * progress,
            "steepness": self._steepening() * weights.steepness * progress,
        }

    def _steepening(self) -> float:
        """The slope's term also flattens crests, once more in every window.

        So it is dropped where no contact can smear: where nothing moves, and in a system without
        any, where it would turn the tip of a fan into a false shock. It is also dropped for a
        system's wavy data, whose crests no shock will take.
        """
        window, is_wavy = self.problem.window, self._setup.plan.octaves > 0
        if self.problem.standing or (not window.scalar and (is_wavy or not window.has_contacts)):
            return 0.0
        return 1.0 if window.scalar or self._setup.windows == 1 else WINDOW_STEEPENING


def _squared_slope(state: Tensor) -> Tensor:
    """|grad state|^2 by differences in space, from (m, t, x[, y]) to (t, x[, y])."""
    slopes = [
        state.shape[axis] * state.diff(dim=axis, append=state.narrow(axis, -1, 1))
        for axis in range(2, state.ndim)
    ]
    return torch.cat(slopes).square().sum(0)


class WEPINN(WEPINNNoEntropy):
    """Adds the entropy inequality, which tells a rarefaction from an expansion shock."""

    name = "wepinn"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.entropy_loss = EntropyLoss(setup)

    def integral_terms(self, branches: Branches, batch: Batch) -> dict[str, Tensor]:
        laws, entropies = batch.balances(self.law, branches)
        return {"weak": self.weak_loss(laws, batch), "entropy": self.entropy_loss(entropies, batch)}

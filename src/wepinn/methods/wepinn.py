"""The weak-entropy PINN of Gao, Huang and Di, with and without its entropy loss."""

from torch import Tensor

from wepinn.marching.setup import Setup
from wepinn.methods.base import Method
from wepinn.methods.local_loss import local_loss
from wepinn.methods.shaping import shaping_terms
from wepinn.methods.weak_losses import EntropyLoss, WeakLoss
from wepinn.networks.base import Branches
from wepinn.scaling.laws import Balance
from wepinn.weakform.batch import Batch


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
        weights, factor = self.recipe.loss, self.problem.spec.factors.get
        return {
            "initial": weights.initial,
            "local": factor("local", 1) * weights.local,
            "entropy": self.recipe.entropy.weight,
            "mixing": weights.mixing * max(1 - 2 * progress, 0) ** 2
            - weights.separation * max(2 * progress - 1, 0),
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

"""The variational PINN of Kharazmi, Zhang and Karniadakis, as the paper adapts it."""

from torch import Tensor

from wepinn.methods.batch import Batch
from wepinn.methods.pointwise import PointwiseMethod
from wepinn.methods.setup import Setup
from wepinn.methods.weak_losses import WeakLoss


class VPINN(PointwiseMethod):
    """The weak loss, plus the whole loss of Diff-PINN. It has no entropy condition."""

    name = "vpinn"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.weak_loss = WeakLoss(setup)

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        balance, rate, divergence = self.jet(batch).differentiate(self.law.conservation)
        return {
            "weak": self.weak_loss(balance, batch),
            "pde": batch.mean((rate + divergence).square().sum(0)),
            **self.data_terms(batch),
        }

    def loss_weights(self, progress: float) -> dict[str, float]:
        strong = {"pde": 1.0, **super().loss_weights(progress)}
        return {name: self.recipe.loss.pointwise * weight for name, weight in strong.items()}

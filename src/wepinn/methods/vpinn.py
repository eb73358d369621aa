"""The variational PINN of Kharazmi, Zhang and Karniadakis, as the paper adapts it."""

from torch import Tensor

from wepinn.marching.setup import Setup
from wepinn.methods.pointwise import PointwiseMethod, StrongForm
from wepinn.methods.weak_losses import WeakLoss
from wepinn.networks.base import Branches
from wepinn.weakform.batch import Batch


class VPINN(PointwiseMethod):
    """The weak loss, plus the whole loss of Diff-PINN. It has no entropy condition.

    The pointwise term is small and costly, so it may take only some of the grid's columns.
    """

    name = "vpinn"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.weak_loss = WeakLoss(setup)

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        every = min(self.recipe.loss.pointwise_every, batch.volumes.shape[-1])
        columns = slice(batch.index % every, None, every)
        strong = StrongForm(self, batch, columns)
        state = strong.state if every == 1 else batch.evaluate(self.network).interior.mean()
        (balance,) = batch.balances(self.law, Branches.single(state), with_entropy=False)
        pointwise = (strong.squared_residual() * batch.volumes[..., columns]).sum()
        return {
            "weak": self.weak_loss(balance, batch),
            "pde": every * batch.shard.sum(pointwise),
            **self.data_terms(batch),
        }

    def loss_weights(self, progress: float) -> dict[str, float]:
        strong = {"pde": 1.0, **super().loss_weights(progress)}
        return {name: self.recipe.loss.pointwise * weight for name, weight in strong.items()}

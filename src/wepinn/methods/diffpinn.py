"""The strong-form PINN of Raissi, Perdikaris and Karniadakis."""

from torch import Tensor

from wepinn.methods.batch import Batch
from wepinn.methods.pointwise import PointwiseMethod


class DiffPINN(PointwiseMethod):
    """The mean of |U_t + div F|^2, and the misfit to the data."""

    name = "diffpinn"

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        _, rate, divergence = self.jet(batch).differentiate(self.law.conservation)
        return {"pde": batch.mean((rate + divergence).square().sum(0)), **self.data_terms(batch)}

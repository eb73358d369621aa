"""The strong-form PINN of Raissi, Perdikaris and Karniadakis."""

from torch import Tensor

from wepinn.methods.pointwise import PointwiseMethod, StrongForm
from wepinn.weakform.batch import Batch


class DiffPINN(PointwiseMethod):
    """The mean of |U_t + div F - S|^2, and the misfit to the data."""

    name = "diffpinn"

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        residual = StrongForm(self, batch).squared_residual()
        return {"pde": batch.mean(residual), **self.data_terms(batch)}

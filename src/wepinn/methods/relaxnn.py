"""The relaxation neural network of Zhou and Ma."""

import torch
from torch import Tensor

from wepinn.marching.setup import Setup
from wepinn.methods.base import ExtraNetworks
from wepinn.methods.pointwise import PointwiseMethod, StrongForm
from wepinn.weakform.batch import Batch


class RelaxNN(PointwiseMethod):
    """A second network V stands for the flux: the means of |U_t + div V - S|^2 and |V - F(U)|^2.

    The first equation is linear in U and V, so a smeared shock can satisfy it exactly.
    """

    name = "relaxnn"
    unread_setting_groups = ("weighting", "entropy")

    def __init__(
        self, setup: Setup, residual_weight: float = 0.1, flux_weight: float = 30.0
    ) -> None:
        super().__init__(setup)
        self.fluxes = ExtraNetworks(setup, self.network, count=self.problem.dimension)
        self.weights = {
            "pde": self.checked_weight("residual_weight", residual_weight),
            "flux": self.checked_weight("flux_weight", flux_weight),
        }

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        strong = StrongForm(self, batch)
        balance, residual, _ = strong.parts()
        fluxes = self.fluxes.separately(strong.points)
        for axis, flux in enumerate(fluxes, 1):
            residual = residual + strong.gradient(flux)[axis]
        misfit = torch.stack(fluxes) - torch.stack(balance.fluxes)
        return {
            "pde": batch.mean(residual.square().sum(0)),
            "flux": batch.mean(misfit.square().sum((0, 1))),
            **self.data_terms(batch),
        }

    def loss_weights(self, progress: float) -> dict[str, float]:
        return super().loss_weights(progress) | self.weights

"""A law in scaled variables: unit box, unit time, and densities of order one."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor, nn


class Balance(NamedTuple):
    """k densities (k, ...) and their flux along each space axis, each (k, ...)."""

    density: Tensor
    fluxes: list[Tensor]

    def map(self, function: Callable[[Tensor], Tensor]) -> "Balance":
        return Balance(function(self.density), [function(flux) for flux in self.fluxes])


class ScaledLaw(nn.Module):
    """Takes scaled states z of shape (m, ...); every real z is an admissible state."""

    def conservation(self, z: Tensor) -> Balance:
        """The m conserved densities and their fluxes."""
        raise NotImplementedError

    def entropy(self, z: Tensor) -> Balance:
        """The convex entropies that select the physical solution, and their fluxes."""
        raise NotImplementedError

    def averaged(self, z: Tensor, average: Callable[[Tensor], Tensor]) -> tuple[Balance, Balance]:
        """`conservation` and `entropy` of branches (m, B, ...), under a weighted mean over B."""
        return self.conservation(z).map(average), self.entropy(z).map(average)

"""The interface of a conservation law U_t + div F(U) = 0, for m variables in d dimensions.

Every method takes a state in primitive variables and the user's units, as a tensor of shape
(m, ...), and works point by point over the trailing axes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor

from wepinn.errors import InputError


class Law(ABC):
    """What scalar laws and systems share. Subclass `ScalarLaw` or `SystemLaw`."""

    name: ClassVar[str]
    variables: ClassVar[tuple[str, ...]]
    dimension: ClassVar[int] = 1
    positive: ClassVar[tuple[str, ...]] = ()
    """Variables that the network keeps positive by construction."""
    velocities: ClassVar[tuple[str, ...]] = ()
    """Variables that change sign in a mirror. A law without any cannot have walls."""

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name", cls.__name__)

    def conserved(self, state: Tensor) -> Tensor:
        """U, with shape (m, ...)."""
        return state

    def primitive(self, conserved: Tensor) -> Tensor:
        """The inverse of `conserved`."""
        return conserved

    @abstractmethod
    def flux(self, state: Tensor, axis: int) -> Tensor:
        """F along one space axis, with shape (m, ...)."""

    def wave_speeds(self, state: Tensor, axis: int) -> Tensor:
        """The eigenvalues of dF/dU in rising order, with shape (m, ...)."""
        matrix = torch.linalg.solve(
            jacobian(self.conserved, state), jacobian(lambda w: self.flux(w, axis), state)
        )
        return torch.linalg.eigvals(matrix).real.sort().values.movedim(-1, 0)

    def speed_limits(self, states: Tensor) -> tuple[float, float] | None:
        """In 1D, proven bounds on the speed of any wave that arises from states (m, n)."""
        return None

    def check_jump(self, left: Tensor, right: Tensor) -> None:  # noqa: B027
        """Raise `InputError` if the Riemann problem between two states (m,) is unphysical."""


class ScalarLaw(Law):
    """A law in one variable ``u``. Give `flux`; speeds and entropy pairs are derived from it."""

    variables = ("u",)

    def wave_speeds(self, state: Tensor, axis: int) -> Tensor:
        return jacobian(lambda u: self.flux(u, axis), state)[None, ..., 0, 0]

    def speed_limits(self, states: Tensor) -> tuple[float, float]:
        speeds = self.wave_speeds(states, 0)
        return float(speeds.min()), float(speeds.max())


class SystemLaw(Law):
    """A law in several variables, with one convex entropy and its flux."""

    @abstractmethod
    def entropy(self, state: Tensor) -> Tensor:
        """eta, convex in the conserved variables, with shape (...)."""

    @abstractmethod
    def entropy_flux(self, state: Tensor, axis: int) -> Tensor:
        """q along one space axis, with dq = (d eta / dU) dF and shape (...)."""


def jacobian(function: Callable[[Tensor], Tensor], state: Tensor) -> Tensor:
    """The derivative of a pointwise map from (m, ...) to (k, ...), with shape (..., k, m)."""
    with torch.inference_mode(False), torch.enable_grad():
        state = state.detach().clone().requires_grad_()
        # Adding 0 * state keeps a constant function on the graph.
        rows = [
            torch.autograd.grad((value + 0 * state[0]).sum(), state, retain_graph=True)[0]
            for value in function(state)
        ]
    return torch.stack(rows).movedim((0, 1), (-2, -1))


def refuse_vacuum(what: str, separation: Tensor, limit: Tensor) -> None:
    """Refuse a jump whose sides move apart faster than two rarefactions can follow."""
    if separation >= limit:
        raise InputError(
            f"The initial data open {what}: the velocity rises by {separation:.4g} across a jump, "
            f"and must rise by less than {limit:.4g}. Reduce the difference in velocity."
        )

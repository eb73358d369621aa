import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.laws.base import Bounds, SystemLaw
from wepinn.problems.laws.terms import Parameter, parameter


class ARZ(SystemLaw):
    """The traffic model of Aw, Rascle and Zhang: U = (rho, rho w) and F = v U.

    Each driver keeps w = v + p(rho), with the hesitation p = v_max (rho / rho_max)^gamma. With a
    ``relaxation_time`` tau, the speed also tends to V = v_max - p at the rate (V - v) / tau.
    """

    name = "arz"
    variables = ("rho", "v")
    positive = ("rho",)
    has_contacts = True
    has_convex_entropy = False

    def __init__(
        self,
        v_max: Parameter = 1.0,
        rho_max: Parameter = 1.0,
        gamma: Parameter = 1.0,
        relaxation_time: Parameter | None = None,
    ) -> None:
        self.v_max = parameter("v_max", v_max, above=0)
        self.rho_max = parameter("rho_max", rho_max, above=0)
        self.gamma = parameter("gamma", gamma, above=0)
        if relaxation_time is not None:
            self.relaxation_time = parameter("relaxation_time", relaxation_time, above=0)
            self._has_built_in_source = True

    def hesitation(self, rho: Tensor) -> Tensor:
        return self.v_max * (rho / self.rho_max) ** self.gamma

    def conserved(self, state: Tensor) -> Tensor:
        rho, v = state
        return torch.stack([rho, rho * (v + self.hesitation(rho))])

    def primitive(self, conserved: Tensor) -> Tensor:
        rho, momentum = conserved
        return torch.stack([rho, momentum / rho - self.hesitation(rho)])

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return state[1] * self.conserved(state)

    def _built_in_source(self, state: Tensor) -> Tensor:
        rho, v = state
        rate = (self.v_max - self.hesitation(rho) - v) / self.relaxation_time
        return torch.stack([torch.zeros_like(rho), rho * rate])

    def wave_speeds(self, state: Tensor, axis: int) -> Tensor:
        rho, v = state
        return torch.stack([v - self.gamma * self.hesitation(rho), v])

    def fan_speeds(self, left: Tensor, right: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        """Return bounds from the state between the waves, with the left's w and the right's v."""
        between = (left[1] + self.hesitation(left[0]) - right[1]).clamp(min=0)
        slowest = self.wave_speeds(left, axis)[0].minimum(right[1] - self.gamma * between)
        return slowest, torch.maximum(left[1], right[1])

    def entropy(self, state: Tensor) -> Tensor:
        """Return rho times the integral of v over the spacing 1 / rho, at constant w.

        It is convex in the spacing, which is all that changes across a shock. In coordinates that
        move with the vehicles, its flux is -v^2 / 2.
        """
        rho, v = state
        share, power = rho / self.rho_max, self.gamma - 1 + 1e-12  # at gamma = 1, a logarithm
        rest = self.v_max * share * torch.expm1(power * share.log()) / power
        return v + self.hesitation(rho) + rest

    def entropy_flux(self, state: Tensor, axis: int) -> Tensor:
        return state[1] * (self.entropy(state) - state[1] / 2)

    def bounds(self) -> dict[str, Bounds]:
        return {"v": Bounds(0.0, torch.inf, "Traffic must move towards greater x.")}

    def check_jump(self, left: Tensor, right: Tensor) -> None:
        fastest = left[1] + self.hesitation(left[0])
        if right[1] >= fastest:
            raise InputError(
                f"The data open an empty stretch of road, where arz has no speed: traffic ahead of "
                f"a jump has v = {right[1]:.4g}, and that behind reaches only {fastest:.4g}. "
                "Lower the speed ahead, or use pde=lwr."
            )

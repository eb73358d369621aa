from torch import Tensor

from wepinn.errors import finite_number
from wepinn.problems.laws.base import ScalarLaw


class BuckleyLeverett(ScalarLaw):
    """Water of saturation u driving oil: f(u) = u^2 / (u^2 + viscosity_ratio (1 - u)^2)."""

    name = "buckley_leverett"

    def __init__(self, viscosity_ratio: float = 0.5) -> None:
        self.viscosity_ratio = finite_number("pde.viscosity_ratio", viscosity_ratio, above=0)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return state**2 / (state**2 + self.viscosity_ratio * (1 - state) ** 2)

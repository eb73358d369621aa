from torch import Tensor

from wepinn.problems.laws.base import Bounds, ScalarLaw
from wepinn.problems.laws.parameters import Parameter, parameter
from wepinn.problems.laws.terms import Source, Viscosity, add_terms


class BuckleyLeverett(ScalarLaw):
    """Water of saturation u driving oil: f(u) = u^2 / (u^2 + viscosity_ratio (1 - u)^2)."""

    name = "buckley_leverett"

    def __init__(
        self,
        viscosity_ratio: Parameter = 0.5,
        *,
        source: Source = None,
        viscosity: Viscosity = None,
    ) -> None:
        add_terms(self, source=source, viscosity=viscosity)
        self.viscosity_ratio = parameter("viscosity_ratio", viscosity_ratio, above=0)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return state**2 / (state**2 + self.viscosity_ratio * (1 - state) ** 2)

    def bounds(self) -> dict[str, Bounds]:
        return {"u": Bounds(0.0, 1.0, "A saturation is a fraction: divide per cent by 100.")}

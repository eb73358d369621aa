from torch import Tensor

from wepinn.problems.laws.base import Bounds, ScalarLaw
from wepinn.problems.laws.terms import Source, Viscosity, add_terms
from wepinn.problems.numbers import number


class LWR(ScalarLaw):
    """Lighthill-Whitham-Richards traffic of density u: f(u) = v_max u (1 - u / rho_max)."""

    name = "lwr"

    def __init__(
        self,
        v_max: float | str = 1.0,
        rho_max: float | str = 1.0,
        *,
        source: Source = None,
        viscosity: Viscosity = None,
    ) -> None:
        add_terms(self, source=source, viscosity=viscosity)
        self.v_max = number("pde.v_max", v_max, above=0)
        self.rho_max = number("pde.rho_max", rho_max, above=0)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return self.v_max * state * (1 - state / self.rho_max)

    def observables(self, state: Tensor) -> dict[str, Tensor]:
        speed = self.v_max * (1 - state[0] / self.rho_max)
        return {"speed": speed, "flow": state[0] * speed}

    def bounds(self) -> dict[str, Bounds]:
        advice = "Set pde.rho_max to the density of a standing jam, in the units of the data."
        return {"u": Bounds(0.0, self.rho_max, advice)}

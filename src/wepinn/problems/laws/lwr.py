from torch import Tensor

from wepinn.errors import finite_number
from wepinn.problems.laws.base import ScalarLaw


class LWR(ScalarLaw):
    """Lighthill-Whitham-Richards traffic of density u: f(u) = v_max u (1 - u / rho_max)."""

    name = "lwr"

    def __init__(self, v_max: float = 1.0, rho_max: float = 1.0) -> None:
        self.v_max = finite_number("pde.v_max", v_max, above=0)
        self.rho_max = finite_number("pde.rho_max", rho_max, above=0)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return self.v_max * state * (1 - state / self.rho_max)

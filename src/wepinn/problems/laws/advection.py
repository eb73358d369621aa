from torch import Tensor

from wepinn.errors import finite_number
from wepinn.problems.laws.base import ScalarLaw


class Advection(ScalarLaw):
    """Linear advection, u_t + (speed u)_x = 0."""

    name = "advection"

    def __init__(self, speed: float = 0.5) -> None:
        self.speed = finite_number("pde.speed", speed)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return self.speed * state

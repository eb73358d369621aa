from torch import Tensor

from wepinn.problems.laws.base import ScalarLaw
from wepinn.problems.laws.parameters import Parameter, parameter
from wepinn.problems.laws.terms import Source, Viscosity, add_terms


class Advection(ScalarLaw):
    """Linear advection, u_t + (speed u)_x = 0."""

    name = "advection"

    def __init__(
        self, speed: Parameter = 0.5, *, source: Source = None, viscosity: Viscosity = None
    ) -> None:
        add_terms(self, source=source, viscosity=viscosity)
        self.speed = parameter("speed", speed)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return self.speed * state

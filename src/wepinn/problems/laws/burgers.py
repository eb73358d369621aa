from torch import Tensor

from wepinn.problems.laws.base import ScalarLaw
from wepinn.problems.laws.terms import Source, Viscosity, add_terms


class Burgers(ScalarLaw):
    """The Burgers equation, u_t + (u^2 / 2)_x = 0."""

    name = "burgers"

    def __init__(self, *, source: Source = None, viscosity: Viscosity = None) -> None:
        add_terms(self, source=source, viscosity=viscosity)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return state**2 / 2


class Burgers2D(Burgers):
    """u_t + (u^2 / 2)_x + (u^2 / 2)_y = 0."""

    name = "burgers_2d"
    dimension = 2

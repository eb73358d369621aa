from torch import Tensor

from wepinn.problems.laws.base import ScalarLaw


class Burgers(ScalarLaw):
    """The inviscid Burgers equation, u_t + (u^2 / 2)_x = 0."""

    name = "burgers"

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return state**2 / 2


class Burgers2D(Burgers):
    """u_t + (u^2 / 2)_x + (u^2 / 2)_y = 0."""

    name = "burgers_2d"
    dimension = 2

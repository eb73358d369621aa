from torch import Tensor

from wepinn.inputs.formula import Formula
from wepinn.problems.laws.base import ScalarLaw


class CustomLaw(ScalarLaw):
    """u_t + f(u)_x = 0 for a flux typed as a formula in ``u``."""

    name = "custom"

    def __init__(self, flux: str) -> None:
        self.formula = Formula(flux, self.variables)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return self.formula(state)

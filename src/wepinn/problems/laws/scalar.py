"""The scalar laws whose flux is one formula: advection, Burgers, Buckley-Leverett, or typed."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from wepinn.data.formula import Formula
from wepinn.errors import InputError
from wepinn.problems.laws.base import Bounds, ScalarLaw, call_repr
from wepinn.problems.laws.terms import Coefficient, Parameter, parameter, terms_of


class Advection(ScalarLaw):
    """Linear advection, u_t + (speed u)_x = 0."""

    name = "advection"

    def __init__(self, speed: Parameter = 0.5) -> None:
        self.speed = parameter("speed", speed)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return self.speed * state


class Burgers(ScalarLaw):
    """The Burgers equation, u_t + (u^2 / 2)_x = 0."""

    name = "burgers"

    def __init__(self) -> None:
        """Take only the terms, which a subclass may pass on."""

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return state**2 / 2


class Burgers2D(Burgers):
    """u_t + (u^2 / 2)_x + (u^2 / 2)_y = 0."""

    name = "burgers_2d"
    dimension = 2


class BuckleyLeverett(ScalarLaw):
    """Water of saturation u driving oil: f(u) = u^2 / (u^2 + viscosity_ratio (1 - u)^2)."""

    name = "buckley_leverett"

    def __init__(self, viscosity_ratio: Parameter = 0.5) -> None:
        self.viscosity_ratio = parameter("viscosity_ratio", viscosity_ratio, above=0)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return state**2 / (state**2 + self.viscosity_ratio * (1 - state) ** 2)

    def bounds(self) -> dict[str, Bounds]:
        return {"u": Bounds(0.0, 1.0, "A saturation is a fraction: divide per cent by 100.")}


class CustomLaw(ScalarLaw):
    """u_t + f(u, t, x)_x = 0 for a flux typed as a formula in ``u``, and perhaps in t and x."""

    name = "custom"

    def __init__(self, flux: Any) -> None:
        is_pair = isinstance(flux, Sequence) and not isinstance(flux, str) and len(flux) == 2
        if self.dimension > 1 and not is_pair:
            raise InputError(
                f"{self.name} needs one flux along x and one along y, not {flux!r}. "
                'Write them like pde.flux=["sin(u)","cos(u)"].'
            )
        self.formulas = [Formula(text, None) for text in (flux if self.dimension > 1 else [flux])]
        for name in sorted({name for formula in self.formulas for name in formula.used} - {"u"}):
            # A coordinate, or a parameter of a family, is a coefficient of the law.
            setattr(self, f"_value_of_{name}", Coefficient("flux", name))

    def __repr__(self) -> str:
        texts = [formula.text for formula in self.formulas]
        flux = texts if self.dimension > 1 else texts[0]
        return call_repr(self, {"flux": flux, **terms_of(self).given()})

    def flux(self, state: Tensor, axis: int) -> Tensor:
        formula = self.formulas[axis]
        values = [getattr(self, f"_value_of_{name}", state) for name in formula.variables]
        return formula(*values, like=state)


class CustomLaw2D(CustomLaw):
    """u_t + f_x + g_y = 0 for ``flux = [f, g]``, two formulas in ``u``, and perhaps in t, x, y."""

    name = "custom_2d"
    dimension = 2

"""The scalar laws whose flux is one formula: advection, Burgers, Buckley-Leverett, or typed."""

from collections.abc import Sequence

from torch import Tensor

from wepinn.data.formula import Formula
from wepinn.errors import InputError
from wepinn.problems.laws.base import Bounds, ScalarLaw, call_repr
from wepinn.problems.laws.terms import (
    COORDINATES,
    Coefficient,
    Parameter,
    Source,
    Viscosity,
    add_terms,
    parameter,
    terms_of,
)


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


class CustomLaw(ScalarLaw):
    """u_t + f(u, t, x)_x = 0 for a flux typed as a formula in ``u``, and perhaps in t and x."""

    name = "custom"

    def __init__(self, flux: str, *, source: Source = None, viscosity: Viscosity = None) -> None:
        add_terms(self, source=source, viscosity=viscosity)
        self.formula = _read_flux(self, flux)

    def __repr__(self) -> str:
        return call_repr(self, {"flux": self.formula.text, **terms_of(self).given()})

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return _evaluate(self, self.formula, state)


class CustomLaw2D(ScalarLaw):
    """u_t + f_x + g_y = 0 for ``flux = [f, g]``, two formulas in ``u``, and perhaps in t, x, y."""

    name = "custom_2d"
    dimension = 2

    def __init__(
        self, flux: Sequence[str], *, source: Source = None, viscosity: Viscosity = None
    ) -> None:
        add_terms(self, source=source, viscosity=viscosity)
        if isinstance(flux, str) or not isinstance(flux, Sequence) or len(flux) != 2:
            raise InputError(
                f"{self.name} needs one flux along x and one along y, not {flux!r}. "
                'Write them like pde.flux=["sin(u)","cos(u)"].'
            )
        self.formulas = [_read_flux(self, text) for text in flux]

    def __repr__(self) -> str:
        texts = [formula.text for formula in self.formulas]
        return call_repr(self, {"flux": texts, **terms_of(self).given()})

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return _evaluate(self, self.formulas[axis], state)


def _read_flux(law: ScalarLaw, text: str) -> Formula:
    """Each coordinate that the formula names becomes a coefficient of the law."""
    formula = Formula(text, [*law.variables, *COORDINATES[: 1 + law.dimension]])
    for name in COORDINATES:
        if name in formula.used - set(law.variables):
            setattr(law, name, Coefficient("flux", name))
    return formula


def _evaluate(law: ScalarLaw, formula: Formula, state: Tensor) -> Tensor:
    return formula(state, *(getattr(law, name, state) for name in formula.variables[1:]))

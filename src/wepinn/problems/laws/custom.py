from collections.abc import Sequence

from torch import Tensor

from wepinn.errors import InputError
from wepinn.inputs.formula import Formula
from wepinn.problems.laws.base import ScalarLaw, call_repr
from wepinn.problems.laws.parameters import COORDINATES, Coefficient
from wepinn.problems.laws.terms import Source, Viscosity, add_terms, terms_of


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
    return formula(state, *(vars(law).get(name, state) for name in formula.variables[1:]))

"""The right-hand side of U_t + div F = S + viscosity (Laplacian of U), checked and evaluated."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.family import NO_FAMILY, Family
from wepinn.data.formula import Formula, of_members
from wepinn.errors import InputError
from wepinn.problems.domain import AXIS_NAMES, column
from wepinn.problems.laws.base import Law, ScalarLaw
from wepinn.problems.laws.terms import WIDENING, terms_of

SourceTerm = Callable[[Any, Tensor, Tensor], Tensor]
"""Maps a law, its primitive states (m, ...) and points (1 + d, ...) to S with shape (m, ...)."""


def read_sources(law: Law, family: Family = NO_FAMILY) -> list[SourceTerm]:
    """Return the law's ``source`` method, typed formulas and built-in term, if it has them."""
    terms = [term for term in (_method_source(law), _formula_source(law, family)) if term]
    if law._has_built_in_source:
        terms.append(lambda law, state, points: law._built_in_source(state))
    return terms


def _method_source(law: Law) -> SourceTerm | None:
    method = getattr(law, "source", None)
    if not inspect.ismethod(method):
        return None
    arguments = ["state", "t", *AXIS_NAMES[: law.dimension]]
    try:
        inspect.signature(method).bind(*arguments)
    except TypeError:
        raise InputError(
            f"{law.name}.source must take (self, {', '.join(arguments)}). If it is not the source "
            "term, rename it."
        ) from None

    def evaluate(law: Any, state: Tensor, points: Tensor) -> Tensor:
        result = law.source(state, *points[: 1 + law.dimension].to(state))
        if isinstance(result, Tensor) and len(state) == 1 and result.shape == state.shape[1:]:
            result = result[None]
        if not isinstance(result, Tensor) or result.shape != state.shape:
            raise InputError(
                f"{law.name}.source must return a tensor shaped like the state, with one row for "
                "each conserved quantity."
            )
        return result.to(state)

    return evaluate


def _formula_source(law: Law, family: Family) -> SourceTerm | None:
    stated = terms_of(law).source
    if stated is None:
        return None
    texts = stated if isinstance(stated, Sequence) and not isinstance(stated, str) else [stated]
    if len(texts) != len(law.variables):
        raise InputError(
            f"pde.source needs one formula for each of the {len(law.variables)} conserved "
            f"quantities of {law.name}, and has {len(texts)}. Write 0 where there is no source."
        )
    names = ["t", *AXIS_NAMES[: law.dimension], *law.variables]
    formulas = [Formula(text, names, family) for text in texts]
    if all(formula.text in ("0", "0.0") for formula in formulas):
        return None

    def evaluate(law: Any, state: Tensor, points: Tensor) -> Tensor:
        count = 1 + law.dimension
        values = torch.broadcast_tensors(*points[:count], *state, *points[count:])
        return torch.stack([formula(*values).to(state) for formula in formulas])

    return evaluate


def area_source(law: Any, state: Tensor, points: Tensor) -> Tensor:
    """Return the source -(F - P) . grad A / A of a duct whose cross-section is A.

    It turns U_t + div F into ((A U)_t + div(A F) - P grad A) / A. P is the flux of the same state
    at rest, which is the pressure that the walls bear, so a fluid at rest has no source at all.
    """
    is_velocity = column([name in law.velocities for name in law.variables], state) > 0
    at_rest, total = state.masked_fill(is_velocity, 0.0), torch.zeros_like(state)
    for axis in range(law.dimension):
        flux = law.flux(state, axis) - (law.flux(at_rest, axis) if law.velocities else 0)
        total = total - vars(law)[WIDENING[axis]] * flux
    return total.to(state)


def read_viscosity(law: Law, family: Family) -> Formula:
    """Return the viscosity, as a function of the rows of the family's members."""
    stated = terms_of(law).viscosity
    formula = of_members("pde.viscosity", 0.0 if stated is None else stated, family)
    if formula() < 0:
        raise InputError(f"pde.viscosity must be 0 or more, not {stated!r}.")
    if formula() and not isinstance(law, ScalarLaw):
        raise InputError(f"pde.viscosity is for scalar laws, and {law.name} is a system. Drop it.")
    if formula() and terms_of(law).area is not None:
        raise InputError("pde.viscosity does not know of pde.area. Drop one of them.")
    return formula


def mean_slope(x: Tensor, bed: Tensor, depth: Tensor) -> float:
    """Return as much of the bed's slope as the water's surface shares. All are (n,)."""
    is_wet = depth > 0 if (depth > 0).sum() > 1 else depth >= 0
    of_bed = np.polyfit(x, bed, 1)[0]
    of_surface = np.polyfit(x[is_wet], (bed + depth)[is_wet], 1)[0]
    slope = float(np.clip(of_surface, min(of_bed, 0), max(of_bed, 0)))
    return slope if abs(slope) > 1e-6 * abs(of_bed) else 0.0

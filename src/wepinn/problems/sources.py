"""The right-hand side of U_t + div F = S + viscosity (Laplacian of U), checked and evaluated."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.formula import Formula
from wepinn.errors import InputError
from wepinn.problems.domain import AXIS_NAMES, number
from wepinn.problems.laws.base import Law, ScalarLaw
from wepinn.problems.laws.terms import terms_of

SourceTerm = Callable[[Any, Tensor, Tensor], Tensor]
"""Maps a law, its primitive states (m, ...) and points (1 + d, ...) to S with shape (m, ...)."""


def read_sources(law: Law) -> list[SourceTerm]:
    """Return the law's ``source`` method, typed formulas and built-in term, if it has them."""
    terms = [term for term in (_method_source(law), _formula_source(law)) if term]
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
        result = law.source(state, *points.to(state))
        if isinstance(result, Tensor) and len(state) == 1 and result.shape == state.shape[1:]:
            result = result[None]
        if not isinstance(result, Tensor) or result.shape != state.shape:
            raise InputError(
                f"{law.name}.source must return a tensor shaped like the state, with one row for "
                "each conserved quantity."
            )
        return result.to(state)

    return evaluate


def _formula_source(law: Law) -> SourceTerm | None:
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
    formulas = [Formula(text, names) for text in texts]
    if all(formula.text in ("0", "0.0") for formula in formulas):
        return None

    def evaluate(law: Any, state: Tensor, points: Tensor) -> Tensor:
        values = torch.broadcast_tensors(*points, *state)
        return torch.stack([formula(*values).to(state) for formula in formulas])

    return evaluate


def read_viscosity(law: Law) -> float:
    stated = terms_of(law).viscosity
    viscosity = 0.0 if stated is None else number("pde.viscosity", stated)
    if viscosity < 0:
        raise InputError(f"pde.viscosity must be 0 or more, not {stated!r}.")
    if viscosity and not isinstance(law, ScalarLaw):
        raise InputError(f"pde.viscosity is for scalar laws, and {law.name} is a system. Drop it.")
    return viscosity


def mean_slope(x: Tensor, bed: Tensor, depth: Tensor) -> float:
    """Return as much of the bed's slope as the water's surface shares. All are (n,)."""
    is_wet = depth > 0 if (depth > 0).sum() > 1 else depth >= 0
    of_bed = np.polyfit(x, bed, 1)[0]
    of_surface = np.polyfit(x[is_wet], (bed + depth)[is_wet], 1)[0]
    slope = float(np.clip(of_surface, min(of_bed, 0), max(of_bed, 0)))
    return slope if abs(slope) > 1e-6 * abs(of_bed) else 0.0

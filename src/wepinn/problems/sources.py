"""The right-hand side of U_t + div F = S + viscosity (Laplacian of U), checked and evaluated."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from scipy.integrate import RK23
from torch import Tensor

from wepinn.data.formula import Formula
from wepinn.errors import InputError
from wepinn.problems.checks import admissible, widest_bounds
from wepinn.problems.coefficients import Coefficients
from wepinn.problems.domain import AXIS_NAMES, Interval, at_time, number
from wepinn.problems.laws.base import Law, ScalarLaw
from wepinn.problems.laws.terms import terms_of

SourceTerm = Callable[[Any, Tensor, Tensor], Tensor]
"""Maps a law, its primitive states (m, ...) and points (1 + d, ...) to S with shape (m, ...)."""

MAX_ODE_STEPS = 400
MAX_GROWTH = 1e3


def read_sources(law: Law) -> list[SourceTerm]:
    """The law's ``source`` method, typed formulas and built-in term, as far as it has them."""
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
    """As much of the bed's slope as the water's surface shares. All have shape (n,)."""
    is_wet = depth > 0 if (depth > 0).sum() > 1 else depth >= 0
    of_bed = np.polyfit(x, bed, 1)[0]
    of_surface = np.polyfit(x[is_wet], (bed + depth)[is_wet], 1)[0]
    slope = float(np.clip(of_surface, min(of_bed, 0), max(of_bed, 0)))
    return slope if abs(slope) > 1e-6 * abs(of_bed) else 0.0


def states_under_source(
    coefficients: Coefficients,
    source: Callable[[Tensor, Tensor], Tensor],
    states: Tensor,
    places: Tensor,
    times: Interval,
    domain: Interval | None = None,
) -> Tensor:
    """The states (m, k) that U' = S passes through, from ``states`` (m, n) at ``places`` (d, n).

    This only estimates how far a source moves the solution. Transport may save a solution from
    what the ODE would do, so a state stops where it would become unphysical or enormous.
    Given the ``domain`` of a scalar law in 1D, states move through it along their characteristics,
    and so stay in a narrow source only briefly.
    """
    law, t_end = coefficients.law_at(at_time(times[0], places)), times[1] - times[0]

    def rate(t: float, state: Tensor, x: Tensor = places) -> Tensor:
        return source(state, at_time(times[0] + t, x))

    start = law.conserved(states)
    first_rates = torch.stack([rate(t, states) for t in np.linspace(0, t_end, 9).tolist()])
    if not first_rates.isfinite().all():
        raise InputError(
            "The source is not finite over the data. Look for a division by zero, or a root or "
            "logarithm of a negative number. On dry ground, divide by max(h,1e-6) instead of h."
        )
    size = max(float(start.abs().max()), t_end * float(first_rates.abs().max()), 1e-300)
    carried = torch.cat([start, torch.zeros_like(start[:1])])
    moving = torch.ones(states.shape[1], dtype=torch.bool)

    def derivative(t: float, flat: np.ndarray) -> np.ndarray:
        conserved, travel = torch.tensor(flat).view_as(carried).split(len(start))
        state, speed, x = law.primitive(conserved), torch.zeros_like(travel), places
        if domain:  # the distance is in units of `size`, to share the tolerance
            origin, length = domain[0], domain[1] - domain[0]
            x = origin + (places - origin + travel * length / size) % length
            here = coefficients.law_at(at_time(times[0] + t, x))
            speed = here.wave_speeds(state, 0) * size / length
        change = torch.cat([rate(t, state, x), speed])
        return (change.nan_to_num(0, 0, 0) * moving).flatten().numpy()

    solver = RK23(
        derivative, 0, carried.flatten().numpy(), t_end, max_step=t_end / 64, atol=1e-5 * size
    )
    visited = [states]
    while solver.status == "running" and len(visited) < MAX_ODE_STEPS and moving.any():
        solver.step()
        conserved = torch.tensor(solver.y).view_as(carried)[:-1]
        state = law.primitive(conserved)
        moving &= admissible(law, state) & (conserved.abs() < MAX_GROWTH * size).all(0)
        moving &= law.flux(state, 0).isfinite().all(0)
        visited.append(state[:, moving])
    reached = torch.cat(visited, 1)
    for name, (low, high, *_) in widest_bounds(law).items():
        row = law.variables.index(name)
        least, most = states[row].aminmax()
        reached[row] = reached[row].clamp(min(low, float(least)), max(high, float(most)))
    extremes = torch.cat([reached.argmin(1), reached.argmax(1)])
    return torch.cat([reached[:, extremes], reached[:, :: 1 + reached.shape[1] // 4096]], 1)

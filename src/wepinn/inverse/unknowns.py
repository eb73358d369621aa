"""The parameters of a law that are learned: their starts, their bounds, and the values found."""

import copy
import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import torch

from wepinn.errors import InputError, did_you_mean
from wepinn.problems.domain import number
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.laws.terms import Coefficient, add_terms, coefficients_of, terms_of
from wepinn.traffic.law import Traffic

REACH = 5.0  # the factor by which a parameter without bounds may grow or shrink
VISCOSITY, SOURCE, BED = "viscosity", "source", "bed"
FIELD = "(x)"  # after a name, as in rho_max(x)

Learn = str | Sequence[str] | Mapping[str, Sequence[float | str] | None] | None

NINETY = 1.645  # standard deviations to either side


class Unknown(NamedTuple):
    start: float
    low: float
    high: float
    is_field: bool = False
    """Whether it is a function of x."""


def parameters_of(law: Law) -> dict[str, float]:
    """Return the numbers among a law's and its class's attributes, and any viscosity."""
    names = [name for name in dir(law) if not name.startswith("_") and not hasattr(Law, name)]
    values = {name: inspect.getattr_static(law, name) for name in names}
    found = {k: float(v) for k, v in values.items() if isinstance(v, Real) and type(v) is not bool}
    if (viscosity := terms_of(law).viscosity) is not None:
        found.setdefault(VISCOSITY, number("pde.viscosity", viscosity))
    return found


def with_parameters(law: Law, values: Mapping[str, Any]) -> Law:
    """Return a copy of ``law`` with other values."""
    changed = copy.copy(law)
    for name, value in values.items():
        if name == VISCOSITY and not hasattr(law, name):
            add_terms(changed, viscosity=value)
        else:
            vars(changed)[name] = value
    return changed


def check_names(law: Law, names: Sequence[Any], key: str) -> None:
    known = parameters_of(law)
    for name in names:
        if not isinstance(name, str) or name not in known:
            listed = f"its numbers are {', '.join(known)}" if known else "it has no numbers"
            raise InputError(
                f"{key} names {name!r}, which is not a parameter of {law.name}: {listed}."
                f"{did_you_mean(str(name), known)} A parameter is an attribute of the law's class."
            )


def read_unknowns(law: Law, learn: Learn) -> dict[str, Unknown]:
    """``learn`` lists names, or maps each to its bounds. ``source`` and ``name(x)`` are fields."""
    if learn is None:
        return {}
    names: list[Any] = list(learn) if isinstance(learn, list | tuple | Mapping) else [learn]
    unknowns = {}
    for typed in names:
        name = typed.replace(" ", "").removesuffix(FIELD) if isinstance(typed, str) else typed
        bounds = learn[typed] if isinstance(learn, Mapping) else None
        if isinstance(name, str) and name in unknowns:
            raise InputError(f"learn names {name} twice. Keep one.")
        if name == SOURCE and SOURCE not in parameters_of(law):
            limits = (-math.inf, math.inf) if bounds is None else _typed_bounds(name, bounds)
            unknowns[name] = Unknown(0.0, *limits, is_field=True)
            continue
        if name == BED and isinstance(law, ShallowWater):
            if terms_of(law).bed is not None:
                raise InputError("pde.bed is given, so it cannot be learned. Leave it out.")
            limits = (-math.inf, math.inf) if bounds is None else _typed_bounds(name, bounds)
            unknowns[name] = Unknown(min(max(0.0, limits[0]), limits[1]), *limits, is_field=True)
            continue
        _check_learnable(law, name, is_field=name != typed)
        start = parameters_of(law)[name]
        low, high = _default_bounds(law, name) if bounds is None else _typed_bounds(name, bounds)
        if not low <= start <= high:
            raise InputError(
                f"pde.{name}={start:g} is where learning starts, so it must lie within its bounds "
                f"[{low:g},{high:g}]. Change one of them."
            )
        unknowns[name] = Unknown(start, low, high, is_field=name != typed)
    return unknowns


def _check_learnable(law: Law, name: Any, is_field: bool) -> None:
    if isinstance(name, str) and name in coefficients_of(law):
        raise InputError(
            f"pde.{name} is given as a function, so it cannot be learned. Give a number."
        )
    if name == "manning" and isinstance(law, ShallowWater) and not getattr(law, name, 0):
        raise InputError("learn=[manning] needs a value to start from, such as pde.manning=0.03.")
    check_names(law, [name], "learn")
    if is_field and not (name == "rho_max" if isinstance(law, Traffic) else hasattr(law, name)):
        raise InputError(
            f"{name} of {law.name} cannot be learned along x. A parameter of the flux or of the "
            "source can, and of pde=traffic only rho_max."
        )


def _typed_bounds(name: str, bounds: Any) -> tuple[float, float]:
    if isinstance(bounds, list | tuple) and len(bounds) == 2:
        low, high = (number(f"learn.{name}", bound) for bound in bounds)
        if low < high:
            return low, high
    raise InputError(
        f"learn.{name} must be a lower and an upper bound, as in learn={{{name}:[0.5,2]}}, "
        f"and not {bounds!r}."
    )


def _default_bounds(law: Law, name: str) -> tuple[float, float]:
    """Return bounds a factor of `REACH` either way, as far as the law's constructor allows."""
    start = parameters_of(law)[name]
    if start == 0:
        raise InputError(
            f"pde.{name}=0 says nothing of its size. Start from another value, or give bounds: "
            f"learn={{{name}:[-1,1]}}."
        )
    bounds = []
    for bound in sorted([start / REACH, start * REACH]):
        for _ in range(40):
            if _is_allowed(law, name, bound):
                break
            bound += (start - bound) / 8
        bounds.append(bound)
    return bounds[0], bounds[1]


def _is_allowed(law: Law, name: str, value: float) -> bool:
    accepted = inspect.signature(type(law)).parameters
    settings = {key: setting for key, setting in vars(law).items() if key in accepted}
    try:
        type(law)(**{**settings, name: value})
    except ValueError:
        return False
    except TypeError:  # the constructor takes other arguments, and so cannot be asked
        return True
    return True


@dataclass
class Learned:
    numbers: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, list[float]] = field(default_factory=dict)
    """For each of the numbers, its 90% interval."""
    fields: dict[str, str] = field(default_factory=dict)
    """Functions of x, as formulas that a later run can be given."""

    def logged(self) -> dict[str, torch.Tensor]:
        """Return the learned numbers, under the names that a run logs them by."""
        return {f"parameters/{name}": torch.tensor(value) for name, value in self.numbers.items()}

    def applied_to(self, law: Law) -> Law:
        """Return the law with these values. A learned source adds to its first equation's own."""
        fields = {name: Coefficient(name, text) for name, text in self.fields.items()}
        ramps, bed = fields.pop(SOURCE, None), fields.pop(BED, None)
        law = with_parameters(law, self.numbers | fields)
        if bed:
            add_terms(law, bed=bed.stated)
        if ramps:
            typed = terms_of(law).source or [0] * len(law.variables)
            first, *others = [typed] if isinstance(typed, str | int | float) else typed
            add_terms(
                law, source=[f"({first})+({ramps.stated})" if first else ramps.stated, *others]
            )
        return law


def steps_formula(edges: np.ndarray, values: np.ndarray) -> str:
    """Return a formula with ``values`` (n,) between ``edges`` (n + 1,), and flat beyond."""
    terms, first = [], 0
    for value, run in groupby(values.tolist()):
        last = first + len(list(run))
        tests = [f"(x>={edges[first]:.6g})"] * (first > 0)
        tests += [f"(x<{edges[last]:.6g})"] * (last < len(values))
        if value:
            terms.append("*".join([f"{value:.5g}", *tests]))
        first = last
    return "+".join(terms).replace("+-", "-") or "0"


def lines_formula(edges: np.ndarray, values: np.ndarray) -> str:
    """Return a broken line through ``values`` (n,) midway between ``edges`` (n + 1,)."""
    centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    rises = zip(centres, np.diff(values), strict=False)
    terms = [f"{rise:.5g}*min(max((x-{x:.6g})/{width:.6g},0),1)" for x, rise in rises if rise]
    return "+".join([f"{values[0]:.5g}", *terms]).replace("+-", "-").replace("--", "+")

"""What a user gives to a law: its parameters, and a source, viscosity or a bed.

A parameter is a number, or varies with t and x. Every law's class takes the other three as keyword
arguments, an own class too, and they turn it into a balance law.
"""

import inspect
import math
from abc import ABCMeta
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from wepinn.data.formula import Formula
from wepinn.errors import InputError
from wepinn.problems.domain import number

COORDINATES = ("t", "x", "y")
Parameter = float | str | Mapping[str, Any] | Callable[..., Any]


@dataclass(frozen=True)
class Coefficient:
    """A parameter that varies. Wherever a `Problem` calls the law, a tensor stands in its place."""

    name: str
    stated: Parameter
    above: float = -math.inf

    def __repr__(self) -> str:
        return repr(self.stated)


def parameter(name: str, value: Parameter, above: float = -math.inf) -> Any:
    """For the ``__init__`` of a scalar law: ``self.speed = parameter("speed", speed, above=0)``.

    ``value`` is a number, a formula in t and x, a table such as ``{"path": "limits.csv"}``, or a
    function of x or of (t, x). In ``flux``, the attribute then broadcasts against the state.
    """
    if isinstance(value, Coefficient):
        return value
    if isinstance(value, Mapping) or callable(value) or _names_a_coordinate(name, value):
        return Coefficient(name, value, above)
    return number(f"pde.{name}", value, above)


def coefficients_of(law: object) -> dict[str, Coefficient]:
    """By attribute, the parameters that vary."""
    return {name: value for name, value in vars(law).items() if isinstance(value, Coefficient)}


def _names_a_coordinate(name: str, value: Any) -> bool:
    try:
        return isinstance(value, str) and bool(Formula(value, COORDINATES).used)
    except InputError as error:
        raise InputError(
            f"pde.{name} must be a number, a formula in x and t, or a table such as "
            f"{{path:{name}.csv}}. {error}"
        ) from None


Source = str | float | Sequence[str | float] | None
Viscosity = str | float | None
Bed = str | float | Mapping[str, Any] | Callable[..., Any] | None


@dataclass(frozen=True)
class Terms:
    """As the user gave them. `Problem` checks them against the law and the domain."""

    source: Source = None
    viscosity: Viscosity = None
    bed: Bed = None

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


TERM_NAMES = tuple(field.name for field in fields(Terms))


def terms_of(law: object) -> Terms:
    return vars(law).get("_balance_terms", Terms())


def add_terms(law: object, **terms: Any) -> None:
    vars(law)["_balance_terms"] = replace(terms_of(law), **terms)


class TakesTerms(ABCMeta):
    """Lets a class be called with the terms that its own ``__init__`` does not take.

    Every pde config holds all three, as null unless they were set. A null must not replace the
    default of an own argument with the same name.
    """

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        own = _own_parameters(cls)
        takes_any = any(p.kind is p.VAR_KEYWORD for p in own.values())
        terms = {}
        for name in set(TERM_NAMES) & set(options):
            required = name in own and own[name].default is inspect.Parameter.empty
            if options[name] is None and not required:
                del options[name]
            elif name not in own and not takes_any:
                terms[name] = options.pop(name)
        law = super().__call__(*arguments, **options)
        if terms:
            add_terms(law, **terms)
        return law

    @property
    def __signature__(cls) -> inspect.Signature:
        own = _own_parameters(cls)
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
            for name in TERM_NAMES
            if name not in own
        ]
        return inspect.Signature(sorted([*own.values(), *added], key=lambda p: p.kind))


def _own_parameters(cls: Any) -> dict[str, inspect.Parameter]:
    if cls.__init__ is object.__init__:
        return {}
    return dict(list(inspect.signature(cls.__init__).parameters.items())[1:])

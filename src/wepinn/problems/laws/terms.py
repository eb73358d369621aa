"""What a user gives to a law: its parameters, and a source, viscosity, a bed or an area.

A parameter is a number, or varies with t, x and the parameters of a family. Every law's class takes
the other four as keyword arguments, an own class too, and they turn it into a balance law.
"""

import inspect
import math
from abc import ABCMeta
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from types import MethodType
from typing import Any, NamedTuple

from wepinn.data.formula import Formula
from wepinn.errors import InputError
from wepinn.problems.domain import number

COORDINATES = ("t", "x", "y")
WIDENING = ("_widening_x", "_widening_y")  # the attributes that hold grad A / A, for an area A
Parameter = float | str | Mapping[str, Any] | Callable[..., Any]
Source = str | float | Sequence[str | float] | None


@dataclass(frozen=True)
class Coefficient:
    """A parameter that varies. Wherever a `Problem` calls the law, a tensor stands in its place."""

    name: str
    stated: Parameter
    above: float = -math.inf

    def __repr__(self) -> str:
        return repr(self.stated)


def parameter(name: str, value: Parameter, above: float = -math.inf) -> Any:
    """Return a law's parameter, as in ``self.speed = parameter("speed", speed, above=0)``.

    ``value`` is a number, a formula in t and x, a table such as ``{"path": "limits.csv"}``, or a
    function of x or of (t, x). Formulas and functions may also take the parameters of a family.
    In the law's methods, the attribute then broadcasts against one row of the state.
    """
    if isinstance(value, Coefficient):
        return value
    if isinstance(value, Mapping) or callable(value) or _has_a_name(name, value):
        return Coefficient(name, value, above)
    return number(f"pde.{name}", value, above)


def coefficients_of(law: object) -> dict[str, Coefficient]:
    """Return the parameters that vary, by the name of their attribute."""
    return {name: value for name, value in vars(law).items() if isinstance(value, Coefficient)}


def _has_a_name(name: str, value: Any) -> bool:
    try:
        return isinstance(value, str) and bool(Formula(value, None).used)
    except InputError as error:
        raise unreadable(name, error) from None


def unreadable(name: str, error: InputError) -> InputError:
    """Return the error for a parameter whose text is no formula that the problem can use."""
    return InputError(
        f"pde.{name} must be a number, a formula in x and t, or a table such as "
        f"{{path:{name}.csv}}. {error}"
    )


class Terms(NamedTuple):
    """The terms as the user gave them. `Problem` checks them against the law and the domain."""

    source: Source = None
    viscosity: str | float | None = None
    bed: Parameter | None = None
    area: Parameter | None = None

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}


def terms_of(law: object) -> Terms:
    return vars(law).get("_balance_terms", Terms())


def add_terms(law: object, **terms: Any) -> None:
    vars(law)["_balance_terms"] = terms_of(law)._replace(**terms)


class TakesTerms(ABCMeta):
    """Lets a class be called with the terms that its own ``__init__`` does not take."""

    def __init__(cls: Any, *arguments: Any) -> None:
        type.__init__(cls, *arguments)
        if "__init__" in vars(cls):  # so that a subclass can pass the terms on to it
            cls.__init__ = _taking_terms(cls)

    def __call__(cls: Any, *arguments: Any, **options: Any) -> Any:
        law = cls.__new__(cls)
        _taking_terms(cls)(law, *arguments, **options)
        return law

    @property
    def __signature__(cls) -> inspect.Signature:
        return inspect.signature(MethodType(_taking_terms(cls), cls))


def _taking_terms(kind: Any) -> Callable[..., None]:
    """Return a class's ``__init__``, with a keyword for each term that it does not take itself."""
    init: Any = (lambda self: None) if kind.__init__ is object.__init__ else kind.__init__
    own, keyword = inspect.signature(init).parameters, inspect.Parameter.KEYWORD_ONLY
    takes_any = any(p.kind is p.VAR_KEYWORD for p in own.values())
    required = [name for name, p in own.items() if p.default is p.empty]
    added = [name for name in Terms._fields if name not in own and not takes_any]

    @wraps(init)
    def with_terms(law: object, *arguments: Any, **options: Any) -> None:
        # Every pde config holds all terms, and a null must not replace an own argument's default.
        for name in Terms._fields:
            if options.get(name) is None and name not in required:
                options.pop(name, None)
        terms = {name: options.pop(name) for name in added if name in options}
        init(law, *arguments, **options)
        if terms:
            add_terms(law, **terms)

    keywords = [inspect.Parameter(name, keyword, default=None) for name in added]
    vars(with_terms)["__signature__"] = inspect.Signature([*own.values(), *keywords])
    return with_terms

"""A user's formula or Python function, as a function of tensors.

A formula runs no code. Its text is parsed to a syntax tree, whose nodes are looked up in the tables
below. Every number is a float, so ``9**9**9`` overflows at once instead of computing for ever.
"""

import ast
import functools
import inspect
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.family import NO_FAMILY, Family
from wepinn.errors import InputError, finite_number

MAX_LENGTH = 4000
MAX_DEPTH = 200

Operation = Callable[..., Tensor]
Expression = Callable[[Mapping[str, Any]], Tensor]
"""Maps each name's value to a result. The empty name holds a tensor that gives the device."""

CONSTANTS = {"pi": math.pi, "e": math.e}
UNARY = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor ceil erf"
FUNCTIONS: dict[str, tuple[int, Operation]] = {
    **{name: (1, getattr(torch, name)) for name in UNARY.split()},
    **{f"arc{name}": (1, getattr(torch, f"a{name}")) for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("min", "minimum"), (2, torch.minimum)),
    **dict.fromkeys(("max", "maximum"), (2, torch.maximum)),
    **dict.fromkeys(("atan2", "arctan2"), (2, torch.atan2)),
    "mod": (2, torch.remainder),
    "where": (3, lambda test, yes, no: torch.where(test != 0, yes, no)),
}
OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: torch.add,
    ast.Sub: torch.sub,
    ast.Mult: torch.mul,
    ast.Div: torch.div,
    ast.Pow: torch.pow,
    ast.Mod: torch.remainder,
    ast.USub: torch.neg,
    ast.UAdd: torch.positive,
    ast.Lt: torch.lt,
    ast.LtE: torch.le,
    ast.Gt: torch.gt,
    ast.GtE: torch.ge,
    ast.Eq: torch.eq,
    ast.NotEq: torch.ne,
    **dict.fromkeys((ast.Not, ast.Invert), torch.logical_not),
    ast.And: torch.logical_and,
    ast.Or: torch.logical_or,
}
# MATLAB's and NumPy's spellings, and Python's for the same meaning. They are replaced before
# parsing, because Python binds & and | more tightly than a comparison, and ^ more loosely than +.
SPELLINGS = {
    r"\b(np|numpy)\.": "",
    r"\.(?=[*/^])": "",
    r"\^": "**",
    r"&&?": " and ",
    r"\|\|?": " or ",
    r"~=": "!=",
    r"!(?!=)": "~",
}
DIRECTIONS = ({ast.Lt, ast.LtE}, {ast.Gt, ast.GtE}, {ast.Eq})


class Formula:
    """A function of named variables, such as ``Formula("where(x < 0.5, 1, 0)", ["x"])``.

    ``^`` is a power, like ``**``. Comparisons give 0 or 1, and ``&`` and ``|`` join them as
    ``and`` and ``or`` do. Values are float64 tensors, and can be differentiated. The text may also
    name the parameters of a ``family``. If ``variables`` is None, every name is one.
    """

    def __init__(
        self, text: str | float, variables: Sequence[str] | None, family: Family = NO_FAMILY
    ) -> None:
        if not isinstance(text, str | int | float):
            raise InputError(f"A formula must be text, not {text!r}. Put it in quotes.")
        self.text = " ".join(str(text).split())
        self.variables = tuple(variables or ())
        self.family = family
        self._takes_any = variables is None
        self.used: set[str] = set()
        """The variables that the text names."""
        self.parameters: set[str] = set()
        """The family's parameters that it names."""
        if len(self.text) > MAX_LENGTH:
            raise self._error(f"is longer than {MAX_LENGTH} characters. Use ic=file for tables")
        if "#" in self.text:
            raise self._error("has a #, which would hide the rest of it. Leave comments out")
        python = self.text
        for pattern, spelling in SPELLINGS.items():
            python = re.sub(pattern, spelling, python)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(python, mode="eval")
        except (SyntaxError, ValueError) as error:
            reason = getattr(error, "msg", error)
            raise self._error(f"is malformed ({reason}). Write it like 2*sin(pi*x)") from None
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        self._expression = self._compile(tree.body, 0)

    def __call__(self, *values: Any, like: Tensor | None = None) -> Tensor:
        """Evaluate at one tensor for each variable, and then at any rows of the family's members.

        All broadcast to the shape of ``like``, which defaults to the first.
        """
        named: dict[str, Any] = dict(zip(self.variables, values, strict=False))
        if self.parameters:
            named |= self.family.values(values[len(self.variables) :])
        like = values[0] if like is None and values else like
        result = self._expression({"": like} | named)
        return result if like is None else result.expand(like.shape)

    def _compile(self, node: ast.AST, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise self._too_deep()

        def apply(operation: Operation, operands: Sequence[ast.AST]) -> Expression:
            parts = [self._compile(operand, depth + 1) for operand in operands]
            return lambda values: operation(*[part(values) for part in parts]).double()

        match node:
            case ast.Constant(value=int() | float() as number):
                return _number(float(number) if abs(number) < 1e308 else math.inf)
            case ast.Name(id=name) if name in CONSTANTS and name not in self.variables:
                return _number(CONSTANTS[name])
            case ast.Name(id=name):
                self._note(name)
                return lambda values: _as_double(values[name], values)
            case ast.BinOp(op=ast.Pow(), left=ast.Compare(), right=ast.Compare()):
                raise self._error("raises one comparison to another. For exclusive or, use !=")
            case ast.Compare(ops=[_, _, *_] as tests) if not _runs_one_way(tests):
                raise self._error(
                    "chains comparisons that do not run one way, as 0<x<1 does. Put each in "
                    "parentheses"
                )
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in OPERATORS:
                return apply(OPERATORS[type(operator)], [left, right])
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in OPERATORS:
                return apply(OPERATORS[type(sign)], [operand])
            case ast.BoolOp(op=joint, values=operands):
                return apply(lambda *v: functools.reduce(OPERATORS[type(joint)], v), operands)
            case ast.Compare(ops=tests) if all(type(test) in OPERATORS for test in tests):
                return apply(functools.partial(_chain, tests), [node.left, *node.comparators])
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in FUNCTIONS:
                count, function = FUNCTIONS[name]
                if len(arguments) != count:
                    raise self._error(f"gives {name} {len(arguments)} arguments; it takes {count}")
                return apply(function, arguments)
        raise self._error(
            "is not plain arithmetic. Use numbers, + - * / ^ ** %, comparisons and the functions "
            + ", ".join(FUNCTIONS)
        )

    def _note(self, name: str) -> None:
        """Record that the text has this name, or refuse it."""
        if self._takes_any and name not in self.variables:
            self.variables += (name,)
        if name in self.variables:
            self.used.add(name)
        elif name in self.family.centre:
            self.parameters.add(name)
            self.family.named.add(name)
        else:
            known = ", ".join([*self.variables, *self.family.centre, *CONSTANTS])
            raise self._error(
                f"uses the unknown name {name[:30]!r}. Use {known}, or give it a range under family"
            )

    def _too_deep(self) -> InputError:
        return self._error(f"nests more than {MAX_DEPTH} operations. Simplify it")

    def _error(self, complaint: str) -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(f"The formula {shown!r} {complaint}.")


class PythonFunction:
    """A user's ``function`` for ``setting``, which returns one value for each of the ``names``.

    It may be written for NumPy arrays or for floats, and may take a ``family``'s parameters by
    name.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        setting: str,
        names: Sequence[str],
        advice: str = "",
        family: Family = NO_FAMILY,
    ) -> None:
        self.function, self.setting, self.names, self.advice = function, setting, names, advice
        self.family, self.parameters = family, list[str]()
        self.arguments: list[str] = []
        """The names of the other positional arguments that it needs."""
        with suppress(ValueError):  # some compiled functions have no signature
            listed = inspect.signature(function).parameters.values()
            self.parameters = [p.name for p in listed if p.name in family.centre]
            needed = [p for p in listed if p.default is p.empty and p.name not in family.centre]
            self.arguments = [p.name for p in needed if p.kind <= p.POSITIONAL_OR_KEYWORD]
        family.named.update(self.parameters)

    def __call__(self, *coordinates: Tensor, members: Sequence[Tensor] | Tensor = ()) -> Tensor:
        """Return the values (len(names), ...), from one tensor (...) for each argument."""
        values, count = self.family.values(members), len(self.names)
        rows = [*coordinates, *(values[name] + 0 * coordinates[0] for name in self.parameters)]
        points = torch.stack(rows).view(len(rows), -1).numpy()

        def call(*point: Any) -> Any:
            named = zip(self.parameters, point[len(coordinates) :], strict=True)
            return self.function(*point[: len(coordinates)], **dict(named))

        try:
            result = call(*points)
        except (TypeError, ValueError):  # it branches on an argument, or uses the math module
            result = np.array([call(*point) for point in points.T.tolist()], float).T
        with suppress(TypeError, ValueError):
            rows = [result] if count == 1 and np.ndim(result) < 2 else result
            if len(rows) == count:
                table = np.array([np.broadcast_to(row, points.shape[1:]) for row in rows], float)
                return torch.tensor(table).view(count, *coordinates[0].shape)
        raise InputError(
            f"The function for {self.setting} must return {count} value(s) for each point: "
            f"({', '.join(self.names)}).{self.advice}"
        )


def constant(name: str, value: object, family: Family = NO_FAMILY) -> float:
    """Return the finite value of the setting ``name``: a number, or arithmetic such as 2*pi.

    If it names the parameters of a ``family``, the value is that of the central member.
    """
    if not isinstance(value, str):
        return finite_number(name, value)
    try:
        number = float(Formula(value, [], family)())
    except InputError as error:
        raise InputError(f"{name} must be a number, or arithmetic such as 2*pi. {error}") from None
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, and {value!r} is {number}.")
    return finite_number(name, number)


def of_members(name: str, value: Any, family: Family) -> Formula:
    """Return a setting that `constant` accepts, as a function of the rows of a family's members."""
    number = constant(name, value, family)
    return Formula(value if isinstance(value, str) else number, [], family)


def _number(number: float) -> Expression:
    return functools.partial(_as_double, number)


def _as_double(value: Tensor | float, values: Mapping[str, Any]) -> Tensor:
    """Return a value as a tensor. A number is made on the variables' device, and needs no copy."""
    if isinstance(value, Tensor):
        return value.double()
    device = None if values[""] is None else values[""].device
    return torch.full((), value, dtype=torch.float64, device=device)


def _runs_one_way(tests: Sequence[ast.cmpop]) -> bool:
    return any(set(map(type, tests)) <= direction for direction in DIRECTIONS)


def _chain(tests: Sequence[ast.cmpop], *values: Tensor) -> Tensor:
    """Evaluate ``a < b < c`` as ``(a < b) and (b < c)``."""
    links = [OPERATORS[type(test)](*values[i : i + 2]) for i, test in enumerate(tests)]
    return functools.reduce(torch.logical_and, links)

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

from wepinn.errors import InputError, finite_number

MAX_LENGTH = 4000
MAX_DEPTH = 200

Operation = Callable[..., Tensor]
Expression = Callable[[Mapping[str, Tensor]], Tensor]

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
    ``and`` and ``or`` do. Values are float64 tensors, and can be differentiated.
    """

    def __init__(self, text: str | float, variables: Sequence[str]) -> None:
        if not isinstance(text, str | int | float):
            raise InputError(f"A formula must be text, not {text!r}. Put it in quotes.")
        self.text = " ".join(str(text).split())
        self.variables = tuple(variables)
        self.used: set[str] = set()
        """The variables that the text names."""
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

    def __call__(self, *values: Tensor) -> Tensor:
        """Evaluate at one tensor for each variable, all of one shape."""
        result = self._expression(dict(zip(self.variables, values, strict=True)))
        return result.expand(values[0].shape) if values else result

    def _compile(self, node: ast.AST, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise self._too_deep()

        def apply(operation: Operation, operands: Sequence[ast.AST]) -> Expression:
            parts = [self._compile(operand, depth + 1) for operand in operands]
            return lambda values: operation(*[part(values) for part in parts]).double()

        match node:
            case ast.Constant(value=int() | float() as number):
                return _number(float(number) if abs(number) < 1e308 else math.inf)
            case ast.Name(id=name) if name in self.variables:
                self.used.add(name)
                return lambda values: values[name].double()
            case ast.Name(id=name) if name in CONSTANTS:
                return _number(CONSTANTS[name])
            case ast.Name(id=name):
                known = ", ".join([*self.variables, *CONSTANTS])
                raise self._error(f"uses the unknown name {name[:30]!r}. Use {known}")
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

    def _too_deep(self) -> InputError:
        return self._error(f"nests more than {MAX_DEPTH} operations. Simplify it")

    def _error(self, complaint: str) -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(f"The formula {shown!r} {complaint}.")


class PythonFunction:
    """A user's ``function`` for ``setting``, which returns one value for each of the ``names``.

    It may be written for NumPy arrays or for floats.
    """

    def __init__(
        self, function: Callable[..., Any], setting: str, names: Sequence[str], advice: str = ""
    ) -> None:
        self.function, self.setting, self.names, self.advice = function, setting, names, advice
        self.arguments: list[str] = []
        """The names of the positional arguments that it needs."""
        with suppress(ValueError):  # some compiled functions have no signature
            listed = inspect.signature(function).parameters.values()
            needed = [p for p in listed if p.default is p.empty]
            self.arguments = [p.name for p in needed if p.kind <= p.POSITIONAL_OR_KEYWORD]

    def __call__(self, *coordinates: Tensor) -> Tensor:
        """Return the values (len(names), ...), from one tensor (...) for each argument."""
        points, count = torch.stack(coordinates).view(len(coordinates), -1).numpy(), len(self.names)
        try:
            result = self.function(*points)
        except (TypeError, ValueError):  # it branches on an argument, or uses the math module
            result = np.array([self.function(*point) for point in points.T.tolist()], float).T
        with suppress(TypeError, ValueError):
            rows = [result] if count == 1 and np.ndim(result) < 2 else result
            if len(rows) == count:
                values = np.array([np.broadcast_to(row, points.shape[1:]) for row in rows], float)
                return torch.tensor(values).view(count, *coordinates[0].shape)
        raise InputError(
            f"The function for {self.setting} must return {count} value(s) for each point: "
            f"({', '.join(self.names)}).{self.advice}"
        )


def constant(name: str, value: object) -> float:
    """Return the finite value of the setting ``name``: a number, or arithmetic such as 2*pi."""
    if not isinstance(value, str):
        return finite_number(name, value)
    try:
        number = float(Formula(value, [])())
    except InputError as error:
        raise InputError(f"{name} must be a number, or arithmetic such as 2*pi. {error}") from None
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, and {value!r} is {number}.")
    return finite_number(name, number)


def _number(number: float) -> Expression:
    """Return a constant that is made on the variables' device, and so needs no copy to it."""

    def fill(values: Mapping[str, Tensor]) -> Tensor:
        device = next(iter(values.values())).device if values else None
        return torch.full((), number, dtype=torch.float64, device=device)

    return fill


def _runs_one_way(tests: Sequence[ast.cmpop]) -> bool:
    return any(set(map(type, tests)) <= direction for direction in DIRECTIONS)


def _chain(tests: Sequence[ast.cmpop], *values: Tensor) -> Tensor:
    """Evaluate ``a < b < c`` as ``(a < b) and (b < c)``."""
    links = [OPERATORS[type(test)](*values[i : i + 2]) for i, test in enumerate(tests)]
    return functools.reduce(torch.logical_and, links)

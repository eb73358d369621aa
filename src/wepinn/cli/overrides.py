"""Turns what a user or a W&B Sweeps agent types into overrides that Hydra's grammar takes."""

import ast
import re
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from wepinn.training.settings import flatten

# Hydra's options that take a value, and that may be abbreviated. Its others contain a hyphen.
HYDRA_OPTIONS = ("cfg", "config", "experimental", "info", "package")
# The default config lacks these, so Hydra would refuse them without a plus sign.
OPTIONAL_KEYS = {"problem": "+problem", "method.fronts": "++method.fronts"}


def as_overrides(argument: str) -> list[str]:
    """Return the overrides that one argument of the command stands for."""
    overrides = (override.partition("=") for override in _from_agent(argument))
    return [OPTIONAL_KEYS.get(key, key) + equals + value for key, equals, value in overrides]


def _from_agent(argument: str) -> list[str]:
    """An agent passes ``--key=value``, with Python's literals and nested parameters as a dict."""
    flag = re.fullmatch(r"--(\+{0,2}[\w./@]+)=(.*)", argument, re.DOTALL)
    if not flag or any(option.startswith(flag[1]) for option in HYDRA_OPTIONS):
        return [argument]
    key, text = flag.groups()
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        value = text
    if value is None or isinstance(value, list | dict):
        return [f"{name}={_written(part)}" for name, part in flatten({key: value}).items()]
    return [f"{key}={text}"]


def _written(value: Any) -> str:
    if isinstance(value, list):
        return "[" + ",".join(map(_written, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_written(part)}" for key, part in value.items()) + "}"
    if isinstance(value, str):
        return QuotedString(value, Quote.double).with_quotes()
    return "null" if value is None else str(value)


FORMULA_KEYS = (
    *("ic.formula", "pde.flux", "pde.source", "pde.bed", "bc.left", "bc.right"),
    *("domain.x", "domain.y", "domain.t_end"),
)


def quote_formula(argument: str) -> str:
    """``ic.formula=[1+sin(x),0]`` becomes ``ic.formula=["1+sin(x)",0]``."""
    key, equals, value = argument.partition("=")
    setting = ".".join(key.lstrip("+").split(".")[:2])  # bc.left.q is a part of bc.left
    if equals and setting in FORMULA_KEYS:
        return f"{key}={_quoted(value)}"
    return argument


def _quoted(value: str) -> str:
    """Keep the structure of a sweep, a list or a dictionary, and quote the formulas in it."""
    value = value.strip()
    if _parses(value):
        return value
    if len(parts := _split(value)) > 1:
        return ",".join(map(_quoted, parts))
    if value.startswith("[") and value.endswith("]"):
        return "[" + ",".join(map(_quoted, _split(value[1:-1]))) + "]"
    if value.startswith("{") and value.endswith("}"):
        entries = (entry.partition(":") for entry in _split(value[1:-1]))
        return "{" + ",".join(name + colon + _quoted(text) for name, colon, text in entries) + "}"
    if value.startswith(("'", '"', "[", "{")):
        return value  # left open, which Hydra will say
    return QuotedString(value, Quote.double).with_quotes()


def _parses(value: str) -> bool:
    try:
        OverridesParser.create().parse_override(f"key={value}")
    except HydraException:
        return False
    return True


def _split(text: str) -> list[str]:
    """At the commas outside all brackets and quotes."""
    parts, start, depth, quote = [], 0, 0, ""
    for index, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"":
            quote = character
        elif character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        elif character == "," and depth == 0:
            parts.append(text[start:index])
            start = index + 1
    return [*parts, text[start:]]

"""Turns what a user or a W&B Sweeps agent passes into Hydra's overrides."""

import ast
import re
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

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

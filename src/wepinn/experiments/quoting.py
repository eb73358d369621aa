"""Lets formulas be typed bare: quotes for Hydra those that its grammar would refuse."""

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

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

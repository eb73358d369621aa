"""The overrides of a command: from what is typed to what Hydra takes, and what a sweep varies."""

import ast
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, cast

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from wepinn.training.settings import flatten

Jobs = Mapping[int, Sequence[str]]  # the overrides of each job, by its number
# Hydra's options that take a value, and that may be abbreviated. Its others contain a hyphen.
HYDRA_OPTIONS = ("cfg", "config", "experimental", "info", "package")
# The default config lacks these, so Hydra would refuse them without a plus sign.
OPTIONAL_KEYS = {"problem": "+problem", "method.fronts": "++method.fronts"}
FORMULA_KEYS = (
    *("ic.formula", "pde.flux", "pde.source", "pde.bed", "pde.area", "bc.left", "bc.right"),
    *("domain.x", "domain.y", "domain.t_end"),
)
NUMBER = re.compile(r"-?[\d.]+(e[-+]?\d+)?")


def as_overrides(argument: str) -> list[str]:
    """Return the overrides that one argument of the command stands for."""
    overrides = []
    for key, equals, value in (text.partition("=") for text in _from_agent(argument)):
        setting = ".".join(key.lstrip("+").split(".")[:2])  # bc.left.q is a part of bc.left
        value = _quoted(value) if equals and setting in FORMULA_KEYS else value
        overrides.append(OPTIONAL_KEYS.get(key, key) + equals + value)
    return overrides


def _from_agent(argument: str) -> list[str]:
    """Translate the ``--key=value`` of a W&B agent, whose values are Python's literals."""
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


def _quoted(value: str) -> str:
    """Quote the formulas in a value, a sweep, a list or a dictionary: ``[1,"1+sin(x)"]``."""
    value = value.strip()
    with suppress(HydraException):
        OverridesParser.create().parse_override(f"key={value}")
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


def _split(text: str) -> list[str]:
    """Split a text at the commas that are outside all brackets and quotes."""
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


def key_of(override: str) -> str:
    return override.partition("=")[0]


def typed(config: DictConfig) -> list[str]:
    """Return the overrides that were typed, with nothing in them resolved."""
    return cast(list[str], OmegaConf.to_container(config.hydra.overrides.task))


def replace_presets(config: DictConfig) -> None:
    """Make each typed override take the place of an experiment's values for the same key.

    Hydra would sweep over both ``key`` and ``+key``, so the typed one gets the preset's plus signs.
    """
    presets = {key.lstrip("+"): key for key in config.hydra.sweeper.get("params") or {}}
    parts = (override.partition("=") for override in typed(config))
    config.hydra.overrides.task = [
        presets.get(key.lstrip("+"), key) + equals + value for key, equals, value in parts
    ]


def varied_keys(config: DictConfig) -> list[str]:
    """Return the keys to which a sweep gives several values."""
    presets = config.hydra.sweeper.get("params") or {}
    overrides = [f"{key}={value}" for key, value in presets.items()] + typed(config)
    parsed = OverridesParser.create().parse_overrides(overrides)
    swept = {override.key_or_group: override.is_sweep_override() for override in parsed}
    return [key for key in swept if swept[key]]


def variations(context: HydraContext, jobs: Sequence[Sequence[str]]) -> dict[tuple[str, ...], str]:
    """Return the first job with each swept option in turn, and the key of that option.

    Hydra takes a tenth of a second to compose a config, and a sweep may have thousands, so these
    few stand for them all. Of a key's numbers only the last is taken.
    """
    is_group = cache(lambda key: bool(context.config_loader.get_group_options(key.lstrip("+"))))
    first, options = tuple(jobs[0]), {}
    for override in (override for job in jobs for override in job if override not in first):
        key, _, value = override.partition("=")
        options[key if NUMBER.fullmatch(value) and not is_group(key) else override] = override
    return {first: ""} | {
        tuple(option if key_of(text) == key_of(option) else text for text in first): key_of(option)
        for option in options.values()
    }

"""Builds the class that a config names as its ``_target_``, with errors a user can act on."""

import inspect
import os
import re
import sys
from functools import partial
from importlib import import_module
from typing import Any

from wepinn.errors import InputError
from wepinn.training.settings import Config


def locate(target: Any, base: type = object, functions: bool = False) -> Any:
    """The subclass of ``base`` called ``module.Class``. The working folder is searched last.

    ``target`` may be the class itself. ``functions`` also admits a function that makes one.
    """
    found = target if callable(target) else _imported(str(target))
    if isinstance(found, type) and issubclass(found, base):
        return found
    if functions and callable(found) and not isinstance(found, type):
        return found
    raise InputError(f"{target} must be a subclass of {base.__name__}.")


def instantiate(kind: Any, node: Config, *arguments: Any) -> Any:
    """Call ``kind`` with the settings of ``node``, after checking that they fit."""
    options = _whole_numbers(kind, node)
    _check_call(kind, arguments, options)
    return kind(*arguments, **options)


def prepare(kind: Any, node: Config, later: int = 0) -> partial[Any]:
    """A checked call of a library's class, still without its ``later`` first arguments."""
    options = arguments_for(kind, node)
    _check_call(kind, [None] * later, options)
    return partial(_call, kind, options)


def arguments_for(kind: Any, node: Config) -> Config:
    """The settings of ``node``, with each one that has a ``_target_`` of its own built."""
    return {key: _built(value) for key, value in _whole_numbers(kind, node).items()}


def keywords_of(kind: Any) -> set[str] | None:
    """The names that ``kind`` takes, or None if it takes any."""
    parameters = inspect.signature(kind).parameters
    takes_any = any(part.kind is part.VAR_KEYWORD for part in parameters.values())
    return None if takes_any else set(parameters)


def _imported(target: str) -> Any:
    module, _, name = target.rpartition(".")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise InputError(
            f"Cannot load {target!r} ({error}). Write _target_ as module.Class, for a file in the "
            "working folder or an installed module."
        ) from None


def _built(value: Any) -> Any:
    if isinstance(value, list):
        return [_built(item) for item in value]
    if isinstance(value, dict) and "_target_" in value:
        return prepare(locate(value["_target_"], functions=True), value)()
    return value


def _whole_numbers(kind: Any, node: Config) -> Config:
    """The settings, with 1e3 as 1000 wherever ``kind`` is annotated to take an int and no float."""
    options = {key: value for key, value in node.items() if key != "_target_"}
    for name, parameter in inspect.signature(kind).parameters.items():
        value, types = options.get(name), re.findall(r"\w+", str(parameter.annotation))
        wants_int = "int" in types and "float" not in types
        if wants_int and isinstance(value, float) and value.is_integer():
            options[name] = int(value)
    return options


def _check_call(kind: Any, arguments: Any, options: Config) -> None:
    if inspect.isabstract(kind):
        raise InputError(
            f"{_name(kind)} must define {', '.join(sorted(kind.__abstractmethods__))}."
        )
    try:
        inspect.signature(kind).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"The settings do not fit {_name(kind)}: {error}.") from None


def _call(kind: Any, options: Config, *arguments: Any) -> Any:
    try:
        return kind(*arguments, **options)
    except Exception as error:  # each library has its own type for a bad argument
        raise InputError(f"{_name(kind)} refuses its settings: {error}") from error


def _name(kind: Any) -> str:
    return getattr(kind, "__name__", repr(kind))

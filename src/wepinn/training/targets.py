"""Builds the class that a config names as its ``_target_``, with errors a user can act on."""

import inspect
import os
import re
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

from wepinn.errors import InputError, as_whole
from wepinn.training.settings import Config


def locate(target: Any, base: type = object, functions: bool = False) -> Any:
    """Return the subclass of ``base`` called ``module.Class``. The working folder is searched last.

    ``target`` may be the class itself. ``functions`` also admits a function that makes one.
    """
    if os.getcwd() not in sys.path and not callable(target):
        sys.path.append(os.getcwd())
    module, _, name = str(target).rpartition(".")
    try:
        found = target if callable(target) else getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise InputError(
            f"Cannot load {target!r} ({error}). Write _target_ as module.Class, for a file in the "
            "working folder or an installed module."
        ) from None
    if issubclass(found, base) if isinstance(found, type) else functions and callable(found):
        return found
    raise InputError(f"{target} must be a subclass of {base.__name__}.")


def instantiate(kind: Any, node: Config, *arguments: Any) -> Any:
    """Call ``kind`` with the settings of ``node``, after checking that they fit its signature."""
    options = arguments_for(kind, node)
    if inspect.isabstract(kind):
        missing = ", ".join(sorted(kind.__abstractmethods__))
        raise InputError(f"{kind.__name__} must define {missing}.")
    try:
        inspect.signature(kind).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"The settings do not fit {kind.__name__}: {error}.") from None
    return kind(*arguments, **options)


def prepare(kind: Any, node: Config) -> Callable[..., Any]:
    """Return a function that calls a library's class, and turns any error into an `InputError`."""

    def make(*arguments: Any) -> Any:
        options = arguments_for(kind, node)
        try:
            return kind(*arguments, **options)
        except Exception as error:  # each library has its own type for a bad argument
            name = getattr(kind, "__name__", kind)
            raise InputError(f"{name} refuses its settings: {error}") from error

    return make


def arguments_for(kind: Any, node: Config) -> Config:
    """Return the settings of ``node`` as arguments of ``kind``.

    One with a ``_target_`` of its own is built, and 1e3 becomes 1000 where an int is annotated.
    """
    options = {key: _built(value) for key, value in node.items() if key != "_target_"}
    for name, parameter in inspect.signature(kind).parameters.items():
        types = re.findall(r"\w+", str(parameter.annotation))
        if name in options and "int" in types and "float" not in types:
            options[name] = as_whole(options[name])
    return options


def keywords_of(kind: Any) -> set[str] | None:
    """Return the names that ``kind`` takes, or None if it takes any."""
    parameters = inspect.signature(kind).parameters
    takes_any = any(part.kind is part.VAR_KEYWORD for part in parameters.values())
    return None if takes_any else set(parameters)


def has_target(node: Any) -> bool:
    """Return whether ``node`` names a class or a function to call."""
    return isinstance(node, dict) and "_target_" in node


def _built(value: Any) -> Any:
    if isinstance(value, list):
        return [_built(item) for item in value]
    return (
        prepare(locate(value["_target_"], functions=True), value)() if has_target(value) else value
    )

"""Builds the class that a config names as its ``_target_``, with errors a user can act on."""

import inspect
import os
import sys
from importlib import import_module
from typing import Any

from wepinn.errors import InputError
from wepinn.training.settings import Config


def locate(target: str, base: type) -> Any:
    """The subclass of ``base`` called ``module.Class``. The working folder is searched last."""
    module, _, name = str(target).rpartition(".")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise InputError(
            f"Cannot load {target!r} ({error}). Write _target_ as module.Class, for a file in the "
            "working folder or an installed module."
        ) from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{target} must be a subclass of {base.__name__}.")
    return found


def instantiate(kind: Any, node: Config, *arguments: Any) -> Any:
    """Call ``kind`` with the settings of ``node``, after checking that they fit."""
    options = {key: value for key, value in node.items() if key != "_target_"}
    if inspect.isabstract(kind):
        raise InputError(
            f"{kind.__name__} must define {', '.join(sorted(kind.__abstractmethods__))}."
        )
    try:
        inspect.signature(kind).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"The settings do not fit {kind.__name__}: {error}.") from None
    return kind(*arguments, **options)

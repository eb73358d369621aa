"""Decides whether a method's loss is compiled, from ``trainer.compile`` and the plan."""

import os
import shutil

from wepinn.errors import InputError
from wepinn.methods.base import Method
from wepinn.training.devices import estimated_seconds

# Each grid of each window is compiled by itself. That takes up to a minute, and saves a third.
SECONDS_THAT_PAY = 180.0


def choose_compiling(method: Method) -> None:
    """Set ``method.compiles``, once the devices are chosen.

    ``auto`` goes by the plan and not by a clock, so that a resumed run makes the same choice. It
    takes only the package's own losses, on one CPU device, where compiling has been tried.
    """
    trainer = method.recipe.config["trainer"]
    asked, obstacle = trainer["compile"], _obstacle(method)
    if asked is True and obstacle:
        raise InputError(f"trainer.compile=true cannot work, since {obstacle}.")
    if asked != "auto" or obstacle:
        method.compiles = asked is True
        return
    is_ours = type(method).__module__.startswith("wepinn.") and not method.recipe.own_network
    is_tried = is_ours and trainer["accelerator"] == "cpu" and trainer["devices"] == 1
    grids = sum(len(spec.grids) for spec in method.marcher.plan)
    is_long = estimated_seconds(method, finish=False) > SECONDS_THAT_PAY * grids
    method.compiles = is_tried and method.holds_jumps and not method.added_loss and is_long


def _obstacle(method: Method) -> str | None:
    if method.differentiates:
        return f"{method.name} differentiates its network, and torch compiles no second derivative"
    if method.user_problem.family:
        return "each step of a family has other data, and would be compiled again"
    if not shutil.which(compiler := os.environ.get("CXX", "g++")):
        return f"this machine has no C++ compiler named {compiler}; CXX may name another"
    return None

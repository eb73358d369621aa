"""Numbers as people type them: 6.28, or 2*pi."""

import math

from wepinn.errors import finite_number
from wepinn.inputs.formula import constant


def number(name: str, value: object, above: float = -math.inf) -> float:
    """The setting ``name`` as a float, if it is a finite constant greater than ``above``."""
    return finite_number(name, constant(name, value), above)

"""Decides which column of a table holds which variable of a law."""

import numpy as np

from wepinn.console import log
from wepinn.inputs.columns import Table
from wepinn.inputs.meanings import column_key, meanings_of
from wepinn.problems.laws.base import Law

# What the u of a scalar law stands for, where that is not a velocity.
SCALAR_MEANINGS = {"lwr": "density", "buckley_leverett": "saturation"}
SCALAR_QUANTITIES = ("velocity", "density", "saturation", "depth", "pressure")
SYSTEM_MEANINGS = {"rho": "density", "p": "pressure", "h": "depth"}
VELOCITIES = {1: {"u": "velocity", "v": "velocity"}, 2: {"u": "x velocity", "v": "y velocity"}}
FLOWS = {"velocity": "flow", "x velocity": "flow", "y velocity": "y flow"}


def variable_meaning(law: Law, variable: str) -> str | None:
    """The meaning of a law's variable, as `Table.find` takes it, if it has a usual one."""
    if len(law.variables) == 1:
        names = (getattr(kind, "name", "") for kind in type(law).__mro__)
        known = next((SCALAR_MEANINGS[name] for name in names if name in SCALAR_MEANINGS), None)
        return known or SYSTEM_MEANINGS.get(variable)
    return (SYSTEM_MEANINGS | VELOCITIES[law.dimension]).get(variable)


def read_variables(table: Table, law: Law, free: list[int]) -> tuple[np.ndarray, list[str]]:
    """The states (m, row) in the columns ``free``, and in words where each variable came from."""
    if len(free) == len(law.variables) and not any(table.names[i] for i in free):
        columns: list[int | None] = list(free)
    elif len(law.variables) == 1:
        columns = [_scalar_column(table, law, free)]
    else:
        columns = [_system_column(table, law, name, free) for name in law.variables]

    states: list[np.ndarray] = []
    origins = []
    for name, column in zip(law.variables, columns, strict=True):
        if column is not None:
            states.append(table.column(column))
            origins.append(f"{name} from {table.label(column)}")
            continue
        flow = _flow_column(table, law, name)
        if flow is None or not states:
            axes = ", ".join("xy"[: law.dimension])
            raise table.error(
                f"{law.name} needs the columns {axes}, {', '.join(law.variables)}, and finds no "
                f"{name} among {table.listing()}. Name the columns so in a header."
            )
        # Where the divisor is not positive, the problem says so.
        states.append(table.column(flow) / np.where(states[0] > 0, states[0], 1))
        origins.append(f"{name} from {table.label(flow)} over {law.variables[0]}")
    return np.stack(states), origins


def _scalar_column(table: Table, law: Law, free: list[int]) -> int | None:
    (name,) = law.variables
    meaning = variable_meaning(law, name)

    def having(meaning: str | None) -> list[int]:
        return [i for i in table.candidates(meaning) if i in free] if meaning else []

    # The meaning comes first: beside a density, traffic's u is the speed.
    found = having(meaning) or _named(table, name, free) or having("solution")
    if not found and meaning is None:
        found = [i for kind in SCALAR_QUANTITIES for i in having(kind)]
    if len(found) > 1:
        raise table.rivalry(found, meaning or f"variable {name}")
    if found or len(free) != 1:
        return found[0] if found else None
    if meaning and set(meanings_of(table.names[free[0]])) - {"y"}:
        message = "Warning: %s needs a %s, and takes the only column of %s for it: %s."
        log.warning(message, law.name, meaning, table.source, table.label(free[0]))
    return free[0]


def _system_column(table: Table, law: Law, name: str, free: list[int]) -> int | None:
    meaning = variable_meaning(law, name)
    exact = _named(table, name, free)
    taken = [i for variable in law.variables for i in _named(table, variable, free)]
    if meaning == "velocity" and name == "v" and "u" in law.variables:
        meaning = None  # as in the p-system, whose v is a volume
    alike = [i for i in table.candidates(meaning) if i in free] if meaning else []
    alike = [i for i in alike if i not in taken]
    found = exact or alike
    if len(found) > 1:
        raise table.rivalry(found, meaning or f"variable {name}")
    if exact and alike:
        message = "Warning: in %s, %s and %s could each be the %s. Taking the first."
        log.warning(message, table.source, table.label(exact[0]), table.label(alike[0]), meaning)
    return found[0] if found else None


def _flow_column(table: Table, law: Law, name: str) -> int | None:
    """The discharge or the momentum that gives a missing velocity."""
    meaning = variable_meaning(law, name)
    if meaning in FLOWS and law.variables[0] in ("rho", "h"):
        return table.find(FLOWS[meaning])
    return None


def _named(table: Table, name: str, free: list[int]) -> list[int]:
    return [i for i in free if column_key(table.names[i]) == column_key(name)]

"""Decides which column of a table holds which variable of a law."""

import math

import numpy as np

from wepinn.console import log
from wepinn.data.columns import Table
from wepinn.data.meanings import column_key, may_mean, meanings_of
from wepinn.data.reader import Reader
from wepinn.data.units import Unit
from wepinn.problems.checks import bounds_of
from wepinn.problems.laws.base import Law

# What the u of a scalar law stands for, where that is not a velocity.
SCALAR_MEANINGS = {"lwr": "density", "buckley_leverett": "saturation"}
SCALAR_QUANTITIES = ("velocity", "density", "saturation", "depth", "pressure")
SYSTEM_MEANINGS = {"rho": "density", "p": "pressure", "h": "depth"}
VELOCITIES = {1: {"u": "velocity", "v": "velocity"}, 2: {"u": "x velocity", "v": "y velocity"}}
FLOWS = {"velocity": "flow", "x velocity": "flow", "y velocity": "y flow"}
ROAD_LAWS = ("lwr", "arz", "traffic")
# The most that any road carries, in metres and seconds: 250 km/h, and some fifteen full lanes.
ROAD_LIMITS = {"velocity": ((1, -1), 70.0), "flow": ((0, -1), 12.0), "density": ((-1, 0), 3.0)}


def is_road(law: Law) -> bool:
    return any(getattr(kind, "name", "") in ROAD_LAWS for kind in type(law).__mro__)


def variable_meaning(law: Law, variable: str) -> str | None:
    """The meaning of a law's variable, as `Table.find` takes it, if it has a usual one."""
    if len(law.variables) == 1:
        names = (getattr(kind, "name", "") for kind in type(law).__mro__)
        known = next((SCALAR_MEANINGS[name] for name in names if name in SCALAR_MEANINGS), None)
        return known or SYSTEM_MEANINGS.get(variable)
    return (SYSTEM_MEANINGS | VELOCITIES[law.dimension]).get(variable)


def read_quantity(
    reader: Reader, law: Law, name: str, index: int, gaps: bool = True, unit: Unit | None = None
) -> np.ndarray:
    """A variable of ``law``, its speed or its flow, in the run's units and with NaN for gaps."""
    meaning = quantity_meaning(law, name)
    unit = unit or reader.unit(index, name, meaning)
    bounds = bounds_of(law).get(name)
    is_signed = not (is_road(law) or name in law.positive or (bounds and bounds.low >= 0))
    low, high = -math.inf if is_signed else 0.0, math.inf
    if is_road(law) and meaning and unit.powers == ROAD_LIMITS[meaning][0] and not unit.other:
        high = ROAD_LIMITS[meaning][1] / unit.into("m", "s")
    return reader.values(index, name, meaning, (low, high), gaps=gaps, unit=unit)


def quantity_meaning(law: Law, name: str) -> str | None:
    """What sort of unit a quantity has. That is known for roads, gases and water."""
    if not is_road(law) and not law.velocities:
        return None
    observables = {"speed": "velocity", "flow": "flow", "q": "flow"}
    meaning = variable_meaning(law, name) if name in law.variables else observables.get(name)
    return meaning and meaning.split()[-1]


def variable_columns(table: Table, law: Law, free: list[int]) -> dict[str, int | None]:
    """Among the columns ``free``, that of each variable."""
    if len(free) == len(law.variables) and not any(table.names[i] for i in free):
        return dict(zip(law.variables, free, strict=True))
    if len(law.variables) == 1:
        return {law.variables[0]: _scalar_column(table, law, free)}
    return {name: _system_column(table, law, name, free) for name in law.variables}


def read_variables(reader: Reader, law: Law, free: list[int]) -> np.ndarray:
    """The states (m, row) in the columns ``free``, with NaN where a code marks a gap."""
    table, states = reader.table, list[np.ndarray]()
    for name, column in variable_columns(table, law, free).items():
        if column is not None:
            states.append(read_quantity(reader, law, name, column, gaps=False))
            continue
        flow = _flow_column(table, law, name)
        if flow is None or not states:
            axes = ", ".join("xy"[: law.dimension])
            raise table.error(
                f"{law.name} needs the columns {axes}, {', '.join(law.variables)}, and finds no "
                f"{name} among {table.listing()}. Name the columns so in a header"
                f"{table.or_set(name)}."
            )
        # Where the divisor is not positive, the problem says so.
        flows = reader.values(flow, name, "flow", gaps=False)
        states.append(flows / np.where(states[0] > 0, states[0], 1))
        reader.origins[name] += f" over {law.variables[0]}"
        reader.notes[name] += ", before that division"
    return np.stack(states)


def _scalar_column(table: Table, law: Law, free: list[int]) -> int | None:
    (name,) = law.variables
    meaning = variable_meaning(law, name)

    def having(meaning: str | None) -> list[int]:
        return [i for i in table.candidates(meaning) if i in free] if meaning else []

    # The meaning comes first: beside a density, traffic's u is the speed.
    stated = [i for i in _named(table, name, free) if i in table.stated]
    found = stated or having(meaning) or _named(table, name, free) or having("solution")
    if not found and meaning is None:
        found = [i for kind in SCALAR_QUANTITIES for i in having(kind)]
    if len(found) > 1:
        raise table.rivalry(found, meaning or f"variable {name}")
    if found or len(free) != 1:
        return found[0] if found else None
    only = table.names[free[0]]
    # One flow belongs to two densities. A bare q may be Clawpack's name for the solution.
    if is_road(law) and (may_mean(only, "volume") or (having("flow") and column_key(only) != "q")):
        return None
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

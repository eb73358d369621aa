"""Whether a road's readings agree with each other, and with what a road can carry."""

import numpy as np

from wepinn.data.binding.variables import ROAD_LIMITS, quantity_meaning
from wepinn.data.clock import HOUR, usual_step
from wepinn.data.reader import Reader
from wepinn.data.units import SECOND, Unit
from wepinn.errors import warn
from wepinn.problems.laws.base import Law

# Factors between flow and density times speed. Averaging over time alone makes up to the first.
DOUBTFUL, WRONG = 1.25, 2.0
FEWEST_TRIPLES = 5


def check_road(reader: Reader, law: Law, columns: dict[str, np.ndarray]) -> list[str]:
    """Refuse or warn of what cannot be, and return remarks on what was found to agree."""
    by_meaning = {quantity_meaning(law, name): name for name in columns}
    for meaning in ROAD_LIMITS.keys() & by_meaning.keys():
        _check_limit(reader, by_meaning[meaning], meaning, columns[by_meaning[meaning]])
    if not ROAD_LIMITS.keys() <= by_meaning.keys():
        return []
    rho, v, flow = (columns[by_meaning[meaning]] for meaning in ("density", "velocity", "flow"))
    usable = (rho > 0) & (v > 0) & (flow > 0)
    if usable.sum() < FEWEST_TRIPLES:
        return []
    ratio = float(np.median(flow[usable] / (rho * v)[usable]))
    finding = f"the flow is typically {ratio:.3g} times density times speed"
    advice = (
        "Check their units, and whether each is for one lane or for all"
        f"{', and sensors.vehicle_length' * ('occupancy' in reader.origins)}. sensors.columns "
        "sets a unit, as in '{flow:\"[veh/5min]\"}', or leaves a column out, as in '{flow:null}'."
    )
    if not 1 / WRONG < ratio < WRONG:
        raise reader.table.error(f"{finding}. {advice}")
    if not 1 / DOUBTFUL < ratio < DOUBTFUL:
        warn(f"In {reader.table.source}, {finding}. {advice}")
    return [f"{finding.capitalize()}."]


def check_unstated_time(reader: Reader, index: int, t: np.ndarray, x: np.ndarray) -> None:
    """Bare numbers are taken in the unit of the speeds, unless no detector keeps such a pace."""
    table, step = reader.table, usual_step(t, x) / SECOND.into(None, reader.run.time)
    is_a_fraction_of_a_day = t.max() <= 1 and reader.run.time == "h" and 0 < step < 15
    if step > 4 * HOUR or (is_a_fraction_of_a_day and abs(step - round(step)) > 0.01):
        raise table.error(
            f"{table.label(index)} has no unit. In {reader.run.time}, as the other columns have "
            f"it, readings would be {step:,.6g} seconds apart. Add its unit, such as s, min, d or "
            f"hhmm, to the header{table.or_set('t', index, 's')}."
        )


def _check_limit(reader: Reader, name: str, meaning: str, values: np.ndarray) -> None:
    run, (powers, most) = reader.run, ROAD_LIMITS[meaning]
    own = run.units.get(meaning, (None, ""))[0]
    needed = [unit for unit, power in zip((run.length, run.time), powers, strict=True) if power]
    if not all(needed) or (own and (own.other or own.powers != powers)):
        return
    si = Unit(most, "m", powers[0], "s", powers[1], counts=meaning != "velocity")
    limit, known = si.into(run.length, run.time), values[~np.isnan(values)]
    beyond = (known > limit) | (known < -0.05 * limit)
    if not beyond.any():
        return
    finding = (
        f"{beyond.sum():,} of {len(known):,} values of {reader.origins[name]} lie outside 0 to "
        f"{limit:.3g} {si.written(run.length, run.time)}, which no road has. Check its unit, which "
        "sensors.columns sets, or list codes for a gap in sensors.missing."
    )
    if own and (known > limit).mean() > 0.5:
        raise reader.table.error(finding)
    warn(f"In {reader.table.source}, {finding}")

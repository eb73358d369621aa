"""The box of a sensor problem: its origin in time, its domain, and which ends are unknown."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wepinn.console import log
from wepinn.errors import InputError, finite_number, warn
from wepinn.inverse.readings import Readings
from wepinn.problems.domain import Domain
from wepinn.problems.ends import SIDE_NAMES
from wepinn.problems.sides import Sides

UNKNOWN = "unknown"
FEWEST_READINGS = 8


def is_unknown(stated: Any) -> bool:
    return stated is None or (isinstance(stated, str) and stated.strip() == UNKNOWN)


def stand_in(boundary: Any, knows_initial: bool) -> tuple[Any, list[bool]]:
    """The boundary with an open end for each unknown one, and which those are."""
    if is_unknown(boundary):
        boundary = {}
    stated = vars(boundary) if isinstance(boundary, Sides) else boundary
    words = stated.values() if isinstance(stated, Mapping) else [stated]
    if not knows_initial and any(isinstance(w, str) and w == "dirichlet" for w in words):
        raise InputError(
            "bc=dirichlet holds the initial state at an end, and that state is unknown. "
            "Give the end's data with bc=sides, or use bc=unknown."
        )
    if not isinstance(stated, Mapping):
        stated = dict.fromkeys(SIDE_NAMES[0], stated) if stated == "outflow" else stated
    if not isinstance(stated, Mapping):
        return boundary, [False, False]
    opened, unknown = dict(stated), []
    for label in SIDE_NAMES[0]:
        end = stated.get(label)
        # An open end lets in what the initial state beyond it sends.
        is_open = isinstance(end, str) and end.strip() in ("outflow", "open")
        unknown.append(is_unknown(end) or (is_open and not knows_initial))
        if unknown[-1]:
            opened[label] = "outflow"
    return opened, unknown


def time_origin(readings: Readings, start: Any, timed: bool, t_end: Any) -> float:
    """The first reading's time, unless the record or the other data evidently count from 0."""
    if start is not None:
        return finite_number("sensors.start", start)
    first, last = float(readings.t.min()), float(readings.t.max())
    fits = t_end is not None and last <= Domain(t_end=t_end).t_end
    if first >= 0 and (timed or fits or first <= 2 * readings.interval):
        return 0.0
    log.info("The first reading, at time %.10g, is t = 0 of this run.", first)
    return first


def domain_of(readings: Readings, x: Any, t_end: Any, periodic: bool) -> Domain:
    if x is None and (periodic or np.ptp(readings.x) == 0):
        cause = "how long the ring is" if periodic else "the domain, being all at one place"
        raise InputError(f"The readings do not tell {cause}. Set it: 'domain.x=[0,1]'.")
    if t_end is None and readings.t.max() <= 0:
        raise InputError("The readings span no time. Add later ones, or set domain.t_end.")
    span = float(readings.x.min()), float(readings.x.max())
    return Domain(span if x is None else x, float(readings.t.max()) if t_end is None else t_end)


def readings_within(readings: Readings, domain: Domain) -> Readings:
    (start, end), t, x = domain.x, readings.t / domain.t_end, readings.x
    inside = (abs(t - 0.5) <= 0.5 + 1e-9) & (abs((x - start) / (end - start) - 0.5) <= 0.5 + 1e-9)
    box = f"t in [0, {domain.t_end:g}] and x in [{start:g}, {end:g}]"
    if inside.sum() < FEWEST_READINGS:
        raise InputError(
            f"{inside.sum()} of {len(readings):,} readings have {box}, and {FEWEST_READINGS} are "
            "the least. Check domain.x, domain.t_end and sensors.start, or add readings."
        )
    if not inside.all():
        warn(f"Only {inside.sum():,} of {len(readings):,} readings have {box}, and are used.")
    return readings[inside]

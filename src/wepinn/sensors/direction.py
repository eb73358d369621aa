"""Which way traffic runs, from the readings: vehicles pile up where more enter than leave."""

import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from wepinn.console import log
from wepinn.errors import InputError, warn
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.lwr import LWR
from wepinn.sensors.readings import Readings
from wepinn.sensors.roads import density_and_speed
from wepinn.sensors.traffic import Traffic

SURE = 3.0  # standard errors
FEWEST_STRETCHES = 8
WAYS = {1: "rise", -1: "fall"}


def evidence(readings: Readings) -> float:
    """In standard errors, how strongly the readings say that traffic runs towards greater x.

    Between two stations, the vehicles that are stored change by those that enter less those that
    leave. The wrong direction turns the sign of the latter. Both are taken over about the time
    that a jam needs to get from one station to the next. No law and no unit is assumed.
    """
    readings = readings.despiked
    names = tuple({"u": "rho", "speed": "v"}.get(name, name) for name in readings.names)
    columns = density_and_speed(replace(readings, names=names))
    rho, v, step = columns["rho"], columns["v"], readings.interval
    pairs = Readings.from_columns(columns["t"], columns["x"], {"rho": rho + 0 * v, "q": rho * v})
    if not (len(pairs) and step):
        return 0.0
    t = np.arange(pairs.t.min(), pairs.t.max(), max(step, np.ptp(pairs.t) / 20_000))
    stations = [
        (density.place, np.interp(t, density.t, density.values), np.interp(t, q.t, q.values))
        for density, q in zip(pairs.of("rho").series(), pairs.of("q").series(), strict=True)
    ]
    slow, agreements = np.nanquantile(v, 0.99) / 4, []
    for (here, rho_a, q_a), (there, rho_b, q_b) in pairwise(stations):
        lag = round((there - here) / max(slow, 1e-300) / (t[1] - t[0]))
        lag = max(min(lag, len(t) // 12), 1)
        stored = (rho_a + rho_b)[lag:] - (rho_a + rho_b)[:-lag]
        gained = np.convolve(q_a - q_b, np.convolve(np.ones(lag), [0.5, 0.5]), "valid")
        for part in np.array_split(
            np.stack([stored, gained]), max(len(stored) // (4 * lag + 8), 1), 1
        ):
            part = part - part.mean(1, keepdims=True)  # ramps and bias add a steady flow
            agreements.append((part[0] * part[1]).sum())
    # The root keeps one large wave from deciding alone.
    signed = np.sign(agreements) * np.sqrt(np.abs(agreements))
    if len(signed) < FEWEST_STRETCHES or not signed.any():
        return 0.0
    return float(signed.sum() / np.sqrt((signed**2).sum()))


def settled(readings: Readings, stated: int, is_typed: bool) -> tuple[int, bool]:
    """The heading, and whether the readings contradict it. A typed one always stands."""
    found = evidence(readings)
    shown = int(np.sign(found)) if abs(found) > SURE else 0
    heading = stated if is_typed else shown or stated
    if shown == -heading:
        warn(
            f"By the readings, positions {WAYS[shown]} in the direction of travel, and this run "
            f"takes them to {WAYS[heading]}. Check sensors.direction."
        )
    elif shown:
        log.info("The readings show that positions %s in the direction of travel.", WAYS[shown])
    elif not is_typed:
        log.info(
            "The readings do not show the direction of travel, so positions are taken to %s along "
            "it. sensors.direction sets that.",
            WAYS[heading],
        )
    return heading, shown == -heading


def can_turn(law: Law) -> bool:
    return type(law).flux in (LWR.flux, Traffic.flux)


def headed(law: Law, heading: int) -> Law:
    """The same law, with traffic towards greater x for 1 and towards smaller x for -1."""
    if heading == getattr(law, "_heading", 1):
        return law
    if not can_turn(law):
        raise InputError(
            f"Positions fall in the direction of travel, and {law.name} cannot be turned round. "
            "Use pde=traffic or lwr, or give the file positions that rise."
        )
    turned = copy.copy(law)
    vars(turned)["_heading"] = heading
    return turned

"""Which way traffic runs, by the counts of vehicles and by the waves in a jam."""

import copy
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from wepinn.console import log
from wepinn.errors import InputError, warn
from wepinn.inverse.readings import MAX_STATIONS, Readings
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.lwr import LWR
from wepinn.traffic.estimators.interpolation import interpolate
from wepinn.traffic.estimators.smoothing import smooth
from wepinn.traffic.estimators.tuning import TUNING_READINGS, TUNING_TIMES, liveliest
from wepinn.traffic.law import Traffic
from wepinn.traffic.roads import paired

SURE, LIKELY = 3.0, 1.5  # standard errors
CLEAR = 0.6  # in the logarithm of a squared error
WAVE_SPEEDS = 0.15, 0.2, 0.27, 0.36, 0.5  # of the highest speed
FEWEST_AT_A_STATION = 24
JAMMED = 0.7  # of the highest speed
WAYS = {1: "rise", -1: "fall"}


def shown_heading(readings: Readings, sure: float = SURE) -> int:
    """1 if the readings show traffic running towards greater x, -1 if against it, and else 0."""
    places, counts = np.unique(readings.x, return_counts=True)
    if len(places) > MAX_STATIONS:  # of moving probes, which tell nothing here
        readings = readings[np.isin(readings.x, places[counts >= FEWEST_AT_A_STATION])]
    if not len(readings):
        return 0
    readings, both = readings.despiked, paired(readings.despiked)
    speeds = replace(readings.of("v" if "v" in readings.names else "speed"), names=("v",))
    speeds = replace(speeds, kinds=0 * speeds.kinds)
    if len(both):
        t, x, rho, flow = both.columns().values()
        speeds = Readings.from_columns(t, x, {"v": flow / np.where(rho > 0, rho, np.nan)})
    if not (len(speeds) and speeds.interval and np.quantile(speeds.values, 0.99) > 0):
        return 0
    if abs(votes := _votes(speeds, both)) > sure:
        return int(np.sign(votes))
    gain = _gain_by_waves(speeds)  # a short record has too few stretches to vote
    return int(np.sign(gain)) if abs(gain) > CLEAR and votes * np.sign(gain) > -LIKELY else 0


def _gain_by_waves(speeds: Readings) -> float:
    """How much better a station's jams are foretold by waves towards smaller x than greater x.

    It is the logarithm of the ratio of the squared errors.
    """
    speeds = liveliest(speeds, TUNING_TIMES, TUNING_READINGS)
    fast, squares = np.quantile(speeds.values, 0.99), np.full((2, len(WAVE_SPEEDS)), 1e-300)
    series = list(speeds.series())
    for before, own, after in zip(series, series[1:], series[2:], strict=False):
        shown, jam = speeds[np.append(before.rows, after.rows)], own.values < JAMMED * fast
        points, reach = (own.t[jam], speeds.x[own.rows[jam]]), after.place - before.place
        for (way, sign), (index, share) in product(enumerate((1, -1)), enumerate(WAVE_SPEEDS)):
            guess = smooth(shown, *points, sign * share * fast, reach / 4, speeds.interval)
            squares[way, index] += ((guess - own.values[jam]) ** 2).sum()
    return float(np.log(squares[0].min() / squares[1].min()))


def _votes(speeds: Readings, both: Readings) -> float:
    """In standard errors, how strongly stretches of time agree on traffic towards greater x.

    No law and no unit is assumed. Time counts in about what a jam needs between two stations.
    """
    step = max(speeds.interval, np.ptp(speeds.t) / 20_000)
    t, fast = np.arange(speeds.t.min(), speeds.t.max(), step), np.quantile(speeds.values, 0.99)
    votes: tuple[list[float], list[float]] = [], []
    for here, there in pairwise(speeds.series()):
        lag = round((there.place - here.place) / max(fast / 4, 1e-300) / step)
        lag, places = max(min(lag, len(t) // 12), 1), np.array([here.place, there.place])
        points = np.meshgrid(t, places)
        votes[0].extend(_by_waves(interpolate(speeds, *points) / fast, lag))
        if len(both):
            rho, flow = (interpolate(both.of(name), *points) for name in both.names)
            votes[1].extend(_by_counts(rho, flow, lag))
    # The root keeps one large wave from deciding alone.
    roots = [np.sign(own) * np.sqrt(np.abs(own)) for own in votes if np.any(own)]
    pooled = np.concatenate([[], *(own / np.sqrt(np.mean(own[own != 0] ** 2)) for own in roots)])
    return float(pooled.sum() / np.linalg.norm(pooled)) if pooled.any() else 0.0


def _by_counts(rho: np.ndarray, flow: np.ndarray, lag: int) -> list[float]:
    """Vehicles pile up between two stations (2, t) when more enter than leave."""
    stored = rho.sum(0)[lag:] - rho.sum(0)[:-lag]
    gained = np.convolve(flow[0] - flow[1], np.convolve(np.ones(lag), [0.5, 0.5]), "valid")
    # Ramps and bias add a steady flow, so each stretch loses its mean.
    return [((a - a.mean()) * (b - b.mean())).sum() for a, b in _stretches(lag, stored, gained)]


def _by_waves(v: np.ndarray, lag: int) -> list[float]:
    """Within a jam, a change of speed (2, t) comes to the downstream station first."""
    if v.shape[1] <= 2 * lag:
        return []
    changes = (v[:, lag:] - v[:, :-lag]) * (np.maximum(v[:, lag:], v[:, :-lag]) < JAMMED)
    earlier, later = changes[:, :-lag], changes[:, lag:]
    leads = earlier[1] * later[0] - earlier[0] * later[1]
    return [part.sum() for (part,) in _stretches(lag // 2, leads)]


def _stretches(lag: int, *series: np.ndarray) -> list[np.ndarray]:
    return np.array_split(np.stack(series), max(len(series[0]) // (4 * lag + 8), 1), 1)


def settled(readings: Readings, stated: int, is_typed: bool) -> tuple[int, str]:
    """The heading, and its ground: "shown", "likely", "stated" or "contradicted".

    ``stated`` is 0 if nothing states one. A typed one always stands.
    """
    shown = shown_heading(readings)
    if not (shown or stated or is_typed) and (likely := shown_heading(readings, LIKELY)):
        log.info(
            "The readings suggest that positions %s in the direction of travel. "
            "sensors.direction sets that.",
            WAYS[likely],
        )
        return likely, "likely"
    heading = (stated if is_typed else shown or stated) or 1
    if shown == -heading:
        warn(
            f"By the readings, positions {WAYS[shown]} in the direction of travel, and this run "
            f"takes them to {WAYS[heading]}. Check sensors.direction."
        )
        return heading, "contradicted"
    if shown:
        log.info("The readings show that positions %s in the direction of travel.", WAYS[shown])
    elif not is_typed:
        log.info(
            "The readings do not show the direction of travel, so positions are taken to %s along "
            "it. sensors.direction sets that.",
            WAYS[heading],
        )
    return heading, "shown" if shown else "stated"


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

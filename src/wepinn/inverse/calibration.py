"""Fits finite volumes to readings before a network is trained: for a law, and for a state."""

import math
import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from wepinn.console import log
from wepinn.errors import InputError
from wepinn.inverse.controls import PIECES, Controls
from wepinn.inverse.fitting import Fit
from wepinn.inverse.observables import direct_readings, observe
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.readings import MAD_TO_DEVIATION, Readings, interpolate
from wepinn.inverse.report import Sheet
from wepinn.inverse.shooting import Estimate, Shooting
from wepinn.inverse.unknowns import (
    BED,
    NINETY,
    SOURCE,
    VISCOSITY,
    Learned,
    lines_formula,
    steps_formula,
    with_parameters,
)
from wepinn.problems.domain import Interval

MOST_CROSSINGS, MOST_ROWS, MOST_READINGS = 8, 129, 4000  # of the stretch that is fitted
CELLS = 48  # for slopes
# How sharp the prior is at the start, and for intervals, which must not lean on it.
FIRST_SHARPNESS, DOUBTING = 0.03, 0.1
PROBE_ITERATIONS = 3
# The priors and the blur of jumps bias a fit, by up to two deviations where an end switches.
WIDENING = 1.75
AS_GOOD = 6.0  # in twice the logarithm of the likelihood
MERGED = 0.03  # of a field, or of the largest flux: a smaller step or ramp is dropped

SMOOTHNESSES = (None, 0.1, 0.2, 0.4)
ROUGH_CELLS, FINE_CELLS = 96, 256
CREDIBLE = 1.4  # times the readings' own scatter: the largest misfit of a fit that is used


@dataclass(frozen=True)
class Care:
    """How many starts there are. Each stage has its cells, its iterations, and how many go on.

    Each end of an interval is tested by up to so many ``probes``.
    """

    starts: int = 4
    stages: tuple[tuple[int, int, int], ...] = (
        (CELLS, 7, 2),
        (CELLS, 14, 2),
        (96, 4, 1),
        (192, 3, 1),
    )
    probes: int = 3


QUICK = Care(1, ((CELLS, 3, 1),), 0)


def calibrate(problem: SensorProblem, care: Care) -> Learned:
    """Fit the unknowns, with the first state and the unknown ends, from several starts."""
    for name in problem.unknowns:
        _check_followed(problem, name)
    log.info("Learning %s from the readings.", ", ".join(problem.unknowns))
    times, readings = _liveliest(problem)
    controls = Controls(
        problem, shooting_for(problem, times, readings, CELLS), first_guess(problem)
    )
    vectors, winners = _starts(controls, care.starts), []
    for stage, (cells, iterations, kept) in enumerate(care.stages):
        finer = shooting_for(problem, times, readings, cells) if cells > CELLS else None
        fit = Fit(controls, readings, finer)
        vectors = [fit.improved(v, iterations, 1.0 if stage else FIRST_SHARPNESS) for v in vectors]
        scores = np.array([fit.score(vector) for vector in vectors])
        ranked = [vectors[index] for index in scores.argsort()]
        if len(vectors) > 1 or not stage:
            rivals = ranked[: max(int((scores <= scores.min() + AS_GOOD).sum()), 1)]
        vectors = ranked[:kept]
        winners.append(vectors[0])
    best = winners[-1]
    if (linear := fit.linearise(best, DOUBTING)) is None:
        raise InputError(
            f"{', '.join(problem.unknowns)} cannot be learned: finite volumes break down on these "
            "readings. Start from other values, or give the initial state."
        )
    # The change from the last grid but one stands for the error of the scheme.
    scheme = best - winners[-2] if len(winners) > 1 else 0 * best
    covariance = fit.covariance(linear)
    probed = _probed(Fit(controls, readings), best, covariance, care.probes)
    below, above = WIDENING * NINETY * (probed**2 + scheme**2).sqrt()
    ends = torch.stack([best - below, best + above, *rivals]).clamp(*controls.limits())
    return _learned(controls, best, torch.stack(ends.aminmax(dim=0)))


def _probed(fit: Fit, best: Tensor, covariance: Tensor, probes: int) -> Tensor:
    """Deviations (2, control) below and above, widened for each number by its profile likelihood.

    Shocks and bounds make kinks, beside which the curvature at the best fit says too little. So
    the number is held further and further off, and the rest is fitted again.
    """
    controls, deviations = fit.controls, covariance.diag().sqrt().repeat(2, 1)
    numbers = [controls.parts[n].start for n, u in controls.unknowns.items() if not u.is_field]
    if not (numbers and probes):
        return deviations
    best, limits = fit.improved(best, PROBE_ITERATIONS), controls.limits()
    least = fit.score(best)
    for index, side in product(numbers, (0, 1)):
        vector, along = best, covariance[index] / covariance[index, index]
        for probe in range(probes):
            offset = (2 * side - 1) * 2.5 ** (probe + 1) * covariance[index, index].sqrt()
            target = (best[index] + offset).clamp(*limits[:, index])
            vector = (vector + (target - vector[index]) * along).clamp(*limits)
            vector = fit.improved(vector, PROBE_ITERATIONS, held=index)
            rise = max(fit.score(vector) - least, NINETY**2)
            implied = abs(target - best[index]) / rise**0.5
            deviations[side, index] = deviations[side, index].maximum(implied)
            if rise > NINETY**2 or target == limits[side, index]:
                break
    return deviations


def shooting_for(
    problem: SensorProblem, times: Interval, readings: Readings, cells: int
) -> Shooting:
    rows = int(np.clip(len(np.unique(readings.moments(*times).t)), 17, MOST_ROWS))
    return Shooting(problem, problem.unknown_sides, times, rows, cells)


def first_guess(problem: SensorProblem) -> Estimate:
    """Straight lines between the readings; or the initial data, where they are known."""
    readings, (start, end) = problem.readings.despiked, problem.domain.x
    readings = readings[slice(None, None, 1 + len(readings) // (10 * MOST_READINGS))]
    direct = direct_readings(problem.law_at(readings.points[:, :1]), readings)
    period = end - start if problem.boundary == "periodic" else None

    def guess(t: np.ndarray, x: np.ndarray) -> np.ndarray:
        states = problem.profile(torch.tensor(x)[None]).numpy().copy()
        is_known = problem.knows_initial & (t <= 1e-6 * problem.domain.t_end)
        for row, name in enumerate(problem.law.variables):
            if len(direct.of(name)):
                states[row] = np.where(
                    is_known, states[row], interpolate(direct.of(name), t, x, period)
                )
        return np.moveaxis(states, 0, -1)

    return guess


def _liveliest(problem: SensorProblem) -> tuple[Interval, Readings]:
    """Return the stretch of a long record in which the readings vary most."""
    readings = problem.readings.despiked
    edges = np.linspace(0, problem.last_time, math.ceil(problem.crossings / MOST_CROSSINGS) + 1)
    edges = edges if len(edges) > 1 else np.array([0, problem.last_time])
    stretch = np.digitize(readings.t, edges[1:-1])
    variation = np.zeros(len(edges) - 1)
    for series in readings.series():
        size = np.ptp(readings.values[readings.kinds == readings.kinds[series.rows[0]]]) or 1.0
        for index in np.unique(stretch[series.rows]):
            variation[index] += series.values[stretch[series.rows] == index].std() / size
    index = int(variation.argmax())
    (rows,) = np.nonzero(stretch == index)
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:MOST_READINGS])
    return (float(edges[index]), float(edges[index + 1])), readings[rows]


def _starts(controls: Controls, count: int) -> list[Tensor]:
    """Return the typed values, and others spread over the middle of the bounds."""
    names = [name for name in controls.problem.unknowns if name not in (SOURCE, BED)]
    starts, (low, high) = [torch.zeros(controls.size, dtype=torch.float64)], controls.limits()
    for shares in qmc.Halton(len(names), seed=0).random(count - 1) if names else ():
        starts.append(torch.zeros_like(starts[0]))
        for name, share in zip(names, shares, strict=True):
            part = controls.parts[name]
            starts[-1][part] = torch.lerp(low[part], high[part], 0.2 + 0.6 * share)
    return starts


def _learned(controls: Controls, best: Tensor, ends: Tensor) -> Learned:
    problem, learned = controls.problem, Learned()
    edges = np.linspace(*problem.domain.x, PIECES + 1)
    for name, values in controls.values(torch.cat([best[None], ends])).items():
        if not problem.unknowns[name].is_field:
            learned.numbers[name] = float(values[0])
            learned.intervals[name] = sorted(values[1:, 0].tolist())
            continue
        pieces = values[0].numpy().copy()
        if name != SOURCE and len(problem.law.variables) > 1:  # a jump might have no one answer
            learned.fields[name] = lines_formula(edges, pieces)
            continue
        if name == SOURCE:
            pieces[abs(best[controls.parts[name]].numpy()) < MERGED / 4] = 0
        else:
            runs = np.append(0, np.cumsum(abs(np.diff(pieces)) > MERGED * abs(pieces[1:])))
            pieces = (np.bincount(runs, pieces) / np.bincount(runs))[runs]
        learned.fields[name] = steps_formula(edges, pieces)
    return learned


def _check_followed(problem: SensorProblem, name: str) -> None:
    """Refuse a parameter that the law does not use, or cannot take as a tensor."""
    points = problem.readings.points[:, :1]
    law, start = problem.law_at(points), problem.unknowns[name].start
    if name in (SOURCE, VISCOSITY, BED) and not isinstance(getattr(law, name, None), float | int):
        return
    states = problem.known_states
    states = torch.cat([states, torch.lerp(states, states.flip(1), 0.3)], 1)
    states = states[:, None].expand(-1, 2, -1)
    law = with_parameters(law, {name: states.new_tensor([[start], [1.01 * start + 1e-6]])})
    fix = "Keep it as an attribute, and use it with torch's operations each time they are called."
    try:
        with warnings.catch_warnings(action="ignore"):  # of what the message below explains
            parts = [law.conserved(states), law.flux(states, 0)]
            parts.append(torch.stack(list(observe(law, states).values())))
            source = problem.source(states, points[:, None].expand(-1, *states.shape[1:]), law)
            parts += [] if source is None else [source]
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{name} cannot be learned: {law.name} fails if it is a tensor ({error}). {fix}"
        ) from None
    if not any(part.diff(dim=1).any() for part in parts):
        raise InputError(
            f"{name} cannot be learned: the flux, source and observables of {law.name} do not "
            f"depend on it. {fix}"
        )


def best_fit(problem: SensorProblem) -> Sheet | None:
    """Return the finite-volume solution that is likeliest by the readings, to draw a network to.

    More training alone only fits more noise. This fit obeys the law exactly, and the readings
    choose how smooth its first state is. The result is None if the problem does not suit, or if the
    fit misses the readings by more than noise.
    """
    readings, times = problem.readings.despiked, (0.0, problem.last_time)
    # An unknown end's nodes cannot time a jump as the network can, so queues would go wrong.
    if problem.unknown_sides or problem.crossings > MOST_CROSSINGS or len(readings) > MOST_READINGS:
        return None
    rough, fine = (shooting_for(problem, times, readings, n) for n in (ROUGH_CELLS, FINE_CELLS))
    guess, vector, tried = first_guess(problem), None, []
    for smoothness in SMOOTHNESSES[: 1 if problem.knows_initial else None]:
        fit = Fit(Controls(problem, rough, guess, smoothness, learns=False), readings)
        if not fit.controls.size:  # the data and the law leave nothing to fit
            return None
        if vector is None:
            start = torch.zeros(fit.controls.size, dtype=torch.float64)
            vector = fit.improved(start, 8, FIRST_SHARPNESS)
        found = fit.improved(vector, 4)
        tried.append((fit.evidence(found), fit.controls, found))
    _, controls, vector = max(tried, key=lambda entry: entry[0])
    fit = Fit(controls, readings, fine)
    (misfits,), states = fit.misfits(fit.improved(vector, 4)[None], fine)
    is_credible = fit.noise(misfits).numpy() <= CREDIBLE * _scatter(readings)[readings.kinds]
    sheet = Sheet(fine.t.tolist(), fine.x.tolist(), states[:, 0].tolist())
    return sheet if is_credible.all() else None


def _scatter(readings: Readings) -> np.ndarray:
    """Return the deviation of each quantity's noise, from second differences in time."""
    bends = [
        np.concatenate([[0], *(np.diff(own.values, 2) for own in readings.of(name).series())])
        for name in readings.names
    ]
    return np.array([MAD_TO_DEVIATION * np.median(abs(own)) / 6**0.5 for own in bends])

"""Tests a road's estimate at detectors and vehicles that it is not shown.

That one test decides how much of the network's correction is kept, and how wide the band is.
A real road has too few equations to run on by itself, so forecasts are of LWR with its diagram.
"""

import copy
import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from wepinn.inverse.judging import DRAWN, JUDGED, Misfits, distances, report_on, some_of
from wepinn.inverse.observables import observe
from wepinn.inverse.onward import Onward
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.readings import Readings, interpolate
from wepinn.inverse.report import SensorReport, Sheet
from wepinn.inverse.shooting import Estimate, Shooting
from wepinn.inverse.unknowns import NINETY, with_parameters
from wepinn.networks.field import Field
from wepinn.problems.domain import Interval, mesh
from wepinn.problems.laws.lwr import LWR
from wepinn.problems.laws.terms import terms_of
from wepinn.problems.problem import Problem
from wepinn.scaling.table import interpolate as look_up
from wepinn.traffic.correction import Correcting, GuidedNetwork, table_of
from wepinn.traffic.direction import headed
from wepinn.traffic.estimator import jam_share
from wepinn.traffic.law import Traffic
from wepinn.traffic.real_road import RealRoad
from wepinn.traffic.samples import Samples
from wepinn.traffic.smoothing import adaptive_smoothing

FOLDS, VEHICLE_FOLDS = 3, 6  # one in so many detectors, or probes, is hidden at a time
SHARES, GAIN = np.array([0, 0.25, 0.5, 1]), 0.01  # of the correction, and what a share must gain
BAND_TIMES, BAND_PLACES, FEWEST_HIDDEN = 301, 65, 30
HELD = 0.93  # of the hidden samples: other places differ more than those few do from each other
QUANTITIES = ("rho", "v", "flow")


def judge_road(correcting: Correcting, field: Field) -> SensorReport:
    """Return the report on a real road, and shrink the correction in ``field`` to what helps."""
    road, (misfits, shares, band) = correcting.road, _tested(correcting, field)

    def estimate(t: np.ndarray, x: np.ndarray) -> np.ndarray:
        return field(torch.tensor(np.stack([t, x]))).movedim(0, -1).numpy()

    stations = road.samples[~road.samples.moving]
    places, first = np.unique(stations.x, return_index=True)
    return replace(
        report_on(RoadOnward(correcting.problem, estimate), misfits),
        peer="adaptive smoothing",
        follows_law=False,
        shares={name: {"network": share} for name, share in zip(QUANTITIES, shares, strict=False)},
        band=band,
        biases={"x": places.tolist(), "flow": np.exp(stations.miscount[first]).tolist()},
        disagreeing=road.disagreeing,
        diagram=_diagram(road) if road.has_density else None,
    )


def _tested(correcting: Correcting, field: Field) -> tuple[Misfits, list[float], Sheet | None]:
    """Return the misfits at hidden sources, the shares of the correction, and the band."""
    road, folds = correcting.road, folds_of(correcting.road.samples)
    if not (folds and isinstance(field.network, GuidedNetwork)):
        return {}, [], None
    parts = zip(*(_left_out(road, field, fold) for fold in folds), strict=True)
    rows, plain, corrected, deviations, smoothed, straight = (np.hstack(part) for part in parts)
    hidden = road.samples[rows]
    shares = _helpful_shares(hidden, plain, corrected)
    _shrink(field, shares)
    states = plain + shares[:, None] * (corrected - plain)
    ours = np.vstack([states, states.prod(0)])
    guesses = {"held_out": ours, "classical": smoothed, "interpolation": straight}
    band = _band(correcting, field, _band_factors(road, hidden, states, deviations))
    return _misfits(hidden, correcting.problem.readings.names, guesses), shares.tolist(), band


def folds_of(samples: Samples) -> list[np.ndarray]:
    """Return masks of the samples to hide: whole sources, and never two detectors side by side.

    The two outer detectors stay, if there are others, since nothing is asked beyond them.
    """
    last = samples.source[~samples.moving].max(initial=0)
    is_inner = samples.moving | ((samples.source > 0) & (samples.source < last)) | (last < 2)
    turn = samples.source % np.where(samples.moving, VEHICLE_FOLDS, FOLDS)
    has_speed, has_count = np.isfinite([samples.v, np.fmax(samples.rho, samples.flow)])
    folds = [is_inner & (turn == fold) for fold in range(FOLDS)]
    return [own for own in folds if own.any() and has_speed[~own].any() and has_count[~own].any()]


def _left_out(road: RealRoad, field: Field, is_hidden: np.ndarray) -> list[np.ndarray]:
    """Return rows of the hidden samples, and what is estimated there (quantity, row) without them.

    That is the state without and with the correction, its deviation, and the two usual estimates.
    """
    rows = np.flatnonzero(is_hidden)[some_of(is_hidden.sum(), JUDGED // FOLDS)]
    shown, hidden, blind = road.samples[~is_hidden], road.samples[rows], copy.deepcopy(field)
    points, tables = torch.tensor(np.stack([hidden.t, hidden.x])), []
    for piece in blind.pieces:
        tables.append(table_of(road, shown, piece.frame, piece.scale))
        cast(GuidedNetwork, piece.network).hold(tables[-1])
    corrected = blind(points).numpy()
    _shrink(blind, np.zeros(2))

    columns = {name: shown[name] for name in QUANTITIES}
    readings = Readings.from_columns(shown.t, road.heading * shown.x, columns)
    x = road.heading * hidden.x
    smoothed = adaptive_smoothing(readings, hidden.t, x, road.estimator)
    straight = {name: interpolate(readings.of(name), hidden.t, x) for name in smoothed}
    peers = (np.stack([own.get(n, np.nan * x) for n in QUANTITIES]) for own in (smoothed, straight))
    return [rows, blind(points).numpy(), corrected, _deviations(field, tables, points), *peers]


def _deviations(field: Field, tables: list[torch.Tensor], points: torch.Tensor) -> np.ndarray:
    """Return those (2, ...) of density and speed at points (2, ...), from each window's table."""
    found = torch.zeros_like(points)
    for piece, table in zip(field.pieces, tables, strict=True):
        own = points[0] >= piece.frame.start
        scaled = look_up(table[2:4], piece.to_unit(points[:, own]))
        found[:, own] = scaled * scaled.new_tensor(piece.scale.spread)[:, None]
    return found.numpy()


def _helpful_shares(hidden: Samples, plain: np.ndarray, corrected: np.ndarray) -> np.ndarray:
    """Return the shares (2,) of the correction that do best, of those that spoil no quantity."""
    pairs = np.stack(np.meshgrid(SHARES, SHARES), -1).reshape(-1, 2)
    rho, v = np.moveaxis(plain + pairs[..., None] * (corrected - plain), 1, 0)
    misses = [own - hidden[name] for name, own in zip(QUANTITIES, (rho, v, rho * v), strict=True)]
    errors = np.nansum(np.abs(misses), 2) + 1e-300
    ratios = errors / errors[:, :1]
    costs = np.where((ratios <= 1).all(0), ratios.sum(0) + GAIN * (pairs > 0).sum(1), np.inf)
    return np.asarray(pairs[costs.argmin()])


def _shrink(field: Field, shares: np.ndarray) -> None:
    for piece in field.pieces:
        cast(GuidedNetwork, piece.network).shrink(torch.tensor(shares))


def _misfits(hidden: Samples, names: tuple[str, ...], guesses: dict[str, np.ndarray]) -> Misfits:
    """Return the distances of the ``guesses`` (quantity, row) from the quantities ``names``."""
    true, kinds = np.stack([hidden[n] for n in names]), [QUANTITIES.index(n) for n in names]
    readings = Readings.from_columns(hidden.t, hidden.x, dict(zip(names, true, strict=True)))
    return distances(readings, {key: own[kinds][~np.isnan(true)] for key, own in guesses.items()})


def _band_factors(
    road: RealRoad, hidden: Samples, states: np.ndarray, deviations: np.ndarray
) -> np.ndarray:
    """Return the multiples (free or jammed, 2) of the deviations that held the hidden samples.

    A probe also strays from the traffic around it, which the band need not hold. A few sources are
    weak evidence, so the multiple of a normal distribution counts like one more of them.
    """
    variances = deviations**2 + [0 * hidden.t, road.estimator.straying(hidden)]
    ratios = abs(states - [hidden.rho, hidden.v]) / np.sqrt(variances) / NINETY
    ratios[0, hidden.miscount != 0] = np.nan
    is_jammed, factors = jam_share(states[1] / road.estimator.free_speed) > 0.5, np.ones((2, 2))
    for jammed, variable in np.ndindex(2, 2):
        if (own := (is_jammed == jammed) & (ratios[variable] > 0)).sum() >= FEWEST_HIDDEN:
            sources = len(np.unique(hidden.source[own]))
            found = np.quantile(ratios[variable, own], HELD)
            factors[jammed, variable] = found ** (sources / (sources + 1))
    return NINETY * factors


def _band(correcting: Correcting, field: Field, factors: np.ndarray) -> Sheet:
    problem, (free, jammed) = correcting.problem, factors[..., None, None]
    t = np.linspace(0, problem.last_time, BAND_TIMES)
    x = np.linspace(*problem.domain.x, BAND_PLACES)
    points = torch.tensor(np.stack(np.meshgrid(t, x, indexing="ij")))
    tables = [correcting.table_for(piece.frame, piece.scale) for piece in field.pieces]
    jam = jam_share(field(points)[1].numpy() / correcting.road.estimator.free_speed)
    half = (free + jam * (jammed - free)) * _deviations(field, tables, points)
    return Sheet(t.tolist(), x.tolist(), half.astype(np.float32).tolist())


def _diagram(road: RealRoad) -> dict[str, list[float]]:
    pairs = road.measured[~np.isnan(road.measured.rho + road.measured.v)]
    pairs = pairs[some_of(len(pairs), DRAWN)]
    rho = pairs.rho / road.lanes(torch.tensor(np.stack([pairs.t, pairs.x]))).numpy()
    densities = torch.linspace(0, road.law.rho_max, 101, dtype=torch.float64)
    curve = densities * road.law.speed(densities)
    parts = {"density": rho, "flow": rho * pairs.v, "densities": densities, "curve": curve}
    return {name: values.tolist() for name, values in parts.items()}


class RoadOnward(Onward):
    """A diagram is only a tendency, so a forecast keeps only the share of its change that helps."""

    cells, trusts, least = 48, (0.0, 0.25, 0.5, 0.75, 1.0), 0.0

    def __init__(self, problem: SensorProblem, estimate: Estimate) -> None:
        super().__init__(problem, estimate)
        self.closed = _in_equilibrium(problem)

    def states(self, times: Interval, persisting: bool) -> tuple[Shooting, Tensor]:
        shooting, states = super().states(times, persisting)
        law = self.closed.law_at(mesh(shooting.t, shooting.x))
        return shooting, torch.stack([states[0], observe(law, states)["speed"].clamp(min=0)])


def _in_equilibrium(problem: SensorProblem) -> Problem:
    assert problem.road
    (shape, learned, _), lanes = problem.road.best_diagram, problem.road.lanes
    road = cast(Traffic, with_parameters(problem.law, learned.numbers))

    def jam(t: np.ndarray, x: np.ndarray) -> np.ndarray:
        return road.rho_max * lanes(torch.tensor(np.stack([t, x]))).numpy()

    rho_max = road.rho_max if road._lanes is None else jam
    ramps = cast(list[str] | None, terms_of(road).source)
    options: dict[str, Any] = {"wave_speed": road.wave_speed, "source": ramps and ramps[0]}
    law = headed(LWR(road.v_max, rho_max, diagram=shape, **options), road._heading)
    with warnings.catch_warnings(action="ignore"):  # of data that the user never gave
        return _Unlimited(
            law, "0", x=problem.domain.x, t_end=problem.domain.t_end, boundary="outflow"
        )


class _Unlimited(Problem):
    """It is only ever run over short stretches, so waves may cross it any number of times."""

    def _check_horizon(self) -> None:
        pass

"""All that pde=traffic learns before training: its diagram, bottlenecks, ramps and estimator."""

import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from scipy.optimize import least_squares
from torch import Tensor

from wepinn.data.conventions import Conventions
from wepinn.errors import InputError, warn
from wepinn.inverse.readings import Readings
from wepinn.inverse.unknowns import (
    NINETY,
    REACH,
    SOURCE,
    Learn,
    Learned,
    Unknown,
    read_unknowns,
    steps_formula,
    with_parameters,
)
from wepinn.problems.coefficients import Coefficients, KnownField
from wepinn.problems.domain import Domain
from wepinn.problems.laws.lwr import DIAGRAMS, LWR
from wepinn.problems.laws.terms import Coefficient, terms_of
from wepinn.problems.sources import read_sources
from wepinn.traffic.direction import evidence
from wepinn.traffic.estimator import Estimator
from wepinn.traffic.law import PARAMETERS, Traffic
from wepinn.traffic.samples import Samples, by_source, samples_of, stuck, thinned, with_miscounts

FITTED_PAIRS, STRETCHES = 4000, 24

SMALLEST_RAMP = 0.03  # of the flow
SHAPES, AS_GOOD = ("newell", "triangular"), 1.5
LEVELS, STEP_PRICE = 161, 0.25  # of a jam density; the price is in one station's log misfit


def completed(law: Traffic, samples: Samples, lanes: KnownField) -> Samples:
    """Return the samples with the speed or the density from the diagram, if no sensor gives it."""
    samples, count = samples.copy(), _lanes_at(lanes, samples)
    if np.isnan(samples.v).all():
        samples.v = law.speed(torch.tensor(samples.rho / count).clamp(min=0)).numpy()
    if np.isnan([samples.rho, samples.flow]).all():
        densities = torch.linspace(law.rho_max, 0.1 * law.rho_max, 256, dtype=torch.float64)
        samples.rho = count * np.interp(samples.v, law.speed(densities).numpy(), densities.numpy())
    return samples


class Diagram(NamedTuple):
    shape: str
    learned: Learned
    misfit: float


def fitted_diagram(
    law: Traffic,
    samples: Samples,
    lanes: KnownField,
    asked: dict[str, Unknown],
    shape: str = "newell",
) -> Diagram:
    """Return the missing and the ``asked`` parameters, by a robust fit of speed to density."""
    rho, v = samples.rho / _lanes_at(lanes, samples), samples.v.copy()
    missing = [name for name in PARAMETERS if getattr(law, name) is None]
    if not (v > 0).any() and (law.v_max is None or not (rho > 0).any()):
        raise InputError(
            "The readings give no positive speed. pde=traffic needs speeds, or density and flow, "
            "or else density with pde.v_max."
        )
    v_max = law.v_max or float(np.nanquantile(v, 0.99))
    # Where only flows are counted, a road's capacity is about an eighth of v_max rho_max.
    densest = np.fmax.reduce(rho if (rho > 0).any() else 8 * samples.flow / v_max)
    rho_max = law.rho_max or (1.2 * float(densest) if densest > 0 else 1.0)
    values = {"v_max": v_max, "rho_max": rho_max, "wave_speed": law.wave_speed or v_max / 4}
    (pairs,) = np.nonzero(~np.isnan(rho + v))
    pairs = pairs[:: len(pairs) // FITTED_PAIRS + 1]
    names = [name for name in PARAMETERS if name in missing or name in asked]
    start = np.array([values[name] for name in names])
    bounds = [
        asked[n][1:3] if n in asked else (values[n] / REACH, values[n] * REACH) for n in names
    ]
    low, high = np.log(np.reshape(bounds, (-1, 2)).T / start)
    logs, reach = 0 * start, np.full(len(names), np.inf)

    def misfits(logs: np.ndarray) -> np.ndarray:
        trial = values | dict(zip(names, (start * np.exp(logs)).tolist(), strict=True))
        speeds = DIAGRAMS[shape](torch.tensor(rho[pairs]).clamp(min=0), **trial)
        # The small pull towards the start settles what a narrow range of densities cannot.
        return np.concatenate([(speeds.numpy() - v[pairs]) / v_max, 0.3 * logs])

    if names and len(pairs) >= 10:
        fit = least_squares(misfits, logs, bounds=(low, high), loss="soft_l1", f_scale=0.2)
        # The pull is no evidence. Readings near each other err alike, so they count by stretches.
        slopes, left = fit.jac[: len(pairs)], fit.fun[: len(pairs)].clip(-0.2, 0.2)
        inverse = np.linalg.inv(slopes.T @ slopes + 1e-9 * np.eye(len(names)))
        pulls = [part.sum(0) for part in np.array_split(slopes * left[:, None], STRETCHES)]
        noise = max(left.var(), 0.01**2)
        variance = np.maximum(((pulls @ inverse) ** 2).sum(0), noise * inverse.diagonal())
        logs, reach = fit.x, NINETY * np.sqrt(variance)
    ends = start[:, None] * np.exp(np.clip([logs - reach, logs + reach], low, high).T)
    numbers = dict(zip(names, (start * np.exp(logs)).tolist(), strict=True))
    learned = Learned(numbers, dict(zip(names, ends.tolist(), strict=True)))
    return Diagram(shape, learned, float(abs(misfits(logs)[: len(pairs)]).sum()))


def _lanes_at(lanes: KnownField, samples: Samples) -> np.ndarray:
    return lanes(torch.tensor(np.stack([samples.t, samples.x]))).numpy()


def check_stated(law: Traffic, has_data: bool, boundary: Any) -> None:
    if terms_of(law).given().keys() - {"source"}:
        raise InputError("pde=traffic takes no viscosity, bed or area. Use pde=lwr for viscosity.")
    if has_data or boundary == "periodic":
        raise InputError(
            "pde=traffic takes readings alone, with ic=unknown and bc=unknown. Add what you know "
            "of the first time or of the ends as rows of the table, or use pde=lwr."
        )


def without_stuck(readings: Readings) -> Readings:
    if not (is_stuck := stuck(readings)).any():
        return readings
    places = ", ".join(f"{place:g}" for place in np.unique(readings.x[is_stuck]))
    warn(f"Left out: {is_stuck.sum():,} readings of detectors that are stuck, at x = {places}.")
    return readings[~is_stuck]


class RealRoad:
    """``law`` is the stated one, with all that is ``learned`` from the ``measured`` samples.

    In its ``samples``, the diagram gives what no sensor does. Speeds alone say nothing of the
    density's size. That is then a stand-in which no result shows, and ``has_density`` is false.
    """

    def __init__(
        self, law: Traffic, readings: Readings, learn: Learn, domain: Domain, run: Conventions
    ) -> None:
        self._domain, self._run, law = domain, run, copy.copy(law)
        measured = samples_of(readings.despiked)
        self.heading, self.wave_speed = law._heading, evidence(measured, run)[1]
        self.has_density = bool(law.rho_max or (np.fmax(measured.rho, measured.flow) > 0).any())
        if learn and not self.has_density:
            raise InputError("Speeds alone fix no diagram. Add flows, or leave learn out.")
        self._has_ramps = bool(terms_of(law).source) or SOURCE in str(learn)
        self.measured, self.disagreeing = self._compare_counts(measured)
        self._count_lanes(law)
        first = cast(Traffic, fitted_diagram(law, measured, self.lanes, {}).learned.applied_to(law))
        self.unknowns = read_unknowns(first, learn)
        numbers = {name: u for name, u in self.unknowns.items() if not u.is_field}
        fields = {}
        if "rho_max" in self.unknowns.keys() - numbers.keys():
            if law._lanes is not None:
                raise InputError("pde.lanes already gives rho_max(x) its shape. Leave one out.")
            law.rho_max = first.rho_max
            for _ in range(3):  # the jam densities and the rest of the diagram, in turn
                fields["rho_max"] = _jam_densities(first, measured, self.unknowns["rho_max"])
                law._lanes = f"({fields['rho_max']})/{law.rho_max!r}"
                self._count_lanes(law)
                diagram = fitted_diagram(law, measured, self.lanes, numbers)
                first = cast(Traffic, diagram.learned.applied_to(law))
        ours, rival = (fitted_diagram(law, measured, self.lanes, numbers, s) for s in SHAPES)
        self.best_diagram = rival if rival.misfit < ours.misfit else ours
        """That with which a forecast is made."""
        learned = ours.learned
        if rival.misfit < AS_GOOD * ours.misfit:  # then what depends on the shape is not known
            for name, ends in rival.learned.intervals.items():
                both = [*ends, *learned.intervals[name]]
                learned.intervals[name] = [min(both), max(both)]
        fitted = cast(Traffic, learned.applied_to(law))
        self.samples = completed(fitted, self.measured, self.lanes)
        fastest = float(np.nanquantile(self.samples.v, 0.99))
        self.free_speed = law.v_max or min(fitted.v_max, fastest) or fitted.v_max
        """Delay and queues count against it. A jam alone says little of ``v_max``."""
        if SOURCE in self.unknowns:
            learned.fields[SOURCE] = _ramps(fitted, measured, self.unknowns[SOURCE])
        self.law = cast(Traffic, learned.applied_to(law))
        self.learned = replace(learned, fields=learned.fields | fields)
        if not self.has_density:
            self.learned = Learned()

    @cached_property
    def estimator(self) -> Estimator:
        """The estimator, whose settings are fitted to all of the samples."""
        return Estimator.fitted(self._prepared(self.samples), self.wave_speed)

    def estimate(self, samples: Samples, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the estimator's tables (4, t, x) from these samples, in the user's positions."""
        tables = self.estimator(self._prepared(samples), t, self.heading * x[:: self.heading])
        return tables[..., :: self.heading]

    def states(self) -> Readings:
        """Return readings of rho and v, which span the states that the road has."""
        own = self.samples
        rho = own.rho if (own.rho > 0).any() else own.flow / np.nanmedian(own.v)
        return Readings.from_columns(own.t, own.x, {"rho": rho, "v": own.v})

    def lanes(self, points: Tensor) -> Tensor:
        """Return the number of lanes (...) at points (2, ...)."""
        return self._lanes(points)[0] if self._lanes else torch.ones_like(points[0])

    def _prepared(self, samples: Samples) -> Samples:
        """Return samples for the estimator, which takes traffic to run towards greater x."""
        samples = self._compare_counts(samples)[0].copy()
        samples.x *= self.heading
        return thinned(samples, self.wave_speed)

    def _compare_counts(self, samples: Samples) -> tuple[Samples, list[float]]:
        """Return the samples with their miscounts.

        On a road with ramps, a step in the flow between two stations is not taken for a miscount.
        """
        return (samples, []) if self._has_ramps else with_miscounts(samples)

    def _count_lanes(self, law: Traffic) -> None:
        self._lanes = None
        if law._lanes is not None:
            counted = with_parameters(LWR(), {"rho_max": Coefficient("lanes", law._lanes, above=0)})
            self._lanes = Coefficients(counted, self._domain, periodic=False, run=self._run)


def _stations(samples: Samples, name: str) -> list[Samples]:
    """Return each station's samples that have both a density and a flow."""
    stations = by_source(samples, ~samples.moving & ~np.isnan(samples.rho + samples.flow))
    if len(stations) < 2:
        raise InputError(
            f"To learn {name}, pde=traffic needs two of density, speed and flow at two places or "
            "more. Add them, or use pde=lwr."
        )
    return [samples[rows] for rows in stations]


def _ramps(law: Traffic, samples: Samples, typed: Unknown) -> str:
    """Return the steady source that balances the vehicles between stations, beside a typed one."""
    stations, rates = _stations(samples, SOURCE), []
    for a, b in pairwise(stations):
        here, there = a.x[0], b.x[0]
        t = np.intersect1d(a.t, b.t)  # so that one's silent hours are no ramp
        t = t if len(t) > 1 else np.union1d(a.t, b.t)
        before, after = (np.interp(t, own.t, own.flow) for own in (a, b))
        first, last = np.mean([np.interp(t[[0, -1]], own.t, own.rho) for own in (a, b)], 0)
        stored, places = (last - first) / (np.ptp(t) or np.inf), np.linspace(here, there, 257)
        points = torch.tensor(np.stack(np.meshgrid(t[:: 1 + len(t) // 64], places, indexing="ij")))
        known = sum(float(s(law, 1 + 0 * points, points)[0].mean()) for s in read_sources(law))
        rate = stored + law._heading * np.mean(after - before) / (there - here) - known
        is_ramp = abs(rate) * (there - here) > SMALLEST_RAMP * np.mean(np.maximum(before, after))
        rates.append(np.clip(rate * is_ramp, typed.low, typed.high))
    edges = np.array([0, *(own.x[0] for own in stations), 0])
    return steps_formula(edges, np.array([0, *rates, 0]))


def _jam_densities(law: Traffic, samples: Samples, typed: Unknown) -> str:
    """Return the fewest steps, midway between stations, that let each of them fit the diagram."""
    stations, levels = _stations(samples, "rho_max(x)"), np.geomspace(*typed[1:3], LEVELS)
    best, paths = np.zeros(LEVELS), np.empty((LEVELS, 0), int)
    for station in stations:
        rho, q = (station[name][:: 1 + len(station) // 1000] for name in ("rho", "flow"))
        speeds = law.speed(torch.tensor(rho * law.rho_max / levels[:, None])).numpy()
        misfits = abs(rho * speeds - q).mean(1) + 0.02 * q.mean() + 1e-300
        # Viterbi's rule: each level either goes on, or follows the best so far at a price.
        origins = np.where(best > best.min() + STEP_PRICE, best.argmin(), np.arange(LEVELS))
        best = np.minimum(best, best.min() + STEP_PRICE) + np.log(misfits)
        paths = np.column_stack([paths[origins], np.arange(LEVELS)])
    places = np.array([station.x[0] for station in stations])
    edges = np.array([0, *(places[1:] + places[:-1]) / 2, 0])
    return steps_formula(edges, levels[paths[best.argmin()]])

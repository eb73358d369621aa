"""All that pde=traffic learns before training: its diagram, its bottlenecks and its ramps."""

import copy
from dataclasses import replace
from itertools import pairwise
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from wepinn.data.conventions import Conventions
from wepinn.errors import InputError, warn
from wepinn.inverse.learned import steps_formula
from wepinn.inverse.readings import Readings
from wepinn.inverse.unknowns import SOURCE, Learn, Unknown, read_unknowns, with_parameters
from wepinn.problems.coefficients import Coefficients
from wepinn.problems.domain import Domain
from wepinn.problems.laws.lwr import LWR
from wepinn.problems.laws.terms import Coefficient, terms_of
from wepinn.problems.sources import read_sources
from wepinn.traffic.estimators.repairs import stuck
from wepinn.traffic.law import Traffic
from wepinn.traffic.roads import completed, fitted_diagram, paired

SMALLEST_RAMP = 0.03  # of the flow
SHAPES, AS_GOOD = ("newell", "triangular"), 1.5
LEVELS, STEP_PRICE = 161, 0.25  # of a jam density; the price is in one station's log misfit


def check_stated(law: Traffic, has_data: bool, boundary: Any) -> None:
    if terms_of(law).given().keys() - {"source"}:
        raise InputError("pde=traffic takes no viscosity or bed. Use pde=lwr for viscosity.")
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
    """``law`` is the stated one, with all that is ``learned``."""

    def __init__(
        self, law: Traffic, readings: Readings, learn: Learn, domain: Domain, run: Conventions
    ) -> None:
        self._domain, self._run, law = domain, run, copy.copy(law)
        self._count_lanes(law)
        first = cast(Traffic, fitted_diagram(law, readings, self.lanes, {}).learned.applied_to(law))
        self.unknowns = read_unknowns(first, learn)
        numbers = {name: u for name, u in self.unknowns.items() if not u.is_field}
        fields = {}
        if "rho_max" in self.unknowns.keys() - numbers.keys():
            if law._lanes is not None:
                raise InputError("pde.lanes already gives rho_max(x) its shape. Leave one out.")
            law.rho_max = first.rho_max
            for _ in range(3):  # the jam densities and the rest of the diagram, in turn
                fields["rho_max"] = _jam_densities(first, readings, self.unknowns["rho_max"])
                law._lanes = f"({fields['rho_max']})/{law.rho_max!r}"
                self._count_lanes(law)
                diagram = fitted_diagram(law, readings, self.lanes, numbers)
                first = cast(Traffic, diagram.learned.applied_to(law))
        ours, rival = (fitted_diagram(law, readings, self.lanes, numbers, s) for s in SHAPES)
        self.best_diagram = rival if rival.misfit < ours.misfit else ours
        """That with which a forecast is made."""
        learned = ours.learned
        if rival.misfit < AS_GOOD * ours.misfit:  # then what depends on the shape is not known
            for name, ends in rival.learned.intervals.items():
                both = [*ends, *learned.intervals[name]]
                learned.intervals[name] = [min(both), max(both)]
        fitted = cast(Traffic, learned.applied_to(law))
        direct = completed(fitted, readings.despiked, self.lanes)
        fastest = float(np.quantile(direct.of("v").values, 0.99))
        self.free_speed = law.v_max or min(fitted.v_max, fastest) or fitted.v_max
        """Delay and queues count against it. A jam alone says little of ``v_max``."""
        if SOURCE in self.unknowns:
            learned.fields[SOURCE] = _ramps(fitted, readings, self.unknowns[SOURCE])
        self.law = learned.applied_to(law)
        self.learned = replace(learned, fields=learned.fields | fields)

    def lanes(self, points: Tensor) -> Tensor:
        """At points (2, ...)."""
        return self._lanes(points)[0] if self._lanes else torch.ones_like(points[0])

    def _count_lanes(self, law: Traffic) -> None:
        self._lanes = None
        if law._lanes is not None:
            counted = with_parameters(LWR(), {"rho_max": Coefficient("lanes", law._lanes, above=0)})
            self._lanes = Coefficients(counted, self._domain, periodic=False, run=self._run)


def _stations(readings: Readings, name: str) -> list[tuple[Any, Any]]:
    """For each station, its series of density and of flow."""
    both = paired(readings.despiked)
    if len(np.unique(both.x)) < 2:
        raise InputError(
            f"To learn {name}, pde=traffic needs two of density, speed and flow at two places or "
            "more. Add them, or use pde=lwr."
        )
    return list(zip(both.of("rho").series(), both.of("flow").series(), strict=True))


def _ramps(law: Traffic, readings: Readings, typed: Unknown) -> str:
    """The steady source that balances the vehicles between stations, beside the typed one."""
    stations, rates = _stations(readings, SOURCE), []
    for (rho_a, q_a), (rho_b, q_b) in pairwise(stations):
        here, there = rho_a.place, rho_b.place
        t = np.intersect1d(rho_a.t, rho_b.t)  # so that one's silent hours are no ramp
        t = t if len(t) > 1 else np.union1d(rho_a.t, rho_b.t)
        ends, before, after = (
            sum(np.interp(t, own.t, own.values) for own in series)
            for series in ((rho_a, rho_b), (q_a,), (q_b,))
        )
        stored = np.diff(np.take(ends, [0, -1]))[0] / 2 / (np.ptp(t) or np.inf)
        places = np.linspace(here, there, 257)
        points = torch.tensor(np.stack(np.meshgrid(t[:: 1 + len(t) // 64], places, indexing="ij")))
        known = sum(float(s(law, 1 + 0 * points, points)[0].mean()) for s in read_sources(law))
        rate = stored + law._heading * np.mean(after - before) / (there - here) - known
        is_ramp = abs(rate) * (there - here) > SMALLEST_RAMP * np.mean(np.maximum(before, after))
        rates.append(np.clip(rate * is_ramp, typed.low, typed.high))
    edges = np.array([0, *(rho.place for rho, _ in stations), 0])
    return steps_formula(edges, np.array([0, *rates, 0]))


def _jam_densities(law: Traffic, readings: Readings, typed: Unknown) -> str:
    """The fewest steps, midway between stations, that let each station's speeds fit the diagram."""
    stations, levels = _stations(readings, "rho_max(x)"), np.geomspace(*typed[1:3], LEVELS)
    best, paths = np.zeros(LEVELS), np.empty((LEVELS, 0), int)
    for density, flow in stations:
        rho, q = (own.values[:: 1 + len(own.t) // 1000] for own in (density, flow))
        speeds = law.speed(torch.tensor(rho * law.rho_max / levels[:, None])).numpy()
        misfits = abs(rho * speeds - q).mean(1) + 0.02 * q.mean() + 1e-300
        # Viterbi's rule: each level either goes on, or follows the best so far at a price.
        origins = np.where(best > best.min() + STEP_PRICE, best.argmin(), np.arange(LEVELS))
        best = np.minimum(best, best.min() + STEP_PRICE) + np.log(misfits)
        paths = np.column_stack([paths[origins], np.arange(LEVELS)])
    places = np.array([density.place for density, _ in stations])
    edges = np.array([0, *(places[1:] + places[:-1]) / 2, 0])
    return steps_formula(edges, levels[paths[best.argmin()]])

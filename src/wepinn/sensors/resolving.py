"""Solves the law again by finite volumes, from a reconstruction's own first state and ends."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np
import torch
from scipy.ndimage import map_coordinates

from wepinn.errors import InputError
from wepinn.problems.boundaries import SIDE_NAMES
from wepinn.problems.laws.base import Law
from wepinn.problems.problem import Problem
from wepinn.reference.finite_volume import MusclHancock
from wepinn.sensors.problem import SensorProblem
from wepinn.sensors.readings import Readings
from wepinn.sensors.traffic import Traffic
from wepinn.sensors.unknowns import with_parameters

CELLS, ROAD_CELLS, TIMES = 256, 48, 201

Estimate = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Maps t and x of one shape to primitive states (..., m)."""


def resolved_states(
    problem: SensorProblem, parameters: dict[str, float], estimate: Estimate, readings: Readings
) -> np.ndarray | None:
    """The states (n, m) at the readings, or None if the scheme cannot start from ``estimate``.

    A long record is solved in the stretches in which it was trained, unless a source needs the
    true time. ``parameters`` are the learned ones.
    """
    stretches = 1 if problem.has_source else problem.windows
    states = np.empty((len(readings), len(problem.law.variables)))
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore")  # of data that the user never gave
        for start, stop in pairwise(np.linspace(0, problem.domain.t_end, stretches + 1)):
            own = readings.t >= start if start else np.ones(len(readings), bool)
            law = with_parameters(problem.coefficients.law_from(start), parameters)
            field = _solve(problem, law, estimate, start, stop)
            (left, right), (_, times, places) = problem.domain.x, field.shape
            rows = (readings.t[own] - start) / (stop - start) * (times - 1)
            columns = (readings.x[own] - left) / (right - left) * (places - 1)
            sampled = [map_coordinates(f, [rows, columns], order=1, mode="nearest") for f in field]
            states[own] = np.stack(sampled, 1)
        return states if np.isfinite(states).all() else None
    return None


def _solve(
    problem: SensorProblem, law: Law, estimate: Estimate, start: float, stop: float
) -> np.ndarray:
    """Primitive states (m, t, x) on even axes."""
    is_road = isinstance(law, Traffic)
    scheme_law = law.in_equilibrium() if isinstance(law, Traffic) else law
    count, cells = len(scheme_law.variables), ROAD_CELLS if is_road else CELLS
    t, x = np.linspace(0, stop - start, TIMES), np.linspace(*problem.domain.x, 2 * cells + 1)
    later = start + 1e-9 * (stop - start)  # a seam itself belongs to the window before
    first = estimate(np.full_like(x, later), x).T[:count]

    def initial(places: np.ndarray) -> np.ndarray:
        rows = np.stack([np.interp(places, x, row) for row in first])
        return rows if count > 1 else rows[0]

    sides: dict[str, object] = {}
    for end in problem.ends[0] if problem.ends else ():
        history = estimate(np.maximum(start + t, later), np.full_like(t, x[-end.side])).T[:count]
        given = [partial(np.interp, xp=t, fp=row) for row in history]
        sides[SIDE_NAMES[0][end.side]] = "wall" if end.kind == "wall" else given
    forward = Problem(
        scheme_law, initial, x=problem.domain.x, t_end=stop - start, boundary=sides or "periodic"
    )
    field = MusclHancock(forward, cells).solve(torch.tensor(t), [torch.tensor(x)])
    if isinstance(law, Traffic):
        field = torch.cat([field, law.speed(field.clamp(min=0))])
    return field.numpy()

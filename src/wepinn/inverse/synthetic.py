"""Readings drawn from a problem's reference solution, to try an estimator where truth is known."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from wepinn.errors import InputError, finite_number, one_of, whole_number
from wepinn.inverse.observables import observable_names, observe
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.readings import Readings
from wepinn.inverse.unknowns import Learn, check_names, with_parameters
from wepinn.problems.domain import cell_centres, mesh
from wepinn.problems.ends import SIDE_NAMES
from wepinn.problems.laws.base import Law
from wepinn.problems.problem import Problem
from wepinn.reference.choice import reference_solution

END_GAP = 0.025  # of the domain's length, between an end and the sensor nearest to it
MAX_READINGS = 5_000_000


def synthetic_sensors(
    truth: Problem,
    *,
    count: int = 4,
    places: Sequence[float] | None = None,
    times: int = 101,
    quantities: Sequence[str] | None = None,
    noise: float = 0.02,
    seed: int = 0,
    known: Sequence[str] = (),
    learn: Learn = None,
    guess: Mapping[str, float] | None = None,
    holdout: float = 0.1,
    until: float | None = None,
    reference: Mapping[str, Any] | None = None,
) -> SensorProblem:
    """Return the problem of finding ``truth`` from ``count`` even sensors, or those at ``places``.

    Each reads the ``quantities`` (by default the law's variables) at even ``times``, with Gaussian
    ``noise`` in their own units. ``known`` may list ``ic`` and ``bc``, to pass those on as well.
    ``guess`` replaces parameters of the law, so that ``learn`` does not start from the truth.
    With ``until``, the readings stop at that time, and the rest is a forecast.
    """
    if truth.law.dimension != 1:
        raise InputError(f"Sensors need a law in one dimension, and {truth.law.name} has two.")
    known = [one_of("sensors.known", word, ("ic", "bc")) for word in _listed(known)]
    if not isinstance(guess or {}, Mapping):
        raise InputError(f"sensors.guess must be like {{v_max:0.6}}, and not {guess!r}.")
    check_names(truth.law, list(guess or {}), "sensors.guess")
    values = {k: finite_number(f"sensors.guess.{k}", v) for k, v in (guess or {}).items()}
    x, names = _places(truth, count, places), _quantities(truth.law, quantities)
    count = whole_number("sensors.times", times, 2, MAX_READINGS // (len(x) * len(names)))
    if finite_number("sensors.noise", noise) < 0:
        raise InputError(f"sensors.noise must not be negative, and is {noise}.")
    random = np.random.default_rng(whole_number("sensors.seed", seed, 0, 2**32 - 1))

    last = truth.domain.t_end if until is None else finite_number("sensors.until", until, above=0)
    if last > truth.domain.t_end:
        raise InputError(f"sensors.until must not be after domain.t_end={truth.domain.t_end:g}.")
    t = torch.linspace(0, last, count, dtype=torch.float64)
    options = dict(reference or {})
    if options.get("kind") == "none":  # that only switches the scores off
        options["kind"] = "auto"
    solved = reference_solution(truth, t, [x], **options)
    assert solved is not None
    exact = observe(truth.law_at(mesh(t, x).flatten(1)), solved.values.flatten(1))
    noisy = {name: random.normal(exact[name].numpy(), noise) for name in names}
    readings = Readings.from_columns(np.repeat(t.numpy(), len(x)), np.tile(x.numpy(), count), noisy)

    # That a road is a ring is no datum, but its shape.
    boundary: Any = "periodic" if truth.boundary == "periodic" else None
    if "bc" in known and boundary is None:
        boundary = {label: getattr(truth.sides, label) or "outflow" for label in SIDE_NAMES[0]}
    problem = SensorProblem(
        with_parameters(truth.law, values),
        readings,
        truth.initial if "ic" in known else None,
        x=truth.domain.x,
        t_end=truth.domain.t_end,
        boundary=boundary,
        learn=learn,
        holdout=holdout,
    )
    problem.truth = truth
    return problem


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def _places(truth: Problem, count: int, places: Sequence[float] | None) -> torch.Tensor:
    start, end = truth.domain.x
    if places is not None:
        given = sorted(finite_number("sensors.places", place) for place in _listed(places))
        if not given or given[0] < start or given[-1] > end:
            raise InputError(f"sensors.places must list places in domain.x=[{start:g},{end:g}].")
        return torch.tensor(given, dtype=torch.float64)
    count = whole_number("sensors.count", count, 1, 1024)
    if truth.boundary == "periodic" or count == 1:
        return cell_centres((start, end), count)
    gap = END_GAP * (end - start)
    return torch.linspace(start + gap, end - gap, count, dtype=torch.float64)


def _quantities(law: Law, quantities: Sequence[str] | None) -> list[str]:
    names = _listed(quantities or law.variables)
    return [one_of("sensors.quantities", name, observable_names(law)) for name in names]

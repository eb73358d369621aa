"""A problem that is stated by readings, with or without initial and boundary data."""

import copy
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.console import log, quiet
from wepinn.data.binding.binder import is_road
from wepinn.data.binding.ends import TableHistory
from wepinn.data.binding.initial import as_initial_data
from wepinn.data.conventions import Conventions
from wepinn.errors import InputError, finite_number, warn
from wepinn.inverse.observables import sensed_range
from wepinn.inverse.readings import Readings
from wepinn.inverse.table import SensorFile
from wepinn.inverse.unknowns import Learn, Learned, Unknown, read_unknowns
from wepinn.problems.checks import MAX_CROSSINGS, bounds_of, widest_bounds
from wepinn.problems.coefficients import Coefficients
from wepinn.problems.domain import Domain, column, mesh
from wepinn.problems.ends import SIDE_NAMES
from wepinn.problems.initial import InitialData, Profile
from wepinn.problems.laws.base import Law
from wepinn.problems.problem import Problem
from wepinn.problems.sides import Sides
from wepinn.traffic.direction import can_turn, headed, settled
from wepinn.traffic.law import Traffic
from wepinn.traffic.real_road import RealRoad, check_stated, without_stuck
from wepinn.traffic.samples import with_vehicles

UNKNOWN = "unknown"
FEWEST_READINGS = 8

HOLDOUT = 0.1
# What one window of time can hold: crossings of the domain by a wave, or a road's readings.
CROSSINGS, RING_CROSSINGS, TIMES_PER_WINDOW, MAX_WINDOWS = 1.6, 4.5, 256, 32


def is_unknown(stated: Any) -> bool:
    return stated is None or (isinstance(stated, str) and stated.strip() == UNKNOWN)


def stand_in(boundary: Any, knows_initial: bool) -> tuple[Any, list[bool]]:
    """Return the boundary with an open end for each unknown one, and which those are."""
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
    """Return the first reading's time, unless the record or other data clearly count from 0."""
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


class UnknownState(InitialData):
    """No initial data. In a `SensorProblem`, a constant ``state`` (m,) stands in for them."""

    def __init__(self, state: Tensor | None = None) -> None:
        self.state = state

    def __repr__(self) -> str:
        return repr(UNKNOWN)

    def profile(self, law: Law, domain: Domain) -> Profile:
        state = self.state
        if state is None:
            raise InputError(
                "ic=unknown needs readings: add sensors=file sensors.path=..., or choose another "
                "ic. With sensors=synthetic, ic is the truth from which readings are drawn."
            )
        return lambda points: column(state, points).repeat(1, *points.shape[1:])


class SensorProblem(Problem):
    """Find the state, and the parameters in ``learn``, from the readings of ``sensors``.

    ``sensors`` is a file, a DataFrame, a mapping of arrays or a `SensorFile`. ``initial`` and
    ``boundary``, or either side of it, are as for `Problem`, and unknown if left out. The domain
    defaults to the span of the readings. ``start`` is the table's time at which t = 0, as a number
    or a clock time, and ``holdout`` the share of the readings that is hidden at first, to judge
    the result by. A ``t_end`` after the last reading asks for a forecast.
    """

    known_states: Tensor
    unknowns: dict[str, Unknown]
    """What the user asks to learn, by name."""
    has_sensors = True
    road: RealRoad | None = None

    def __init__(
        self,
        law: Law,
        sensors: Any,
        initial: Any = None,
        *,
        x: Sequence[float | str] | None = None,
        t_end: float | str | None = None,
        boundary: str | Sides | Mapping[str, Any] | None = None,
        learn: Learn = None,
        holdout: float = HOLDOUT,
        start: float | str | datetime | None = None,
    ) -> None:
        if not isinstance(law, Law) or law.dimension != 1:
            raise InputError(f"Sensors need a law in one dimension, and not {law!r}.")
        if not 0 <= finite_number("sensors.holdout", holdout) <= 0.5:
            raise InputError(f"sensors.holdout must be from 0 to 0.5, not {holdout}.")
        if not isinstance(sensors, Readings | SensorFile):
            sensors = SensorFile(sensors)
        self.conventions = run = Conventions()
        readings, heading = sensors, getattr(law, "_heading", 1)
        if isinstance(sensors, SensorFile):
            readings, start = sensors.read_from(start, law, run)
            heading = sensors.heading
        self.knows_initial = not (is_unknown(initial) or isinstance(initial, UnknownState))
        boundary, unknown_ends = stand_in(boundary, self.knows_initial)
        self.unknown_sides = [side for side, free in enumerate(unknown_ends) if free]
        if self.knows_initial and x is None:
            extent = as_initial_data(initial).within(run).extents(law)[0]
            x = None if extent == (0, 1) else extent

        timed = self.knows_initial or (isinstance(boundary, Mapping) and not all(unknown_ends))
        self.start = run.start = time_origin(readings, start, timed, t_end)
        """The time in the table that is t = 0 here."""
        readings = replace(readings, t=readings.t - self.start)
        self.domain = domain = domain_of(readings, x, t_end, boundary == "periodic")
        self.readings, self._holdout = readings_within(readings, domain), holdout
        if isinstance(law, Traffic):
            check_stated(law, timed, boundary)
            # Its state is itself a mean over the readings' interval.
            self.readings = replace(with_vehicles(without_stuck(self.readings)), period=0.0)
        last = float(self.readings.t.max())
        is_forecast = last > 0 and domain.t_end - last > max(self.readings.interval, 1e-6 * last)
        self.last_time = last if is_forecast else domain.t_end
        """Up to which the state is estimated. What comes after is a forecast."""
        if is_forecast:
            warn(f"The readings end at t = {last:g}. The rest, to {domain.t_end:g}, is a forecast.")

        self.direction_is = "stated"
        """Or "shown" or "contradicted", by the readings."""
        if is_road(law) and isinstance(sensors, SensorFile):
            # Other data, and a law that cannot turn, have already taken a side.
            stated = heading or int(timed or not can_turn(law))
            heading, self.direction_is = settled(law, self.readings, run, stated)
        law = headed(law, heading or 1)
        self.learned = Learned()
        """What the law has learned. A real road has it at once, and others are `taught`."""
        if isinstance(law, Traffic):
            if holdout not in (0, HOLDOUT):
                warn("pde=traffic leaves out whole detectors, so sensors.holdout does nothing.")
            self.road = RealRoad(law, self.readings, learn, domain, run)
            law, self.unknowns, self.learned = self.road.law, self.road.unknowns, self.road.learned
        else:
            self.unknowns = read_unknowns(law, learn)
        self._given = initial, boundary
        self._state(law)

    def taught(self, learned: Learned) -> "SensorProblem":
        """Return the same problem, with a law that has ``learned`` its unknowns."""
        problem = copy.copy(self)
        for name in ("has_contacts", "has_inflection", "has_straight_pieces", "known_states"):
            vars(problem).pop(name, None)  # these are of the old law
        problem.learned = learned
        problem.unknowns = {
            name: unknown._replace(start=learned.numbers.get(name, unknown.start))
            for name, unknown in self.unknowns.items()
        }
        with warnings.catch_warnings(action="ignore"), quiet():  # all has been said once
            problem._state(learned.applied_to(self.coefficients.stated_law))
        return problem

    def _state(self, law: Law) -> None:
        """Make this a `Problem`, with stand-ins for the data that are unknown."""
        (initial, boundary), domain, run = self._given, self.domain, self.conventions
        assert run is not None
        direct = self.road.states() if self.road else self.readings
        self.coefficients = Coefficients(law, domain, boundary == "periodic", run)
        some = self.readings.points[:, :: 1 + len(self.readings) // 256, None]
        at_sensors = self.coefficients.law_at(some)
        ranges = sensed_range(at_sensors, direct)
        if not self.knows_initial:
            initial = UnknownState(_typical_state(at_sensors, ranges))
        super().__init__(law, initial, x=domain.x, t_end=domain.t_end, boundary=boundary)
        for pair in self.ends:
            for end in pair:
                if self.unknowns and isinstance(end.history, TableHistory) and end.history.uses_law:
                    raise InputError(
                        f"The table of bc.{end.label} has no density, and the law that would give "
                        "one is being learned. Add its rows to the readings, or give a density."
                    )
            left, right = (
                replace(end, kind="unknown", names=()) if end.side in self.unknown_sides else end
                for end in pair
            )
            self.ends = [(left, right)]
        ranges = ranges.where(~ranges.isnan(), torch.stack(self.samples.aminmax(dim=1), 1))
        self.known_states = mesh(*ranges).flatten(1)
        self._estimate_states()
        self.crossings = self._count_crossings()
        """How often the fastest wave could cross the domain while there are readings."""
        self.windows = self._count_windows()
        share = 0 if isinstance(law, Traffic) else self._holdout  # a road hides whole detectors
        self.held_out = self.readings.held_out(share, math.ceil(self.windows / 2))
        """Which readings training does without, until it has foretold them."""
        self._warn_of_passed_bounds(at_sensors)

    def __repr__(self) -> str:
        (start, end), names = self.domain.x, ", ".join(self.readings.names)
        learn = f", learn={list(self.unknowns)}" if self.unknowns else ""
        return (
            f"SensorProblem({self.law!r}, <{len(self.readings):,} readings of {names}>, "
            f"x=({start:g}, {end:g}), t_end={self.domain.t_end:g}{learn})"
        )

    def _read_coefficients(self, law: Law, run: Conventions) -> Coefficients:
        return self.coefficients

    def _check_horizon(self) -> None:
        """A real road's windows go by its readings, so a record may last for days."""
        if not self.road:
            super()._check_horizon()

    def _count_crossings(self) -> float:
        start, end = self.domain.x
        places = self.coefficients.sample((0.0, self.last_time)).flatten(1)
        law = self.law_at(places)
        states = self.known_states[..., None].repeat(1, 1, places.shape[1])
        for name, (low, high, _) in bounds_of(law).items():
            row = law.variables.index(name)
            states[row] = states[row].clamp(min=low).clamp(max=high)
        return float(law.wave_speeds(states, 0).abs().max()) * self.last_time / (end - start)

    def _count_windows(self) -> int:
        if isinstance(self.law, Traffic):
            times = self.last_time / (self.readings.interval or self.last_time)
            needed = min(times, len(self.readings)) / TIMES_PER_WINDOW
        elif (crossings := self.crossings * self.domain.t_end / self.last_time) > MAX_CROSSINGS:
            raise InputError(
                f"Waves would cross the domain {crossings:.3g} times, and the limit is "
                f"{MAX_CROSSINGS}. Check that the law's parameters are in the units of the "
                "readings, or shorten domain.t_end."
            )
        else:  # through an end, new waves keep coming
            needed = self.crossings / (CROSSINGS if self.ends else RING_CROSSINGS)
        return min(max(math.ceil(needed), 1), MAX_WINDOWS)

    def _warn_of_passed_bounds(self, law: Law) -> None:
        for name, (low, high, advice) in widest_bounds(law).items():
            values = self.readings.despiked.of(name).values
            if self.unknowns or not len(values):
                continue
            slack = 0.15 * np.ptp(values)
            if values.min() < low - slack or values.max() > high + slack:
                warn(
                    f"The readings of {name} span [{values.min():g}, {values.max():g}], and "
                    f"{self.law.name} allows [{low:g}, {high:g}]. {advice}"
                )


def _typical_state(law: Law, ranges: Tensor) -> Tensor:
    """Return the middle of each range.

    A variable that no sensor tells of is 1 if positive, else 0.
    """
    unit = torch.tensor([float(name in law.positive) for name in law.variables])
    state = ranges.mean(1).where(~ranges[:, 0].isnan(), unit)
    for name, (low, high, _) in bounds_of(law).items():
        state[law.variables.index(name)].clamp_(np.max(np.asarray(low)), np.min(np.asarray(high)))
    return state

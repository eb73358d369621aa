"""What a solution must remember of a road, to give speeds without the law that made it."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import torch

from wepinn.data.family import Family
from wepinn.data.formula import Formula
from wepinn.data.grids import Grid
from wepinn.data.units import SECOND
from wepinn.inverse.problem import SensorProblem
from wepinn.problems.coefficients import SIDE_GAP
from wepinn.problems.domain import mesh
from wepinn.problems.laws.arz import ARZ
from wepinn.problems.laws.lwr import DIAGRAMS, LWR
from wepinn.problems.laws.terms import coefficients_of
from wepinn.problems.problem import Problem
from wepinn.traffic.law import Traffic

TIMES = 33  # of a table of parameters that change


@dataclass(frozen=True)
class Road:
    """``parameters`` are tables over ``t`` and ``x``. Without a ``diagram``, the state has a speed.

    ``heading`` is -1 if traffic runs towards smaller x. ``clock`` is the time of day at t = 0, with
    its date if that is known.
    """

    diagram: str | None
    t: list[float]
    x: list[float]
    parameters: dict[str, list[list[float]]]
    heading: int = 1
    length_unit: str | None = None
    time_unit: str | None = None
    clock: str | None = None
    has_density: bool = True
    file_units: dict[str, tuple[str, float]] = field(default_factory=dict)
    """For ``rho`` and ``v``: the file's unit, and its size in the run's units."""
    formulas: dict[str, str] = field(default_factory=dict)
    """In a family, the parameters that are formulas, which take the place of their tables."""
    member: dict[str, float] = field(default_factory=dict)
    """The values that those formulas name."""

    @classmethod
    def of(cls, problem: Problem) -> "Road | None":
        """Return the problem's road, or None unless its law is a built-in law of traffic."""
        law, coefficients, t_end = problem.law, problem.coefficients, problem.domain.t_end
        is_lwr = isinstance(law, LWR) and type(law).flux is LWR.flux
        if not (is_lwr or isinstance(law, ARZ | Traffic)):
            return None
        stated = {
            k: c.stated
            for k, c in coefficients_of(coefficients.stated_law).items()
            if problem.family
        }
        if any(map(callable, stated.values())):  # no file could hold it for every member
            return None
        t, x = [0.0, t_end], list(problem.domain.x)
        if problem.varies:
            x = coefficients.sample((0.0, t_end))[1, 0].tolist()
        if not coefficients.is_steady:
            sides = [s + side * SIDE_GAP * t_end for s in coefficients.switches for side in (-1, 1)]
            t = sorted({*np.linspace(0, t_end, TIMES).tolist(), *sides})
        points = mesh(torch.tensor(t, dtype=torch.float64), torch.tensor(x, dtype=torch.float64))
        there = vars(problem.law_at(points))
        values = {name: there.get(name) for name in ("v_max", "rho_max", "wave_speed")}
        if real := problem.road if isinstance(problem, SensorProblem) else None:
            values = {"v_max": real.free_speed}
        tables = {k: (v + 0 * points[0]).tolist() for k, v in values.items() if v is not None}
        run = problem.conventions
        assert run is not None
        clock = None
        if run.origin and run.time:
            seconds = np.array(run.start / SECOND.into(None, run.time))
            clock = run.origin.shifted(seconds).shown(0).partition(" UTC")[0]
        diagram = law._diagram if isinstance(law, LWR) else None
        length = run.length or (run.units["x"][0].length if "x" in run.units else None)
        meanings = {"rho": "density", "v": "velocity"} if length and run.time else {}
        given = {name: run.units[key] for name, key in meanings.items() if key in run.units}
        units = {n: (text, unit.into(length, run.time)) for n, (unit, text) in given.items()}
        facts = length, run.time, clock, not real or real.has_density, units
        formulas = {k: text for k, text in stated.items() if k in tables and isinstance(text, str)}
        return cls(diagram, t, x, tables, getattr(law, "_heading", 1), *facts, formulas)

    def shown(self, name: str) -> tuple[str, float]:
        """Return the unit in which ``rho``, ``v`` or ``flow`` is drawn, and its size."""
        length, time = self.length_unit, self.time_unit
        own = {"rho": f"veh/{length}", "v": f"{length}/{time}", "flow": f"veh/{time}"}[name]
        unit, size = self.file_units.get(name, (own if length and time else "", 1.0))
        return unit and f" [{unit}]", size

    def speeds(self, points: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the speed and the free speed (...) at points (2, ...) with ``states`` (..., m)."""
        grid = Grid([np.array(self.t), np.array(self.x)], np.array([*self.parameters.values()]))
        local = dict(zip(self.parameters, torch.tensor(grid(points)), strict=True))
        for name, text in self.formulas.items():
            local[name] = Formula(text, ["t", "x"], Family(self.member))(*torch.tensor(points))
        if self.diagram is None:
            return states[..., 1].clip(min=0), local["v_max"].numpy()
        speed = DIAGRAMS[self.diagram](torch.tensor(states[..., 0]).clamp(min=0), **local)
        return speed.clamp(min=0).numpy(), local["v_max"].numpy()

    def on_the_clock(self, t: np.ndarray) -> list[datetime]:
        """Return the clock times of ``t``. Without a known date, the day is 1 January 1970."""
        assert self.clock is not None
        start = datetime.fromisoformat(
            self.clock if "-" in self.clock else f"1970-01-01 {self.clock}"
        )
        seconds = t / SECOND.into(None, self.time_unit)
        return [start + timedelta(seconds=round(elapsed, 3)) for elapsed in seconds.tolist()]

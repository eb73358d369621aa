"""Runs a real road on, as LWR with its learned diagram, since it has too few equations itself."""

import warnings
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from wepinn.inverse.observables import observe
from wepinn.inverse.onward import Onward
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.shooting import Estimate, Shooting
from wepinn.inverse.unknowns import with_parameters
from wepinn.problems.domain import Interval, mesh
from wepinn.problems.laws.lwr import LWR
from wepinn.problems.laws.terms import terms_of
from wepinn.problems.problem import Problem
from wepinn.traffic.direction import headed
from wepinn.traffic.law import Traffic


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

"""How a sensor problem goes into the core: its plan, its window, its network and its loss."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from wepinn.inverse.calibration import QUICK, Care, calibrate
from wepinn.inverse.loss import Sensing
from wepinn.inverse.network import KINDS
from wepinn.inverse.problem import SensorProblem
from wepinn.marching.controller import Controller
from wepinn.marching.effort import without_finish
from wepinn.marching.setup import Setup
from wepinn.problems.survey import Survey
from wepinn.recipe import Recipe
from wepinn.scaling.frame import Box, whole_box
from wepinn.scaling.laws import ScaledLaw
from wepinn.scaling.window import Window, WindowSpec
from wepinn.traffic.law import Traffic
from wepinn.traffic.road_guide import table_shape
from wepinn.traffic.scaled_traffic import ScaledTrafficLaw
from wepinn.weakform.sharding import Shard

# A road with more stations than this gets more cells, up to so many times as many.
STATIONS, MOST_REFINEMENT = 6, 4.0
FEW_STEPS = 100  # a run with fewer is only a try, and learns its law as hastily


class SensorController(Controller):
    """The starting state is unknown, so it tells nothing of fronts, waves or layers."""

    problem: SensorProblem

    def __init__(self, problem: SensorProblem, recipe: Recipe, ranks: int) -> None:
        super().__init__(problem, recipe, ranks, jumps=False)
        self.measures = self.crowds = False  # an estimate needs known faces

    def _end(self) -> float:
        return self.problem.last_time

    def propose(
        self, survey: Survey, stretch: float = 1.0, steadiness: float = 0.0
    ) -> list[WindowSpec]:
        seams = np.linspace(0, self.t_end, self.problem.windows + 1).tolist()
        return [self._spec(*times, *self._steps(1.0, 1.0)) for times in pairwise(seams)]

    def _finish(self) -> str:
        return without_finish(self.recipe, "a problem with sensors")

    def _steps(self, load: float, part: float) -> tuple[int, int]:
        return self.effort.steps(1.0)

    def _share_of_rows(self, part: float) -> float:
        return 1.0

    def _refinement(self) -> float:
        if not (isinstance(self.problem.law, Traffic) and self.recipe.is_tuned):
            return 1.0
        stations = int(self.problem.readings.stations.max()) + 1
        return min(max(stations / STATIONS, 1.0), MOST_REFINEMENT)

    @cached_property
    def _octaves(self) -> int:
        return 0

    def _is_smooth(self) -> bool:
        return False


class SensorWindow(Window):
    problem: SensorProblem

    def _fit_box(self) -> Box:
        return whole_box(self.survey)

    def _scale_law(self) -> ScaledLaw:
        if isinstance(self.problem.law, Traffic):
            return ScaledTrafficLaw(self.survey, self.frame, self.scale)
        return super()._scale_law()


def first_sensor_setup(problem: SensorProblem, recipe: Recipe, shard: Shard) -> Setup:
    if problem.unknowns and not isinstance(problem.law, Traffic):
        is_a_glance = recipe.steps * recipe.effort < FEW_STEPS
        thorough = Care(starts=round(Care.starts * max(recipe.effort, 1) ** 0.5))
        problem = problem.taught(calibrate(problem, QUICK if is_a_glance else thorough))
    controller = SensorController(problem, recipe, shard.size)
    window = SensorWindow(problem, controller.plan[0])
    architecture: dict[str, Any] | None = None
    if isinstance(problem.law, Traffic) and recipe.network.get("kind") == "branching":
        sizes = {"dimension": window.dimension, "variables": window.variables}
        shape = table_shape(problem, len(controller.plan))
        architecture = recipe.network | sizes | {"kind": "guided", "shape": shape}
    return Setup(controller, window, shard, Sensing, architecture, KINDS)

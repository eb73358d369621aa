"""How a sensor problem goes into the core: its plan, its window, its network and its loss."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from wepinn.inverse.calibration import QUICK, Care, calibrate
from wepinn.inverse.loss import Sensing, is_a_glance
from wepinn.inverse.problem import SensorProblem
from wepinn.marching.controller import Controller
from wepinn.marching.effort import without_finish
from wepinn.marching.setup import Setup
from wepinn.problems.survey import Survey
from wepinn.recipe import Recipe
from wepinn.scaling.frame import Box, whole_box
from wepinn.scaling.window import Window, WindowSpec
from wepinn.weakform.sharding import Shard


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
        return 1.0

    @cached_property
    def _octaves(self) -> int:
        return 0

    def _is_smooth(self) -> bool:
        return False


class SensorWindow(Window):
    problem: SensorProblem

    def _fit_box(self) -> Box:
        return whole_box(self.survey)


def first_sensor_setup(problem: SensorProblem, recipe: Recipe, shard: Shard) -> Setup:
    if problem.unknowns:
        thorough = Care(starts=round(Care.starts * max(recipe.effort, 1) ** 0.5))
        problem = problem.taught(calibrate(problem, QUICK if is_a_glance(recipe) else thorough))
    controller = SensorController(problem, recipe, shard.size)
    return Setup(controller, SensorWindow(problem, controller.plan[0]), shard, Sensing)

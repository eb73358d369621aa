"""How one number, ``effort``, is spent: on steps, on finer grids, and on a finish."""

import math
from dataclasses import dataclass
from typing import Any

from wepinn.errors import InputError
from wepinn.problems.problem import Problem
from wepinn.recipe import Recipe

LEAST_ITERATIONS = 12  # fewer do not make up for the change to sharp branches
# Where a finish always follows, training need only place the jumps. It takes these shares of the
# recipe's steps, and of its cells along each axis.
ON_A_LINE, IN_A_PLANE, SYSTEM_IN_A_PLANE = (0.55, 0.9), (0.18, 0.65), (0.36, 0.8)
SHORT_FINISH = {1: 33, 2: 80}  # iterations, for the recipe's steps
WEAK_SHAPING = 0.2
# For each parameter of a family: the further iterations times the variables, by dimension, and the
# shares of further training and of further width.
FAMILY_FINISH, FAMILY_TRAINING, FAMILY_WIDTH = {1: 250, 2: 150}, 0.5, 0.1
# Of the effort above 1, as powers: what goes to training before a finish, and to its boxes.
BEFORE_FINISH, TO_BOXES = 0.3, 0.3
TO_WIDTH, TO_STEPS = 0.3, 0.75  # the powers of `Effort.capacity` by which these two grow
TO_POINTS = 1 / 3  # the power of training's work that goes to points; the rest goes to steps
# By finish and dimension, the steps of training on the recipe's grid that one iteration costs.
ITERATION_COST = {"gauss_newton": {1: 9.0, 2: 1.5}, "lbfgs": {1: 83.0, 2: 83.0}}
COST_OF_BOXES = 1.4  # the power of their number with which an iteration's time grows
JACOBIAN_WEIGHTS = 20_000  # the most for which Gauss-Newton fits into memory
BOXES = {1: 650, 2: 800}  # in one iteration, for a scalar law


def chosen_finish(recipe: Recipe, jumps: bool) -> str:
    """Return the recipe's finish, with ``auto`` settled.

    That is Gauss-Newton for our branching network on the weak form, and else none.
    """
    if recipe.finish != "auto":
        return recipe.finish
    network = recipe.network
    is_ours = recipe.is_tuned and network.get("kind") == "branching" and _is_small(network)
    return "gauss_newton" if is_ours and jumps and not recipe.own_network else "none"


def _is_small(network: dict[str, Any]) -> bool:
    """Return whether a network has few enough weights for Gauss-Newton.

    Sizes that are not numbers count as large here, and are refused when the network is built.
    """
    width, depth = network.get("width"), network.get("depth")
    return (
        isinstance(width, int | float)
        and isinstance(depth, int | float)
        and width**2 * depth < JACOBIAN_WEIGHTS
    )


def without_finish(recipe: Recipe, subject: str) -> str:
    if recipe.finish not in ("auto", "none"):
        raise InputError(f"finish={recipe.finish} does not serve {subject}. Leave finish out.")
    return "none"


@dataclass(frozen=True)
class Effort:
    """Training and the finish together cost about ``amount`` times the recipe's steps.

    If ``always_finishes``, a short training on a coarse grid and a short finish take their place,
    and cost less. Data with many waves get ``detail`` times that finish, on more boxes, and a finer
    training. A family gets a longer finish, or without one a longer training. A ``capacity`` above
    1 is further effort, which buys a wider network that trains for longer.
    """

    recipe: Recipe
    problem: Problem
    finish: str
    amount: float
    always_finishes: bool = False
    detail: float = 1.0
    capacity: float = 1.0

    @property
    def dimension(self) -> int:
        return self.problem.law.dimension

    @property
    def work(self) -> float:
        """The part of the effort that goes to training, before any finish."""
        return (
            self.amount if self.finish == "none" else min(self.amount, self.amount**BEFORE_FINISH)
        )

    @property
    def finish_work(self) -> float:
        """The part of the effort that goes to the finish.

        A finish that the user has asked for gets at least half as much as training.
        """
        rest = self.amount - self.work
        return rest if self.recipe.finish in ("auto", "none") else max(rest, self.work / 2)

    @property
    def fineness(self) -> float:
        """The factor by which the cells along each axis, and the degree, grow with effort."""
        return self._coarseness * self.work ** (TO_POINTS / (1 + self.dimension))

    @property
    def spare(self) -> float:
        """The factor of the user's effort that is left for further starts and longer finishes."""
        return self.recipe.effort / (self.amount * self.capacity)

    def width(self, usual: int) -> int:
        """Return the width of the network's layers, where the user has typed none.

        A family's parameters and the ``capacity`` raise the ``usual`` width, the latter only as far
        as Gauss-Newton fits into memory.
        """
        width = round(usual * (1 + FAMILY_WIDTH * len(self.problem.family)))
        wanted = round(width * self.capacity**TO_WIDTH)
        while width < wanted and _is_small(self.recipe.network | {"width": width + 1}):
            width += 1
        return width

    def factors(self, has_thin_layers: bool) -> dict[str, float]:
        """Return the factors on the weights of the small loss terms, by name.

        The terms that shape a mixture bias the solution, so they fade as the grid grows. Before
        Gauss-Newton they need only place the jumps. They are weak if a flow ``has_thin_layers``,
        as between a strong shock and its contact, which they would merge.
        """
        if self.finish == "gauss_newton":
            is_weak = self.always_finishes and has_thin_layers
            names = "steepness", "variance", "separation", "local"
            return dict.fromkeys(names, WEAK_SHAPING if is_weak else 1.0)
        more = max(self.work, 1)
        return {"steepness": 1 / more, "variance": more**-0.5, "local": more**0.5}

    def steps(self, share: float) -> tuple[int, int]:
        """Return the steps of training and of the finish, for ``share`` of the recipe's."""
        steps = share * self.recipe.steps * self.work ** (1 - TO_POINTS)
        iterations, parameters = self.iterations(share * self.finish_work), len(self.problem.family)
        if self.always_finishes:
            steps *= self._shares[0] * self.detail**0.5 * self.capacity**TO_STEPS
            usual = self.detail * SHORT_FINISH[self.dimension]
            usual += parameters * FAMILY_FINISH[self.dimension] / len(self.problem.law.variables)
            iterations += math.ceil(share * self.work * usual)
            iterations = max(iterations, LEAST_ITERATIONS)
        else:
            steps *= 1 + FAMILY_TRAINING * parameters
            if iterations < LEAST_ITERATIONS and self.recipe.finish == "auto":
                iterations = 0
        return math.ceil(steps - 1e-6), iterations

    def iterations(self, work: float) -> int:
        """Return the iterations of the finish that cost ``work`` times the recipe's steps."""
        return 0 if self.finish == "none" else math.ceil(work * self.recipe.steps / self.cost(0, 1))

    def cost(self, steps: float, iterations: int) -> float:
        """Return the cost of ``steps`` of training and a finish, in steps on the recipe's grid."""
        training = steps * self.fineness ** (1 + self.dimension)
        if not iterations:
            return training
        is_own_grid = self.finish == "gauss_newton"
        size = self._more_boxes**COST_OF_BOXES if is_own_grid else self.work**TO_POINTS
        return training + iterations * size * ITERATION_COST[self.finish][self.dimension]

    def divide(self, total: int) -> tuple[int, int]:
        """Divide a typed ``total`` of steps between training and the finish, as `steps` does."""
        steps, finish_steps = self.steps(1.0)
        finish_steps = min(math.ceil(total * finish_steps / (steps + finish_steps)), total // 2)
        if self.always_finishes and finish_steps < LEAST_ITERATIONS:
            finish_steps = 0
        return total - finish_steps, finish_steps

    def boxes(self) -> int:
        """Return the boxes that one iteration of Gauss-Newton sees.

        Each box adds a row to the Jacobian for each variable, so a system gets fewer boxes.
        """
        variables = len(self.problem.law.variables)
        return round(BOXES[self.dimension] * self._more_boxes / variables**0.6)

    @property
    def _coarseness(self) -> float:
        return self._shares[1] * self.detail**0.5 if self.always_finishes else 1.0

    @property
    def _shares(self) -> tuple[float, float]:
        """The shares of the recipe's steps and cells that training takes before a finish.

        In 2D, only training can open the false shocks of a flux with an inflection.
        """
        if self.dimension == 1:
            return ON_A_LINE
        if self.problem.has_inflection:
            return 1.0, 1.0
        return IN_A_PLANE if len(self.problem.law.variables) == 1 else SYSTEM_IN_A_PLANE

    @property
    def _more_boxes(self) -> float:
        return (max(self.finish_work, 1) * self.detail) ** TO_BOXES

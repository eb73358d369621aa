"""How one number, ``effort``, is spent: on steps, on finer grids, and on a finish."""

import math
from dataclasses import dataclass
from typing import Any

from wepinn.errors import InputError
from wepinn.recipe import Recipe

LEAST_ITERATIONS = 12  # fewer do not make up for the change to sharp branches
SHORT_TRAINING, SHORT_FINISH = 0.65, 0.25  # of the recipe's steps, if there is always a finish
# Of the effort above 1, as powers: what goes to training before a finish, and to its boxes.
BEFORE_FINISH, TO_BOXES = 0.3, 0.3
TO_POINTS = 1 / 3  # the power of training's work that goes to points; the rest goes to steps
# The iterations of each finish that cost as much as the recipe's steps, for each thousand of those.
ITERATIONS = {"gauss_newton": 50, "lbfgs": 12}
COST_OF_BOXES = 1.4  # the power of their number with which an iteration's time grows
JACOBIAN_WEIGHTS = 20_000  # the most for which Gauss-Newton fits into memory
BOXES, BOXES_ASPECT = 760, 5.3  # for a scalar law; along x over along t


def chosen_finish(recipe: Recipe, dimension: int, jumps: bool) -> str:
    """Return the recipe's finish, with ``auto`` settled.

    That is Gauss-Newton for our branching network on the weak form in 1D, and else none.
    """
    if recipe.finish == "gauss_newton" and dimension > 1:
        raise InputError("finish=gauss_newton is for laws in one dimension. Use finish=auto.")
    if recipe.finish != "auto":
        return recipe.finish
    network = recipe.network
    is_ours = recipe.is_tuned and network.get("kind") == "branching" and _is_small(network)
    pays = is_ours and not recipe.own_network and jumps and dimension == 1
    return "gauss_newton" if pays else "none"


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

    If ``always_finishes``, part of the training gives way to a short finish at any amount.
    """

    recipe: Recipe
    dimension: int
    finish: str
    amount: float
    always_finishes: bool = False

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
        rest = self.amount - self.work + SHORT_FINISH * self.work * self.always_finishes
        return rest if self.recipe.finish in ("auto", "none") else max(rest, self.work / 2)

    @property
    def fineness(self) -> float:
        """The factor by which the cells along each axis, and the degree, grow with effort."""
        return self.work ** (TO_POINTS / (1 + self.dimension))

    def factors(self) -> dict[str, float]:
        """Return the factors on the weights of the small loss terms, by name.

        The terms that shape a mixture bias the solution, so they fade as the grid grows. Before
        Gauss-Newton they stay, since it drops them and needs them only to have placed the jumps.
        """
        more = 1.0 if self.finish == "gauss_newton" else max(self.work, 1)
        return {"steepness": 1 / more, "variance": more**-0.5, "local": more**0.5}

    def steps(self, share: float) -> tuple[int, int]:
        """Return the steps of training and of the finish, for ``share`` of the recipe's."""
        steps = share * self.recipe.steps * self.work ** (1 - TO_POINTS)
        iterations = self.iterations(share * self.finish_work)
        if self.always_finishes:
            steps, iterations = SHORT_TRAINING * steps, max(iterations, LEAST_ITERATIONS)
        elif iterations < LEAST_ITERATIONS and self.recipe.finish == "auto":
            iterations = 0
        return math.ceil(steps - 1e-6), iterations

    def iterations(self, work: float) -> int:
        """Return the iterations of the finish that cost ``work`` times the recipe's steps."""
        iterations = ITERATIONS.get(self.finish, 0) * self.recipe.steps / 1000 * work
        if self.finish == "gauss_newton":
            return math.ceil(iterations / self._more_boxes**COST_OF_BOXES)
        return math.ceil(iterations / self.work**TO_POINTS)

    def steps_like(self, iterations: int) -> float:
        """Return how many steps of training cost as much as ``iterations`` of the finish."""
        return iterations and iterations * self.recipe.steps / self.iterations(1.0)

    def divide(self, total: int) -> tuple[int, int]:
        """Divide a typed ``total`` of steps between training and the finish, as `steps` does."""
        steps, finish_steps = self.steps(1.0)
        finish_steps = min(math.ceil(total * finish_steps / (steps + finish_steps)), total // 2)
        if self.always_finishes and finish_steps < LEAST_ITERATIONS:
            finish_steps = 0
        return total - finish_steps, finish_steps

    def boxes(self, variables: int) -> tuple[int, int]:
        """Return the boxes along t and x for Gauss-Newton.

        Each box adds a row to the Jacobian for each variable, so a system gets fewer boxes.
        """
        count = BOXES * self._more_boxes / variables**0.6
        rows = round((count / BOXES_ASPECT) ** 0.5)
        return rows, round(count / rows)

    @property
    def _more_boxes(self) -> float:
        return max(self.finish_work, 1) ** TO_BOXES

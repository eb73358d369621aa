"""From a window to the network that is trained on it, and from a trained one to the next window."""

from dataclasses import asdict
from typing import Any

from torch import Tensor

from wepinn.errors import one_of
from wepinn.methods.road import table_shape
from wepinn.methods.setup import Setup
from wepinn.networks.base import Network
from wepinn.networks.field import Field, Ground
from wepinn.networks.piece import Piece
from wepinn.problems.initial.base import Profile
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.problem import Problem
from wepinn.scaling.fronts import MAX_FRONTS
from wepinn.scaling.problem import ScaledProblem, at_time
from wepinn.scaling.table import nodes, tabulated
from wepinn.scaling.window import Window
from wepinn.sensors.problem import SensorProblem
from wepinn.sensors.traffic import Traffic

# Cells along each axis of the tables that hold a seam or a bed, and of the bed as an input.
TABLE_CELLS = {1: 4096, 2: 256}
INPUT_CELLS = {1: 512, 2: 64}
# Water counts as absent below this fraction of the greatest depth in the data.
DRY = 5e-4


def facts_of(problem: ScaledProblem) -> dict[str, Any]:
    """What a network may want to know of its window."""
    return {
        "dimension": problem.dimension,
        "variables": problem.variables,
        "periodic": problem.periodic,
        "fronts": [asdict(front) for front in problem.fronts],
    }


def architecture_for(setup: Setup, differentiates: bool) -> dict[str, Any]:
    """The kind of one of our networks, and its arguments."""
    facts, architecture = facts_of(setup.problem), dict(setup.recipe.network)
    if one_of("network.kind", architecture["kind"], ("branching", "residual")) == "residual":
        if architecture.get("activation") == "auto":
            architecture["activation"] = "tanh" if differentiates else "relu"
        return architecture | {key: facts[key] for key in ("dimension", "variables")}
    if isinstance(road := setup.user_problem, SensorProblem) and isinstance(road.law, Traffic):
        shape = {"kind": "guided", "shape": table_shape(road, setup.windows)}
        return architecture | {key: facts[key] for key in ("dimension", "variables")} | shape
    if setup.windows > 1 and setup.problem.dimension == 1:
        facts["slots"] = MAX_FRONTS
    if setup.plan.octaves:
        facts["octaves"] = setup.plan.octaves
    if (problem := setup.user_problem).bed:
        heights = problem.bed(nodes(problem.intervals, INPUT_CELLS[problem.law.dimension]))
        low, high = heights.aminmax()
        facts["bed"] = ((2 * heights - low - high) / (high - low + 1e-300)).tolist()
    return architecture | facts


def piece_for(
    problem: ScaledProblem, architecture: dict[str, Any], sharp: bool, network: Network | None
) -> Piece:
    if "fronts" in architecture:
        architecture = architecture | {"fronts": facts_of(problem)["fronts"]}
    resting = [(axis, side, state.tolist()) for (axis, side), state in problem.resting.items()]
    scaling = problem.frame, problem.scale, problem.periodic
    return Piece(architecture, *scaling, sharp, resting, problem.limits(), built=network)


def ground_for(problem: Problem) -> Ground | None:
    if not isinstance(problem.law, ShallowWater):
        return None
    heights = None
    if problem.bed:
        heights = problem.bed(nodes(problem.intervals, TABLE_CELLS[problem.law.dimension])).tolist()
    return Ground(DRY * float(Window(problem).states[0].max()), problem.intervals, heights)


def end_profile(field: Field, problem: Problem) -> Profile:
    """The state with which the last window of ``field`` ends.

    Read-out jumps keep their place by conserving the mean, so the next window starts sharp.
    """
    piece = field.pieces[-1]

    def state_at(x: Tensor) -> Tensor:
        points = at_time(piece.frame.start + piece.frame.duration, x)
        states = piece.scale.decode(piece.scaled(points), field.bed(x))
        if field.ground:  # a film of water keeps its mass, and has no speed to speak of
            states[1:] = states[1:].where(states[0] > field.ground.dry, 0)
        return states

    return tabulated(state_at, problem, TABLE_CELLS[problem.law.dimension])

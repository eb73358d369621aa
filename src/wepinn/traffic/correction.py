"""Trains a small network to correct a road's estimate, so that it conserves vehicles better.

The network sees the estimate and never the readings, so a detector can be hidden from both.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import torch
from scipy.ndimage import convolve1d, gaussian_filter
from torch import Tensor
from torch.nn import functional

from wepinn.errors import InputError, whole_number
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.training import SensorController, SensorWindow
from wepinn.marching.setup import Moment, Setup
from wepinn.methods.base import AddedLoss, Terms
from wepinn.networks.base import Branches, Network
from wepinn.networks.field import NETWORKS, Kinds
from wepinn.networks.perceptron import Perceptron, coordinates
from wepinn.problems.domain import cell_centres, mesh
from wepinn.problems.survey import Survey
from wepinn.recipe import Recipe
from wepinn.scaling.frame import Frame
from wepinn.scaling.laws import ANYWHERE, Average, Balance, Place, ScaledLaw
from wepinn.scaling.states import StateScale
from wepinn.scaling.table import interpolate
from wepinn.traffic.estimator import nodes_for
from wepinn.traffic.real_road import RealRoad
from wepinn.traffic.samples import Samples
from wepinn.weakform.batch import Batch
from wepinn.weakform.sharding import Shard

GAIN = 0.05  # of the perceptron's outputs, so that its first steps do not undo the guess

ROWS = 6  # of a table: density and speed, their deviations, and two sums of lost vehicles
LATTICE = 48, 24  # the points at which the network is drawn to the estimate and to the diagram


class GuidedNetwork(Network):
    """z = guess(t, x) + perceptron(t, x, guess, hints).

    ``table`` covers the unit box, with the guess in its first rows and the hints below.
    """

    table: Tensor

    def __init__(
        self,
        dimension: int,
        variables: int,
        width: int,
        depth: int,
        branches: int,
        shape: list[int],
    ) -> None:
        super().__init__()
        if branches != 1:
            raise InputError("A road's network has one branch. Leave network.branches out.")
        hidden = [whole_number("network.width", width, 1, 1024)]
        hidden *= whole_number("network.depth", depth, 1, 64)
        self.variables = variables
        self.perceptron = Perceptron([1 + dimension + shape[0], *hidden, variables])
        self.register_buffer("table", torch.zeros(shape))
        self.restart([])

    @torch.no_grad()
    def restart(self, fronts: list[dict[str, Any]]) -> None:
        self.perceptron.reset()
        self.perceptron.layers[-1].zero_()

    def hold(self, table: Tensor) -> None:
        """Take another ``table``. It may be finer or coarser, if the weights are another run's."""
        if table.shape != self.table.shape:
            size = self.table.shape[1:]
            (table,) = functional.interpolate(
                table[None], size, mode="bilinear", align_corners=True
            )
        self.table.copy_(table)

    @torch.no_grad()
    def shrink(self, shares: Tensor) -> None:
        """Keep only these shares (m,) of the correction."""
        self.perceptron.layers[-1].mul_(shares.to(self.table)[:, None])

    def encode(self, points: Tensor) -> Tensor:
        return torch.cat([coordinates(points, periodic=False), interpolate(self.table, points)])

    def forward(self, inputs: Tensor) -> Branches:
        place, guide = inputs.split([len(inputs) - len(self.table), len(self.table)])
        correction = self.perceptron(torch.cat([place, 3 * guide]))
        return Branches.single(guide[: self.variables] + GAIN * correction)


KINDS: Kinds = {**NETWORKS, "guided": GuidedNetwork}


def first_road_setup(problem: SensorProblem, recipe: Recipe, shard: Shard) -> Setup:
    """Return the first window of a real road, whose default network is a `GuidedNetwork`."""
    controller = SensorController(problem, recipe, shard.size)
    window, architecture = RoadWindow(problem, controller.plan[0]), None
    if recipe.network.get("kind") == "branching":
        nodes = nodes_for(cast(RealRoad, problem.road).samples, controller.plan[0].stop)
        sizes = {"dimension": 1, "variables": 2, "shape": [ROWS, *nodes]}
        architecture = recipe.network | sizes | {"kind": "guided"}
    return Setup(controller, window, shard, Correcting, architecture, KINDS)


def table_of(road: RealRoad, samples: Samples, frame: Frame, scale: StateScale) -> Tensor:
    """Return the estimate (`ROWS`, t, x) of a window from these samples, in scaled states."""
    times, places = nodes_for(road.samples, frame.duration)
    t = frame.start + frame.duration * np.linspace(0, 1, times)
    x = frame.origin[0] + frame.length[0] * np.linspace(0, 1, places)
    rho, v, *deviations = road.estimate(samples, t, x)

    # The vehicles that the estimate makes or loses, summed either way in time and along the road.
    made = np.gradient(rho, t, axis=0) + road.heading * np.gradient(rho * v, x, axis=1)
    made, sums = gaussian_filter(made, (2, 1)), []
    for axis, reach in enumerate((times // 20, places // 5)):
        lags = np.arange(-3 * reach, 3 * reach + 1)
        total = convolve1d(made, np.sign(lags) * np.exp(-abs(lags) / reach), axis)
        sums.append(
            road.heading**axis * total / (4 * total.std() + 1e-6 * rho.mean() / frame.duration)
        )
    hints = [*(own / unit for own, unit in zip(deviations, scale.spread, strict=True)), *sums]
    return torch.cat(
        [scale.encode(torch.tensor(np.stack([rho, v]))), torch.tensor(np.stack(hints))]
    )


class Correcting(AddedLoss):
    """The distances from the estimate and from the diagram, beside the method's own loss."""

    table: Tensor
    lattice: Tensor

    def __init__(self, setup: Setup, mixture: bool) -> None:
        super().__init__()
        self.problem, self.weights = cast(SensorProblem, setup.user_problem), setup.recipe.loss
        self.road, self._tables = cast(RealRoad, self.problem.road), dict[Any, Tensor]()
        lattice = mesh(*(cell_centres((0, 1), count) for count in LATTICE))
        self.register_buffer("lattice", lattice, persistent=False)
        self.enter_window(setup)

    def table_for(self, frame: Frame, scale: StateScale) -> Tensor:
        """Return the `table_of` all samples, which is made only once for a window."""
        if (key := repr((frame, scale.describe()))) not in self._tables:
            self._tables[key] = table_of(self.road, self.road.samples, frame, scale)
        return self._tables[key]

    def enter_window(self, setup: Setup) -> None:
        self.window = window = setup.window
        self.register_buffer("table", self.table_for(window.frame, window.scale), persistent=False)

    def prepare(self, network: Network) -> None:
        if isinstance(network, GuidedNetwork):
            network.hold(self.table)

    def start_step(self, network: Network, moment: Moment) -> None:
        self.prepare(network)  # weights from another run come with that run's estimate

    def logged(self) -> Terms:
        return self.problem.learned.logged()

    def forward(
        self,
        network: Network,
        batch: Batch,
        moment: Moment,
        own_terms: Callable[[Batch], Terms],
        own_weights: dict[str, float],
    ) -> tuple[Terms, dict[str, Any]]:
        start, window = network(network.encode(batch.initial_points)), self.window
        balances = window.law.averaged(start.states, start.average, batch.first_place)
        terms = own_terms(batch.with_first_face([balance.density for balance in balances]))
        terms.pop("initial", None)

        points = self.lattice.clone()  # which moves, so that the network cannot fit its nodes alone
        points += (0.618 * moment.step % 1 - 0.5) / points.new_tensor(LATTICE)[:, None, None]
        z = network(network.encode(points)).mean()
        rho, v = window.scale.decode(z)
        on_diagram = self.road.law.speed(rho / self.road.lanes(window.user_points(points)))
        terms["guess"] = (z - interpolate(self.table[:2], points)).square().sum(0).mean()
        terms["diagram"] = ((v - on_diagram) / window.scale.spread[1]).square().mean()
        # A method that needs a heavy weight on its initial data needs one on the estimate too.
        data = self.weights.misfit * max(own_weights.get("initial", 1.0), 1.0)
        ours = {"guess": data * self.weights.guess, "diagram": data * self.weights.diagram}
        return terms, own_weights | ours


class RoadWindow(SensorWindow):
    """A window with the one balance of `ScaledTrafficLaw`."""

    def _scale_law(self) -> ScaledLaw:
        return ScaledTrafficLaw(self.survey, self.frame, self.scale)


class ScaledTrafficLaw(ScaledLaw):
    """The speed has no equation and the law no entropy, so their rows are zero."""

    def __init__(self, survey: Survey, frame: Frame, scale: StateScale) -> None:
        super().__init__()
        self.problem, self.scale, self.duration = survey.problem, scale, frame.duration
        self.ratio = getattr(survey.law, "_heading", 1) * frame.duration / frame.length[0]

    def averaged(
        self, z: Tensor, average: Average, place: Place = ANYWHERE, with_entropy: bool = True
    ) -> list[Balance]:
        rho, v = state = self.scale.decode(z)
        (usual_rho, usual_v), unit = self.scale.centre, self.scale.spread[0]
        density = (rho - usual_rho) / unit
        flux = (rho * v - usual_rho * usual_v) * self.ratio / unit
        source = place.source(self.problem, state)
        source = None if source is None else torch.stack([source[0] * self.duration / unit, 0 * v])
        vehicles = Balance(torch.stack([density, 0 * v]), [torch.stack([flux, 0 * v])], source)
        vehicles = vehicles.map(average)
        return [vehicles, vehicles.map(lambda rows: rows[1:])][: 1 + with_entropy]

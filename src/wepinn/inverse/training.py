"""How a sensor problem is trained: its misfit to the readings, its loss, plan and windows."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from wepinn.inverse.calibration import QUICK, Care, best_fit, calibrate
from wepinn.inverse.observables import observe
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.readings import MOMENTS
from wepinn.marching.controller import Controller
from wepinn.marching.effort import without_finish
from wepinn.marching.setup import Moment, Setup
from wepinn.methods.base import AddedLoss, Terms
from wepinn.networks.base import Branches, Network
from wepinn.problems.domain import cell_centres, mesh
from wepinn.problems.survey import Survey
from wepinn.recipe import Recipe
from wepinn.scaling.frame import Box, whole_box
from wepinn.scaling.table import interpolate, nodes
from wepinn.scaling.window import Window, WindowSpec
from wepinn.weakform.batch import Batch
from wepinn.weakform.sharding import Shard

READINGS_PER_STEP = 2048
# The distance, in ranges of a quantity, beyond which a misfit counts in proportion, not squared.
FIRST_KNEE, LAST_KNEE = 0.3, 0.05

Weights = dict[str, float]

# Fractions of a window's training.
PHYSICS_IN_FULL, REVEAL = 0.5, 0.7
FIRST_PHYSICS = 0.01
# Readings allow a mixture of all the shocks that they cannot tell apart. This makes it choose.
LAST_VARIANCE = 20.0
# The lattice on which priors are taken, and the bends in time and in the first state that are free.
LATTICE = 48, 24
GENTLE_IN_TIME, GENTLE_AT_START = 4.0, 40.0
BOUNDS_WEIGHT = 1 / 3  # relative to the misfit
FIT_KNEE = 0.01
FEW_STEPS = 100


class Misfit(nn.Module):
    """The readings are shuffled, so that a step can take a slice of a long record."""

    points: Tensor  # in the unit box: (2, moment, n)
    kinds: Tensor
    values: Tensor
    units: Tensor  # the range of each reading's quantity
    shown: Tensor  # 0 for a reading that is held out, and else 1
    coefficients: Tensor | None

    def __init__(self, problem: SensorProblem, setup: Setup) -> None:
        super().__init__()
        frame, readings = setup.window.frame, problem.readings
        self.problem, self.scale, self.names = problem, setup.window.scale, readings.names
        elapsed = (readings.t - frame.start) / frame.duration
        (rows,) = np.nonzero(abs(elapsed - 0.5) <= 0.5 + 1e-9)
        self.rows = np.random.default_rng(0).permutation(rows)
        own, hidden = readings[self.rows], self.rows[problem.held_out[self.rows]]
        self.slots = torch.tensor(np.cumsum(problem.held_out)[hidden] - 1)
        """Where this window's held-out readings stand among all that are held out."""
        points = own.moments(frame.start, frame.start + frame.duration).points
        points = points.unflatten(1, (MOMENTS if own.period else 1, len(own)))
        tensors = {
            "points": frame.to_unit(points),
            "kinds": torch.tensor(own.kinds),
            "values": torch.tensor(own.values),
            "units": self._ranges(problem)[own.kinds],
            "shown": torch.tensor(~problem.held_out[self.rows]).double(),
            "coefficients": problem.coefficients(points) if problem.coefficients else None,
        }
        for name, tensor in tensors.items():
            self.register_buffer(name, tensor, persistent=False)

    def part(self, step: int) -> slice:
        parts = max(-(-len(self.rows) // READINGS_PER_STEP), 1)
        return slice(step % parts, None, parts)

    def predict(self, branches: Branches, part: slice | Tensor) -> Tensor:
        """Return what the sensors would read: the mean over the branches and the moments."""
        values = None if self.coefficients is None else self.coefficients[..., part]
        offset = values[0] if values is not None and self.problem.offset else None
        law = self.problem.coefficients.law_with(values)
        quantities = observe(law, self.scale.decode(branches.states, offset))
        means = branches.average(torch.stack([quantities[name] for name in self.names]))
        return means.mean(1).gather(0, self.kinds[None, part])[0]

    def forward(self, branches: Branches, part: slice, progress: float, whole: bool) -> Tensor:
        """Return the mean of Charbonnier's loss, which is a square for small misfits.

        Only with ``whole`` do the held-out readings count.
        """
        misfits = (self.predict(branches, part) - self.values[part]) / self.units[part]
        knee = FIRST_KNEE * (LAST_KNEE / FIRST_KNEE) ** min(2 * progress, 1)
        losses = 2 * knee**2 * ((1 + (misfits / knee).square()).sqrt() - 1)
        return (losses if whole else losses * self.shown[part]).sum() / max(len(losses), 1)

    def _ranges(self, problem: SensorProblem) -> Tensor:
        """Return each quantity's range over its readings, or that expected if it is wider."""
        line = torch.linspace(-0.5, 0.5, 9, dtype=torch.float64)
        law = problem.law_at(problem.readings.points[:, :1])
        expected = observe(law, self.scale.decode(line.expand(len(self.scale.centre), -1)))
        ranges = []
        for name in self.names:
            values = problem.readings.despiked.of(name).values
            measured = np.ptp(values) if len(values) else 0.0
            ranges.append(max(measured, float(expected[name].max() - expected[name].min()) / 2))
        return torch.tensor([size or 1.0 for size in ranges], dtype=torch.float64)


def is_a_glance(recipe: Recipe) -> bool:
    """Return whether a run is only a try, which should spend no time on finite volumes either."""
    return recipe.steps * recipe.effort < FEW_STEPS


class Sensing(AddedLoss):
    """The misfit to the readings, and priors for what they leave open.

    The first face of every window carries the network's own state. Initial data, or the end of the
    window before, only draw that state towards them, as readings do.
    """

    foretold: Tensor  # what the network made of each held-out reading, before it saw them
    lattice: Tensor
    fitted: Tensor  # the `best_fit`, on the unit box

    def __init__(self, setup: Setup, mixture: bool) -> None:
        super().__init__()
        problem = cast(SensorProblem, setup.user_problem)
        self.problem, self.weights, self.mixture = problem, setup.recipe.loss, mixture
        self.effort = max(setup.recipe.effort, 1.0)
        self.fit = None if is_a_glance(setup.recipe) else best_fit(problem)
        self.register_buffer("foretold", torch.full((int(problem.held_out.sum()),), torch.nan))
        lattice = mesh(*(cell_centres((0, 1), count) for count in LATTICE))
        self.register_buffer("lattice", lattice, persistent=False)
        self.enter_window(setup)

    def enter_window(self, setup: Setup) -> None:
        self.scaled, self.misfit = setup.window, Misfit(self.problem, setup)
        if self.fit:
            points = self.scaled.frame.from_unit(nodes([(0, 1)] * 2, 512))
            offset = self.problem.offset
            states = torch.tensor(self.fit.at(*points.numpy())).movedim(-1, 0)
            fitted = self.scaled.scale.encode(states, offset(points[1:]) if offset else None)
            self.register_buffer("fitted", fitted, persistent=False)

    def start_step(self, network: Network, moment: Moment) -> None:
        if moment.progress >= REVEAL and self.foretold[self.misfit.slots].isnan().any():
            self._foretell(network)

    def logged(self) -> Terms:
        return self.problem.learned.logged()

    def forward(
        self,
        network: Network,
        batch: Batch,
        moment: Moment,
        own_terms: Callable[[Batch], Terms],
        own_weights: Weights,
    ) -> tuple[Terms, dict[str, Any]]:
        progress, part = moment.progress, self.misfit.part(moment.step)
        lattice = self.lattice.clone()
        lattice[1] += (0.618 * moment.step % 1 - 0.5) / LATTICE[1]
        places = batch.initial_points, self.misfit.points[..., part], lattice
        start, at_sensors, inside = _evaluate(network, places)
        start = start if self.mixture else start.merged()
        balances = self.scaled.law.averaged(start.states, start.average, batch.first_place)

        terms = own_terms(batch.with_first_face([balance.density for balance in balances]))
        ramp = FIRST_PHYSICS ** max(1 - progress / PHYSICS_IN_FULL, 0)
        weights = {name: ramp * w for name, w in (dict.fromkeys(terms, 1.0) | own_weights).items()}
        if "variance" in terms:
            weights["variance"] *= 1 + LAST_VARIANCE * progress**3

        # A method that needs a heavy weight on its initial data needs one on readings too.
        data = self.weights.misfit * max(own_weights.get("initial", 1.0), 1.0)
        data /= self.effort  # or more steps would go to bending the law towards the noise
        has_start = self.problem.knows_initial or moment.window > 0
        if not has_start:
            terms.pop("initial", None)
        terms["misfit"] = self.misfit(at_sensors, part, progress, whole=progress >= REVEAL)
        weights |= {name: data for name in ("initial", "misfit") if name in terms}
        priors = self._priors(None if has_start else start, inside)
        if self.fit:  # which has seen the held-out readings
            distance = self._from_fit(batch.initial_points, start) + self._from_fit(lattice, inside)
            priors["guess"] = (progress >= REVEAL) * distance
        shares = {"bounds": BOUNDS_WEIGHT, **vars(self.weights)}
        return terms | priors, weights | {name: data * shares[name] for name in priors}

    @torch.no_grad()
    def _foretell(self, network: Network) -> None:
        misfit = self.misfit
        with network.evaluating():
            (hidden,) = (misfit.shown == 0).nonzero(as_tuple=True)
            branches = network(network.encode(misfit.points[..., hidden]))
            self.foretold[misfit.slots] = misfit.predict(branches, hidden).to(self.foretold)

    def forecasts(self, network: Network) -> np.ndarray:
        """Return estimates of the held-out readings, with NaN in windows not yet trained."""
        if self.foretold[self.misfit.slots].isnan().any():  # training has stopped early
            self._foretell(network)
            values = self.foretold.double().cpu().numpy().copy()
            self.foretold[self.misfit.slots] = torch.nan
            return values
        return self.foretold.double().cpu().numpy()

    def _priors(self, start: Branches | None, inside: Branches) -> Terms:
        """Return terms that keep states in range and smooth, so that noise is not taken for waves.

        The logarithm lets a few sharp bends through. Jumps are free, being between branches.
        """
        bends = inside.states.diff(n=2, dim=2) * LATTICE[0] ** 2 / GENTLE_IN_TIME
        bending = (inside.weights[:, 1:-1].detach() * bends.square().log1p()).sum((0, 1)).mean()
        if start is not None:
            first = start.mean()
            first = torch.cat([first, first[:, :2]], 1) if self.scaled.periodic else first[:, 1:-1]
            bends = first.diff(n=2) * first.shape[1] ** 2 / GENTLE_AT_START
            bending = bending + bends.square().log1p().sum(0).mean()
        if self.scaled.variables > 1:  # whose states may well leave the range of the readings
            return {"bending": bending}
        return {"bending": bending, "bounds": (inside.states.abs() - 0.5).relu().square().mean()}

    def _from_fit(self, points: Tensor, branches: Branches) -> Tensor:
        """Charbonnier's loss, so that the fit's blurred shocks count for little."""
        misses = (branches.mean() - interpolate(self.fitted, points)) / FIT_KNEE
        return 2 * FIT_KNEE**2 * ((1 + misses.square()).sqrt() - 1).sum(0).mean()


def _evaluate(network: Network, places: tuple[Tensor, ...]) -> list[Branches]:
    """Return the branches at several sets of points (2, ...), from one pass."""
    flat = [points.flatten(1) for points in places]
    branches = network(network.encode(torch.cat(flat, 1)))
    parts = zip(*(rows.split([f.shape[1] for f in flat], -1) for rows in branches), strict=True)
    return [
        Branches(*(rows.unflatten(-1, points.shape[1:]) for rows in part))
        for part, points in zip(parts, places, strict=True)
    ]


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

"""What sensors add to the loss of any method."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from wepinn.inverse.best_fit import best_fit
from wepinn.inverse.misfit import Misfit
from wepinn.inverse.problem import SensorProblem
from wepinn.marching.setup import Moment, Setup
from wepinn.methods.base import AddedLoss, Terms
from wepinn.networks.base import Branches, Network
from wepinn.problems.domain import cell_centres, mesh
from wepinn.recipe import Recipe
from wepinn.scaling.table import interpolate, nodes
from wepinn.weakform.batch import Batch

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
            points, offset = (
                self.scaled.frame.from_unit(nodes([(0, 1)] * 2, 512)),
                self.problem.offset,
            )
            states = torch.tensor(self.fit.at(*points.numpy())).movedim(-1, 0)
            fitted = self.scaled.scale.encode(states, offset(points[1:]) if offset else None)
            self.register_buffer("fitted", fitted, persistent=False)

    def start_step(self, network: Network, moment: Moment) -> None:
        if moment.progress >= REVEAL and self.foretold[self.misfit.slots].isnan().any():
            self._foretell(network)

    def logged(self) -> Terms:
        return {f"parameters/{k}": torch.tensor(v) for k, v in self.problem.learned.numbers.items()}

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
        """Of the held-out readings; NaN for those in windows that training has not come to."""
        if self.foretold[self.misfit.slots].isnan().any():  # training has stopped early
            self._foretell(network)
            values = self.foretold.double().cpu().numpy().copy()
            self.foretold[self.misfit.slots] = torch.nan
            return values
        return self.foretold.double().cpu().numpy()

    def _priors(self, start: Branches | None, inside: Branches) -> Terms:
        """States keep to their range, and bend little, so that noise is not taken for waves.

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
    """The branches at several sets of points (2, ...), from one pass."""
    flat = [points.flatten(1) for points in places]
    branches = network(network.encode(torch.cat(flat, 1)))
    parts = zip(*(rows.split([f.shape[1] for f in flat], -1) for rows in branches), strict=True)
    return [
        Branches(*(rows.unflatten(-1, points.shape[1:]) for rows in part))
        for part, points in zip(parts, places, strict=True)
    ]

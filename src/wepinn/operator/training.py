"""Trains a `RayNetwork` on the weak and entropy losses of random profiles."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn

from wepinn.errors import InputError, finite_number, warn, whole_number
from wepinn.marching.controller import DECAYS, Controller
from wepinn.marching.effort import without_finish
from wepinn.marching.marcher import Marcher
from wepinn.marching.optimizers import build_optimizer
from wepinn.marching.setup import HeadStart, Setup
from wepinn.marching.time_scales import decay_time
from wepinn.methods.base import Method
from wepinn.networks.field import Field
from wepinn.networks.own import OwnNetwork
from wepinn.operator.hops import SPAN, Cells, HopField, RayNetwork
from wepinn.operator.unit_flux import UnitFlux, data_range
from wepinn.problems.domain import column
from wepinn.problems.problem import Problem
from wepinn.problems.survey import Survey
from wepinn.recipe import Recipe
from wepinn.scaling.laws import Balance
from wepinn.seeding import seeded
from wepinn.weakform import grids
from wepinn.weakform.residual import WeakResidual, damping
from wepinn.weakform.test_functions import Basis, bumps, cosines, sines_and_cosines

# The box is periodic and lasts one hop, in which waves spread over this share of it.
REACH = 0.5
HOP_CELLS = round(SPAN / REACH)
DATA_CELLS = 16 * HOP_CELLS
GRID, SHIFTS = [6, 40], 12
LEVELS = 4


class Draw(NamedTuple):
    """One step's share of profiles (p, DATA_CELLS), its levels c for |z - c|, and its grid."""

    profiles: Tensor
    levels: Tensor
    shift: Tensor


class BoxResidual(nn.Module):
    """The weak residual of fields (k, t, x) on the grid, between faces (k, DATA_CELLS)."""

    def __init__(self, families: list[Basis], shifted: list[grids.Grid]) -> None:
        super().__init__()
        self.inside = WeakResidual(families, shifted)
        fine = grids.Grid((grids.cells(1, periodic=False), grids.cells(DATA_CELLS, periodic=False)))
        self.faces = WeakResidual(families, [fine])

    def forward(self, density: Tensor, flux: Tensor, faces: Tensor, shift: Tensor) -> Tensor:
        inside = self.inside(Balance(density, [REACH * flux]), shift)
        return inside + self.faces.across(faces[0], 0, 0) + self.faces.across(faces[1], 0, 1)


class OneWindow(Controller):
    """Hops take the place of windows."""

    def __init__(self, problem: Problem, recipe: Recipe, ranks: int, jumps: bool) -> None:
        """It has no grid to refine, so all of the effort goes to steps."""
        steps = recipe.steps if recipe.steps_are_total else math.ceil(recipe.effort * recipe.steps)
        without_finish(recipe, "method=operator")
        plain = replace(recipe, steps=steps, effort=1.0, grid=replace(recipe.grid, windows=1))
        super().__init__(problem, plain, ranks, jumps=False)
        self.recipe, self.crowds = recipe, False


class OperatorMarcher(Marcher):
    method: "RayTraining"

    @property
    def field(self) -> Field:
        return cast(Field, self.method.hops)

    @property
    def planned_steps(self) -> int:
        return 0 if self.method.is_trained else super().planned_steps

    def start_from(self, field: Field, done: int = 0, progress: float = 1.0) -> None:
        self.method.network.load_state_dict(field.network.state_dict())
        self.head_start = HeadStart(min(done, self.planned_steps - 1), progress)

    def restore(self, state: dict[str, Any], weights: dict[str, Tensor]) -> None:
        self.head_start = HeadStart(*state["head_start"])

    def rebuilt(self, description: dict[str, Any], weights: dict[str, Tensor]) -> Field:
        return cast(Field, HopField.from_description(description, weights))

    def set_steps(self, total: int) -> None:
        if self.method.is_trained:
            raise InputError("method.load skips training, so leave the Trainer's limits out.")
        super().set_steps(total)


class RayTraining(Method):
    """The problem gives only its flux and its range. The data enter when the field is asked.

    The rays' mixture fills the box, and the result of a hop is its last face, so the one residual
    trains both. Kruzhkov's entropies, at levels drawn anew each step, serve any flux.
    """

    name = "operator"
    unread_setting_groups = (
        "basis",
        "entropy",
        "grid",
        "loss",
        "network",
        "weighting",
        "method.fronts",
    )
    controller_type, marcher_type = OneWindow, OperatorMarcher
    network: RayNetwork
    points: Tensor  # (shift, 2, t, x)
    damping: Tensor

    def __init__(
        self,
        setup: Setup,
        trained: RayNetwork | None,
        span: Sequence[float] | None,
        cells: int | None,
        profiles: int,
    ) -> None:
        problem, recipe = setup.user_problem, setup.recipe
        self.is_trained = trained is not None
        with seeded(recipe.seed):
            extremes = data_range(problem)
            if span is not None:
                extremes = _checked(span)
            network = trained or RayNetwork(UnitFlux.of(problem.law, *extremes))
        self.hops = HopField.of(network, problem, cells)
        self.profiles = whole_number("method.profiles", profiles, 1, 1024)
        super().__init__(setup)
        forms = {recipe.network["kind"], recipe.basis.kind, recipe.grid.quadrature}
        forms |= {recipe.weighting.form, recipe.entropy.tests}
        if others := sorted(forms - {"branching", "trig", "cells", "damped", "bumps"}):
            warn(f"method=operator has its own network and loss, and ignores {', '.join(others)}.")
        shifted = [grids.shifted_grid(GRID, True, index) for index in range(SHIFTS)]
        waves: list[Basis] = [cosines(GRID[0] // 2 + 1), sines_and_cosines(GRID[1] // 3)]
        self.weak = BoxResidual(waves, shifted)
        self.entropy = BoxResidual(bumps([count // 2 for count in GRID], True), shifted)
        points = torch.stack([grid.points()[:, :-1] for grid in shifted])
        self.register_buffer("points", points, persistent=False)
        self.register_buffer("damping", damping(waves, 0.5), persistent=False)

    @property
    def window_seams(self) -> list[float]:
        """The seams of the windows in which the error of the hops is estimated."""
        return estimated_seams(self.user_problem)

    @property
    def points_per_step(self) -> int:
        return self.profiles * self.points[0, 0].numel()

    def batch_at(self, step: int) -> Any:
        """Return a batch that depends on the seed and the step alone, so that runs resume."""
        rng = np.random.default_rng([self.recipe.seed, step])
        profiles = np.stack([random_profile(rng) for _ in range(self.profiles)])
        own = torch.tensor(
            profiles[self.window_setup.shard.rows(self.profiles)], device=self.points.device
        )
        levels = torch.tensor(rng.uniform(-0.45, 0.45, LEVELS)).to(self.points)
        return Draw(own, levels, torch.tensor([step % SHIFTS], device=own.device))

    def loss_terms(self, batch: Any) -> dict[str, Tensor]:
        profiles, levels, shift = cast(Draw, batch)
        data, (t, x) = Cells(profiles, 0.0, 1 / DATA_CELLS), self.points[shift][0].double()
        rays = self.network(data.around(x, REACH * t))
        hop = data.resampled(HOP_CELLS).hop(self.network, 0, HOP_CELLS, sharpness=1.0)
        last = hop.repeat_interleave(DATA_CELLS // HOP_CELLS, 1)
        faces = torch.stack([profiles, last]).to(levels)
        mean = rays.average(rays.states)
        weak = self.weak(mean, rays.average(rays.fluxes), faces, shift)

        c = column(levels, rays.states[None])
        signs = (rays.states.detach() - c).sign() / 4
        entropy = self.entropy(
            rays.average(signs * (rays.states - c)).flatten(0, 1),
            rays.average(signs * (rays.fluxes - self.network.flux(c))).flatten(0, 1),
            (faces[:, None] - levels[:, None, None]).abs().flatten(1, 2) / 4,
            shift,
        )
        sums = {
            "weak": (self.damping * weak.square()).sum(),
            "entropy": torch.relu(-entropy).square().sum(),
            "variance": rays.average((rays.states - mean.detach()).square()).mean((1, 2)).sum(),
        }
        return {
            name: self.window_setup.shard.sum(part) / self.profiles for name, part in sums.items()
        }

    def loss_weights(self, progress: float) -> dict[str, float]:
        return {"entropy": 200.0, "variance": 0.4 * progress}

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """The gates are steep, so they take half the rate that suits our other networks."""
        settings = replace(self.recipe.optimizer, lr=self.recipe.optimizer.lr / 2)
        return build_optimizer(list(self.network.parameters()), settings)

    def _install_network(self, own: OwnNetwork | None) -> None:
        if own:
            raise InputError("method=operator has a network of its own. Leave network out.")
        nn.Module.__setattr__(self, "network", self.hops.network)
        self._make_batches()

    def _make_batches(self) -> None:
        """Profiles are drawn step by step, and the ranks share them out."""
        if (devices := self.window_setup.shard.size) > self.profiles:
            raise InputError(
                f"{self.profiles} profiles are too few for {devices} devices. "
                "Raise method.profiles."
            )


def estimated_seams(problem: Problem) -> list[float]:
    """Windows that double in length from some times of decay on, since shocks fade like 1 / t."""
    first, t_end = DECAYS * decay_time(Survey(problem)), problem.domain.t_end
    halvings = max(round(math.log2(t_end / min(first, t_end))), 0)
    return [0.0, *(t_end / 2**count for count in range(halvings, -1, -1))]


def random_profile(rng: np.random.Generator) -> np.ndarray:
    """Steps, waves or both, over a random part of [-1/2, 1/2]."""
    x = (np.arange(DATA_CELLS) + 0.5) / DATA_CELLS
    pieces = rng.integers(2, 6)
    breaks = np.sort(rng.uniform(size=pieces))
    if rng.uniform() < 0.5:  # as after a hop
        breaks = np.round(breaks * HOP_CELLS) / HOP_CELLS
    z = rng.uniform(-1, 1, pieces)[np.searchsorted(breaks, x) % pieces] * (rng.uniform() < 0.85)
    if rng.uniform() < 0.6 or np.ptp(z) == 0:
        k = np.arange(1, 4)[:, None]
        waves = np.sin(2 * np.pi * (k * x + rng.uniform(size=k.shape)))
        z = z + rng.uniform() * (rng.normal(size=k.shape) / k**1.5 * waves).sum(0)
    amplitude = min(rng.uniform(0.1, 1.3), 1)
    return amplitude * (z - z.min()) / np.ptp(z) + rng.uniform() * (1 - amplitude) - 0.5


def _checked(span: Sequence[float]) -> tuple[float, float]:
    if not isinstance(span, list | tuple) or len(span) != 2:
        raise InputError(f"method.range must be [low, high], not {span!r}.")
    low = finite_number("method.range", span[0])
    return low, finite_number("The upper end of method.range", span[1], above=low)

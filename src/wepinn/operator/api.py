"""A trained operator, which answers new initial data with no training, and its method."""

from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from wepinn.errors import InputError, finite_number, one_of
from wepinn.marching.estimate import estimate_error
from wepinn.marching.setup import Setup
from wepinn.networks.field import Field
from wepinn.operator.hops import Cells, HopField, RayNetwork
from wepinn.operator.training import RayTraining, estimated_seams
from wepinn.operator.unit_flux import check_law
from wepinn.problems.checks import MAX_CROSSINGS
from wepinn.problems.domain import Domain
from wepinn.problems.laws.base import Law
from wepinn.problems.problem import Problem
from wepinn.solution.layout import Layout
from wepinn.solution.solution import Solution, field_of
from wepinn.training.arithmetic import cpu_tuning
from wepinn.training.scoring import Scorer


class Operator:
    """An operator is the network of a ``method=operator`` solution, apart from its data."""

    def __init__(self, solution: Solution) -> None:
        field: object = field_of(solution) if isinstance(solution, Solution) else None
        if not isinstance(field, HopField):
            raise InputError("That is no solution from method=operator, so it holds no operator.")
        self.network: RayNetwork = deepcopy(field.network).cpu().requires_grad_(False)

    @classmethod
    def load(cls, path: str | Path) -> "Operator":
        """Read a run folder, a solution's file or a checkpoint. No code in it is run."""
        return cls(Solution.load(Path(str(path)).expanduser()))

    def __call__(
        self, problem: Problem, *, cells: int | None = None, check: bool = True
    ) -> Solution:
        """Solve ``problem``. ``check`` adds the reference and the verdict, which are slow."""
        if not isinstance(problem, Problem):
            raise InputError("Pass a wepinn.Problem. For profiles, use operator.evolve.")
        field = cast(Field, HopField.of(self.network, problem, cells))
        if not check:
            return Solution(field, Layout.of(problem))
        with cpu_tuning(threads=1):
            scorer = Scorer(problem, {"reference": {"kind": "auto"}})
            return scorer.judged(field, estimate_error(problem, field, estimated_seams(problem)))

    def evolve(
        self,
        profiles: Tensor | ArrayLike,
        t: float,
        *,
        x: Sequence[float | str] = (0.0, 1.0),
        boundary: str = "periodic",
        law: Law | None = None,
        cells: int | None = None,
    ) -> Tensor:
        """Map averages (..., n) over equal cells of ``x`` to those at time t, differentiably.

        ``boundary`` is ``periodic`` or ``outflow``, and ``law`` is by default the training's.
        """
        given, (start, end) = _as_profiles(profiles), Domain(x).x
        if finite_number("t", t) < 0:
            raise InputError(f"t must not be negative, and is {t}.")
        if law is not None:
            check_law(law)
        periodic = one_of("boundary", boundary, ("periodic", "outflow")) == "periodic"
        ends: list[float | None] | None = None if periodic else [None, None]
        rows = given.reshape(-1, given.shape[-1]).cpu().double()
        low, high = map(float, rows.detach().aminmax())
        units = self.network.unit_flux.units_for(law, low, high)
        crossings = units.speed * t / (end - start)
        if self.network.unit_flux.table is None:  # its hops shrink and grow with the data
            crossings *= (high - low) / abs(units.spread)
        if crossings > MAX_CROSSINGS:
            raise InputError(
                f"Waves would cross the domain {crossings:.3g} times, and the limit is "
                f"{MAX_CROSSINGS}. Check the units of x and t."
            )
        data = (Cells(row, start, (end - start) / len(row), ends) for row in rows)
        states = [HopField(self.network, one, units, cells).averages(t) for one in data]
        return torch.stack(states).view(given.shape).to(given)


class OperatorMethod(RayTraining):
    """Trains an operator or, with ``load``, takes a trained one and no steps."""

    name = "operator"

    def __init__(
        self,
        setup: Setup,
        load: str | Path | None = None,
        range: Sequence[float] | None = None,
        cells: int | None = None,
        profiles: int = 6,
    ) -> None:
        trained = None
        if load is not None:
            if (
                range is not None
                or setup.recipe.steps_are_total
                or setup.recipe.config.get("init_from")
            ):
                raise InputError(
                    "method.load skips training, so leave out method.range, trainer.max_steps and "
                    "init_from. To train on, use init_from in place of method.load."
                )
            try:
                trained = Operator.load(load).network.requires_grad_()
            except InputError as error:
                raise InputError(f"Cannot use method.load={load}. {error}") from None
        super().__init__(setup, trained, range, cells, profiles)


def _as_profiles(profiles: Tensor | ArrayLike) -> Tensor:
    try:
        given = (
            profiles if isinstance(profiles, Tensor) else torch.tensor(np.array(profiles, float))
        )
    except (TypeError, ValueError):
        raise InputError("The profiles must be numbers, with shape (..., cells).") from None
    if given.ndim == 0 or given.shape[-1] < 2 or given.numel() == 0:
        raise InputError(
            f"The profiles have shape {tuple(given.shape)}. Give at least one, with two or more "
            "cells along the last axis."
        )
    if given.is_complex() or not given.isfinite().all():
        raise InputError("The profiles must be real and finite.")
    return given if given.is_floating_point() else given.double()

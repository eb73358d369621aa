"""The one place where a trained method meets the reference solution."""

import warnings
from copy import deepcopy
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from wepinn.console import quiet
from wepinn.inverse.judging import judge
from wepinn.inverse.training import Sensing
from wepinn.marching.estimate import Estimate, estimate_error
from wepinn.methods.base import Method
from wepinn.methods.weak_losses import WeakLoss
from wepinn.networks.field import Field
from wepinn.problems.members import scored_shares
from wepinn.problems.problem import Problem
from wepinn.reference.choice import known_axes, reference_solution
from wepinn.reference.ends import warn_if_waves_reach_ends
from wepinn.reference.finite_volume import default_cells
from wepinn.solution.layout import Layout
from wepinn.solution.metrics import may_be_constant
from wepinn.solution.solution import Solution
from wepinn.solution.verdict import ESTIMATE
from wepinn.traffic.correction import Correcting
from wepinn.traffic.judging import judge_road

# Less than these is too little for the default network and loss.
FEW_STEPS, LOW_DEGREE = 400, 16
FALSE_JUMP = 0.02  # a relative violation of the entropy condition


def advice(estimate: Estimate, method: Method, steps: int) -> str:
    """Return the likeliest cause of a large error after ``steps``, and what to do about it."""
    recipe, controller = method.recipe, method.marcher.controller
    windows, natural = len(method.window_seams) - 1, len(controller.propose(controller.survey))
    figures, has_basis = estimate.figures, any(isinstance(m, WeakLoss) for m in method.modules())
    if steps < method.planned_steps:
        return "Training stopped before its end. Let it finish, or train on with init_from."
    if not isinstance(method.field, Field):
        return "Train the operator for longer, or solve this problem by itself with method=wepinn."
    if has_basis and "basis.degree" in recipe.typed and recipe.basis.degree < LOW_DEGREE:
        return (
            f"basis.degree={recipe.basis.degree} sees only long waves. Raise it, or leave it out."
        )
    if method.differentiates and not has_basis and not method.problem.spec.smooth:
        return f"{method.name} differentiates its network, which smears jumps. Try method=wepinn."
    if steps < windows * FEW_STEPS:
        fix = (
            "Leave trainer.max_steps out, or raise it."
            if recipe.steps_are_total
            else "Use recipe=fast and effort=1, or more."
        )
        return f"{steps:,} steps are too few. {fix}"
    if not method.knows_entropy and figures["relative_entropy_violation"] > FALSE_JUMP:
        return "Without the entropy loss, a jump can stand where a fan belongs. Try method=wepinn."
    if windows < natural and not controller.chooses_windows:
        return f"The data call for {natural} windows, not {windows}. Set grid.windows=auto."
    if not (method.mixture or method.problem.spec.smooth):
        return f"{method.name} has a smooth solution, which smears jumps. Try method=wepinn."
    if getattr(method.network, "branches", 1) == 1 and not method.problem.spec.smooth:
        return "A network with one branch cannot jump. Try network=branching."
    if not (controller.acts and method.marcher.measures):
        return "These settings fix the plan. Without them, WEPINN trains again where it errs."
    return (
        "The waves there are too fine, or too many, for this network. "
        f"Try effort={4 * recipe.effort:g}, or more network.branches."
    )


def _place(estimate: Estimate) -> str:
    name = max(estimate.over_variation, key=estimate.over_variation.__getitem__)
    where = ", ".join(f"{a} = {v:.3g}" for a, v in zip("txy", estimate.places[name], strict=False))
    return f"The estimated error is greatest in {name}, and grows fastest near {where}."


class Scorer:
    """Holds the reference, which the method never sees, and turns a method into a `Solution`."""

    def __init__(self, problem: Problem, config: dict[str, Any]) -> None:
        self.layout = Layout.of(problem)
        if not problem.has_sensors and (known := known_axes(problem, **config["reference"])):
            self.layout = self.layout.on_points_of(known)
        times, axes = self.layout.grid()
        reference = reference_solution(problem.truth or problem, times, axes, **config["reference"])
        if not problem.has_sensors:
            warn_if_waves_reach_ends(problem, times, axes, reference)
        self.problem, self.settings = problem, config["reference"]
        self.cells = reference.cells if reference else None
        self.reference_name = reference.name if reference else None
        self.reference = reference.values.movedim(0, -1).numpy() if reference else None
        count = scored_shares(len(problem.family), len(axes)).shape[1] if problem.family else 0
        alike = {
            "reference": self.settings
            | {"cells": self.settings.get("cells") or default_cells(problem)}
        }
        with warnings.catch_warnings(action="ignore"), quiet():  # the central member has said it
            self.members = [Scorer(member.problem, alike) for member in problem.members[:count]]
        """Of a family, the scorers of the members that stand for it."""

    def noise(self, field: Field) -> dict[str, float]:
        """Return the reference's own mean error, for each variable that may be constant.

        That of a numerical one is its distance from one on half as many cells.
        """
        if self.reference is None or len(self.layout.names) == 1:
            return {}
        rows, spreads = np.moveaxis(self.reference, -1, 0), field.pieces[0].scale.spread
        flat = [
            i for i, pair in enumerate(zip(rows, spreads, strict=True)) if may_be_constant(*pair)
        ]
        other = rows
        if flat and self.cells:
            coarser = self.settings | {"cells": max(self.cells // 2, 8)}
            found = reference_solution(self.problem, *self.layout.grid(), **coarser)
            other = found.values.numpy() if found else rows
        return {self.layout.names[i]: float(abs(rows[i] - other[i]).mean()) for i in flat}

    def current(self, method: Method) -> Solution:
        return Solution(method.field, self.layout, self.reference)

    def final(self, method: Method, history: list[dict[str, float]] | None = None) -> Solution:
        follow_waves = method.recipe.grid.follow_waves
        field = deepcopy(method.field)  # further training must leave this solution as it is
        if isinstance(added := method.added_loss, Sensing | Correcting):
            if isinstance(added, Correcting):
                report = judge_road(added, field)
            else:
                fitted = Solution(field, self.layout)
                report = judge(added.problem, fitted, added.forecasts(method.network))
            return Solution(
                field, self.layout, self.reference, report.diagnostics(), history, report
            )
        seams, family, where = method.window_seams, self.problem.family, ""
        if family:
            fields = [
                replace(field, member=family.rows_of(s.problem.family).tolist())
                for s in self.members
            ]
            pairs = list(zip(self.members, fields, strict=True))
            estimates = [estimate_error(s.problem, own, seams, follow_waves) for s, own in pairs]
            scored = [
                s.judged(own, found) for (s, own), found in zip(pairs, estimates, strict=True)
            ]
            solution = self._of_members(field, scored, history)
            worst = int(np.argmax([max(found.over_variation.values()) for found in estimates]))
            estimate = estimates[worst]
            where = f"The worst member has {self.members[worst].problem.family}. "
        else:
            estimate = estimate_error(self.problem, field, seams, follow_waves)
            solution = self.judged(field, estimate, history)
        solution.diagnostics["unsolved_time"] = max(round(1 - field.reached / seams[-1], 9), 0)
        if solution.failed_checks:
            steps = int(history[-1]["step"]) if history else 0
            solution.advice = f"{where}{_place(estimate)} {advice(estimate, method, steps)}"
        return solution

    def _of_members(
        self, field: Field, scored: list[Solution], history: list[dict[str, float]] | None
    ) -> Solution:
        """Return a family's solution, with its members' mean estimate and worst figures."""
        worst = {
            key: float(np.max([s.diagnostics[key] for s in scored]))
            for key in scored[0].diagnostics
        }
        solution = Solution(field, self.layout, self.reference, worst, history)
        solution.estimated_error = {
            name: float(np.mean([s.estimated_error[name] for s in scored]))
            for name in solution.names
        }
        solution.scored_members = [
            {
                "values": scorer.problem.family.centre,
                "estimated_error": s.estimated_error,
                "metrics": s.metrics,
            }
            for scorer, s in zip(self.members, scored, strict=True)
        ]
        return solution

    def judged(
        self, field: Field, estimate: Estimate, history: list[dict[str, float]] | None = None
    ) -> Solution:
        """Return the solution of a ``field``, with its scores and its ``estimate``."""
        errors = {f"{name}/{ESTIMATE}": error for name, error in estimate.over_variation.items()}
        diagnostics, noise = estimate.figures | errors, self.noise(field)
        solution = Solution(field, self.layout, self.reference, diagnostics, history, noise=noise)
        solution.estimated_error = estimate.relative
        return solution


_SCORERS: WeakKeyDictionary[Method, Scorer] = WeakKeyDictionary()


def scorer_of(method: Method) -> Scorer:
    """Return a method's scorer, whose reference is computed once and kept out of its reach."""
    if method not in _SCORERS:
        _SCORERS[method] = Scorer(method.user_problem, method.recipe.config)
    return _SCORERS[method]

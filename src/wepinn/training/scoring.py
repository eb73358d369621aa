"""The one place where a trained method meets the reference solution."""

from copy import deepcopy
from typing import Any
from weakref import WeakKeyDictionary

from wepinn.inverse.judging import judge
from wepinn.inverse.loss import Sensing
from wepinn.marching.audit import diagnose
from wepinn.methods.base import Method
from wepinn.methods.wepinn import WEPINN
from wepinn.networks.field import Field
from wepinn.problems.problem import Problem
from wepinn.reference.choice import reference_solution
from wepinn.reference.ends import warn_if_waves_reach_ends
from wepinn.solution.layout import Layout
from wepinn.solution.solution import Solution
from wepinn.traffic.leaving_out import leave_out

# Less than these is too little for the default network and loss.
FEW_STEPS, LOW_DEGREE = 700, 16


def advice(failed: list[str], method: Method, steps: int) -> str:
    """For a ``method`` that has taken ``steps``."""
    windows, degree = len(method.window_seams) - 1, method.recipe.basis.degree
    controller = method.marcher.controller
    natural = len(controller.propose(controller.survey))
    if steps < method.planned_steps:
        return "Training stopped before its end. Let it finish, or train on with init_from."
    if not isinstance(method.field, Field):
        return "Train the operator for longer, or solve this problem by itself with method=wepinn."
    if method.differentiates:
        return f"{method.name} differentiates its network, which smears jumps. Try method=wepinn."
    if steps < windows * FEW_STEPS:
        return (
            f"{steps:,} steps are too few. Use recipe=fast and leave trainer.max_steps out, "
            "or raise it."
        )
    if not isinstance(method, WEPINN) and any("entropy" in name for name in failed):
        return "Without the entropy loss, a jump can stand where a fan belongs. Try method=wepinn."
    if windows < natural and not controller.chooses_windows:
        return (
            f"The data call for {natural} windows of time, and this run had "
            f"{windows}. Set grid.windows=auto."
        )
    if getattr(method.network, "branches", 1) == 1 and not method.problem.spec.smooth:
        return "A network with one branch cannot jump. Try network=branching."
    if degree < LOW_DEGREE:
        return f"basis.degree={degree} sees only long waves. Raise it, or leave it out."
    return (
        "Some waves are too fine, or too weak beside others, for this recipe. "
        f"Try effort={4 * method.recipe.effort:g}."
    )


class Scorer:
    """Holds the reference, which the method never sees, and turns a method into a `Solution`."""

    def __init__(self, problem: Problem, config: dict[str, Any]) -> None:
        self.layout = Layout.of(problem)
        times, axes = self.layout.grid()
        reference = reference_solution(problem.truth or problem, times, axes, **config["reference"])
        if not problem.has_sensors:
            warn_if_waves_reach_ends(problem, times, axes, reference)
        self.reference_name = reference.name if reference else None
        self.reference = reference.values.movedim(0, -1).numpy() if reference else None

    def current(self, method: Method) -> Solution:
        return Solution(method.field, self.layout, self.reference)

    def final(self, method: Method, history: list[dict[str, float]] | None = None) -> Solution:
        follow_waves = method.recipe.grid.follow_waves
        field = deepcopy(method.field)  # further training must leave this solution as it is
        if isinstance(sensing := method.added_loss, Sensing):
            left_out = leave_out(sensing.road, field) if sensing.road else None
            estimate, foretold = Solution(field, self.layout), sensing.forecasts(method.network)
            report = judge(sensing.problem, estimate, foretold, left_out)
            return Solution(
                field, self.layout, self.reference, report.diagnostics(), history, report
            )
        diagnostics = diagnose(method.user_problem, field, method.window_seams, follow_waves)
        diagnostics["unsolved_time"] = max(round(1 - field.reached / method.window_seams[-1], 9), 0)
        solution = Solution(field, self.layout, self.reference, diagnostics, history)
        if solution.failed_checks:
            steps = int(history[-1]["step"]) if history else 0
            solution.advice = advice(solution.failed_checks, method, steps)
        return solution


_SCORERS: WeakKeyDictionary[Method, Scorer] = WeakKeyDictionary()


def scorer_of(method: Method) -> Scorer:
    """The reference is computed once for each method, and kept out of its reach."""
    if method not in _SCORERS:
        _SCORERS[method] = Scorer(method.user_problem, method.recipe.config)
    return _SCORERS[method]

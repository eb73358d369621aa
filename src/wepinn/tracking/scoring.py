"""The one place where a trained method meets the reference solution."""

from copy import deepcopy
from typing import Any
from weakref import WeakKeyDictionary

from wepinn.evaluation.diagnostics import diagnose
from wepinn.evaluation.layout import Layout
from wepinn.evaluation.solution import Solution
from wepinn.methods.base import Method
from wepinn.problems.problem import Problem
from wepinn.reference.choice import reference_solution
from wepinn.reference.ends import warn_if_waves_reach_ends
from wepinn.sensors.judging import judge
from wepinn.sensors.leaving_out import leave_out
from wepinn.sensors.loss import Sensing
from wepinn.tracking.advice import advice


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

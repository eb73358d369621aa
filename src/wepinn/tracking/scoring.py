"""The one place where a trained method meets the reference solution."""

from typing import Any

from wepinn.evaluation.diagnostics import diagnose
from wepinn.evaluation.layout import Layout
from wepinn.evaluation.solution import Solution
from wepinn.methods.base import Method
from wepinn.problems.problem import Problem
from wepinn.reference.choice import reference_solution
from wepinn.reference.ends import warn_if_waves_reach_ends
from wepinn.scaling.problem import ScaledProblem


class Scorer:
    """Holds the reference, which the method never sees, and turns a method into a `Solution`."""

    def __init__(self, problem: Problem, config: dict[str, Any]) -> None:
        self.layout = Layout.of(problem)
        times, axes = self.layout.grid()
        reference = reference_solution(problem, times, axes, **config["reference"])
        warn_if_waves_reach_ends(problem, times, axes, reference)
        self.reference_name = reference.name if reference else None
        self.reference = reference.values.movedim(0, -1).numpy() if reference else None

    def current(self, method: Method) -> Solution:
        return Solution(method.field, self.layout, self.reference)

    def final(self, method: Method) -> Solution:
        # The method's own scaled law is in single precision by now.
        problem = ScaledProblem(method.problem.problem, method.recipe.grid.follow_waves)
        diagnostics = diagnose(problem, method.field.scaled)
        return Solution(method.field, self.layout, self.reference, diagnostics)

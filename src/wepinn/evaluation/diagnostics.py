"""The audit of a whole solution, window by window."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from wepinn.marching.audit import Audit, States
from wepinn.problems.domain import at_time
from wepinn.problems.initial.base import Profile
from wepinn.problems.problem import Problem
from wepinn.scaling.spec import WindowSpec
from wepinn.scaling.table import tabulated
from wepinn.scaling.window import Window

SEAM_CELLS = {1: 2048, 2: 128}


def diagnose(
    problem: Problem,
    solution: States,
    seams: Sequence[float] | None = None,
    follow_waves: bool = True,
) -> dict[str, float]:
    """Each figure for its worst window. Without ``seams`` there is one window."""
    found = []
    for start, stop in pairwise(seams or [0.0, problem.domain.t_end]):
        spec, profile = WindowSpec(start, stop, follow_waves), _profile_at(start, problem, solution)
        found.append(Audit(Window(problem, spec, profile), solution).figures())
    # NumPy's maximum, unlike Python's, keeps a NaN.
    return {name: float(np.max([figures[name] for figures in found])) for name in found[0]}


def _profile_at(time: float, problem: Problem, solution: States) -> Profile | None:
    """Where the solution's last window ended. The first starts from the data."""
    if time == 0:
        return None
    cells_along = SEAM_CELLS[problem.law.dimension]
    return tabulated(lambda x: solution(at_time(time, x)), problem, cells_along)

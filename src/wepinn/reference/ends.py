"""Warns when the ends of the domain will not do what the user may expect."""

import warnings

from torch import Tensor

from wepinn.errors import BoundaryWarning
from wepinn.problems.problem import Problem
from wepinn.reference.choice import Reference
from wepinn.reference.finite_volume import MusclHancock


def warn_if_waves_reach_ends(
    problem: Problem, times: Tensor, axes: list[Tensor], reference: Reference | None
) -> None:
    if problem.boundary != "dirichlet":
        return
    values = reference.values if reference else MusclHancock(problem, 256).solve(times, axes)
    spread = values.amax((1, 2)) - values.amin((1, 2)) + 1e-9 * values.abs().amax((1, 2))
    for side, ends in (("left", values[..., 0]), ("right", values[..., -1])):
        disturbed = ((ends - ends[:, :1]).abs() > 0.01 * spread[:, None]).any(0)
        if disturbed.any():
            warnings.warn(
                f"A wave reaches the {side} end near t = {times[disturbed][0]:.3g}, but "
                "bc=dirichlet holds that end fixed. Use bc=outflow to let waves leave.",
                BoundaryWarning,
                stacklevel=2,
            )

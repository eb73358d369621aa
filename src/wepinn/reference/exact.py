"""Recognises the problems that have an exact solution, and evaluates it on a grid."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from wepinn.problems.domain import cell_centres, mesh
from wepinn.problems.laws.arz import ARZ
from wepinn.problems.laws.base import ScalarLaw
from wepinn.problems.laws.euler import Euler
from wepinn.problems.laws.scalar import Burgers2D
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.problem import Problem
from wepinn.reference import arz, cole_hopf, euler, scalar, shallow_water
from wepinn.reference.whole_line import all_jumps, continued_profile, ends_of, is_steady, obeys_ends

Snapshot = Callable[[float], np.ndarray]


def exact_solution(problem: Problem, times: Tensor, axes: list[Tensor]) -> Tensor | None:
    """Primitive states (m, t, x[, y]) at rising points, or None where no formula applies."""
    if problem.has_source or problem.coefficients or not all(map(is_steady, ends_of(problem))):
        return None
    if problem.viscosity:
        snapshot = cole_hopf.solver(problem, times, axes)
    else:
        snapshot = _by_characteristics(problem, axes) or _by_riemann_solver(problem, axes)
    if snapshot is None:
        return None
    start = problem.profile(mesh(*axes))
    return torch.stack(
        [torch.tensor(snapshot(t)).view_as(start) if t > 0 else start for t in times.tolist()], 1
    )


def _by_characteristics(problem: Problem, axes: list[Tensor]) -> Snapshot | None:
    law, states, profile = (
        problem.law,
        problem.attained_states(2**12 + 1),
        continued_profile(problem),
    )
    if not isinstance(law, ScalarLaw) or (law.dimension > 1 and type(law) is not Burgers2D):
        return None
    speeds = law.wave_speeds(states, 0)[0]
    curvature = problem.curvature(0)
    if curvature is None:
        return None
    if curvature == 0:
        return lambda t: profile(mesh(*axes) - t * speeds[0]).numpy()
    table = law.conserved(states)[0].numpy(), law.flux(states, 0)[0].numpy(), speeds.numpy()

    def along_line(shifts: list[float], t: float, x: np.ndarray, feet: int) -> np.ndarray:
        def initial(s: np.ndarray) -> np.ndarray:
            return law.conserved(profile(torch.tensor(np.add.outer(shifts, s))))[0].numpy()

        densities = scalar.hopf_lax(initial, table, t, x, feet)
        return law.primitive(torch.tensor(densities[None]))[0].numpy()

    if law.dimension == 1:
        on_line = partial(along_line, [0.0], feet=2**14)
        return partial(on_line, x=axes[0].numpy()) if obeys_ends(problem, on_line) else None

    # Along each line y - x = constant, the 2D law is the 1D one.
    x, y = mesh(*axes).numpy()
    labels = ((y - x) / (problem.domain.x[1] - problem.domain.x[0])).round(9)
    if len(np.unique(labels)) > sum(x.shape):
        return None
    lines = [np.nonzero(labels == label) for label in np.unique(labels)]

    def snapshot(t: float) -> np.ndarray:
        u = np.empty_like(x)
        for line in lines:
            u[line] = along_line([0.0, (y[line] - x[line])[0]], t, x[line], 2**10)
        return u

    return snapshot


def _by_riemann_solver(problem: Problem, axes: list[Tensor]) -> Snapshot | None:
    """One jump between constant states. Its waves never come back, so the ends do not matter."""
    if problem.boundary == "periodic" or problem.law.dimension > 1:
        return None
    jumps = all_jumps(problem)
    if len(jumps) != 1:
        return None
    law, jump = problem.law, jumps[0]
    before = cell_centres(problem.domain.x, problem.samples.shape[1]) < jump.position
    if not (problem.samples == torch.where(before, jump.left[:, None], jump.right[:, None])).all():
        return None
    left, right = jump.left.numpy(), jump.right.numpy()
    solver: Callable[[np.ndarray], np.ndarray]
    if type(law) is Euler:
        solver = partial(euler.riemann, left, right, gamma=law.gamma)
    elif type(law) is ShallowWater:
        solver = partial(shallow_water.riemann, left, right, gravity=law.gravity)
    elif type(law) is ARZ:
        solver = partial(arz.riemann, left, right, law=law)
    elif isinstance(law, ScalarLaw):

        def flux(u: np.ndarray) -> np.ndarray:
            return law.flux(torch.tensor(u[None]), 0)[0].numpy()

        def density(u: np.ndarray) -> np.ndarray:
            return law.conserved(torch.tensor(u[None]))[0].numpy()

        solver = partial(scalar.osher, flux, left[0], right[0], density=density)
    else:
        return None
    return lambda t: solver((axes[0].numpy() - jump.position) / t)

"""Recognises the problems that have an exact solution, and evaluates it on a grid."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from wepinn.problems.boundaries import End
from wepinn.problems.domain import cell_centres, column, mesh
from wepinn.problems.initial.base import Profile
from wepinn.problems.jumps import Jump
from wepinn.problems.laws.base import ScalarLaw
from wepinn.problems.laws.burgers import Burgers2D
from wepinn.problems.laws.euler import Euler
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.problem import Problem
from wepinn.problems.sides import just_inside
from wepinn.reference import cole_hopf, euler, scalar, shallow_water
from wepinn.reference.sweeps.scalar import FluxShape

Snapshot = Callable[[float], np.ndarray]

MAX_FEET = 2**15
CHECKED_TIMES = 64


def exact_solution(problem: Problem, times: Tensor, axes: list[Tensor]) -> Tensor | None:
    """Primitive states (m, t, x[, y]) at rising points, or None where no formula applies."""
    if problem.has_source or problem.bed or not all(map(_is_steady, _ends(problem))):
        return None
    if problem.viscosity:
        snapshot = _by_cole_hopf(problem, times, axes)
    else:
        snapshot = _by_characteristics(problem, axes) or _by_riemann_solver(problem, axes)
    if snapshot is None:
        return None
    start = problem.profile(mesh(*axes))
    return torch.stack(
        [torch.tensor(snapshot(t)).view_as(start) if t > 0 else start for t in times.tolist()], 1
    )


def _ends(problem: Problem, kind: str | None = None) -> list[End]:
    return [end for pair in problem.ends for end in pair if kind in (None, end.kind)]


def _is_steady(end: End) -> bool:
    """Whether the end is open, or has one whole state beyond it, as the whole line can."""
    return end.kind == "open" or (end.law.dimension == 1 and end.complete and end.constant)


def _beyond(end: End) -> Tensor:
    """The state (m,) beyond a steady end with data."""
    values = end.values(torch.zeros(()))
    return end.outside(values, values)


def _whole_line(problem: Problem) -> Profile:
    """The initial data, continued by the data of the ends."""
    outer = [(end, _beyond(end)) for end in _ends(problem, "data")]

    def profile(points: Tensor) -> Tensor:
        state = problem.profile(points)
        for end, values in outer:
            is_inside = end.inward * (points[0] - problem.domain.x[end.side]) > 0
            state = state.where(is_inside, column(values, state))
        return state

    return profile


def _by_characteristics(problem: Problem, axes: list[Tensor]) -> Snapshot | None:
    law, states, profile = problem.law, problem.attained_states(2**12 + 1), _whole_line(problem)
    if not isinstance(law, ScalarLaw) or (law.dimension > 1 and type(law) is not Burgers2D):
        return None
    speeds = law.wave_speeds(states, 0)[0]
    curvature = problem.curvature(0)
    if curvature is None:
        return None
    if curvature == 0:
        return lambda t: profile(mesh(*axes) - t * speeds[0]).numpy()
    table = states[0].numpy(), law.flux(states, 0)[0].numpy(), speeds.numpy()

    def along_line(shifts: list[float], t: float, x: np.ndarray, feet: int) -> np.ndarray:
        def initial(s: np.ndarray) -> np.ndarray:
            return profile(torch.tensor(np.add.outer(shifts, s)))[0].numpy()

        return scalar.hopf_lax(initial, table, t, x, feet)

    if law.dimension == 1:
        on_line = partial(along_line, [0.0], feet=2**14)
        return partial(on_line, x=axes[0].numpy()) if _obeys_ends(problem, on_line) else None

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


def _obeys_ends(problem: Problem, solution: Callable[..., np.ndarray]) -> bool:
    """Whether a scalar solution on the whole line also lets in all that the data send.

    It does unless a wave that has left would hold them back. The flux at an end must then be
    Godunov's between the data and the solution (Bardos, le Roux and Nedelec 1979).
    """
    ends = _ends(problem, "data")
    if not ends:
        return True
    (start, stop), states = problem.domain.x, problem.attained_states()
    x = start + (stop - start) * np.array([1e-5, 1 - 1e-5])
    times = np.linspace(0, problem.domain.t_end, CHECKED_TIMES + 1)[1:]
    traces = torch.tensor(np.stack([solution(t, x=x) for t in times], 1))
    shape = FluxShape(problem.law, 0, float(states.min()), float(states.max()))
    flux = problem.law.flux(states, 0)
    for end in ends:
        inside = traces[None, end.side]
        outside = _beyond(end).expand_as(inside)
        crossing = shape.godunov(*(outside, inside)[:: end.inward])
        if (crossing - problem.law.flux(inside, 0)).abs().mean() > 1e-4 * (flux.max() - flux.min()):
            return False
    return True


def _by_cole_hopf(problem: Problem, times: Tensor, axes: list[Tensor]) -> Snapshot | None:
    """If the flux is quadratic, the wave speed a = f'(u) solves viscous Burgers."""
    law, states, (start, stop) = problem.law, problem.attained_states(), problem.domain.x
    if law.dimension > 1 or not problem.curvature(0):
        return None
    speeds = law.wave_speeds(states, 0)[0]
    spread = float(speeds[-1] - speeds[0])
    if (
        speeds - torch.linspace(speeds[0], speeds[-1], len(speeds), dtype=speeds.dtype)
    ).abs().max() > 1e-9 * abs(spread):
        return None
    gain = spread / float(states[0, -1] - states[0, 0])
    at_rest = float(states[0, 0] - speeds[0] / gain)
    # An end that is held where waves stand still is a mirror that reverses their speed.
    mirrors = _ends(problem, "data")
    if any(abs(gain * (_beyond(end) - at_rest)) > 1e-9 * abs(spread) for end in mirrors):
        return None
    slowest, fastest = problem.speeds[0]
    extremes = (min(slowest, -fastest), max(fastest, -slowest)) if mirrors else (slowest, fastest)

    def initial(y: np.ndarray) -> np.ndarray:
        if len(mirrors) == 2:
            y = start + (y - start) % (2 * (stop - start))
        sign = np.ones_like(y)
        for end in mirrors:
            edge = problem.domain.x[end.side]
            mirrored = end.inward * (y - edge) < 0
            y, sign = np.where(mirrored, 2 * edge - y, y), np.where(mirrored, -sign, sign)
        return sign * gain * (problem.profile(torch.tensor(y[None]))[0].numpy() - at_rest)

    def step(t: float) -> float:
        return cole_hopf.spacing(problem.viscosity, t, extremes[1] - extremes[0], stop - start)

    for t in times[times > 0].tolist():
        reach = (extremes[1] - extremes[0]) * t + 2 * cole_hopf.TAIL * (
            2 * problem.viscosity * t
        ) ** 0.5
        if (stop - start + reach) / step(t) > MAX_FEET:
            return None
    solver = partial(cole_hopf.viscous_burgers, initial, extremes, problem.viscosity)
    return lambda t: at_rest + solver(t, axes[0].numpy(), step(t)) / gain


def _jumps(problem: Problem) -> list[Jump]:
    """The jumps of 1D data on the whole line: inside the domain, and at its ends."""
    jumps = list(problem.jumps)
    for end in _ends(problem, "data"):
        x = torch.tensor([just_inside(problem.domain.x, end.side)], dtype=torch.float64)
        sides = _beyond(end), problem.profile(x)
        if not torch.allclose(*sides, rtol=1e-12, atol=0):
            jumps.append(Jump(problem.domain.x[end.side], *sides[:: end.inward]))
    return jumps


def _by_riemann_solver(problem: Problem, axes: list[Tensor]) -> Snapshot | None:
    """One jump between constant states. Its waves never come back, so the ends do not matter."""
    if problem.boundary == "periodic" or problem.law.dimension > 1:
        return None
    jumps = _jumps(problem)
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
    elif isinstance(law, ScalarLaw):

        def flux(u: np.ndarray) -> np.ndarray:
            return law.flux(torch.tensor(u[None]), 0)[0].numpy()

        solver = partial(scalar.osher, flux, left[0], right[0])
    else:
        return None
    return lambda t: solver((axes[0].numpy() - jump.position) / t)

"""Recognises the problems that have an exact solution, and evaluates it on a grid.

The formulas hold on the whole line. A problem with ends is one of those if each end is open, or
has one constant state beyond it.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from wepinn.problems.coefficients import flux_of
from wepinn.problems.domain import column, mesh
from wepinn.problems.ends import End
from wepinn.problems.godunov import godunov, turning_states
from wepinn.problems.initial import Jump
from wepinn.problems.laws.arz import ARZ
from wepinn.problems.laws.base import ScalarLaw
from wepinn.problems.laws.euler import Euler
from wepinn.problems.laws.scalar import Burgers2D
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.problem import Problem
from wepinn.problems.sides import just_inside
from wepinn.reference import riemann, scalar

MAX_FEET = 2**15  # the most points at which Cole-Hopf's integral may sample the data

Snapshot = Callable[[float], np.ndarray]
"""Maps a time to the states on the grid."""


def exact_solution(problem: Problem, times: Tensor, axes: list[Tensor]) -> Tensor | None:
    """Return primitive states (m, t, x[, y]) at rising points, or None if no formula applies."""
    fits_the_line = all(
        end.kind == "open" or (len(axes) == 1 and end.complete and end.constant)
        for end in problem.ends_of_kind()
    )
    if problem.has_source or problem.coefficients or not fits_the_line:
        return None
    if problem.viscosity:
        snapshot = _by_cole_hopf(problem, times, axes[0].numpy())
    else:
        snapshot = _by_characteristics(problem, axes) or _by_riemann_solver(
            problem, axes[0].numpy()
        )
    if snapshot is None:
        return None
    start = problem.profile(mesh(*axes))
    rows = [torch.tensor(snapshot(t)).view_as(start) if t > 0 else start for t in times.tolist()]
    return torch.stack(rows, 1)


def _state_beyond(end: End) -> Tensor:
    values = end.values(torch.zeros(()))
    return end.outside(values, values)


def _by_characteristics(problem: Problem, axes: list[Tensor]) -> Snapshot | None:
    """Return the solution of a scalar law whose flux is linear, convex or concave."""
    law, states = problem.law, problem.attained_states(2**12 + 1)
    is_known = isinstance(law, ScalarLaw) and (law.dimension == 1 or type(law) is Burgers2D)
    if not is_known or (curvature := problem.curvature(0)) is None:
        return None
    outer = [(end, _state_beyond(end)) for end in problem.ends_of_kind("data")]

    def profile(points: Tensor) -> Tensor:
        state = problem.profile(points)
        for end, values in outer:
            is_inside = end.inward * (points[0] - problem.domain.x[end.side]) > 0
            state = state.where(is_inside, column(values, state))
        return state

    speeds = law.wave_speeds(states, 0)[0]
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
    """Return whether a scalar solution on the whole line also lets in all that the data send.

    It does unless a wave that has left would hold them back. The flux at an end must then be
    Godunov's between the data and the solution (Bardos, le Roux and Nedelec 1979).
    """
    if not (ends := problem.ends_of_kind("data")):
        return True
    x = problem.domain.x[0] + np.ptp(problem.domain.x) * np.array([1e-5, 1 - 1e-5])
    times, flux = np.linspace(0, problem.domain.t_end, 65)[1:], flux_of(problem.law)
    traces = torch.tensor(np.stack([solution(t, x=x) for t in times], 1))
    turns = turning_states(flux, problem.attainable[:2], traces[0, :1])
    tolerance = 1e-4 * np.ptp(flux(problem.attained_states()[0]).numpy())
    for end in ends:
        inside = traces[end.side]
        left, right = (_state_beyond(end).expand_as(inside), inside)[:: end.inward]
        if (godunov(flux, left, right, turns) - flux(inside)).abs().mean() > tolerance:
            return False
    return True


def _by_riemann_solver(problem: Problem, x: np.ndarray) -> Snapshot | None:
    """Return the solution for one jump between constant states, inside the domain or at an end."""
    law, jumps = problem.law, list(problem.jumps)
    if problem.boundary == "periodic" or law.dimension > 1:
        return None
    for end in problem.ends_of_kind("data"):
        inside = problem.points.new_tensor([just_inside(problem.domain.x, end.side)])
        sides = _state_beyond(end), problem.profile(inside)
        if not torch.allclose(*sides, rtol=1e-12, atol=0):
            jumps.append(Jump(problem.domain.x[end.side], *sides[:: end.inward]))
    if len(jumps) != 1:
        return None
    position, left, right = jumps[0].position, jumps[0].left.numpy(), jumps[0].right.numpy()
    if (np.where(position > problem.points.T, left, right) != problem.samples.T.numpy()).any():
        return None
    solver: Callable[[np.ndarray], np.ndarray]
    if type(law) is Euler:
        solver = partial(riemann.gas, left, right, gamma=law.gamma)
    elif type(law) is ShallowWater:
        solver = partial(riemann.water, left, right, gravity=law.gravity)
    elif type(law) is ARZ:
        solver = partial(riemann.traffic, left, right, law=law)
    elif isinstance(law, ScalarLaw):
        flux, density = _for_arrays(partial(law.flux, axis=0)), _for_arrays(law.conserved)
        solver = partial(scalar.osher, flux, left[0], right[0], density=density)
    else:
        return None
    return lambda t: solver((x - position) / t)


def _by_cole_hopf(problem: Problem, times: Tensor, x: np.ndarray) -> Snapshot | None:
    """Return the viscous solution if the flux is quadratic: its wave speed then solves Burgers.

    An end that is held where waves stand still is a mirror that reverses their speed. No other
    data at an end fit the whole line.
    """
    law, viscosity, states = problem.law, problem.viscosity, problem.attained_states()
    if law.dimension > 1 or not law.conserves_its_variables or not problem.curvature(0):
        return None
    u, speeds = states[0], law.wave_speeds(states, 0)[0]
    gain = float((speeds[-1] - speeds[0]) / (u[-1] - u[0]))
    at_rest = float(u[0] - speeds[0] / gain)
    (slowest, fastest), mirrors = problem.speeds[0], problem.ends_of_kind("data")
    at_mirrors = [gain * (_state_beyond(end) - at_rest) for end in mirrors]
    misfits = torch.cat([speeds - gain * (u - at_rest), *at_mirrors])
    if misfits.abs().max() > 1e-9 * (fastest - slowest):
        return None
    if mirrors:
        slowest, fastest = min(slowest, -fastest), max(fastest, -slowest)
    start, length = problem.domain.x[0], problem.domain.x[1] - problem.domain.x[0]

    def initial(y: np.ndarray) -> np.ndarray:
        if len(mirrors) == 2:
            y = start + (y - start) % (2 * length)
        sign = np.ones_like(y)
        for end in mirrors:
            edge = problem.domain.x[end.side]
            mirrored = end.inward * (y - edge) < 0
            y, sign = np.where(mirrored, 2 * edge - y, y), np.where(mirrored, -sign, sign)
        return sign * gain * (_for_arrays(problem.profile)(y) - at_rest)

    def step(t: float) -> float:
        """Return a spacing that resolves the heat kernel, the viscous layers and the data."""
        layer = viscosity / (fastest - slowest)
        return min(math.sqrt(2 * viscosity * t) / 4, layer / 2, length / 1024)

    for t in times[times > 0].tolist():
        span = length + (fastest - slowest) * t + 2 * scalar.TAIL * math.sqrt(2 * viscosity * t)
        if span / step(t) > MAX_FEET:
            return None
    burgers = partial(scalar.viscous_burgers, initial, (slowest, fastest), viscosity)
    return lambda t: at_rest + burgers(t, x, step(t)) / gain


def _for_arrays(function: Callable[[Tensor], Tensor]) -> scalar.Function:
    """Turn a map between tensors (1, ...) into one between arrays (...)."""
    return lambda values: function(torch.tensor(values[None]))[0].numpy()

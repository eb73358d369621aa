"""A problem with ends, seen as one on the whole line, where the exact solutions hold."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from wepinn.problems.domain import column
from wepinn.problems.ends import End
from wepinn.problems.initial import Jump, Profile
from wepinn.problems.problem import Problem
from wepinn.problems.sides import just_inside
from wepinn.reference.sweeps.scalar import FluxShape

CHECKED_TIMES = 64


def ends_of(problem: Problem, kind: str | None = None) -> list[End]:
    return [end for pair in problem.ends for end in pair if kind in (None, end.kind)]


def is_steady(end: End) -> bool:
    """Whether the end is open, or has one whole state beyond it, as the whole line can."""
    return end.kind == "open" or (end.law.dimension == 1 and end.complete and end.constant)


def state_beyond(end: End) -> Tensor:
    """The state (m,) beyond a steady end with data."""
    values = end.values(torch.zeros(()))
    return end.outside(values, values)


def continued_profile(problem: Problem) -> Profile:
    """The initial data, continued by the data of the ends."""
    outer = [(end, state_beyond(end)) for end in ends_of(problem, "data")]

    def profile(points: Tensor) -> Tensor:
        state = problem.profile(points)
        for end, values in outer:
            is_inside = end.inward * (points[0] - problem.domain.x[end.side]) > 0
            state = state.where(is_inside, column(values, state))
        return state

    return profile


def all_jumps(problem: Problem) -> list[Jump]:
    """The jumps of 1D data on the whole line: inside the domain, and at its ends."""
    jumps = list(problem.jumps)
    for end in ends_of(problem, "data"):
        x = torch.tensor([just_inside(problem.domain.x, end.side)], dtype=torch.float64)
        sides = state_beyond(end), problem.profile(x)
        if not torch.allclose(*sides, rtol=1e-12, atol=0):
            jumps.append(Jump(problem.domain.x[end.side], *sides[:: end.inward]))
    return jumps


def obeys_ends(problem: Problem, solution: Callable[..., np.ndarray]) -> bool:
    """Whether a scalar solution on the whole line also lets in all that the data send.

    It does unless a wave that has left would hold them back. The flux at an end must then be
    Godunov's between the data and the solution (Bardos, le Roux and Nedelec 1979).
    """
    ends = ends_of(problem, "data")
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
        outside = state_beyond(end).expand_as(inside)
        crossing = shape.godunov(*(outside, inside)[:: end.inward])
        if (crossing - problem.law.flux(inside, 0)).abs().mean() > 1e-4 * (flux.max() - flux.min()):
            return False
    return True

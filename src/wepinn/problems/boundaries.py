"""Each boundary as a way to continue the initial data over all space.

Training knows only two kinds of box: periodic ones, and ones whose ends keep their state. A
wall is a mirror, so it gives a periodic box of twice the length. An open end gives a box
padded so that no wave reaches its ends in time.
"""

import torch
from torch import Tensor

from wepinn.errors import InputError, one_of
from wepinn.problems.domain import Interval, column
from wepinn.problems.initial.base import Profile
from wepinn.problems.laws.base import Law

BOUNDARIES = ("periodic", "dirichlet", "outflow", "wall")


def check_boundary(boundary: str, law: Law) -> str:
    one_of("bc", boundary, BOUNDARIES)
    if law.dimension > 1 and boundary != "periodic":
        raise InputError(f"bc={boundary} is for 1D laws. Use bc=periodic with {law.name}.")
    if boundary == "wall" and not law.velocities:
        raise InputError(
            f"bc=wall reverses a velocity, and {law.name} has none. Use bc=outflow or bc=periodic."
        )
    return boundary


def continue_profile(
    profile: Profile, boundary: str, intervals: list[Interval], law: Law
) -> Profile:
    """Repeat the profile (periodic), mirror it (wall), or hold its end states (the others)."""
    mirror_signs = [-1.0 if name in law.velocities else 1.0 for name in law.variables]

    def continued(points: Tensor) -> Tensor:
        start, end = (column(ends, points) for ends in zip(*intervals, strict=True))
        length = end - start
        if boundary == "periodic":
            return profile(points - length * ((points - start) / length).floor())
        if boundary == "wall":
            beyond = (points - start) % (2 * length) - length
            state = profile(end - beyond.abs())
            return torch.where(beyond > 0, column(mirror_signs, state) * state, state)
        return profile(points.clamp(start, end))

    return continued

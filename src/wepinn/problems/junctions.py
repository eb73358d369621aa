"""Finds where and when a law's coefficients jump, however they were given."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import find_objects, label
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.domain import Domain, cell_centres, mesh
from wepinn.problems.initial import SMALLEST_JUMP, find_jumps

Rows = Callable[[Tensor], Tensor]
"""Maps points (1 + d, ...) to rows (k, ...) that jump if and only if the law does."""

PLACES, TIMES = 4096, 2048
STEEP = 8  # a change within so many of the places, a 500th of the domain, counts as a jump
HAIR = 1e-9  # the distance from a jump to its sides, as a share of the domain or of the run


class Junction(NamedTuple):
    """A place where the law jumps, and points on either side that have that side's law."""

    position: float
    before: float
    after: float


def find_switches(rows: Rows, domain: Domain, junctions: list[Junction]) -> list[float]:
    """Return the times at which the law jumps, at even places or beside one of the junctions."""
    places, times = cell_centres(domain.x, 64), cell_centres((0, domain.t_end), TIMES)
    sides = places.new_tensor([side for junction in junctions for side in junction[1:]])
    return [
        jump.position for jump in find_jumps(_along(0, rows, torch.cat([places, sides])), times)
    ]


def find_junctions(rows: Rows, domain: Domain, periodic: bool, times: Tensor) -> list[Junction]:
    """Return the places at which the law jumps, or all but jumps, at one of the ``times`` (n,)."""
    (start, end), profile = domain.x, _along(1, rows, times)
    x, gap = cell_centres(domain.x, PLACES), HAIR * (end - start)
    if periodic:
        x = torch.cat([x[-1:] - (end - start), x])
    found = [
        Junction(j.position, j.position - gap, j.position + gap) for j in find_jumps(profile, x)
    ]
    for junction in found:
        _check_standing(rows, junction, times, 1e-5 * domain.t_end)

    values = profile(x[None])
    low, high = values.aminmax(dim=1, keepdim=True)
    changes = values.diff() / (high - low).maximum(1e-6 * high.abs()).clamp(min=1e-300)
    is_steep = (changes.abs() > SMALLEST_JUMP).any(0).numpy()
    for (run,) in find_objects(label(is_steep)[0]) if is_steep.any() else ():
        before, after = float(x[run.start]), float(x[run.stop])
        is_one_way = changes[:, run].sum(1).abs().max() > 0.9 * changes[:, run].abs().sum(1).max()
        is_new = not any(before <= junction.position <= after for junction in found)
        if run.stop - run.start <= STEEP and is_one_way and is_new:
            sizes = changes[:, run].abs().amax(0).numpy()
            middle = np.average(x[run] + x.diff()[run] / 2, weights=sizes)
            found.append(Junction(float(middle), before, after))
    return sorted(found)


def check_smooth(rows: Rows, domain: Domain, times: Tensor) -> None:
    """Refuse a jump in 2D. If there is none, halving the spacing halves the largest difference."""
    steps = []
    for count in (128, 256):
        values = rows(mesh(times, cell_centres(domain.x, count), cell_centres(domain.y, count)))
        steps.append(torch.stack([values.diff(dim=a).abs().flatten(1).amax(1) for a in (2, 3)]))
    if (steps[1] > 0.9 * steps[0] + 1e-9 * values.abs().max()).any():
        raise InputError(
            "In 2D, the flux must be smooth in x and y, and this one jumps. Make it smooth, "
            "as with tanh."
        )


def _along(axis: int, rows: Rows, others: Tensor) -> Callable[[Tensor], Tensor]:
    """Return a profile along one axis, with rows for each of the ``others`` on the other axis."""

    def profile(points: Tensor) -> Tensor:
        grid = mesh(others, points.flatten())
        return rows(grid if axis else grid.flip(0)).reshape(-1, *points.shape[1:])

    return profile


def _check_standing(rows: Rows, junction: Junction, times: Tensor, moment: float) -> None:
    sides = times.new_tensor([junction.before, junction.after])
    earlier, now, later = (
        rows(mesh(times + shift, sides)).diff().abs() for shift in (-moment, 0, moment)
    )
    is_jump = now > now.max() / 2
    if (torch.maximum(earlier, later)[is_jump] < now.max() / 100).any():
        raise InputError(
            f"A jump in the law moves: it passes x = {junction.position:.4g}. Demand and supply "
            "decide only what crosses a jump that stands still. Make it smooth, as with tanh."
        )

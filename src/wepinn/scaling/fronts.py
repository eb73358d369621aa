"""The jumps and steep ramps of 1D initial data, from which waves fan out."""

from dataclasses import dataclass

import torch
from scipy.signal import find_peaks

from wepinn.problems.domain import cell_centres
from wepinn.problems.laws.base import ScalarLaw
from wepinn.problems.problem import Problem
from wepinn.scaling.maps import Frame, StateScale

MAX_FRONTS = 8
SAMPLES = 1024
WIDEST_RAMP = 0.04
SMALLEST_RISE = 0.05


@dataclass(frozen=True)
class Front:
    """In the unit box: where a front starts, and the mean and half-range of its wave speeds.

    A linear flux makes it ``rigid``: it keeps its shape and its speed for ever.
    """

    position: float
    width: float
    speed: float
    spread: float
    rigid: bool = False


def find_fronts(problem: Problem, frame: Frame, scale: StateScale) -> list[Front]:
    """The largest fronts, from the initial data alone."""
    if problem.law.dimension > 1:
        return []
    origin, length = frame.origin[0], frame.length[0]
    # (position, width, state on the left, state on the right)
    found = [((j.position - origin) / length, 0.0, j.left, j.right) for j in problem.jumps]
    x = cell_centres((0, 1), SAMPLES)
    states = problem.profile(origin + length * x[None])
    slope = scale.encode(states).diff().abs().amax(0).numpy()
    peaks, shape = find_peaks(slope, prominence=1e-3, width=(0, WIDEST_RAMP * SAMPLES))
    for peak, samples in zip(peaks, shape["widths"], strict=True):
        position, reach = (peak + 1) / SAMPLES, int(samples) + 1
        if all(abs(position - other) > 2 * reach / SAMPLES for other, *_ in found):
            sides = states[:, max(peak - reach, 0)], states[:, min(peak + reach, SAMPLES - 1)]
            problem.law.check_jump(*sides)
            found.append((position, samples / SAMPLES / 2, *sides))

    ranked = []
    rigid = isinstance(problem.law, ScalarLaw) and problem.curvature(0) == 0
    for position, width, left, right in found:
        between = torch.lerp(left[:, None], right[:, None], torch.linspace(0, 1, 17).double())
        rise = float(scale.encode(between)[:, [0, -1]].diff().abs().max())
        speeds = problem.law.wave_speeds(between, 0).aminmax()
        slowest, fastest = (frame.unit_speed(float(speed), 0) for speed in speeds)
        speed, spread = (slowest + fastest) / 2, (fastest - slowest) / 2
        front = Front(float(position), float(width), speed, spread, rigid)
        ranked.append((rise, front))
    ranked.sort(key=lambda pair: -pair[0])
    return [front for rise, front in ranked[:MAX_FRONTS] if rise >= SMALLEST_RISE]

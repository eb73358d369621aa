"""Where one window of time ends and the next begins, judged from the data alone.

One network holds one generation of waves. So a window lasts until waves have crossed part of the
domain or, where they only decay, for a part of the time that has passed.
"""

import math

import numpy as np
import torch
from torch import Tensor

from wepinn.recipe import MAX_WINDOWS
from wepinn.scaling.box import fit_box
from wepinn.scaling.fronts import single_wave
from wepinn.scaling.survey import Survey

# A scalar law's waves decay in the time T = length / (total variation of the wave speed).
FIRST_OF_SEVERAL = 4.0  # in T
LONGEST_SINGLE = 2.125  # in first windows
GROWTH = 1.0  # of the time that has passed
# How far the fastest wave goes in one window, in lengths of the domain.
SCALAR_TRAVEL = 0.6
SYSTEM_TRAVEL = (0.11, 0.45)  # for strong waves, and for weak ones
GAS_TRAVEL = (0.11, 0.22)  # contacts blur, and nothing steepens them again
PLANE_TRAVEL = 0.25
# The waves from a jump are told apart only once they have spread, so they start in short windows.
JUMP_WINDOWS = (1 / 12, 1 / 3)
STRONG_JUMP = 1.5  # the change of a wave speed, in speeds of sound on the slower side
# In one window, the data of an end may vary by this many times their range: two periods.
END_VARIATION = 4


def natural_seams(whole: Survey) -> list[float]:
    """From 0 to the end. Seams stand where the data of an end jump, and evenly between those."""
    t_end = whole.duration
    jumps = {t for _, _, end in whole.ends() for t in end.jumps if 1e-3 < t / t_end < 1 - 1e-3}
    longest, first = min(_longest(whole), _end_period(whole), t_end), _first_length(whole)
    is_rough = _starts_roughly(whole)
    if not (jumps or is_rough) and t_end <= min(longest, LONGEST_SINGLE * first):
        return [0.0, t_end]
    seams = [0.0]
    for stop in [*sorted(jumps), t_end]:
        if stop - seams[-1] < 1e-3 * t_end:
            continue
        marks = [seams[-1]]
        while marks[-1] < stop:
            length = min(longest, first + GROWTH * marks[-1])
            marks.append(marks[-1] + max(length, t_end / MAX_WINDOWS))
        # The last mark lies past the stop, so all are moved back in proportion.
        reached = float(np.interp(stop, marks, np.arange(len(marks))))
        places = np.linspace(0, reached, max(math.ceil(reached - 0.2), 1) + 1)[1:-1]
        seams += [*np.interp(places, np.arange(len(marks)), marks).tolist(), stop]
    if is_rough:
        seams[1:1] = [share * seams[1] for share in JUMP_WINDOWS]
    return seams


def _crossing_time(whole: Survey) -> float:
    problem = whole.problem
    if problem.ends or not problem.conserves:
        speeds = [max(fastest, -slowest) for slowest, fastest in whole.speeds]
    else:  # the box travels with the waves
        speeds = [(fastest - slowest) / 2 for slowest, fastest in whole.speeds]
    rate = max(s / (end - start) for s, (start, end) in zip(speeds, problem.intervals, strict=True))
    return 1 / rate if rate > 0 else math.inf


def _longest(whole: Survey) -> float:
    """How long a window may last if new waves keep coming: from the ends, a source or others."""
    problem, crossing = whole.problem, _crossing_time(whole)
    if whole.law.dimension > 1:
        if whole.scalar:
            return PLANE_TRAVEL * crossing * (1 if problem.ends else 2)
        # A blast in still surroundings has a box far smaller than the domain, at first.
        is_local = len(fit_box(whole, follow_waves=True).resting) == 4
        return PLANE_TRAVEL * crossing / (2 if is_local else 1)
    if _is_self_similar(whole):
        return math.inf
    if not whole.scalar:
        strong, weak = GAS_TRAVEL if whole.problem.has_contacts else SYSTEM_TRAVEL
        travel = max(weak / (1 + 4 * _strength(whole) ** 2), strong)
        return crossing * travel / detail(whole) ** 2
    is_fed = any(not end.constant for _, _, end in whole.ends() if end.kind == "data")
    # Across an inflection, shocks keep shedding fans.
    is_renewed = is_fed or problem.has_source or problem.has_inflection()
    return SCALAR_TRAVEL * crossing if is_renewed else math.inf


def _first_length(whole: Survey) -> float:
    """For a scalar law in 1D: until its waves have decayed a while, or crossed a standing box."""
    if not whole.scalar or whole.law.dimension > 1 or _is_self_similar(whole):
        return math.inf
    length = FIRST_OF_SEVERAL * decay_time(whole)
    if whole.problem.ends and len(fit_box(whole, follow_waves=True).resting) < 2:
        return min(length, SCALAR_TRAVEL * _crossing_time(whole))
    return length


def _end_period(whole: Survey) -> float:
    """The time in which the data of the liveliest end vary by `END_VARIATION` times the range."""
    low, high = whole.levels
    variation = 0.0
    for axis, side, end in whole.ends():
        states = whole.beyond(end, whole.profile(whole.edge_points(axis, side)[:, :1]))[..., 0]
        ranges = (states.diff().abs().sum(1) / (high - low)).nan_to_num(0, 0, 0)
        variation = max(variation, float(ranges.max()))
    return whole.duration * END_VARIATION / variation if variation else math.inf


def _is_self_similar(whole: Survey) -> bool:
    """Whether the data are one jump between constant states, whose waves reach no end."""
    if len(whole.jumps) != 1 or whole.samples.diff().any(0).sum() != 1:
        return False
    return len(fit_box(whole, follow_waves=False).resting) == 2


def decay_time(whole: Survey) -> float:
    """The domain's length over the total variation of a scalar law's wave speed, ends included."""
    values = whole.samples[0]
    sides = [whole.beyond(end, whole.samples[:, [-side]])[0, 0] for _, side, end in whole.ends()]
    values = torch.cat([sides[0], values, sides[1]] if sides else [values, values[:1]])
    speeds = whole.law.wave_speeds(whole.states, 0)[0]
    # The variation from the lowest state on, so that a jump counts the speeds that it spans.
    so_far = np.append(0, speeds.diff().abs().cumsum(0))
    variation = abs(np.diff(np.interp(values, whole.states[0], so_far))).sum()
    start, end = whole.problem.intervals[0]
    return float((end - start) / variation) if variation > 0 else math.inf


def _strength(whole: Survey) -> float:
    """How much the speed of a family of waves varies over the data, relative to the fastest."""
    states = whole.states.clone()
    if whole.problem.coefficient:  # a state that only follows the coefficient is no wave
        states[0] = states[0].clamp(min=states[0].max() - (whole.levels[1] - whole.levels[0])[0])
    speeds = whole.law.wave_speeds(states, 0)
    return float((speeds.amax(1) - speeds.amin(1)).max() / speeds.abs().max().clamp(min=1e-300))


def _starts_roughly(whole: Survey) -> bool:
    """Whether a 1D problem starts with a jump that parts into waves that run close together.

    It may lie within the data, or between them and an end.
    """
    has_layers = whole.problem.has_inflection() if whole.scalar else whole.problem.has_contacts
    if whole.law.dimension > 1 or not has_layers:
        return False
    low, high = whole.states.aminmax(dim=1, keepdim=True)
    for _, side, end in whole.ends():
        inside = whole.samples[:, [-side]]
        step = (whole.beyond(end, inside)[:, 0] - inside).abs()
        if end.complete and (step > 0.1 * (high - low)).any():
            return True
    sides = (torch.stack([jump.left, jump.right], 1) for jump in whole.jumps)
    parting = [pair for pair in sides if whole.scalar or not single_wave(whole, pair)]
    if parting and not whole.scalar and _is_self_similar(whole):
        # One window holds a mild fan. A strong one has thin layers, of a height not known before.
        speeds = whole.law.wave_speeds(parting[0], 0)
        slower_side = (speeds[-1] - speeds[0]).min() / 2
        return bool(speeds.diff().abs().max() > STRONG_JUMP * slower_side)
    return bool(parting)


def detail(whole: Survey) -> float:
    """How many times the usual resolution wavy data call for."""
    return min(max(waviness(whole) / 2, 1) ** 0.5, 1.5)


def waviness(whole: Survey) -> float:
    """The total variation of the data, in ranges of the variable that has the most."""
    samples: Tensor = whole.samples.clone()
    samples[0] += whole.offset(whole.points)
    low, high = samples.aminmax(dim=1)
    varies = high - low > 1e-9 * samples.abs().amax(1)
    return float((samples.diff().abs().sum(1) / (high - low)).where(varies, 1).max())

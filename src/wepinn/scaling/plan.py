"""How a run is cut into windows of time, and what each needs, judged from the data alone.

One network holds one generation of waves. So a window lasts until waves have crossed part of the
domain or, where they only decay, for a part of the time that has passed.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from wepinn.problems.sensors.problem import SensorProblem
from wepinn.scaling.box import fit_box
from wepinn.scaling.fronts import single_wave
from wepinn.scaling.window import Window

MAX_WINDOWS = 1000
# A scalar law's waves decay in the time T = length / (total variation of the wave speed).
LONGEST_SINGLE = 8.5  # in T
FIRST_OF_SEVERAL = 4.0  # in T
GROWTH = 1.0  # of the time that has passed
# How far the fastest wave goes in one window, in lengths of the domain.
SCALAR_TRAVEL = 0.6
SYSTEM_TRAVEL = (0.11, 0.45)  # for strong waves, and for weak ones
GAS_TRAVEL = (0.11, 0.22)  # contacts blur, and nothing steepens them again
PLANE_TRAVEL = 0.25
# Windows in 2D are so short that cells serve better along x and y than in time.
PLANE_REFINEMENT = 1.35
# The waves from a jump are told apart only once they have spread, so they start in short windows.
JUMP_WINDOWS = (1 / 12, 1 / 3)
STRONG_JUMP = 1.5  # the change of a wave speed, in speeds of sound on the slower side
# A viscous layer is resolved if it needs at most this many cells across the domain.
LAYER_CELLS = {1: 1500, 2: 50}
# Data that vary by this many times their range get sinusoids as inputs. So does a bed.
WAVY, OCTAVES, BED_OCTAVES = 2.5, 4, 3


@dataclass(frozen=True)
class Plan:
    seams: list[float]
    """The times at which windows start and stop, from 0 to the end."""
    refinement: float = 1.0
    """How many times the recipe's cells and test functions along x the data call for."""
    octaves: int = 0
    """How many sinusoids in x the network takes as inputs."""
    smooth: bool = False
    """Whether viscosity leaves no jump, so that the solution is the mean of the branches."""


def make_plan(whole: Window, count: int | str = "auto", most: int = MAX_WINDOWS) -> Plan:
    """``count`` windows, or as many as the data call for, up to ``most``."""
    if isinstance(whole.problem, SensorProblem):
        count = min(whole.problem.windows, max(most, 1)) if count == "auto" else count
        return Plan(np.linspace(0, whole.duration, int(count) + 1).tolist(), whole.problem.detail)
    seams = _natural_seams(whole)
    if count == "auto":
        count = min(len(seams) - 1, max(most, 1))
    seams = _recut(seams, int(count))
    layer = _layer_cells(whole)
    smooth = layer < LAYER_CELLS[whole.law.dimension]
    waviness = _waviness(whole) if len(seams) > 2 and whole.law.dimension == 1 else 1.0
    refinement = _refinement(whole) if waviness > 1 else 1.0
    if smooth and whole.law.dimension == 1:
        refinement = max(refinement, min(layer / 180, 4))
    if whole.law.dimension > 1:
        refinement = PLANE_REFINEMENT
    is_uneven = whole.problem.bed is not None and whole.law.dimension == 1
    octaves = OCTAVES if waviness > WAVY else BED_OCTAVES if is_uneven else 0
    return Plan(seams, refinement, octaves, smooth)


def _natural_seams(whole: Window) -> list[float]:
    """Seams stand where the data of an end jump, and evenly by `_natural_length` between."""
    t_end = whole.duration
    jumps = {t for _, _, end in whole.ends() for t in end.jumps if 1e-3 < t / t_end < 1 - 1e-3}
    longest = _longest(whole)
    decay = math.inf
    if whole.scalar and whole.law.dimension == 1 and not _is_self_similar(whole):
        decay = _decay_time(whole)
    if not jumps and t_end <= min(longest, LONGEST_SINGLE * decay) and not _starts_roughly(whole):
        return [0.0, t_end]
    seams = [0.0]
    for stop in [*sorted(jumps), t_end]:
        if stop - seams[-1] < 1e-3 * t_end:
            continue
        marks = [seams[-1]]
        while marks[-1] < stop and len(marks) < 10 * MAX_WINDOWS:
            marks.append(
                marks[-1] + min(longest, FIRST_OF_SEVERAL * decay + GROWTH * marks[-1], t_end)
            )
        reached = float(np.interp(stop, marks, np.arange(len(marks))))
        places = np.linspace(0, reached, max(math.ceil(reached - 0.2), 1) + 1)[1:-1]
        seams += [*np.interp(places, np.arange(len(marks)), marks).tolist(), stop]
    if _starts_roughly(whole):
        seams[1:1] = [share * seams[1] for share in JUMP_WINDOWS]
    return seams


def _recut(seams: list[float], count: int) -> list[float]:
    """``count`` windows, spaced like those between ``seams``."""
    places = np.linspace(0, len(seams) - 1, count + 1)
    return np.interp(places, np.arange(len(seams)), seams).tolist()


def _longest(whole: Window) -> float:
    """How long a window may last if new waves keep coming: from the ends, a source or others."""
    problem = whole.problem
    if problem.ends or not problem.conserves:
        speeds = [max(fastest, -slowest) for slowest, fastest in whole.speeds]
    else:  # the box travels with the waves
        speeds = [(fastest - slowest) / 2 for slowest, fastest in whole.speeds]
    rate = max(s / (end - start) for s, (start, end) in zip(speeds, problem.intervals, strict=True))
    crossing = 1 / rate if rate > 0 else math.inf
    if whole.law.dimension > 1:
        return PLANE_TRAVEL * crossing * (2 if whole.scalar and not problem.ends else 1)
    if _is_self_similar(whole):
        return math.inf
    if not whole.scalar:
        strong, weak = GAS_TRAVEL if whole.has_contacts else SYSTEM_TRAVEL
        travel = max(weak / (1 + 4 * _strength(whole) ** 2), strong)
        return crossing * travel / _refinement(whole) ** 2
    is_fed = any(not end.constant for _, _, end in whole.ends() if end.kind == "data")
    # Across an inflection, shocks keep shedding fans.
    is_renewed = is_fed or problem.has_source or problem.has_inflection()
    return SCALAR_TRAVEL * crossing if is_renewed else math.inf


def _is_self_similar(whole: Window) -> bool:
    """Whether the data are one jump between constant states, whose waves reach no end."""
    if len(whole.jumps) != 1 or whole.samples.diff().any(0).sum() != 1:
        return False
    return len(fit_box(whole, follow_waves=False).resting) == 2


def _decay_time(whole: Window) -> float:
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


def _strength(whole: Window) -> float:
    """How much the speed of a family of waves varies over the data, relative to the fastest."""
    states = whole.states.clone()
    if whole.problem.bed:  # water that a bed makes shallow is no wave
        states[0] = states[0].clamp(min=states[0].max() - (whole.levels[1] - whole.levels[0])[0])
    speeds = whole.law.wave_speeds(states, 0)
    return float((speeds.amax(1) - speeds.amin(1)).max() / speeds.abs().max().clamp(min=1e-300))


def _starts_roughly(whole: Window) -> bool:
    """Whether a 1D problem starts with a jump that parts into waves that run close together.

    It may lie within the data, or between them and an end.
    """
    has_layers = whole.problem.has_inflection() if whole.scalar else whole.has_contacts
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


def _refinement(whole: Window) -> float:
    return min(max(_waviness(whole) / 2, 1) ** 0.5, 1.5)


def _waviness(whole: Window) -> float:
    """The total variation of the data, in ranges of the variable that has the most."""
    samples: Tensor = whole.samples.clone()
    samples[0] += whole.bed(whole.points)
    low, high = samples.aminmax(dim=1)
    varies = high - low > 1e-9 * samples.abs().amax(1)
    return float((samples.diff().abs().sum(1) / (high - low)).where(varies, 1).max())


def _layer_cells(whole: Window) -> float:
    """The domain's length in widths of the thinnest viscous layer, 2 nu / (spread of speeds)."""
    problem = whole.problem
    if not problem.viscosity:
        return math.inf
    (start, end), (slowest, fastest) = problem.intervals[0], whole.speeds[0]
    return (end - start) * (fastest - slowest) / (2 * problem.viscosity)

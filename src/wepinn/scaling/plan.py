"""How a run is cut into windows of time, and what they need, judged from the data alone."""

import math
from dataclasses import dataclass

import numpy as np

from wepinn.scaling.seams import MAX_WINDOWS, decay_time, detail, natural_seams, waviness
from wepinn.scaling.window import Window
from wepinn.sensors.problem import SensorProblem
from wepinn.sensors.traffic import Traffic

# Windows in 2D are so short that cells serve better along x and y than in time.
# Smooth data need more still, as their shocks are born thinner than any cell.
PLANE_REFINEMENT, SMOOTH_PLANE_REFINEMENT = 1.35, 1.7
# A viscous layer is resolved if at most this many of its width span the domain.
LAYER_CELLS = {1: 1500, 2: 50}
# The default grid serves for this many. More get a finer one, up to a limit.
RESOLVED_LAYERS, MOST_REFINEMENT = 180, 4
# Data that vary by this many times their range get sinusoids as inputs. So does a bed.
WAVY, OCTAVES, BED_OCTAVES = 2.5, 4, 3
# In one window they help only a sawtooth: data so wavy, run for so many times of decay.
SAWTOOTH_WAVY, SAWTOOTH_DECAYS, SAWTOOTH_OCTAVES = 5, 5, 2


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
        return Plan(np.linspace(0, whole.duration, int(count) + 1).tolist(), _detail(whole.problem))
    seams = natural_seams(whole)
    if count == "auto":
        count = min(len(seams) - 1, max(most, 1))
    seams, layer = _recut(seams, int(count)), _layer_cells(whole)
    smooth = layer < LAYER_CELLS[whole.law.dimension]
    if whole.law.dimension > 1:
        refinement = PLANE_REFINEMENT if _has_jumps(whole) else SMOOTH_PLANE_REFINEMENT
        return Plan(seams, refinement, smooth=smooth)
    refinement, octaves = 1.0, BED_OCTAVES if whole.problem.bed else 0
    if len(seams) > 2:
        refinement, octaves = detail(whole), OCTAVES if waviness(whole) > WAVY else octaves
    elif _becomes_a_sawtooth(whole):
        octaves = SAWTOOTH_OCTAVES
    if smooth:
        refinement = max(refinement, min(layer / RESOLVED_LAYERS, MOST_REFINEMENT))
    return Plan(seams, refinement, octaves, smooth)


def _recut(seams: list[float], count: int) -> list[float]:
    """``count`` windows, spaced like those between ``seams``."""
    places = np.linspace(0, len(seams) - 1, count + 1)
    return np.interp(places, np.arange(len(seams)), seams).tolist()


def _becomes_a_sawtooth(whole: Window) -> bool:
    """Whether a scalar law spends most of the run as many small shocks, with ramps between."""
    is_wavy = whole.scalar and waviness(whole) > SAWTOOTH_WAVY
    return is_wavy and whole.duration > SAWTOOTH_DECAYS * decay_time(whole)


def _has_jumps(whole: Window) -> bool:
    """Whether, in 2D, neighbouring samples differ by a tenth of their variable's range."""
    low, high = whole.states.aminmax(dim=1)
    steps = [whole.samples.diff(dim=axis).abs().flatten(1).amax(1) for axis in (1, 2)]
    return any(bool((step > 0.1 * (high - low)).any()) for step in steps)


def _layer_cells(whole: Window) -> float:
    """The domain's length in widths of the thinnest viscous layer, 2 nu / (spread of speeds)."""
    problem = whole.problem
    if not problem.viscosity:
        return math.inf
    (start, end), (slowest, fastest) = problem.intervals[0], whole.speeds[0]
    return (end - start) * (fastest - slowest) / (2 * problem.viscosity)


def _detail(problem: SensorProblem) -> float:
    stations = int(problem.readings.stations.max()) + 1
    return min(max(stations / 6, 1.0), 4.0) if isinstance(problem.law, Traffic) else 1.0

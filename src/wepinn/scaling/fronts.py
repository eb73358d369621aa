"""The jumps and steep ramps with which a 1D window starts, and from which waves fan out."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from scipy.signal import find_peaks
from torch import Tensor

from wepinn.problems.attainable import BESIDE_JUNCTION
from wepinn.problems.coefficients import flux_of
from wepinn.problems.domain import cell_centres
from wepinn.problems.godunov import allowed, crossing, envelope_slopes, turning_states
from wepinn.problems.laws.base import Law, characteristics
from wepinn.problems.survey import Survey
from wepinn.scaling.frame import Frame, tolerance
from wepinn.scaling.states import StateScale
from wepinn.scaling.trends import Trends, evaluated, fitted

MAX_FRONTS = 8
SAMPLES = 1024
# At a seam a wider ramp counts, as it may be a shock that the last window blurred.
WIDEST_RAMP, WIDEST_AT_SEAM = 0.04, 0.07
SMALLEST_RISE, TALL_RISE = 0.05, 0.25
# A jump is one wave if the Rankine-Hugoniot condition holds to this fraction.
ONE_WAVE = 0.15
THIN_RAMP = 0.004
# A train has so many waves at least, so many to the box, and this amplitude in scaled states.
FEWEST_WAVES, LOWEST_FREQUENCY, FAINTEST_TRAIN = 2.5, 7, 0.005
CLEAR_WAY = 0.15  # of the box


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
    wavelength: float = 0.0
    """If it is not 0, this is a train of short waves, with a crest at ``position``."""
    trends: Trends = ()
    """In a family, how the first four fields change from member to member."""

    def at(self, members: Tensor) -> "Front":
        """Return the front with a tensor (...) in each field that differs among the members."""
        if not self.trends:
            return self
        position, width, speed, spread = cast(Any, evaluated(self.trends, members))
        return Front(position, width.abs(), speed, spread.abs(), self.rigid, self.wavelength)


class Discontinuity(NamedTuple):
    """A place in the unit box, with the primitive states (m,) on either side of it."""

    position: float
    width: float
    left: Tensor
    right: Tensor
    inward: int = 0
    """At an end or beside a junction, the sign of the speeds of the waves that enter."""
    speed: float | None = None
    """Known only if it is one jump that stays one."""


def find_fronts(survey: Survey, frame: Frame, scale: StateScale) -> list[Front]:
    """Return the largest fronts, from the window's data alone."""
    if survey.law.dimension > 1:
        return []
    beside = [*_beside_junctions(survey, frame)] if survey.scalar else []
    steps = [
        jump
        for jump in _jumps(survey, frame)
        if all(abs(jump.position - other.position) > BESIDE_JUNCTION for other in beside)
    ]
    for step in beside:
        steps += _waves(survey, frame, step) if _meets_no_wave(survey, frame, step) else [step]
    for ramp in _ramps(survey, frame, scale):
        near = 4 * ramp.width + 2 / SAMPLES
        if all(abs(ramp.position - other.position) > near for other in steps):
            steps.append(ramp)
    if survey.problem.has_straight_pieces:
        steps = [wave for step in steps for wave in _waves(survey, frame, step)]
    rises = [float((scale.encode(s.left) - scale.encode(s.right)).abs().max()) for s in steps]
    ranked = sorted(zip(rises, steps, strict=True), key=lambda pair: -pair[0])[:MAX_FRONTS]
    # If ramps would fill every place, they are the flanks of waves, and only the tall ones count.
    least = (
        TALL_RISE if sum(rise >= SMALLEST_RISE for rise in rises) >= MAX_FRONTS else SMALLEST_RISE
    )
    largest = [step for rise, step in ranked if rise >= (least if step.width else SMALLEST_RISE)]
    fronts = [_front(survey, frame, step) for step in sorted(largest, key=lambda s: s.position)]
    tall = [step.position for rise, step in ranked if rise >= TALL_RISE and step.width < THIN_RAMP]
    trains = _wave_trains(survey, frame, scale, tall)
    return [*fronts, *_thin_layers(survey, frame), *trains][:MAX_FRONTS]


def _thin_layers(survey: Survey, frame: Frame) -> Iterator[Front]:
    """Yield a front for each layer that is too thin to find a branch of its own within its fan."""
    for jump in survey.jumps:
        position = (jump.position - frame.origin[0]) / frame.length[0]
        for layer in survey.thin_layers(jump):
            slowest, fastest = (frame.unit_speed(speed, 0) for speed in layer[:2])
            yield Front(position, 0.0, (slowest + fastest) / 2, (fastest - slowest) / 2)


def fronts_of_family(survey: Survey, frame: Frame, scale: StateScale) -> list[Front]:
    """Return the central member's fronts, each with trends from the nearest ones of the others.

    A front is made as much wider as its trend misses its places.
    """
    fronts, members = find_fronts(survey, frame, scale), survey.problem.members
    if not fronts:
        return []
    ours = np.array([astuple(front)[:4] for front in fronts])
    found = np.full((1 + len(members), *ours.shape), np.nan)
    found[0] = ours
    for row, member in zip(found[1:], members, strict=True):
        theirs = [
            astuple(front)[:4] for front in find_fronts(survey.of_member(member), frame, scale)
        ]
        apart = np.reshape(theirs, (1, -1, 4)) - ours[:, None]
        for own, front in zip(apart, fronts, strict=True):
            if period := front.wavelength or float(not survey.problem.ends):
                own[:, 0] -= period * (own[:, 0] / period).round()
        pairs = linear_sum_assignment(apart**2 @ [1, 1, 0.01, 0.01])
        row[pairs[0]] = ours[pairs[0]] + apart[pairs]
    rows = torch.stack([0 * members[0].rows, *(member.rows for member in members)], 1)
    for index, values in enumerate(torch.tensor(found).permute(1, 2, 0)):
        known = values[0].isfinite()
        trends = fitted(rows[:, known], values[:, known])
        misses = evaluated(trends, rows[:, known])[0] - values[0, known]
        trends[1][0] += float(misses.square().mean().sqrt()) * (not fronts[index].wavelength)
        fronts[index] = replace(fronts[index], trends=trends)
    return fronts


def _wave_trains(survey: Survey, frame: Frame, scale: StateScale, cuts: list[float]) -> list[Front]:
    """Return the trains of short waves, from the peaks of the spectrum between the ``cuts``.

    In a system, each family of waves that carries a good part of a peak has a train of its own.
    """
    found = []
    for low, high in pairwise(sorted({0.0, 1.0, *(min(max(cut, 0), 1) for cut in cuts)})):
        x = cell_centres((low, high), SAMPLES)
        points = frame.origin[0] + frame.length[0] * x[None]
        states = survey.profile(points)
        z, taper = scale.encode(states, survey.offset(points)), torch.hann_window(SAMPLES).double()
        z = z - (z * taper).sum(1, keepdim=True) / taper.sum()
        spectrum = 2 * torch.fft.rfft(z * taper, 16 * SAMPLES) / taper.sum()
        sizes, counts = spectrum.abs().amax(0), torch.arange(spectrum.shape[1]) / 16
        (peaks,) = torch.tensor(find_peaks(sizes, prominence=FAINTEST_TRAIN)[0])[None].long()
        peaks = peaks[counts[peaks] >= max(FEWEST_WAVES, LOWEST_FREQUENCY * (high - low))]
        for peak in peaks[sizes[peaks] > max(sizes[peaks].tolist(), default=0) / 4]:
            frequency = float(counts[peak]) / (high - low)
            frequency = frequency if survey.problem.ends else round(frequency)
            law = survey.first_law(points[:, [SAMPLES // 2]])
            speeds, waves = characteristics(law, states.mean(1, keepdim=True), 0)
            directions = waves[..., 0].T / waves.new_tensor(scale.spread)[:, None]
            parts = (
                torch.linalg.pinv(directions / directions.norm(dim=0)).to(spectrum)
                @ spectrum[:, peak]
            )
            for part, speed in zip(parts, speeds[:, 0], strict=True):
                crest = low - float(part.angle()) / (2 * np.pi * frequency)
                train = Front(
                    crest, 0.0, frame.unit_speed(float(speed), 0), 0.0, True, 1 / frequency
                )
                found += [(float(part.abs()), train)] if part.abs() > parts.abs().max() / 4 else []
    return [train for _, train in sorted(found, key=lambda pair: -pair[0])[: MAX_FRONTS // 2]]


def _jumps(survey: Survey, frame: Frame) -> Iterator[Discontinuity]:
    """Yield the jumps of the initial data, and the corners at which an end disagrees with them."""
    origin, length = frame.origin[0], frame.length[0]
    start, end = survey.problem.intervals[0]
    for jump in survey.jumps:
        yield Discontinuity((jump.position - origin) / length, 0.0, jump.left, jump.right)
    for _, side, boundary in survey.ends():
        edge = survey.edge_points(0, side)
        inside = survey.profile(edge + (1 - 2 * side) * 1e-9 * (end - start))
        outside = survey.beyond(boundary, inside)[:, 0, 0]
        left, right = (inside[:, 0], outside) if side else (outside, inside[:, 0])
        yield Discontinuity((float(edge) - origin) / length, 0.0, left, right, boundary.inward)


def _beside_junctions(survey: Survey, frame: Frame) -> Iterator[Discontinuity]:
    """Yield the wave on each side of a junction that changes its flux into the one that crosses."""
    origin, length, states = frame.origin[0], frame.length[0], survey.states[0]
    for position, before, after in survey.junctions:
        assert survey.attainable is not None
        x = states.new_tensor([[[before], [after]]])
        flux = flux_of(survey.first_law(x))
        away = BESIDE_JUNCTION * length * x.new_tensor([[-1], [1]])
        sides, convex = survey.profile(x + away)[0], survey.attainable.convex
        turns = turning_states(flux, survey.attainable[:2], sides)
        level = crossing(allowed(flux, sides, turns, survey.attainable[:2], convex), convex)
        table = flux(states[:, None, None].expand(-1, 2, 1))[..., 0]
        for side, inward in enumerate((-1, 1)):
            state, fluxes = sides[side], table[:, side]
            misses = (fluxes - level[0]).abs()
            misses[inward * torch.gradient(fluxes)[0] < 0] += fluxes.max() - fluxes.min()
            is_passed = (flux(sides)[side] - level[0]).abs() <= 1e-3 * (fluxes.max() - fluxes.min())
            trace = state if is_passed else states[misses.argmin(), None]
            left, right = (trace, state)[::inward]
            yield Discontinuity((position - origin) / length, 0.0, left, right, inward)


def _meets_no_wave(survey: Survey, frame: Frame, step: Discontinuity) -> bool:
    """Return whether a junction's wave runs into a constant state, and so keeps its speed."""
    ahead = step.position + step.inward * torch.linspace(BESIDE_JUNCTION, CLEAR_WAY, 64).double()
    ahead = ahead.clamp(0, 1) if survey.problem.ends else ahead % 1
    states = survey.profile(frame.origin[0] + frame.length[0] * ahead[None])
    return bool(states.max() - states.min() <= tolerance(survey) * np.ptp(survey.states.numpy()))


def _ramps(survey: Survey, frame: Frame, scale: StateScale) -> Iterator[Discontinuity]:
    """Yield the peaks of the slope, the steepest first, also across a periodic box's seam."""
    beyond = 0 if survey.problem.ends else SAMPLES // 8
    x = (torch.arange(-beyond, SAMPLES + beyond, dtype=torch.float64) + 0.5) / SAMPLES
    points = frame.origin[0] + frame.length[0] * x[None]
    states = survey.profile(points)
    slope = scale.encode(states, survey.offset(points)).diff().abs().amax(0).numpy()
    widest = WIDEST_RAMP if survey.first else WIDEST_AT_SEAM
    peaks, shape = find_peaks(slope, prominence=1e-3, width=(0, widest * SAMPLES))
    for peak, samples in sorted(
        zip(peaks, shape["widths"], strict=True), key=lambda p: -slope[p[0]]
    ):
        position, reach = (peak + 1 - beyond) / SAMPLES, int(samples) + 1
        if 0 < position <= 1:
            left, right = states[:, max(peak - reach, 0)], states[:, min(peak + reach, len(x) - 1)]
            yield Discontinuity(float(position) % 1, float(samples) / SAMPLES / 2, left, right)


def _law_at(survey: Survey, frame: Frame, step: Discontinuity) -> Law:
    unit = step.position + step.inward * BESIDE_JUNCTION
    x = frame.origin[0] + frame.length[0] * unit
    near = survey.problem.coefficients.law_near
    return survey.first_law(step.left.new_tensor([[x]])) if survey.scalar else near([x])


def _waves(survey: Survey, frame: Frame, step: Discontinuity) -> Iterator[Discontinuity]:
    """Yield the jumps into which a scalar step parts, or the step itself if it makes a fan."""
    states = torch.lerp(step.left, step.right, torch.linspace(0, 1, 513, dtype=torch.float64))
    fluxes = flux_of(_law_at(survey, frame, step))(states)
    if (step.left - step.right).abs() <= 1e-9 * survey.states.abs().max():  # only rounding
        return
    slopes = envelope_slopes(survey.law.conserved(states[None])[0], fluxes)
    is_new = np.diff(slopes) > 1e-3 * np.ptp(survey.speeds[0])
    cuts = [0, *(1 + np.flatnonzero(is_new)).tolist(), len(slopes)]
    if np.diff(cuts).max() < len(slopes) / 3:
        yield step
        return
    for first, last in pairwise(cuts):
        if step.inward * slopes[first] >= 0:
            yield step._replace(
                left=states[first, None], right=states[last, None], speed=float(slopes[first])
            )


def _front(survey: Survey, frame: Frame, step: Discontinuity) -> Front:
    if step.speed is not None:
        return Front(step.position, step.width, frame.unit_speed(step.speed, 0), 0.0)
    law, shares = _law_at(survey, frame, step), torch.linspace(0, 1, 17, dtype=torch.float64)
    between = torch.lerp(step.left[:, None], step.right[:, None], shares)
    speeds = law.wave_speeds(between, 0)
    entering = step.inward * speeds > 0.05 * speeds.abs().max()
    if entering.any() and not survey.scalar:
        speeds = speeds[entering]
    slowest, fastest = map(float, speeds.aminmax())
    if not (survey.scalar or step.inward):  # a scalar shock finds its branches in a wide fan
        if type(law).fan_speeds is not Law.fan_speeds:  # which only guesses
            slowest, fastest = map(float, law.fan_speeds(between[:, :1], between[:, -1:], 0))
        slowest, fastest = single_wave(law, survey, between[:, [0, -1]]) or (slowest, fastest)
    slowest, fastest = frame.unit_speed(slowest, 0), frame.unit_speed(fastest, 0)
    rigid = survey.scalar and survey.problem.curvature(0) == 0
    rigid = rigid and not (survey.problem.viscosity or survey.problem.varies)
    return Front(step.position, step.width, (slowest + fastest) / 2, (fastest - slowest) / 2, rigid)


def single_wave(law: Law, survey: Survey, sides: Tensor) -> tuple[float, float] | None:
    """Return the speeds that one wave between a system's states (m, 2) spans, if there is one.

    That is so if the jump in F is a multiple s of the jump in U. The multiple is a shock's or a
    contact's speed, and a fan spans the speeds of its own family on either side.
    """
    low, high = law.conserved(survey.states).aminmax(dim=1)
    unit = (high - low).clamp(min=1e-9 * float((high - low).max()))
    jump = law.conserved(sides).diff()[:, 0] / unit
    flux_jump = law.flux(sides, 0).diff()[:, 0] / unit
    speeds = law.wave_speeds(sides, 0)
    speed = float(jump @ flux_jump / (jump @ jump))
    typical = (speeds.max() - speeds.min()) / 2
    if not (flux_jump - speed * jump).norm() < ONE_WAVE * typical * jump.norm():
        return None
    left, right = speeds[(speeds.mean(1) - speed).abs().argmin()].tolist()
    return (left, right) if left < right else (speed, speed)

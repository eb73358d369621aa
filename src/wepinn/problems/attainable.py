"""Estimates which states a solution attains, and how fast its waves are, before it is solved.

The data stand for the solution, unless a source moves it away from them, or the flux varies.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.integrate import RK23
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.checks import admissible, speed_range, widest_bounds
from wepinn.problems.coefficients import Coefficients, flux_of
from wepinn.problems.domain import Interval, at_time, column, mesh, nodes
from wepinn.problems.laws.base import Law, ScalarLaw, some_states

SAMPLES = {1: 8192, 2: 256}  # by dimension, the starting states along each axis
SOURCE_STATES, MAX_ODE_STEPS, MAX_GROWTH = 512, 400, 1e3
FARTHEST = 100.0  # in sizes of the data, for a law without bounds
CANDIDATES = 300  # states below the data, among them, and above them
BESIDE_JUNCTION = 1e-3  # of the domain: states this near may belong to the other side

SourceFunction = Callable[[Tensor, Tensor], Any]
"""Maps primitive states (m, ...) and points (1 + d, ...) to S with shape (m, ...)."""


class Attainable(NamedTuple):
    """What a solution is expected to attain. Its first variable spans ``low`` to ``high``."""

    low: float
    high: float
    states: Tensor
    """States (m, n) that stand for the solution's. A scalar passes through all in its range."""
    speeds: list[Interval]
    """The slowest and the fastest wave along each axis."""
    convex: bool = False
    """Whether a flux that varies has a minimum among these states, where a road's has a maximum."""


def find_attainable(
    coefficients: Coefficients,
    data: Tensor,
    places: Tensor,
    times: Interval,
    source: SourceFunction | None = None,
) -> Attainable:
    """Return what follows over the ``times`` from the states ``data`` (m, n) at places (d, n)."""
    law, states = coefficients.law, data
    if source:
        states = torch.cat([data, _under_source(coefficients, source, data, places, times)], 1)
    low, high = map(float, states[0].aminmax())
    if coefficients.parameters and not isinstance(law, ScalarLaw):
        laws, some = coefficients.telling_laws(), some_states(states, 512)
        ends = np.array([[speed_range(k, some, a) for k in laws] for a in range(law.dimension)])
        return Attainable(low, high, states, [(float(e.min()), float(e.max())) for e in ends])
    if coefficients.parameters:
        # What a source makes of the data may turn up at any place.
        anywhere = places[:, : SAMPLES[law.dimension] ** law.dimension : 257]
        for extreme in {low, high} - set(map(float, data.aminmax())):
            data = torch.cat([data, torch.full_like(anywhere[:1], extreme)], 1)
            places = torch.cat([places, anywhere], 1)
        return _under_varying_flux(coefficients, data[0], places, times)
    if isinstance(law, ScalarLaw):
        states = nodes((low, high), 1025)[None]
    return Attainable(
        low, high, states, [speed_range(law, states, a) for a in range(law.dimension)]
    )


def _under_source(
    coefficients: Coefficients, source: SourceFunction, data: Tensor, x: Tensor, times: Interval
) -> Tensor:
    """Return states (m, k) that U' = S passes through, from some ``data`` (m, n) at x (d, n).

    Transport may save a solution from what this ODE would do, so a state stops where it would
    become unphysical or enormous. In 1D a scalar also moves along its characteristic, and so stays
    in a narrow source only briefly.
    """
    some = torch.linspace(0, data.shape[1] - 1, SOURCE_STATES).long()
    some = torch.cat([some, data.argmin(1), data.argmax(1)])
    states, places, duration = data[:, some], x[:, some], times[1] - times[0]
    law, (origin, end) = coefficients.law_at(at_time(times[0], places)), coefficients.domain.x
    rates = torch.stack([source(states, at_time(t, places)) for t in nodes(times, 9).tolist()])
    if not rates.isfinite().all():
        raise InputError(
            "The source is not finite over the data. Look for a division by zero, or a root or "
            "logarithm of a negative number. On dry ground, divide by max(h,1e-6) instead of h."
        )
    if not law.is_closed:  # its readings already show what the source does
        return states[:, :0]
    start, moving = law.conserved(states), torch.ones(len(some), dtype=torch.bool)
    size = max(float(start.abs().max()), duration * float(rates.abs().max()), 1e-300)
    # The last row is the distance travelled, in units of `size`, to share the tolerance.
    rows, length = torch.cat([start, torch.zeros_like(start[:1])]), end - origin

    def derivative(t: float, flat: np.ndarray) -> np.ndarray:
        conserved, travel = torch.tensor(flat).view_as(rows).split(len(start))
        state, speed = law.primitive(conserved), torch.zeros_like(travel)
        points = at_time(times[0] + t, places)
        if isinstance(law, ScalarLaw) and law.dimension == 1:
            points[1:] = origin + (places - origin + travel * length / size) % length
            speed = coefficients.law_at(points).wave_speeds(state, 0) * size / length
        change = torch.cat([source(state, points), speed])
        return (change.nan_to_num(0, 0, 0) * moving).flatten().numpy()

    first, visited = rows.flatten().numpy(), [states]
    solver = RK23(derivative, 0, first, duration, max_step=duration / 64, atol=1e-5 * size)
    while solver.status == "running" and len(visited) < MAX_ODE_STEPS and moving.any():
        solver.step()
        conserved = torch.tensor(solver.y).view_as(rows)[:-1]
        state = law.primitive(conserved)
        moving &= admissible(law, state) & (conserved.abs() < MAX_GROWTH * size).all(0)
        moving &= law.flux(state, 0).isfinite().all(0)
        visited.append(state[:, moving])
    found = torch.cat(visited, 1)
    for name, (low, high, _) in widest_bounds(law).items():
        row = law.variables.index(name)
        found[row].clamp_(min(low, float(states[row].min())), max(high, float(states[row].max())))
    return some_states(found, 4096)


def _under_varying_flux(
    coefficients: Coefficients, states: Tensor, places: Tensor, times: Interval
) -> Attainable:
    """Return what a scalar whose flux varies attains from ``states`` (n,) at ``places`` (d, n).

    Two things limit the states. They change no faster than -div f, taken at a fixed state. And in
    1D a wave keeps its flux, unless it meets a bottleneck, whose capacity it then takes on.
    """
    points = coefficients.sample(times)
    law, (low, high) = coefficients.law_at(points), map(float, states.aminmax())
    candidates = _candidates(law, low, high)
    everywhere = column(candidates, points).expand(-1, *points.shape[1:])
    tables = [flux_of(law, axis)(everywhere) for axis in range(law.dimension)]
    least, most = _by_rates(law, candidates, tables, points, times[1] - times[0])
    lows, highs = torch.full_like(points[0], least), torch.full_like(points[0], most)

    # A state stays when the law switches, so each of the data meets the laws of all times.
    distances = coefficients.junction_distances(places[0])
    kept = (distances > BESIDE_JUNCTION * np.ptp(coefficients.domain.x)).all(0)
    at = torch.stack([at_time(t, places[:, kept]) for t in points[0].unique().tolist()], 1)
    own, states, convex = coefficients.law_at(at), states[kept].expand(at.shape[1:]), False
    if law.dimension == 1:
        fluxes, slopes = flux_of(own)(states), own.wave_speeds(states[None], 0)[0]
        found, convex = _by_flux(candidates, tables[0], fluxes, slopes)
        found = found.clamp(least, most)
        usual = float(found.nanmedian().nan_to_num(low))  # for places that no wave can pass
        found = found.where(~found.isnan(), found.nanmedian(0).values.nan_to_num(usual))
        lows, highs = found.aminmax(dim=0)
    between, speeds = torch.lerp(lows, highs, column(torch.linspace(0, 1, 33), points)), []
    for axis in range(law.dimension):
        both = *speed_range(own, states[None], axis), *speed_range(law, between[None], axis)
        speeds.append((min(both), max(both)))
    low, high = min(low, float(lows.min())), max(high, float(highs.max()))
    return Attainable(low, high, nodes((low, high), 1025)[None], speeds, convex)


def _candidates(law: Law, low: float, high: float) -> Tensor:
    """Return rising states within the law's bounds, ever wider apart beyond the data's range."""
    far = FARTHEST * (max(abs(low), abs(high)) or 1.0)
    least, most, _ = widest_bounds(law).get(law.variables[0], (-np.inf, np.inf, ""))
    below, above = (max(room, 0) if room < np.inf else far for room in (low - least, most - high))
    shares = torch.logspace(-4, 0, CANDIDATES, dtype=torch.float64)
    among = nodes((low, high), CANDIDATES)
    return torch.cat([low - below * shares.flip(0), among, high + above * shares])


def _by_rates(
    law: Law, candidates: Tensor, tables: list[Tensor], points: Tensor, duration: float
) -> Interval:
    """Return how far U' = -div f gets at its strongest, which bounds the solution by comparison."""
    rates = torch.zeros(())
    for axis, table in enumerate(tables, 2):
        slope = table.diff(dim=axis) / points[axis - 1].diff(dim=axis - 1)
        if len(tables) > 1:  # to the centres of cells
            slope = slope.unfold(5 - axis, 2, 1).mean(-1)
        rates = rates - slope
    falls, rises = rates.nan_to_num(0).flatten(1).aminmax(dim=1)

    def farthest(path: Tensor, speeds: Tensor) -> float:
        steps = law.conserved(candidates[None, path])[0].diff().abs()
        needed = (steps / speeds[path[1:]].clamp(min=1e-300)).cumsum(0)
        return float(candidates[path[(needed <= duration).sum()]])

    down, up = torch.arange(CANDIDATES, -1, -1), torch.arange(2 * CANDIDATES - 1, 3 * CANDIDATES)
    return farthest(down, -falls), farthest(up, rises)


def _by_flux(
    candidates: Tensor, table: Tensor, fluxes: Tensor, slopes: Tensor
) -> tuple[Tensor, bool]:
    """Return the states (k, t, x) that carry the extreme fluxes of waves going either way, or NaN.

    ``table`` (u, t, x) is the flux of the candidates, and the data have ``fluxes`` and ``slopes``.
    The second result is whether the bottleneck is a minimum of the flux.
    """
    families = {sign: fluxes[sign * slopes >= 0] for sign in (1, -1)}
    wanted = [(s, extreme) for s, own in families.items() if len(own) for extreme in own.aminmax()]
    convex = False
    for turn in (1, -1):
        peaks, where = (turn * table).nan_to_num(-torch.inf).max(0)
        peaks = peaks[(candidates[where] > candidates[0]) & (candidates[where] < candidates[-1])]
        if len(peaks) and (len(wanted) == 4 or (turn * fluxes).max() > peaks.min()):
            wanted += [(sign, turn * peaks.min()) for sign in (1, -1)]
            convex = turn < 0

    low, high = candidates[CANDIDATES], candidates[-CANDIDATES - 1]
    outer = torch.where(candidates[1:] <= low, candidates[:-1], candidates[1:])
    distances = column((outer - outer.clamp(low, high)).abs(), table)
    found = []
    for sign, level in wanted:
        gaps = sign * (table - level)
        crosses = (gaps[:-1] <= 0) & (gaps[1:] >= 0) & (gaps[1:] > gaps[:-1])
        distance, nearest = distances.where(crosses, torch.inf).min(0)
        found.append(outer[nearest].where(distance < torch.inf, torch.nan))
    return torch.stack(found), convex


def check_junctions(coefficients: Coefficients, attainable: Attainable, viscosity: float) -> None:
    """Refuse a jump in the law unless it is clear what crosses it.

    For a scalar law, demand and supply decide that.
    """
    if not isinstance(coefficients.law, ScalarLaw):
        _check_no_resonance(coefficients, some_states(attainable.states, 512))
        return
    (low, high), whole = attainable[:2], (0.0, coefficients.domain.t_end)
    for position, *sides in coefficients.junctions:
        times = coefficients.sample(whole)[0, :, 0]
        law = coefficients.law_at(mesh(times, times.new_tensor(sides)))
        states = _candidates(law, low, high)[:, None, None].expand(-1, len(times), 2)
        slopes = flux_of(law)(states).diff(dim=0)
        rises, falls = (slopes > 0).any(0), (slopes < 0).any(0)
        is_opposed = (rises != falls).all(1) & (rises[:, 0] != rises[:, 1])
        among = slopes[CANDIDATES:-CANDIDATES].flatten(1).T
        turns = max(int((row[row != 0].sign().diff() != 0).sum()) for row in among)
        if turns > 1 or is_opposed.any():
            cause = "turns twice" if turns > 1 else "rises on one side and falls on the other"
            raise InputError(
                f"The flux jumps at x = {position:.4g}, where it {cause} as u goes from {low:.3g} "
                f"to {high:.3g}. Demand and supply do not decide such a jump. Make it smooth, as "
                "with tanh."
            )
        if viscosity:
            raise InputError(
                f"The law jumps at x = {position:.4g}, where demand and supply hold only without "
                "viscosity. Drop pde.viscosity, or make the jump smooth, as with tanh."
            )


def _check_no_resonance(coefficients: Coefficients, states: Tensor) -> None:
    """Refuse a jump in a system at which a wave's speed can change sign among ``states`` (m, n)."""
    for position, *sides in coefficients.junctions:
        speeds = torch.cat([coefficients.law_near([x]).wave_speeds(states, 0) for x in sides], 1)
        if is_resonant(speeds).any():
            raise resonance(position)


def is_resonant(speeds: Tensor) -> Tensor:
    """Return whether each family of waves runs both ways, among its ``speeds`` (m, ..., n)."""
    slowest, fastest = speeds.aminmax(dim=-1)
    return torch.minimum(-slowest, fastest) > 1e-3 * speeds.abs().max()


def resonance(position: float) -> InputError:
    """Return the error for a jump in a system's law that waves can stand on."""
    return InputError(
        f"The law jumps at x = {position:.4g}, where the speed of one of its waves changes sign. "
        "That wave can stand on the jump, and many fluxes may then cross it, so the answer is not "
        "unique. Make the change smooth, as with tanh."
    )

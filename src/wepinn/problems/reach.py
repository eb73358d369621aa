"""Which states a scalar law can reach if its flux varies. The data then no longer bound them."""

from typing import NamedTuple

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.checks import speed_range, widest_bounds
from wepinn.problems.coefficients import Coefficients, flux_of
from wepinn.problems.domain import Interval, column, mesh
from wepinn.problems.laws.base import Law

FARTHEST = 100.0  # in sizes of the data, for a law without bounds
CANDIDATES = 300  # states below the data, among them, and above them
BESIDE_JUNCTION = 1e-3  # of the domain: states this near may belong to the other side


class Reach(NamedTuple):
    low: float
    high: float
    speeds: list[Interval]
    """The slowest and the fastest wave along each axis."""
    convex: bool
    """Whether the flux has a minimum among these states, where a road's has a maximum."""


def reach(coefficients: Coefficients, states: Tensor, places: Tensor, times: Interval) -> Reach:
    """From data ``states`` (n,) at ``places`` (d, n), over the ``times``.

    Two things limit the states. They change no faster than -div f, taken at a fixed state. And in
    1D a wave keeps its flux, unless it meets a bottleneck, whose capacity it then takes on.
    """
    points = coefficients.sample(times)
    law = coefficients.law_at(points)
    low, high = (float(extreme) for extreme in states.aminmax())
    candidates = _candidates(low, high, widest_bounds(law).get(law.variables[0]))
    everywhere = column(candidates, points).expand(-1, *points.shape[1:])
    tables = [flux_of(law, axis)(everywhere) for axis in range(law.dimension)]
    least, most = _by_rates(law, candidates, tables, points, times[1] - times[0])

    states, at = _at_all_times(coefficients, states, places, points[0].unique())
    own = coefficients.law_at(at)
    speeds = [speed_range(own, states[None], axis) for axis in range(law.dimension)]
    lows, highs = torch.full_like(points[0], least), torch.full_like(points[0], most)
    convex = False
    if law.dimension == 1:
        levels, slopes = flux_of(own)(states), own.wave_speeds(states[None], 0)[0]
        found, convex = _by_flux(candidates, tables[0], levels, slopes)
        found = found.clamp(least, most)
        # For places that no wave of the data can pass.
        usual = float(found.nanmedian().nan_to_num(low))
        found = found.where(~found.isnan(), found.nanmedian(0).values.nan_to_num(usual))
        lows, highs = found.aminmax(dim=0)
    between = torch.lerp(lows, highs, column(torch.linspace(0, 1, 33), points))[None]
    for axis, (slowest, fastest) in enumerate(speeds):
        more = speed_range(law, between, axis)
        speeds[axis] = min(slowest, more[0]), max(fastest, more[1])
    return Reach(min(low, float(lows.min())), max(high, float(highs.max())), speeds, convex)


def check_junctions(coefficients: Coefficients, found: Reach) -> None:
    """Demand and supply need a flux that turns at most once, and waves that can cross."""
    times = coefficients.sample((0.0, coefficients.domain.t_end))[0, :, 0]
    for position, *sides in coefficients.junctions:
        law = coefficients.law_at(mesh(times, times.new_tensor(sides)))
        states = _candidates(found.low, found.high, widest_bounds(law).get(law.variables[0]))
        slopes = flux_of(law)(states[:, None, None].expand(-1, len(times), 2)).diff(dim=0)
        rises, falls = (slopes > 0).any(0), (slopes < 0).any(0)
        is_opposed = (rises != falls).all(1) & (rises[:, 0] != rises[:, 1])
        among = slopes[CANDIDATES:-CANDIDATES].flatten(1).T
        turns = max(int((row[row != 0].sign().diff() != 0).sum()) for row in among)
        if turns > 1 or is_opposed.any():
            cause = "turns twice" if turns > 1 else "rises on one side and falls on the other"
            raise InputError(
                f"The flux jumps at x = {position:.4g}, where it {cause} as u goes from "
                f"{found.low:.3g} to {found.high:.3g}. Demand and supply do not decide such a "
                "jump. Make it smooth, as with tanh."
            )


def _candidates(low: float, high: float, bounds: tuple[float, float, str] | None) -> Tensor:
    """Rising states, ever wider apart beyond the data."""
    far = FARTHEST * (max(abs(low), abs(high)) or 1.0)
    least, most, _ = bounds or (-torch.inf, torch.inf, "")
    below, above = (
        max(room, 0) if room < torch.inf else far for room in (low - least, most - high)
    )
    shares = torch.logspace(-4, 0, CANDIDATES, dtype=torch.float64)
    among = torch.linspace(low, high, CANDIDATES, dtype=torch.float64)
    return torch.cat([low - below * shares.flip(0), among, high + above * shares])


def _by_rates(
    law: Law, candidates: Tensor, tables: list[Tensor], points: Tensor, duration: float
) -> Interval:
    """The comparison principle: how far U' = -div f gets, at its strongest anywhere."""
    rates = torch.zeros(())
    for axis, table in enumerate(tables, 2):
        slope = table.diff(dim=axis) / points[axis - 1].diff(dim=axis - 1)
        if len(tables) > 1:  # to the centres of cells
            slope = slope.unfold(5 - axis, 2, 1).mean(-1)
        rates = rates - slope
    falls, rises = rates.nan_to_num(0).flatten(1).aminmax(dim=1)

    def farthest(states: Tensor, speeds: Tensor) -> float:
        steps = law.conserved(states[None])[0].diff().abs()
        needed = (steps / speeds[1:].clamp(min=1e-300)).cumsum(0)
        return float(states[int((needed <= duration).sum())])

    down, up = slice(CANDIDATES + 1), slice(2 * CANDIDATES - 1, None)
    return farthest(candidates[down].flip(0), -falls[down].flip(0)), farthest(
        candidates[up], rises[up]
    )


def _at_all_times(
    coefficients: Coefficients, states: Tensor, places: Tensor, times: Tensor
) -> tuple[Tensor, Tensor]:
    """States (t, n) and their points (1 + d, t, n), since a state stays when the law switches."""
    (start, end), kept = coefficients.domain.x, torch.ones_like(states, dtype=torch.bool)
    for junction in coefficients.junctions:
        offset = (places[0] - junction.position) / (end - start)
        kept &= (offset - offset.round() * coefficients.periodic).abs() > BESIDE_JUNCTION
    states, places = states[kept].expand(len(times), -1), places[:, None, kept]
    return states, torch.cat(
        [times[None, :, None].expand(1, *states.shape), places.expand(-1, *states.shape)]
    )


def _by_flux(
    candidates: Tensor, table: Tensor, levels: Tensor, slopes: Tensor
) -> tuple[Tensor, bool]:
    """The states (k, t, x) that carry the extreme fluxes of the waves going either way, or NaN.

    ``table`` (u, t, x) is the flux of the candidates. The data have ``levels`` and ``slopes``.
    """
    families = {sign: levels[sign * slopes >= 0] for sign in (1, -1)}
    wanted = [(s, extreme) for s, own in families.items() if len(own) for extreme in own.aminmax()]
    convex = False
    for turn in (1, -1):
        peaks, where = (turn * table).nan_to_num(-torch.inf).max(0)
        peaks = peaks[(candidates[where] > candidates[0]) & (candidates[where] < candidates[-1])]
        if len(peaks) and (len(wanted) == 4 or (turn * levels).max() > peaks.min()):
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

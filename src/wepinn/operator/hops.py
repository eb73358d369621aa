"""Carries any data to any time, by hops of a `RayNetwork` that conserve exactly.

That network sees neither t nor x, but only the data on which a point depends.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from wepinn.errors import InputError, whole_number
from wepinn.networks.base import Network
from wepinn.networks.perceptron import Perceptron
from wepinn.operator.unit_flux import UnitFlux, Units, data_range
from wepinn.problems.domain import column
from wepinn.problems.problem import Problem

SPAN = 8
"""The cells in a point's domain of dependence. A ray runs to each of their edges."""
LAYERS = [7, 16, 16, 16, 3]

# Training leaves the gates as soft as its grid is coarse.
SHARPNESS = 2.0
LEAST_CELLS, MOST_CELLS, CELLS_PER_FEATURE = 256, 2048, 12
POINTS_AT_ONCE = 2048


class Rays(NamedTuple):
    """The branches at some points, each with shape (SPAN + 1, ...)."""

    states: Tensor
    fluxes: Tensor
    actions: Tensor
    weights: Tensor

    def average(self, values: Tensor) -> Tensor:
        return (self.weights * values).sum(-self.weights.ndim)


class RayNetwork(Network):
    """One perceptron, shared by the rays from a point (t, x) back to the data.

    In units where t = 1, the ray of speed c has its foot at y = x - c. It proposes a state v
    between the two averages beside its foot. If v held along the ray, the running integral of the
    solution up to x would exceed that of the data by the ray's action,

        A = int_x^y u0 + c v - f(v).

    The formulas of Lax-Oleinik and of Hopf pick a ray by an extremum of such actions. So a ray's
    gate is a learned multiple of its action, plus a learned offset.
    """

    speeds: Tensor
    table: Tensor | None

    def __init__(self, unit_flux: UnitFlux) -> None:
        super().__init__()
        self.unit_flux, self.perceptron = unit_flux, Perceptron(LAYERS)
        self.perceptron.layers[-1].data *= 0.1
        table = None if unit_flux.table is None else torch.tensor(unit_flux.table)
        self.register_buffer("table", table, persistent=False)
        self.register_buffer("speeds", torch.linspace(0.5, -0.5, SPAN + 1), persistent=False)

    def flux(self, z: Tensor) -> Tensor:
        if self.table is None:
            return z * z / 2
        place = (z + 0.5) * (len(self.table) - 1)
        index = place.long().clamp(0, len(self.table) - 2)
        return torch.lerp(self.table[index], self.table[index + 1], place - index)

    def encode(self, points: Tensor) -> Tensor:
        """Return the inputs for data at rest, which serve to gauge the memory of a pass."""
        return points.new_zeros(SPAN + 2, *points.shape[1:])

    def forward(self, averages: Tensor, sharpness: float = 1.0) -> Rays:  # type: ignore[override]
        """``averages`` (SPAN + 2, ...) cover the domain of dependence and a cell on each side."""
        averages = averages.to(self.speeds)
        # A hop may overshoot the range a little. That must not cut a plateau's gradient.
        averages = averages + (averages.clamp(-0.5, 0.5) - averages).detach()
        left, right, speeds = averages[:-1], averages[1:], column(self.speeds, averages)
        mean, rise = averages.mean(0), averages[-1] - averages[0]
        sums = left.cumsum(0) / SPAN
        sums = sums - sums[SPAN // 2]
        excess = sums + mean * speeds
        own = [2 * (left + right), 4 * (right - left), 3 * speeds, 16 * (excess - excess.mean(0))]
        shared = [4 * mean, 4 * rise, (20 * rise).tanh()]
        blend, offset, slope = self.perceptron(torch.stack(torch.broadcast_tensors(*own, *shared)))

        states = torch.lerp(left, right, (4 * blend).sigmoid())
        fluxes = self.flux(states)
        actions = sums + speeds * states - fluxes
        gates = sharpness * (10 * offset + 200 * slope * (actions - actions.mean(0)))
        # The floor keeps the weights clear of slow denormal numbers.
        weights = (gates - gates.detach().amax(0)).clamp(min=-30).exp()
        return Rays(states, fluxes, actions, weights / weights.sum(0))


@dataclass(frozen=True)
class Cells:
    """Averages (..., n) over cells of one ``width`` from ``origin`` on, and what lies beyond."""

    values: Tensor
    origin: float
    width: float
    ends: list[float | None] | None = None
    """None if periodic. Else the state held beyond each end, or None where it is open."""

    def padded(self) -> Tensor:
        """Return the values, with two more cells on each side."""
        values = self.values
        if self.ends is None:
            return torch.cat([values[..., -2:], values, values[..., :2]], -1)
        left, right = (
            last if held is None else torch.full_like(last, held)
            for held, last in zip(self.ends, (values[..., :1], values[..., -1:]), strict=True)
        )
        return torch.cat([left, left, values, right, right], -1)

    def integral(self, x: Tensor) -> Tensor:
        """Return the running integral at x.

        The cells have slopes, by the monotonised central limiter.
        """
        padded, count = self.padded(), self.values.shape[-1]
        values, steps = padded[..., 1:-1], padded.diff()
        before, after = 2 * steps[..., :-1], 2 * steps[..., 1:]
        least, most = before.maximum(after).clamp(max=0), before.minimum(after).clamp(min=0)
        slopes = ((before + after) / 4).clamp(least, most)
        place, whole_laps = (x - self.origin) / self.width, x.new_zeros(())
        if self.ends is None:
            laps = (place / count).floor()
            place = place - laps * count
            whole_laps = self.values.sum(-1)[(..., *[None] * x.ndim)] * laps
        cell = place.floor().clamp(-1, count)
        index, part = cell.long() + 1, place - cell
        height = values[..., index] + slopes[..., index] * (part - 1) / 2
        return self.width * ((values.cumsum(-1) - values)[..., index] + part * height + whole_laps)

    def around(self, x: Tensor, reach: Tensor | float) -> Tensor:
        """Return the inputs (SPAN + 2, ...) for domains of dependence of width ``reach``."""
        offsets = column((torch.arange(SPAN + 3).to(x) - 1) / SPAN - 0.5, x[None])
        return self.integral(x + reach * offsets).movedim(-1 - x.ndim, 0).diff(dim=0) * SPAN / reach

    def edges(self, count: int) -> Tensor:
        """Return the edges of ``count`` equal cells over the same interval."""
        length = self.width * self.values.shape[-1]
        shares = torch.linspace(0, 1, count + 1, dtype=torch.float64, device=self.values.device)
        return self.origin + length * shares

    def resampled(self, count: int) -> "Cells":
        width = self.width * self.values.shape[-1] / count
        return replace(self, values=self.integral(self.edges(count)).diff() / width, width=width)

    def hop(self, network: RayNetwork, first: int, count: int, sharpness: float) -> Tensor:
        """Return the averages one hop later, in ``count`` travelling cells from ``first`` on."""
        margin, known = SPAN // 2 + 1, self.values.shape[-1]
        index = torch.arange(first - margin, first + count + margin, device=self.values.device)
        if self.ends is None:
            averages = self.values.index_select(-1, index % known)
        else:
            averages = self.padded().index_select(-1, index.clamp(-1, known) + 2)
        inputs = averages.to(network.speeds).unfold(-1, SPAN + 2, 1).movedim(-1, 0)
        rays = network(inputs.contiguous(), sharpness)
        return averages[..., margin:-margin] + SPAN * rays.average(rays.actions).double().diff()

    def rescaled(self, centre: float, spread: float) -> "Cells":
        ends = self.ends and [None if u is None else (u - centre) / spread for u in self.ends]
        return replace(self, values=(self.values - centre) / spread, ends=ends)


@dataclass(frozen=True)
class Stage:
    """The solution at ``time``, in ``units``."""

    time: float
    cells: Cells
    units: Units

    def frame(self, t: Any, x: Tensor) -> tuple[Tensor, Any]:
        """Return the middle and the width of the domains of dependence of later points."""
        elapsed = t - self.time
        return x - self.units.drift * elapsed, self.units.speed * elapsed + 1e-6 * self.cells.width

    def states(self, network: RayNetwork, t: Tensor, x: Tensor) -> Tensor:
        """Return the solution at points within a hop from here, in the user's units."""
        rays = network(self.cells.around(*self.frame(t, x)), SHARPNESS)
        return self.units.centre + self.units.spread * rays.average(rays.states).double()

    def narrowed(self, widest: float) -> "Stage":
        """Return the state in units of its remaining range, so that hops lengthen with decay."""
        known = self.cells.padded() if self.cells.ends else self.cells.values
        low, high = map(float, known.detach().aminmax())
        middle, width = (low + high) / 2, min(max(high - low, 1e-6), widest)
        return Stage(
            self.time, self.cells.rescaled(middle, width), self.units.narrowed(middle, width)
        )


@dataclass
class HopField:
    """The solution from ``data``, as a function in the user's units.

    A hop lasts until waves have spread over SPAN cells. Its grid travels with them, so that the
    feet of the rays from its edges are the edges of the last grid.
    """

    network: RayNetwork
    data: Cells
    units: Units
    count: int | None = None
    """The cells of a hop, unless the data are to choose them."""

    def __post_init__(self) -> None:
        if self.count is not None:
            self.count = whole_number("The number of cells", self.count, 2 * SPAN, 8 * MOST_CELLS)

    @classmethod
    def of(cls, network: RayNetwork, problem: Problem, count: int | None = None) -> "HopField":
        units = network.unit_flux.units_for(problem.law, *data_range(problem))
        (start, end), values = problem.domain.x, problem.samples[0]
        data = Cells(values, start, (end - start) / len(values), _held_states(problem))
        return cls(network, data, units, count)

    def __call__(self, points: Tensor) -> Tensor:
        """Return states (1, ...) at points (2, ...), time first."""
        t, x = points.flatten(1).to(self.network.speeds.device, torch.float64)
        t, states = t.clamp(min=0), torch.full_like(x, math.nan)
        first, last = map(float, t.nan_to_num().aminmax()) if len(t) else (0.0, 0.0)
        with torch.inference_mode():
            for stage, stop in self._stages(last):
                if stop <= first:
                    continue
                for part in ((t >= stage.time) & (t < stop)).nonzero()[:, 0].split(POINTS_AT_ONCE):
                    states[part] = stage.states(self.network, t[part], x[part])
        return states.to(points).view(1, *points.shape[1:])

    def averages(self, t: float) -> Tensor:
        """Return the solution's averages over the data's own cells, differentiable in the data."""
        *_, (stage, _) = self._stages(t)
        feet, reach = stage.frame(t, self.data.edges(len(self.data.values)))
        rays = self.network(stage.cells.around(feet, reach), SHARPNESS)
        integral = stage.cells.integral(feet) + reach * rays.average(rays.actions).double()
        z = integral.diff() / self.data.width
        return stage.units.centre + stage.units.spread * z

    def _stages(self, until: float) -> Iterator[tuple[Stage, float]]:
        """Return the start of each hop, and the time at which the hop ends."""
        data = replace(self.data, values=self.data.values.to(self.network.speeds.device))
        is_burgers = self.network.unit_flux.table is None
        count = self.count or _cells_for(data, is_burgers)
        covering = count if data.ends is None else count + 1
        stage = Stage(0.0, data.rescaled(*self.units[:2]), self.units)
        while True:
            if is_burgers:
                stage = stage.narrowed(widest=1.0 if stage.time else math.inf)
            cells = stage.cells if stage.time else stage.cells.resampled(count)
            duration = SPAN * cells.width / stage.units.speed
            yield stage, stage.time + duration
            if stage.time + duration > until:
                return
            moved = cells.origin + stage.units.drift * duration
            first = math.floor((data.origin - moved) / cells.width)
            values = cells.hop(self.network, first, covering, SHARPNESS)
            cells = replace(cells, values=values, origin=moved + first * cells.width)
            stage = Stage(stage.time + duration, cells, stage.units)

    @property
    def reached(self) -> float:
        """Hops go on to any time."""
        return math.inf

    def own_network(self) -> None:
        """Return None, since an operator never has the user's own network."""

    def describe(self) -> dict[str, Any]:
        """Plain data from which `from_description` rebuilds the field, given its `weights`."""
        flux = self.network.unit_flux
        return {
            "operator": asdict(flux) | {"units": list(flux.units)},
            "data": asdict(self.data) | {"values": self.data.values.tolist()},
            "units": list(self.units),
            "count": self.count,
        }

    def weights(self) -> dict[str, Tensor]:
        return {f"network.{name}": weight for name, weight in self.network.state_dict().items()}

    @classmethod
    def from_description(cls, described: dict[str, Any], weights: dict[str, Tensor]) -> "HopField":
        flux, data = described["operator"], described["data"]
        with torch.random.fork_rng(devices=[]):
            network = RayNetwork(UnitFlux(**flux | {"units": Units(*flux["units"])}))
        own = {name: weights[f"network.{name}"] for name in network.state_dict()}
        network.to(next(iter(own.values())).dtype).load_state_dict(own)
        cells = Cells(**data | {"values": torch.tensor(data["values"], dtype=torch.float64)})
        return cls(network, cells, Units(*described["units"]), described["count"])


def _cells_for(data: Cells, is_burgers: bool) -> int:
    """Enough for the data's typical feature, whose width is their area over their variation.

    Other fluxes get more: a shock that is joined to a fan hardly sharpens itself.
    """
    values = data.values.detach()
    area, variation = (values - values.median()).abs().mean(), values.diff().abs().sum()
    features = float(variation / area) if area > 0 else 0.0
    count = max(CELLS_PER_FEATURE * features, LEAST_CELLS) * (1 if is_burgers else 2)
    return min(round(count), MOST_CELLS)


def _held_states(problem: Problem) -> list[float | None] | None:
    if not problem.ends:
        return None
    times = torch.linspace(0, problem.domain.t_end, 4097, dtype=torch.float64)
    states: list[float | None] = []
    for end in problem.ends[0]:
        values = end.values(times)
        if end.kind == "wall" or (values != values[:, :1]).any():
            raise InputError(
                f"An operator needs the {end.label} end to be open, or to hold one state. "
                "For data that change in time, use method=wepinn."
            )
        states.append(float(values[0, 0]) if end.kind == "data" else None)
    return states

"""A trained solution: a function of (t, x), and its values on the evaluation grid."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from wepinn.data.family import Family, even_shares, with_member
from wepinn.errors import InputError
from wepinn.inverse.report import SensorReport
from wepinn.networks.field import Field
from wepinn.networks.own import Maker
from wepinn.operator.hops import HopField
from wepinn.problems.domain import AXIS_NAMES, mesh
from wepinn.solution.files import read_parts, reporting_damage, write_parts
from wepinn.solution.integrals import integral
from wepinn.solution.layout import Layout
from wepinn.solution.metrics import Scores, over_members, score
from wepinn.solution.verdict import failures, statement
from wepinn.traffic.answers import TrafficState
from wepinn.traffic.correction import KINDS

if TYPE_CHECKING:
    from pandas import DataFrame

    from wepinn.solution.plots import Picture

DRAWS, DRAWN_MEMBERS = 512, 128  # of a family: for its moments, and for their picture


class Solution:
    """A solution is called as ``solution(t, x[, y])``, and gives states (..., variable).

    ``t``, ``x`` and ``y`` are the evaluation grid. ``u`` and ``reference`` (None without one) have
    shape (t, x[, y], variable), in the primitive variables ``names`` and the user's units. For a
    `SensorProblem`, ``parameters`` holds the learned values and ``sensors`` the misfits.

    The solution of a family is also given each parameter, as in ``solution(t, x, a=0.7)``. Its
    ``u`` is that of the central member, and its ``metrics`` are means over the ``scored_members``.
    """

    def __init__(
        self,
        field: Field,
        layout: Layout,
        reference: np.ndarray | None = None,
        diagnostics: dict[str, float] | None = None,
        history: list[dict[str, float]] | None = None,
        sensors: SensorReport | None = None,
        noise: dict[str, float] | None = None,
    ) -> None:
        self.sensors, self.parameters = sensors, sensors.parameters if sensors else {}
        self.parameter_intervals = sensors.intervals if sensors else {}
        """Under each learned number's name, its 90% interval."""
        self.fields = sensors.fields if sensors else {}
        """Each learned function of x, as a formula."""
        self.forecast_from = sensors.forecast.t[0] if sensors and sensors.forecast else None
        """The time of the last reading, if the solution goes on beyond it."""
        self._field, self._layout, self._history = field, layout, history or []
        self._noise = noise or {}
        self.advice = ""
        """If checks have failed, what is likely to help."""
        self.estimated_error: dict[str, float] = {}
        """Each variable's relative L1 error as judged without a reference."""
        self.names, self.periodic = tuple(layout.names), layout.periodic
        self._family = Family(**layout.family or {})
        self.family = {name: tuple(ends) for name, ends in self._family.ranges.items()}
        """The range of each parameter, if this solves a family of problems."""
        self.scored_members: list[dict[str, Any]] = []
        """Of a family, each scored member's ``values``, ``estimated_error`` and ``metrics``."""
        self.is_road = layout.road is not None and not self.family
        """Whether it can give `travel_time` and the other answers for traffic."""
        self.reference, self.diagnostics = reference, diagnostics or {}
        self._bounds = dict(
            zip(("t", *AXIS_NAMES), [[0.0, layout.t_end], *layout.intervals], strict=False)
        )
        times, axes = layout.grid()
        self.t, self.x = times.numpy(), axes[0].numpy()
        self.y = axes[1].numpy() if len(axes) > 1 else None

    def __call__(
        self, t: ArrayLike, x: ArrayLike, y: ArrayLike | None = None, **values: Any
    ) -> Any:
        """Return the states (..., variable). All arguments broadcast against each other.

        If any of them is a tensor, so is the result, with its gradient. That is the gradient of the
        smooth parts, and does not see a jump move. `integral` does.
        """
        given: dict[str, Any] = {"t": t, "x": x} | ({} if y is None else {"y": y})
        if len(given) != len(self._bounds):
            raise InputError(f"Call this solution with {', '.join([*self._bounds, *self.family])}.")
        points = torch.stack(self._arguments(given, values))
        return _like([*given.values(), *values.values()], self._states(points).movedim(0, -1))

    def integral(
        self,
        t: ArrayLike,
        x: Sequence[Any] | None = None,
        function: Callable[..., Tensor] | None = None,
        y: Sequence[Any] | None = None,
        **values: Any,
    ) -> Any:
        """Return the integral over ``x = (from, to)``, by default the domain, at the times ``t``.

        It is that of the states, with shape (..., variable), or of ``function(state, x)``, which is
        given tensors (..., variable) and (...). In 2D that also takes y. If an argument is a
        tensor, so is the result, and its gradient counts the jumps that move.
        """
        given: dict[str, Any] = {"t": t}
        if y is not None and self.y is None:
            raise InputError("This solution is in one dimension. Leave y out.")
        for name, limits in zip(list(self._bounds)[1:], (x, y), strict=False):
            limits = self._bounds[name] if limits is None else limits
            if not hasattr(limits, "__len__") or len(limits) != 2:
                raise InputError(f"{name} must be two limits, such as (0.3, 1.0), not {limits!r}.")
            given |= {f"{name} from": limits[0], f"{name} to": limits[1]}
        ranges = [*(self._bounds[key[0]] for key in given), *self._family.row_ranges()]
        arguments = self._arguments(given, values)
        total = integral(self._states, function, arguments, ranges, len(self._bounds) - 1)
        return total if total.requires_grad else _like([*given.values(), *values.values()], total)

    def member(self, **values: float) -> "Solution":
        """Return the ordinary solution of one member of a family. It keeps the family's verdict."""
        self._family.check(values)
        if not self.family or any(
            np.ndim(value) for value in map(torch.as_tensor, values.values())
        ):
            raise InputError("member takes one number for each parameter of a family.")
        member, road = Family({k: float(v) for k, v in values.items()}), self._layout.road
        field = replace(self._field, member=self._family.rows_of(member).tolist())
        layout = replace(
            self._layout, family=None, road=road and replace(road, member=member.centre)
        )
        solution = Solution(field, layout, None, self.diagnostics, self._history)
        solution.advice, solution.estimated_error = self.advice, self.estimated_error
        return solution

    def moments(
        self, t: ArrayLike, x: ArrayLike, y: ArrayLike | None = None, samples: Any = None
    ) -> tuple[Any, Any]:
        """Return the mean and the standard deviation (..., variable) over the members of a family.

        Each parameter is uniform on its range, unless ``samples`` maps its name to n draws of it.
        """
        if not self.family:
            raise InputError("Only a family has moments. Give the problem a family.")
        given = {} if samples is None else samples
        if not hasattr(given, "keys"):
            raise InputError("samples must map names to draws, such as {'a': [0.2, 0.25, 0.3]}.")
        drawn = {name: np.array(given[name]).flatten() for name in given.keys()}  # noqa: SIM118
        if len(counts := {len(draws) for draws in drawn.values()} or {DRAWS}) > 1 or 0 in counts:
            raise InputError("samples must hold equally many draws of each name, and at least one.")
        count = counts.pop()
        even = self._family.values(self._family.at_shares(even_shares(len(self.family), count)))
        draws = {name: np.asarray(values) for name, values in even.items()} | drawn
        self._family.check(draws)
        first = self(t, x, y, **self._family.centre)  # sums about it lose no digits
        total, squares = 0 * first, 0 * first
        for part in np.array_split(
            np.arange(count), min(1 + count * first.reshape(-1).shape[0] // 2**19, count)
        ):
            shape = -1, *[1] * (first.ndim - 1)
            offsets = self(t, x, y, **{k: v[part].reshape(shape) for k, v in draws.items()}) - first
            total, squares = total + offsets.sum(0), squares + (offsets**2).sum(0)
        return first + total / count, (squares / count - (total / count) ** 2).clip(1e-300) ** 0.5

    def _arguments(self, given: dict[str, Any], values: dict[str, Any]) -> list[Tensor]:
        """Return coordinates within the domain, and then the rows of members, in one shape.

        The first letter of a key in ``given`` names its axis.
        """
        self._family.check(values)
        tensors = _broadcast(given | {name: values[name] for name in self.family})
        for name in given:
            (start, end), along = self._bounds[name[0]], tensors[name].detach()
            outside = ~((along - (start + end) / 2).abs() <= (0.5 + 1e-6) * (end - start))
            if self.periodic and name in AXIS_NAMES:
                tensors[name] = tensors[name].where(
                    ~outside, start + (tensors[name] - start) % (end - start)
                )
            elif outside.any():
                raise InputError(
                    f"{name[0]} = {along[outside][0]:g} is outside [{start:g}, {end:g}], "
                    "where the problem was solved."
                )
        return [
            *(tensors[name] for name in given),
            *(self._family.rows(tensors) if self.family else []),
        ]

    def _states(self, points: Tensor) -> Tensor:
        """Return the states (m, ...) at points (1 + d, ...), which may have the rows of members."""
        flat = points.reshape(len(points), -1)
        states, forecast = self._field(flat), self.sensors.forecast if self.sensors else None
        if forecast and (later := flat[0] > forecast.t[0]).any():
            if points.requires_grad:
                raise InputError(
                    f"After t = {forecast.t[0]:g} this is a forecast, which has no gradient."
                )
            states[:, later] = torch.tensor(forecast.at(*flat[:, later].numpy())).T
        if self._layout.road and not self._layout.road.has_density:
            states[0] = torch.nan
        return states.reshape(len(states), *points.shape[1:])

    def __repr__(self) -> str:
        facts = [
            ", ".join(
                f"{name} in [{a:g}, {b:g}]"
                for name, (a, b) in (self._bounds | self._family.ranges).items()
            )
        ]
        if self._history:
            facts.append(f"{int(self._history[-1]['step']):,} steps")
        errors = {name: scores["rel_l1"] for name, scores in self.metrics.items()}
        shown = [f"{name} {100 * e:.3g}%" for name, e in errors.items() if e is not None]
        facts.append(f"relative L1 {', '.join(shown)}" if shown else "no reference")
        if self.forecast_from is not None:
            facts.append(f"a forecast after t = {self.forecast_from:g}")
        if self.failed_checks:
            facts.append(f"FAILED {', '.join(self.failed_checks)}")
        return f"<Solution for {', '.join(self.names)}: {'; '.join(facts)}>"

    def _repr_png_(self) -> bytes:
        return self.plot()._repr_png_()

    @property
    def history(self) -> "DataFrame":
        """The loss terms and metrics that training logged: a row for each ``step``."""
        import pandas as pd  # slow to import

        return pd.DataFrame(self._history or {"step": []})

    @cached_property
    def u(self) -> np.ndarray:
        """The states on the evaluation grid, with shape (t, x[, y], variable)."""
        times, axes = self._layout.grid()
        return self._states(mesh(times, *axes)).movedim(0, -1).numpy()

    @cached_property
    def metrics(self) -> dict[str, Scores]:
        """Each variable's ``rel_l1``, ``rel_l2``, ``s_rate``, ``s_acc`` and ``variation_l1``."""
        if self.scored_members:
            return over_members([member["metrics"] for member in self.scored_members])
        if self.reference is None:
            return {}
        spreads = self._field.pieces[0].scale.spread if len(self.names) > 1 else [0.0]
        return {
            name: score(
                self.u[..., i],
                self.reference[..., i],
                self.periodic,
                spreads[i],
                self._noise.get(name, np.inf),
            )
            for i, name in enumerate(self.names)
            if i or not self._layout.road or self._layout.road.has_density
        }

    @property
    def failed_checks(self) -> list[str]:
        """The checks that fail. If there is any, the solution should not be trusted."""
        return failures(self.diagnostics, self.metrics)

    @cached_property
    def bed(self) -> np.ndarray | None:
        """The height (x[, y]) of the bed under shallow water, or None if there is none."""
        ground = self._field.ground if len(self.names) > 1 else None
        places = mesh(*self._layout.grid()[1])
        if ground and self._field.member:
            places = with_member(places, places.new_tensor(self._field.member))
        heights = ground.bed(places) if ground else None
        return None if heights is None else heights.numpy()

    @cached_property
    def _traffic(self) -> TrafficState:
        if self.family:
            raise InputError(
                "Each member of a family has its own traffic. Ask solution.member(...)."
            )
        windows = len(self._field.pieces) if isinstance(self._field, Field) else 1
        return TrafficState(self._layout, self, windows)

    def travel_time(
        self, departures: ArrayLike, start: float | None = None, end: float | None = None
    ) -> np.ndarray:
        """Return how long a vehicle with dx/dt = v takes from ``start`` to ``end`` of a road.

        The default is the whole road, or one lap of a ring. It is NaN if the run ends first.
        """
        return self._traffic.travel_time(departures, start, end)

    def trajectories(
        self,
        departures: ArrayLike,
        times: ArrayLike | None = None,
        start: float | None = None,
        end: float | None = None,
    ) -> np.ndarray:
        """Return the places (departure, time) of vehicles, by default at `t`; NaN off a trip."""
        times = self.t if times is None else times
        return self._traffic.trajectories(departures, times, start, end)

    def queue_length(self, times: ArrayLike) -> np.ndarray:
        """Return the length of road on which traffic moves at less than half of the free speed."""
        return self._traffic.queue_length(times)

    def total_delay(self) -> float:
        """Return the time that all vehicles lose against the free speed, in vehicles times time."""
        return float(self._traffic.delay()[-1])

    def cumulative_counts(self, times: ArrayLike, place: float | None = None) -> np.ndarray:
        """Return how many vehicles have passed ``place``, by default the road's end."""
        return self._traffic.counts(times, place)

    def save_traffic(self, path: str | Path) -> None:
        """Write a road's answers as a table if ``path`` ends in .csv, and else as a picture."""
        from wepinn.solution import plots  # matplotlib is slow to import
        from wepinn.traffic import files as traffic_files

        if Path(path).suffix == ".csv":
            traffic_files.write_table(self._traffic, self.forecast_from, Path(path))
        else:
            plots.save(traffic_files.picture(self._traffic, self.sensors), Path(path))

    @cached_property
    def band(self) -> tuple[np.ndarray, np.ndarray] | None:
        """With sensors, the lower and upper end of a 90% band, each shaped like `u`.

        It is NaN where the solution is a forecast.
        """
        if not (self.sensors and self.sensors.band):
            return None
        half = self.sensors.band.at(self.t[:, None], self.x)
        half[self.t > (self.forecast_from or np.inf)] = np.nan
        return self.u - half, self.u + half

    def animate(self, path: str | Path) -> None:
        """Write a GIF of the solution over time."""
        from wepinn.solution.plots import (
            animate,  # matplotlib is slow to import
            as_drawn,
        )

        animate(as_drawn(self, self._layout.road), Path(path))

    def plot(
        self,
        path: str | Path | None = None,
        *,
        axes: Any = None,
        t: float | None = None,
        variable: str | None = None,
    ) -> "Picture":
        """Draw the solution beside its reference, and save the picture if given a path.

        With matplotlib ``axes``, a time ``t`` or a ``variable``, it draws one panel instead: that
        variable at that time, or else over all times.
        """
        from wepinn.solution import plots  # matplotlib is slow to import
        from wepinn.solution.plots import as_drawn, draw_readings

        if axes is not None or t is not None or variable is not None:
            axes = plots.panel_grid(1, 1, width=4.0)[1][0, 0] if axes is None else axes
            plots.panel(as_drawn(self, self._layout.road), axes, t, variable)
            if path is not None:
                plots.save(axes.figure, Path(path))
            return axes.figure
        if self.family:
            figure = plots.family_overview(self, *self._spread_and_members())
        else:
            spare = int(bool(self.sensors and self.sensors.diagram))
            figure = plots.overview(as_drawn(self, self._layout.road), spare)
        if self.failed_checks:
            figure.set_figheight(figure.get_figheight() + 0.4)
            verdict = statement(self.failed_checks)
            figure.suptitle(verdict, color="C3", fontweight="bold", parse_math=False, wrap=True)
        if self.sensors:
            draw_readings(figure, self.sensors, self._layout.road)
        if path is not None:
            plots.save(figure, Path(path))
        return figure

    def _spread_and_members(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Return a family's moments on the grid, or in 2D at the end, and some last states."""
        count, (times, axes) = len(self.family), self._layout.grid()
        points = mesh(times if self.y is None else times[-1:], *axes).numpy()
        draws = self._family.values(self._family.at_shares(even_shares(count, DRAWN_MEMBERS)))
        few = map(self._family.member, self._family.at_shares(even_shares(count, 4)).T)
        last = {str(member): self(*points[:, -1], **member.centre) for member in few}
        return *self.moments(
            points[0], points[1], None if self.y is None else points[2], draws
        ), last

    def save(self, path: str | Path) -> None:
        """Write an NPZ file that NumPy alone can read, and that `load` rebuilds in full."""
        model = {**describe(self._field, self._layout), "diagnostics": self.diagnostics}
        model |= {"history": self._history, "advice": self.advice}
        model |= {"estimated_error": self.estimated_error, "noise": self._noise}
        model["scored_members"] = self.scored_members
        if self.sensors:
            model["sensors"] = asdict(self.sensors)
        arrays = {name: getattr(self, name) for name in ("t", "x", "y", "names", "u", "reference")}
        write_parts(Path(path), model, self._field.weights(), arrays)

    @classmethod
    def load(cls, path: str | Path, network: Maker | None = None) -> "Solution":
        """Read a file from `save`, a checkpoint, or a run folder. No code in it is run.

        ``network`` is your own network, or its class, unless the program has imported that class.
        """
        path = Path(path) / "solution.npz" if Path(path).is_dir() else Path(path)
        with reporting_damage(path):
            model, weights, arrays = read_parts(path)
            if "operator" in model["field"]:
                field = cast(Field, HopField.from_description(model["field"], weights))
            else:
                field = Field.from_description(model["field"], weights, KINDS, network)
            layout = Layout.from_plain(model["layout"])
            sensors = SensorReport.from_plain(model["sensors"]) if "sensors" in model else None
            diagnostics, history = model.get("diagnostics"), model.get("history")
            solution = cls(field, layout, None, diagnostics, history, sensors, model.get("noise"))
        solution.advice = model.get("advice", "")
        solution.estimated_error = model.get("estimated_error", {})
        solution.scored_members = model.get("scored_members", [])
        for name, array in arrays.items():
            setattr(solution, name, array)
        return solution


def field_of(solution: Solution) -> Field:
    """Return the networks of a solution, as a function of tensors."""
    return solution._field


def _broadcast(given: dict[str, Any]) -> dict[str, Tensor]:
    """Return arguments of any shapes that broadcast, as tensors of one shape in float64."""
    try:
        tensors = {
            name: v.to("cpu", torch.float64)
            if isinstance(v, Tensor)
            else torch.tensor(np.array(v, float))
            for name, v in given.items()
        }
    except (TypeError, ValueError):
        raise InputError("The coordinates must be numbers, or arrays of numbers.") from None
    try:
        return dict(zip(given, torch.broadcast_tensors(*tensors.values()), strict=True))
    except RuntimeError:
        shapes = " and ".join(f"{name} has shape {tuple(v.shape)}" for name, v in tensors.items())
        grid = "t[:, None, None], x[:, None], y" if "y" in given else "t[:, None], x"
        raise InputError(
            f"The coordinates are paired point by point, but {shapes}. For every time at every "
            f"place, call solution({grid}). On its own grid, that is solution.u."
        ) from None


def _like(given: list[Any], result: Tensor) -> Any:
    """Return ``result`` as an array, or as a tensor like those that are ``given``."""
    if not (tensors := [value for value in given if isinstance(value, Tensor)]):
        return result.numpy()
    kinds = [tensor.dtype for tensor in tensors if tensor.is_floating_point()] or [result.dtype]
    return result.to(tensors[0].device, reduce(torch.promote_types, kinds))


def describe(field: Field, layout: Layout) -> dict[str, Any]:
    """Return the plain data that, with the network's weights, rebuild a solution."""
    return {"field": field.describe(), "layout": asdict(layout)}

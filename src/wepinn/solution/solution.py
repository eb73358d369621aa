"""A trained solution: a function of (t, x), and its values on the evaluation grid."""

from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import torch
from numpy.typing import ArrayLike

from wepinn.errors import InputError
from wepinn.inverse.report import SensorReport
from wepinn.networks.field import Field
from wepinn.networks.own import Maker
from wepinn.operator.hops import HopField
from wepinn.problems.domain import AXIS_NAMES, mesh
from wepinn.solution.files import read_parts, reporting_damage, write_parts
from wepinn.solution.layout import Layout
from wepinn.solution.metrics import Scores, score
from wepinn.solution.verdict import failures, statement
from wepinn.traffic.answers import TrafficState
from wepinn.traffic.network import KINDS

if TYPE_CHECKING:
    from pandas import DataFrame

    from wepinn.solution.plots import Picture


class Solution:
    """Call it as ``solution(t, x)``, or ``solution(t, x, y)``, for states of shape (..., variable).

    ``t``, ``x`` and ``y`` are the evaluation grid. ``u`` and ``reference`` (None without one) have
    shape (t, x[, y], variable), in the primitive variables ``names`` and the user's units. For a
    `SensorProblem`, ``parameters`` holds the learned values and ``sensors`` the misfits.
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
        self.is_road = layout.road is not None
        """Whether it can give `travel_time` and the other answers for traffic."""
        self.reference, self.diagnostics = reference, diagnostics or {}
        self._bounds = dict(
            zip(("t", *AXIS_NAMES), [[0.0, layout.t_end], *layout.intervals], strict=False)
        )
        times, axes = layout.grid()
        self.t, self.x = times.numpy(), axes[0].numpy()
        self.y = axes[1].numpy() if len(axes) > 1 else None

    def __call__(self, t: ArrayLike, x: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
        given = [t, x] if y is None else [t, x, y]
        if len(given) != len(self._bounds):
            raise InputError(f"Call this solution with {', '.join(self._bounds)}.")
        points = _broadcast(given)
        flat = points.reshape(len(points), -1)
        for values, (name, (start, end)) in zip(flat, self._bounds.items(), strict=True):
            outside = ~(abs(values - (start + end) / 2) <= (0.5 + 1e-6) * (end - start))
            if self.periodic and name != "t":
                values[outside] = start + (values[outside] - start) % (end - start)
            elif outside.any():
                raise InputError(
                    f"{name} = {values[outside][0]:g} is outside [{start:g}, {end:g}], "
                    "where the problem was solved."
                )
        states = self._field(torch.tensor(flat)).T.numpy()
        forecast = self.sensors.forecast if self.sensors else None
        if forecast and (later := flat[0] > forecast.t[0]).any():
            states[later] = forecast.at(*flat[:, later])
        if self._layout.road and not self._layout.road.has_density:
            states[:, 0] = np.nan
        return states.reshape(*points.shape[1:], len(self.names))

    def __repr__(self) -> str:
        facts = [", ".join(f"{name} in [{a:g}, {b:g}]" for name, (a, b) in self._bounds.items())]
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
        return self(*mesh(times, *axes).numpy())

    @cached_property
    def metrics(self) -> dict[str, Scores]:
        """Each variable's ``rel_l1``, ``rel_l2``, ``s_rate``, ``s_acc`` and ``variation_l1``."""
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
        heights = ground.bed(mesh(*self._layout.grid()[1])) if ground else None
        return None if heights is None else heights.numpy()

    @cached_property
    def _traffic(self) -> TrafficState:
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
        from wepinn.inverse.plots import as_drawn
        from wepinn.solution.plots import animate  # matplotlib is slow to import

        animate(as_drawn(self, self._layout.road), Path(path))

    def plot(self, path: str | Path | None = None) -> "Picture":
        """Draw the solution beside its reference, and save the picture if given a path."""
        from wepinn.inverse.plots import as_drawn, draw_readings
        from wepinn.solution import plots  # matplotlib is slow to import

        figure = plots.overview(
            as_drawn(self, self._layout.road),
            spare=int(bool(self.sensors and self.sensors.diagram)),
        )
        if self.failed_checks:
            figure.set_figheight(figure.get_figheight() + 0.4)
            verdict = statement(self.failed_checks)
            figure.suptitle(verdict, color="C3", fontweight="bold", parse_math=False, wrap=True)
        if self.sensors:
            draw_readings(figure, self.sensors, self._layout.road)
        if path is not None:
            plots.save(figure, Path(path))
        return figure

    def save(self, path: str | Path) -> None:
        """Write an NPZ file that NumPy alone can read, and that `load` rebuilds in full."""
        model = {**describe(self._field, self._layout), "diagnostics": self.diagnostics}
        model |= {"history": self._history, "advice": self.advice}
        model |= {"estimated_error": self.estimated_error, "noise": self._noise}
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
        if arrays:
            solution.u, solution.reference = arrays["u"], arrays["reference"]
        return solution


def field_of(solution: Solution) -> Field:
    """Return the networks of a solution, as a function of tensors."""
    return solution._field


def _broadcast(given: list[ArrayLike]) -> np.ndarray:
    """Return coordinates of any shapes that broadcast, as points (1 + d, ...)."""
    try:
        arrays = [np.asarray(values, dtype=float) for values in given]
    except (TypeError, ValueError):
        raise InputError("The coordinates must be numbers, or arrays of numbers.") from None
    try:
        return np.array(np.broadcast_arrays(*arrays))
    except ValueError:
        named = zip(("t", *AXIS_NAMES), arrays, strict=False)
        shapes = " and ".join(f"{name} has shape {values.shape}" for name, values in named)
        grid = "t[:, None], x" if len(given) == 2 else "t[:, None, None], x[:, None], y"
        raise InputError(
            f"The coordinates are paired point by point, but {shapes}. For every time at every "
            f"place, call solution({grid}). On its own grid, that is solution.u."
        ) from None


def describe(field: Field, layout: Layout) -> dict[str, Any]:
    """Return the plain data that, with the network's weights, rebuild a solution."""
    return {"field": field.describe(), "layout": asdict(layout)}

"""A road's answers as a table and as a picture, on the clock and in the units of its file."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from wepinn.data.units import SECOND
from wepinn.files import write_text
from wepinn.inverse.report import SensorReport
from wepinn.solution.plots import Picture, panel_grid
from wepinn.traffic.answers import TrafficState
from wepinn.traffic.road import Road

ROWS, VEHICLES = 129, 16
CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 21600, 43200)


def columns_of(state: TrafficState) -> dict[str, np.ndarray]:
    """Return the answers at even times. Delay and counts add up from t = 0."""
    t = np.linspace(0, state.t[-1], ROWS)
    entrance, way_out = (state.start, state.end)[:: state.road.heading]
    columns = {"t": t, "travel_time": state.travel_time(t, None, None)}
    columns["queue_length"] = state.queue_length(t)
    if not state.road.has_density:
        return columns
    return columns | {
        "delay": np.interp(t, state.t, state.delay()),
        "entered": state.counts(t, entrance),
        "left": state.counts(t, way_out),
    }


def write_table(state: TrafficState, forecast_from: float | None, path: Path) -> None:
    road, columns = state.road, columns_of(state)
    cells: dict[str, Any] = {}
    if road.clock:
        is_dated = "-" in road.clock
        moments = road.on_the_clock(columns["t"])
        cells["clock"] = [f"{moment:{'%Y-%m-%d ' * is_dated}%H:%M:%S}" for moment in moments]
    for name, values in columns.items():
        cells[_label(name, road)] = ["" if np.isnan(v) else f"{v:.6g}" for v in values]
    if forecast_from is not None:
        cells["forecast"] = [str(int(t > forecast_from)) for t in columns["t"]]
    rows = map(",".join, [list(cells), *zip(*cells.values(), strict=True)])
    write_text(path, "\n".join([*rows, ""]))


def picture(state: TrafficState, sensors: SensorReport | None) -> Picture:
    """Draw the speed with some vehicles' paths and the sensors, and then the `columns_of`."""
    road, columns, t_end = state.road, columns_of(state), state.t[-1]
    figure, panels = panel_grid(2, 2, 5.5) if road.has_density else panel_grid(3, 1, 8)
    field, trips, queue, *counts = panels.flat
    extent, (unit, size) = (0, t_end, state.start, state.end), road.shown("v")
    options = {"origin": "lower", "aspect": "auto", "extent": extent, "vmin": 0}
    image = field.imshow(state.speed.T / size, "RdYlGn", **options)
    figure.colorbar(image, label=f"speed{unit}")
    if sensors:
        _mark_sensors(field, sensors)
    for t, path in state.paths(np.linspace(0, t_end, VEHICLES)):
        path[1:][abs(np.diff(path)) > (state.end - state.start) / 2] = np.nan  # a new lap
        field.plot(t, path, "k", linewidth=0.6)
    field.set_ylabel(_label("x", road))
    for axes, name in ((trips, "travel_time"), (queue, "queue_length")):
        axes.plot(columns["t"], columns[name])
        axes.set_ylabel(_label(name, road).replace("_", " "))
        axes.set_ylim(bottom=0)
    trips.set_title("by the time of departure", fontsize="medium")
    for axes in counts:
        for name in ("entered", "left"):
            axes.plot(columns["t"], columns[name], label=name)
        axes.set_ylabel("vehicles")
        axes.legend(frameon=False)
    forecast_from = sensors.forecast.t[0] if sensors and sensors.forecast else None
    for axes in panels.flat:
        axes.set(xlim=(0, t_end), xlabel="time of day" if road.clock else _label("t", road))
        if road.clock:
            _show_clock(axes.xaxis, road, t_end)
        if forecast_from is not None:
            axes.axvline(forecast_from, color="k", linestyle=":")
            axes.annotate(" forecast", (forecast_from, 0.92), xycoords=("data", "axes fraction"))
    return figure


def _mark_sensors(axes: Axes, sensors: SensorReport) -> None:
    """Mark each detector at the edge, in red if its counts disagree, and dot the probes."""
    (t, x), places = np.array(sensors.points), sensors.biases.get("x", [])
    is_probe = ~np.isin(x, places)
    axes.plot(t[is_probe], x[is_probe], ".", color="navy", markersize=1, scalex=False, scaley=False)
    for place in places:
        colour = "red" if place in sensors.disagreeing else "navy"
        axes.plot(
            1, place, "<", color=colour, ms=4, clip_on=False, transform=axes.get_yaxis_transform()
        )


def _label(name: str, road: Road) -> str:
    length, time = road.length_unit, road.time_unit
    units = {"t": time, "travel_time": time, "x": length, "queue_length": length}
    units |= {"delay": time and f"veh {time}"}
    return f"{name} [{units[name]}]" if units.get(name) else name


def _show_clock(axis: Axis, road: Road, t_end: float) -> None:
    """Ticks at round times of day."""
    (first,), second = road.on_the_clock(np.zeros(1)), SECOND.into(None, road.time_unit)
    step = next((s for s in CLOCK_STEPS if t_end / second / s <= 7), None)
    if step is None:
        axis.set_major_locator(MaxNLocator(5))
    else:
        past = 3600 * first.hour + 60 * first.minute + first.second
        axis.set_ticks(np.arange(-past % step, t_end / second + 1e-6, step) * second)
    pattern = "%d %b %H:%M" if step is None else "%H:%M" if step >= 60 else "%H:%M:%S"
    axis.set_major_formatter(
        FuncFormatter(lambda t, _: f"{road.on_the_clock(np.array([t]))[0]:{pattern}}")
    )

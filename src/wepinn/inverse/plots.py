"""What readings change in the picture of a solution."""

from types import SimpleNamespace
from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure

from wepinn.inverse.report import SensorReport
from wepinn.solution.plots import Drawable
from wepinn.traffic.road import Road


def as_drawn(solution: Drawable, road: Road | None) -> Drawable:
    """Return a real road in the units of its file, and without a density that is unknown."""
    if road is None or solution.names != ("rho", "v"):
        return solution
    kept = slice(0 if road.has_density else 1, None)
    units, sizes = zip(*map(road.shown, solution.names), strict=True)

    def converted(states: Any) -> Any:
        return None if states is None else (np.array(states) / sizes)[..., kept]

    parts = {name: getattr(solution, name) for name in ("t", "x", "y", "periodic", "bed")}
    parts |= {name: converted(getattr(solution, name)) for name in ("u", "reference", "band")}
    names = [name + unit for name, unit in zip(solution.names, units, strict=True)]
    return cast(Drawable, SimpleNamespace(names=names[kept], **parts))


def draw_readings(figure: Figure, sensors: SensorReport, road: Road | None) -> None:
    """Mark their places on the field and, for a road, draw its diagram in the two empty panels."""
    times, places = sensors.points
    field = figure.axes[0]
    field.plot(places, times, ".", color="white", markersize=1, scalex=False, scaley=False)
    if sensors.forecast:
        field.axhline(sensors.forecast.t[0], color="white", linestyle=":")
        corner, units = (0, sensors.forecast.t[0]), ("axes fraction", "data")
        field.annotate(" forecast", corner, xycoords=units, color="white", va="bottom")
    if road and (diagram := sensors.diagram):
        first, second = (axes for axes in figure.axes if not (axes.has_data() or axes.collections))
        density, curve = np.array(diagram["densities"][1:]), np.array(diagram["curve"][1:])
        read, flow = np.array(diagram["density"]), np.array(diagram["flow"])
        moving, (across, width) = read > 0, road.shown("rho")
        for axes, name, power in ((first, "flow", 0), (second, "v", 1)):
            unit, size = road.shown(name)
            dots = read[moving] / width, flow[moving] / read[moving] ** power / size
            axes.plot(*dots, ".", color="0.4", alpha=0.3, markersize=2)
            axes.plot(density / width, curve / density**power / size, color="C3")
            axes.set(xlabel=f"rho{across}", ylabel=name + unit)
            axes.set_title("learned diagram", fontsize="medium")

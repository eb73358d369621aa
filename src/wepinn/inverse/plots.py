"""What readings add to the picture of a solution."""

import numpy as np
from matplotlib.figure import Figure

from wepinn.inverse.report import SensorReport


def draw_readings(figure: Figure, sensors: SensorReport) -> None:
    """Mark their places on the field and, for a road, draw its diagram in the two empty panels."""
    times, places = sensors.points
    field = figure.axes[0]
    field.plot(places, times, ".", color="white", markersize=1.5, scalex=False, scaley=False)
    if sensors.forecast:
        field.axhline(sensors.forecast.t[0], color="white", linestyle=":")
        corner, units = (0, sensors.forecast.t[0]), ("axes fraction", "data")
        field.annotate(" forecast", corner, xycoords=units, color="white", va="bottom")
    if diagram := sensors.diagram:
        first, second = (axes for axes in figure.axes if not (axes.has_data() or axes.collections))
        density, curve = np.array(diagram["densities"][1:]), np.array(diagram["curve"][1:])
        read, flow = np.array(diagram["density"]), np.array(diagram["flow"])
        moving = read > 0
        for axes, name, power in ((first, "flow", 0), (second, "speed", 1)):
            dots = read[moving], flow[moving] / read[moving] ** power
            axes.plot(*dots, ".", color="0.4", alpha=0.3, markersize=2)
            axes.plot(density, curve / density**power, color="C3")
            axes.set(xlabel="rho", ylabel=name)
            axes.set_title("learned diagram, and readings", fontsize="medium")

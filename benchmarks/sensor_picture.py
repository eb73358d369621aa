"""The README's picture of a road that four detectors watch."""

import numpy as np
from matplotlib.figure import Figure

PANELS = {"interpolation": "Interpolation", "kalman": "Kalman smoother", "wepinn": "wepinn"}


def draw(truth, readings, fields, errors, path):
    _, t, _, values = truth
    figure = Figure(figsize=(11, 3.1), layout="constrained")
    panels = figure.subplots(1, 1 + len(PANELS), sharey=True)
    titles = [f"{label}: {errors[name]:.1f}% off" for name, label in PANELS.items()]
    shown = zip(
        ["The truth, and four detectors", *titles], [values, *map(fields.get, PANELS)], strict=True
    )
    for axes, (title, field) in zip(panels, shown, strict=True):
        image = axes.imshow(
            field, origin="lower", aspect="auto", extent=(0, 1, 0, t[-1]), clim=(0, 1)
        )
        axes.set(xlabel="x")
        axes.set_title(title, fontsize="medium")
    panels[0].vlines(np.unique(readings.x), 0, t[-1], color="white", linestyle=":")
    panels[0].set(ylabel="t")
    figure.colorbar(image, ax=panels, label="density", pad=0.01)
    figure.savefig(path, dpi=100)

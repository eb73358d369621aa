"""The panels that pictures are made of: a field, an error, a snapshot."""

import io
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wepinn.evaluation.metrics import true_shocks


class Drawable(Protocol):
    """A solution on its grid. ``u`` and ``reference`` have shape (t, x[, y], variable)."""

    names: tuple[str, ...]
    periodic: bool
    t: np.ndarray
    x: np.ndarray
    y: np.ndarray | None
    reference: np.ndarray | None

    @property
    def u(self) -> np.ndarray: ...

    @property
    def bed(self) -> np.ndarray | None: ...

    @property
    def band(self) -> tuple[np.ndarray, np.ndarray] | None: ...

    @property
    def failed_checks(self) -> list[str]: ...


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, dpi=100, format="png")
        return image.getvalue()


def shown_as(solution: Drawable, variable: int) -> tuple[str, np.ndarray, np.ndarray | None]:
    """A variable's name, values and reference. Water over a bed is shown by its surface."""
    name, lift = solution.names[variable], np.zeros(())
    if variable == 0 and solution.bed is not None:
        name, lift = f"{name} + bed", solution.bed
    reference = None if solution.reference is None else solution.reference[..., variable] + lift
    return name, solution.u[..., variable] + lift, reference


def legend_below(figure: Figure, axes: Axes) -> None:
    """Under the panels, where it covers no curve."""
    lines, labels = axes.get_legend_handles_labels()
    figure.set_figheight(figure.get_figheight() + 0.3)
    figure.legend(lines, labels, loc="outside lower right", ncols=len(labels), frameon=False)


def panel_grid(rows: int, columns: int, width: float = 2.8) -> tuple[Picture, Any]:
    figure = Picture(figsize=(width * columns, 2.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def value_limits(solutions: Sequence[Drawable], variable: int) -> tuple[float, float]:
    fields = [f for s in solutions for f in shown_as(s, variable)[1:] if f is not None]
    low, high = float(np.min(fields)), float(np.max(fields))
    return low, high if high > low else low + 1


def draw_image(
    axes: Axes,
    solution: Drawable,
    values: np.ndarray,
    title: str,
    limits: tuple[float, float],
    colours: str = "viridis",
) -> None:
    """Draw a field in colours. If it exceeds their ``limits``, its own extreme is stated too."""
    upward, name = (solution.t, "t") if solution.y is None else (solution.y, "y")
    extent = solution.x[0], solution.x[-1], upward[0], upward[-1]
    image = axes.imshow(values, colours, origin="lower", aspect="auto", extent=extent, clim=limits)
    axes.set(xlabel="x", ylabel=name)
    below, above = values.min() < limits[0], values.max() > limits[1]
    arrows = "both" if below and above else "min" if below else "max" if above else "neither"
    axes.figure.colorbar(image, extend=arrows)
    if below or above:
        title += f"\nclipped; it reaches {values.flat[abs(values).argmax()]:.2g}"
    axes.set_title(title, parse_math=False, fontsize="medium", wrap=True)


def draw_error(axes: Axes, solution: Drawable, error: np.ndarray, title: str) -> None:
    # The few points on the wrong side of a jump would otherwise set the scale.
    limit = float(np.quantile(abs(error), 0.99)) or 1.0
    draw_image(axes, solution, error, title, (-limit, limit), "RdBu_r")


def draw_snapshots(
    row: Sequence[Axes],
    solution: Drawable,
    variable: int,
    fractions: Sequence[float],
    limits: tuple[float, float],
) -> None:
    for axes, fraction in zip(row, fractions, strict=True):
        draw_snapshot(axes, solution, variable, round(fraction * (len(solution.t) - 1)), limits)


def draw_snapshot(
    axes: Axes, solution: Drawable, variable: int, index: int, limits: tuple[float, float]
) -> None:
    (name, u, reference), (low, high), x = shown_as(solution, variable), limits, solution.x
    bed = solution.bed if variable == 0 else None
    low = low if bed is None else min(low, float(bed.min()))
    span = low - 0.06 * (high - low), high + 0.06 * (high - low)
    if bed is not None:
        axes.fill_between(x, span[0], bed, color="tan", label="bed")
    if solution.band is not None:
        lift = 0 if bed is None else bed
        lower, upper = (edge[index, :, variable] + lift for edge in solution.band)
        axes.fill_between(x, lower, upper, color="C3", alpha=0.2, linewidth=0, label="90% band")
    axes.plot(x, u[index], color="C3", linewidth=2, label="network")
    axes.set(xlabel="x", ylim=span)
    axes.set_title(f"{name} at t = {solution.t[index]:.3g}", fontsize="medium", parse_math=False)
    if reference is not None:
        axes.plot(x, reference[index], "k--", linewidth=1, label="reference")
        shocks = true_shocks(reference, index, solution.periodic)
        axes.vlines(
            x[shocks] + (x[1] - x[0]) / 2, *span, color="0.75", zorder=0, label="true shock"
        )

"""Pictures of solutions. Figures are made without pyplot, so no window or backend is touched."""

import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wepinn.errors import InputError
from wepinn.files import atomic_path
from wepinn.solution.metrics import true_shocks
from wepinn.solution.verdict import statement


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


def save(figure: Figure, path: Path) -> None:
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=100, format=path.suffix[1:] or "png")


def overview(solution: Drawable, spare: int = 0) -> Picture:
    """Every variable with its error, under the verdict if that is against the solution.

    In 1D, ``spare`` columns are left empty on the right.
    """
    if solution.y is None:
        figure = _lines(solution, spare)
    elif len(solution.names) == 1:
        figure = comparison({"network": solution}, with_error=True)
    else:
        figure, show = frames(solution)
        show(-1)
    if solution.failed_checks:
        figure.set_figheight(figure.get_figheight() + 0.4)
        verdict = statement(solution.failed_checks)
        figure.suptitle(verdict, color="C3", fontweight="bold", parse_math=False, wrap=True)
    return figure


def _lines(solution: Drawable, spare: int) -> Picture:
    """For each variable: the field, its error, and three snapshots."""
    fields = 1 if solution.reference is None else 2
    figure, rows = panel_grid(len(solution.names), fields + 3 + spare)
    for variable, row in enumerate(rows):
        (name, u, reference), limits = (
            shown_as(solution, variable),
            value_limits([solution], variable),
        )
        draw_image(row[0], solution, u, name, limits)
        if reference is not None:
            draw_error(row[1], solution, u - reference, f"error in {solution.names[variable]}")
        draw_snapshots(row[fields : fields + 3], solution, variable, (0.2, 0.6, 1.0), limits)
    legend_below(figure, rows[0][fields + 2])
    return figure


def spread(solutions: Sequence[Drawable]) -> Picture:
    """The mean of several solutions in 1D, and their standard deviation, for each variable."""
    first, fields = solutions[0], np.stack([solution.u for solution in solutions])
    figure, rows = panel_grid(len(first.names), 2, width=4.0)
    for variable, (name, row) in enumerate(zip(first.names, rows, strict=True)):
        mean, deviation = fields[..., variable].mean(0), fields[..., variable].std(0, ddof=1)
        draw_image(row[0], first, mean, f"mean of {name}", value_limits(solutions, variable))
        limits = 0.0, float(np.quantile(deviation, 0.995)) or 1.0
        draw_image(row[1], first, deviation, f"standard deviation of {name}", limits, "magma")
    return figure


def frames(solution: Drawable) -> tuple[Picture, Callable[[int], None]]:
    """A figure with a column for each variable, and a function that draws one time on it."""
    kinds = 3 if solution.y is not None and solution.reference is not None else 1
    figure, rows = panel_grid(kinds, len(solution.names), width=3.6)

    def show(index: int) -> None:
        for variable, column in enumerate(rows.T):
            (name, u, reference), limits = (
                shown_as(solution, variable),
                value_limits([solution], variable),
            )
            for axes in column:
                for image in axes.images:
                    image.colorbar.remove()
                axes.clear()
            if solution.y is None:
                draw_snapshot(column[0], solution, variable, index, limits)
                continue
            draw_image(
                column[0], solution, u[index].T, f"{name}, t = {solution.t[index]:.3g}", limits
            )
            if reference is not None:
                draw_image(column[1], solution, reference[index].T, "reference", limits)
                draw_error(column[2], solution, (u - reference)[index].T, "error")

    return figure, show


def comparison(
    solutions: Mapping[str, Drawable], variable: int = 0, with_error: bool = False
) -> Picture:
    """One variable of several solutions to one problem, a row for each."""
    first, limits = next(iter(solutions.values())), value_limits(list(solutions.values()), variable)
    if first.y is not None:
        return _planes(solutions, variable, limits, with_error)
    figure, rows = panel_grid(len(solutions), 6)
    for (label, solution), row in zip(solutions.items(), rows, strict=True):
        draw_image(row[0], solution, shown_as(solution, variable)[1], label, limits)
        draw_snapshots(row[1:], solution, variable, (0.0, 0.25, 0.5, 0.75, 1.0), limits)
    legend_below(figure, rows[0][-1])
    return figure


def _planes(
    solutions: Mapping[str, Drawable],
    variable: int,
    limits: tuple[float, float],
    with_error: bool,
) -> Picture:
    first = next(iter(solutions.values()))
    fields = {label: shown_as(solution, variable)[1] for label, solution in solutions.items()}
    _, values, reference = shown_as(first, variable)
    error = None
    if reference is not None:
        fields["reference"] = reference
        error = values - reference if with_error else None
    figure, rows = panel_grid(len(fields) + (error is not None), 3, width=3.3)
    for column, index in enumerate((0, len(first.t) // 2, -1)):
        when = f", t = {first.t[index]:.3g}"
        for (label, u), row in zip(fields.items(), rows, strict=False):
            draw_image(row[column], first, u[index].T, label + when, limits)
        if error is not None:
            draw_error(rows[-1][column], first, error[index].T, "error" + when)
    return figure


MOST_FRAMES = 51
SECONDS = 5


def animate(solution: Drawable, path: Path) -> None:
    """Write a GIF of every variable over time, beside the reference."""
    if path.suffix.lower() != ".gif":
        raise InputError(f"An animation is a GIF. Name it {path.with_suffix('.gif')}.")
    rows = range(0, len(solution.t), -(-len(solution.t) // MOST_FRAMES))
    figure, show = frames(solution)
    writer = PillowWriter(fps=max(len(rows) // SECONDS, 1))
    with atomic_path(path) as partial, writer.saving(figure, str(partial), dpi=80):
        for row in rows:
            show(row)
            writer.grab_frame()
            figure.set_layout_engine("none")  # so that the panels stand still

"""Pictures of solutions. Figures are made without pyplot, so no window or backend is touched."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from wepinn.evaluation.panels import (
    Drawable,
    Picture,
    draw_error,
    draw_image,
    draw_snapshot,
    draw_snapshots,
    legend_below,
    panel_grid,
    shown_as,
    value_limits,
)
from wepinn.evaluation.verdict import statement
from wepinn.files import atomic_path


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

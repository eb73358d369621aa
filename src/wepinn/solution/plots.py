"""Pictures of solutions. Figures are made without pyplot, so no window or backend is touched."""

import io
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Protocol, cast

import numpy as np
from matplotlib import rc_context
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text

from wepinn.errors import InputError, one_of, warn
from wepinn.files import atomic_path
from wepinn.inverse.report import SensorReport
from wepinn.solution.metrics import true_shocks
from wepinn.traffic.road import Road

MOST_FRAMES, SECONDS = 51, 5  # of an animation
Limits = tuple[float, float]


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


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, dpi=100, format="png")
        return image.getvalue()


class VariableView:
    """Draws panels of one variable of a solution. Water over a bed is shown by its surface."""

    def __init__(self, solution: Drawable, variable: int) -> None:
        self.solution, self.variable = solution, variable
        self.bed = solution.bed if variable == 0 else None
        self.name = solution.names[variable] + ("" if self.bed is None else " + bed")
        self.u = self._shown(solution.u)
        self.reference = None if solution.reference is None else self._shown(solution.reference)
        # A road has no density where only speeds were measured.
        fields = np.nan_to_num([self.u] if self.reference is None else [self.u, self.reference])
        low, high = float(np.min(fields)), float(np.max(fields))
        self.limits = low, high if high > low else low + 1

    def _shown(self, states: np.ndarray) -> np.ndarray:
        return states[..., self.variable] + (0 if self.bed is None else self.bed)

    def image(
        self, axes: Axes, values: Any, title: str, limits: Limits | None = None, colours: Any = None
    ) -> None:
        """Draw ``values`` (t, x) or (y, x). If they exceed the ``limits``, say by how much."""
        x, y, limits = self.solution.x, self.solution.y, limits or self.limits
        upward, name = (self.solution.t, "t") if y is None else (y, "y")
        place: Any = {
            "origin": "lower",
            "aspect": "auto",
            "extent": (*x[[0, -1]], *upward[[0, -1]]),
        }
        image = axes.imshow(values, colours or "viridis", clim=limits, **place)
        axes.set(xlabel="x", ylabel=name)
        below, above = values.min() < limits[0], values.max() > limits[1]
        arrows = "both" if below and above else "min" if below else "max" if above else "neither"
        axes.figure.colorbar(image, ax=axes, extend=arrows)
        if below or above:
            title += f"\nclipped; it reaches {values.flat[abs(values).argmax()]:.2g}"
        axes.set_title(title, parse_math=False, fontsize="medium", wrap=True)

    def error(self, axes: Axes, error: np.ndarray, title: str) -> None:
        """Draw an error, on a scale that the few points on the wrong side of a jump do not set."""
        limit = float(np.quantile(abs(error), 0.99)) or 1.0
        self.image(axes, error, title, (-limit, limit), "RdBu_r")

    def snapshots(self, row: Sequence[Axes], fractions: Sequence[float]) -> None:
        """In 1D, draw the state at these fractions of the last time."""
        for axes, fraction in zip(row, fractions, strict=True):
            self.snapshot(axes, round(fraction * (len(self.solution.t) - 1)))

    def snapshot(self, axes: Axes, index: int) -> None:
        """In 1D, draw the state at the time ``t[index]``, with its band and the reference."""
        solution, x, (low, high) = self.solution, self.solution.x, self.limits
        low = low if self.bed is None else min(low, float(self.bed.min()))
        span = low - 0.06 * (high - low), high + 0.06 * (high - low)
        if self.bed is not None:
            axes.fill_between(x, span[0], self.bed, color="tan", label="bed")
        if solution.band is not None:
            lower, upper = (self._shown(edge[index]) for edge in solution.band)
            axes.fill_between(x, lower, upper, color="C3", alpha=0.2, linewidth=0, label="90% band")
        axes.plot(x, self.u[index], color="C3", linewidth=2, label="network")
        axes.set(xlabel="x", ylim=span)
        title = f"{self.name} at t = {solution.t[index]:.3g}"
        axes.set_title(title, fontsize="medium", parse_math=False)
        if self.reference is not None:
            axes.plot(x, self.reference[index], "k--", linewidth=1, label="reference")
            shocks = x[true_shocks(self.reference, index, solution.periodic)] + (x[1] - x[0]) / 2
            axes.vlines(shocks, *span, color="0.75", zorder=0, label="true shock")

    def planes(self, column: Sequence[Axes], index: int, title: str) -> None:
        """In 2D, draw the state at ``t[index]``, and in further panels its reference and error."""
        self.image(column[0], self.u[index].T, f"{title}, t = {self.solution.t[index]:.3g}")
        if self.reference is not None and len(column) > 1:
            self.image(column[1], self.reference[index].T, "reference")
        if self.reference is not None and len(column) > 2:
            self.error(column[2], (self.u - self.reference)[index].T, "error")


def panel_grid(rows: int, columns: int, width: float = 2.8) -> tuple[Picture, Any]:
    """Return a figure, and its panels with shape (rows, columns)."""
    figure = Picture(figsize=(width * columns, 2.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure: Figure, path: Path) -> None:
    """Write a figure atomically, as a PNG unless the path names another format."""
    _find_fonts(figure)
    # Publishers refuse matplotlib's default for fonts in a file, Type 3.
    with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        with atomic_path(path) as partial:
            figure.savefig(partial, dpi=100, format=path.suffix[1:] or "png")


def _find_fonts(figure: Figure) -> None:
    """Give each text an installed font for any letters that its own lacks, or say that none has."""
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own = get_font(findfont(text.get_fontproperties()))
        letters = {c for c in text.get_text() if c.isprintable() and not own.get_char_index(ord(c))}
        families = {letter: _family_with(letter) for letter in sorted(letters)}
        text.set_fontfamily(
            [*text.get_fontfamily(), *dict.fromkeys(filter(None, families.values()))]
        )
        if None in families.values():
            warn(
                "No installed font has all the letters of a label, which so shows boxes. Install "
                "one, such as Noto Sans CJK, and delete matplotlib's cache of fonts."
            )


@cache
def _family_with(letter: str) -> str | None:
    fonts = (font for font in fontManager.ttflist if "Last Resort" not in font.name)
    return next((f.name for f in fonts if get_font(f.fname).get_char_index(ord(letter))), None)


def overview(solution: Drawable, spare: int = 0) -> Picture:
    """Draw every variable with its error. In 1D, ``spare`` columns are left empty on the right."""
    views = [VariableView(solution, variable) for variable in range(len(solution.names))]
    if solution.y is not None:
        # A scalar law is shown at three times, and a system at the last.
        times = _three_times(solution) if len(views) == 1 else [-1]
        shown = [(view, index) for view in views for index in times]
        figure, rows = panel_grid(1 if solution.reference is None else 3, len(shown), width=3.3)
        for (view, index), column in zip(shown, rows.T, strict=True):
            view.planes(column, index, view.name)
        return figure
    fields = 1 if solution.reference is None else 2
    figure, rows = panel_grid(len(views), fields + 3 + spare)
    for view, name, row in zip(views, solution.names, rows, strict=True):
        view.image(row[0], view.u, view.name)
        if view.reference is not None:
            view.error(row[1], view.u - view.reference, f"error in {name}")
        view.snapshots(row[fields : fields + 3], (0.2, 0.6, 1.0))
    return _with_legend(figure, rows[0][fields + 2])


def panel(solution: Drawable, axes: Axes, t: float | None, variable: str | None) -> None:
    """Draw one variable into ``axes``: at the time nearest ``t``, or over all times in 1D."""
    names, times = solution.names, solution.t
    view = VariableView(solution, names.index(one_of("variable", variable or names[0], names)))
    if t is not None and not times[0] <= t <= times[-1]:
        raise InputError(f"t = {t:g} is outside [0, {times[-1]:g}], where the problem was solved.")
    index = -1 if t is None else int(abs(times - t).argmin())
    if solution.y is not None:
        view.planes([axes], index, view.name)
    elif t is None:
        view.image(axes, view.u, view.name)
    else:
        view.snapshot(axes, index)


def comparison(solutions: Mapping[str, Drawable], variable: int = 0) -> Picture:
    """Draw one variable of several solutions to one problem, a row for each, on one scale."""
    views, first = _on_one_scale([*solutions.values()], variable), next(iter(solutions.values()))
    if first.y is None:
        figure, rows = panel_grid(len(views), 6)
        for label, view, row in zip(solutions, views, rows, strict=True):
            view.image(row[0], view.u, label)
            view.snapshots(row[1:], (0.0, 0.25, 0.5, 0.75, 1.0))
        return _with_legend(figure, rows[0][-1])
    figure, rows = panel_grid(len(views) + (first.reference is not None), 3, width=3.3)
    for index, column in zip(_three_times(first), rows.T, strict=True):
        for row, (label, view) in enumerate(zip(solutions, views, strict=True)):
            # The first solution's reference goes into the last row.
            view.planes([column[row], *([] if row else column[len(views) :])], index, label)
    return figure


def family_overview(
    solution: Drawable, mean: np.ndarray, deviation: np.ndarray, members: Mapping[str, np.ndarray]
) -> Picture:
    """Draw a family's ``mean`` and standard ``deviation``, and some ``members`` at the last time.

    The first two have shape (t, x[, y], variable), and each member (x[, y], variable).
    """
    is_line, last = solution.y is None, f"t = {solution.t[-1]:.3g}"
    figure, rows = panel_grid(len(solution.names), 3 if is_line else 4, width=3.6)
    for variable, (name, row) in enumerate(zip(solution.names, rows, strict=True)):
        view, ours = VariableView(solution, variable), [u[..., variable] for u in members.values()]
        middle, width = mean[..., variable], deviation[..., variable]
        limits = min(map(np.min, [middle, *ours])), max(map(np.max, [middle, *ours])) + 1e-300
        shown, when = (middle, width), ""
        if not is_line:
            shown, when = (middle[-1].T, width[-1].T), f" at {last}"
            for axes, label, u in zip(row[2:], members, ours, strict=False):
                view.image(axes, u.T, label, limits)
        view.image(row[0], shown[0], f"mean of {name}{when}", limits)
        view.image(
            row[1], shown[1], f"standard deviation of {name}", (0, width.max() or 1), "magma"
        )
        if is_line:
            band = middle[-1] - width[-1], middle[-1] + width[-1]
            row[2].fill_between(solution.x, *band, color="0.88", label="mean ± standard deviation")
            row[2].plot(solution.x, middle[-1], "k", label="mean")
            for label, u in zip(members, ours, strict=True):
                row[2].plot(solution.x, u, linewidth=0.9, label=label)
            row[2].set_title(f"{name} at {last}", fontsize="medium", parse_math=False)
            row[2].set_xlabel("x")
    columns = 3 if max(map(len, members)) < 45 else 1
    return _with_legend(figure, rows[0][2], columns) if is_line else figure


def spread(solutions: Sequence[Drawable]) -> Picture:
    """Draw the mean and the standard deviation of several solutions in 1D, for each variable."""
    figure, rows = panel_grid(len(solutions[0].names), 2, width=4.0)
    for variable, (left, right) in enumerate(rows):
        first, *_ = views = _on_one_scale(solutions, variable)
        fields = np.stack([view.u for view in views])
        first.image(left, fields.mean(0), f"mean of {first.name}")
        deviation = fields.std(0, ddof=1)
        limits = 0.0, float(np.quantile(deviation, 0.995)) or 1.0
        first.image(right, deviation, f"standard deviation of {first.name}", limits, "magma")
    return figure


def animate(solution: Drawable, path: Path) -> None:
    """Write a GIF of every variable over time, beside the reference."""
    if path.suffix.lower() != ".gif":
        raise InputError(f"An animation is a GIF. Name it {path.with_suffix('.gif')}.")
    views = [VariableView(solution, variable) for variable in range(len(solution.names))]
    has_error = solution.y is not None and solution.reference is not None
    figure, rows = panel_grid(3 if has_error else 1, len(views), width=3.6)
    frames = range(0, len(solution.t), -(-len(solution.t) // MOST_FRAMES))
    writer = PillowWriter(fps=max(len(frames) // SECONDS, 1))
    with atomic_path(path) as partial, writer.saving(figure, str(partial), dpi=80):
        for index in frames:
            for axes in rows.flat:
                for image in axes.images:
                    image.colorbar.remove()
                axes.clear()
            for view, column in zip(views, rows.T, strict=True):
                if solution.y is None:
                    view.snapshot(column[0], index)
                else:
                    view.planes(column, index, view.name)
            writer.grab_frame()
            figure.set_layout_engine("none")  # so that the panels stand still


def _three_times(solution: Drawable) -> list[int]:
    return [0, len(solution.t) // 2, -1]


def _on_one_scale(solutions: Sequence[Drawable], variable: int) -> list[VariableView]:
    views = [VariableView(solution, variable) for solution in solutions]
    lows, highs = zip(*(view.limits for view in views), strict=True)
    for view in views:
        view.limits = min(lows), max(highs)
    return views


def _with_legend(figure: Picture, axes: Axes, columns: int = 6) -> Picture:
    """Put the legend of ``axes`` under the panels, where it covers no curve."""
    lines, labels = axes.get_legend_handles_labels()
    figure.set_figheight(figure.get_figheight() + 0.3 * -(-len(labels) // columns))
    figure.legend(
        lines, labels, loc="outside lower right", ncols=min(columns, len(labels)), frameon=False
    )
    return figure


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

"""Error against steps and against seconds, from each run's ``history.csv``."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from wepinn.report.tables import HEADINGS

MAX_PANELS, COLUMNS = 24, 4
# The column of a history, that of a row with its last value, and the axis's name.
AXES = [("step", "steps", "steps"), ("seconds", "train_seconds", "training time (s)")]
MARKERS = "osD^v"  # after ten variants the colours repeat


def progress_curves(jobs: pd.DataFrame, metric: str) -> Iterator[tuple[str, Figure]]:
    """A panel for each problem and a line for each run. A run without a history is one point."""
    jobs = jobs[(jobs["status"] == "finished") & (jobs[metric] > 0)]
    histories = {index: _scores(folder, metric) for index, folder in jobs["folder"].items()}
    if all(len(history) < 2 for history in histories.values()):
        return
    styles: dict[str, dict[str, Any]] = {
        variant: {"color": f"C{index % 10}", "marker": MARKERS[index // 10 % len(MARKERS)]}
        for index, variant in enumerate(jobs["variant"].unique())
    }
    problems = list(jobs.groupby("problem", sort=False))[:MAX_PANELS]
    for column, last, label in AXES:
        figure, panels = _panels(len(problems), len(styles))
        for axes, (problem, runs) in zip(panels, problems, strict=True):
            for index, run in runs.iterrows():
                history, style = histories[index], styles[run["variant"]]
                axes.plot(history[column], 100 * history[metric], color=style["color"], lw=1)
                axes.plot(run[last], 100 * run[metric], markersize=4, **style)
            axes.set(xlabel=label, ylabel=f"relative {HEADINGS[metric]} (%)", yscale="log")
            axes.set_xlim(left=0)
            axes.set_title(str(problem), parse_math=False, fontsize="medium")
        lines, names = [Line2D([], [], **s) for s in styles.values()], [f" {v}" for v in styles]
        legend = figure.legend(
            lines, names, loc="outside lower center", ncols=_columns(len(panels)), frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
        yield f"Error during training, against {label}", figure


def _scores(folder: object, metric: str) -> pd.DataFrame:
    """The scored rows of a history. Older ones have no seconds, and a damaged one has no rows."""
    try:
        history = pd.read_csv(folder / "history.csv") if isinstance(folder, Path) else None
    except (OSError, ValueError):
        history = None
    history = pd.DataFrame(history).reindex(columns=["step", "seconds", metric])
    history = history.apply(pd.to_numeric, errors="coerce").astype(float).dropna(subset="step")
    history["seconds"] = history.set_index("step")["seconds"].interpolate("index").to_numpy()
    return history[history[metric] > 0]


def _columns(panels: int) -> int:
    return min(panels, COLUMNS)


def _panels(count: int, variants: int) -> tuple[Figure, list[Axes]]:
    columns = _columns(count)
    rows, legend_rows = math.ceil(count / columns), math.ceil(variants / columns)
    size = 1 + 3 * columns, 2.6 * rows + 0.25 * legend_rows
    figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]

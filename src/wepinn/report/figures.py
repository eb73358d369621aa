"""The figures of a report. Each public function yields figures with their titles."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, NullFormatter

from wepinn.errors import InputError
from wepinn.reference.choice import reference_solution
from wepinn.report.comparison import named
from wepinn.report.record import Identity
from wepinn.report.rows import groups, label_columns, problem_columns, seconds, with_degree
from wepinn.report.tables import HEADINGS
from wepinn.solution import plots
from wepinn.solution.layout import Layout
from wepinn.solution.metrics import relative_error
from wepinn.solution.solution import Solution
from wepinn.training.problems import build_problem

Figures = Iterator[tuple[str, Figure]]
Style = dict[str, Any]
MAX_PANELS, MAX_PROBLEMS, MAX_SOLUTIONS, COLUMNS = 24, 8, 6, 4
MARKERS = "osD^v"  # after ten lines the colours repeat
SECONDS = "training time (s)"
CELLS = {1: (64, 128, 256, 512, 1024), 2: (32, 64, 128)}  # of finite volumes, by dimension


class PlainNumbers(LogFormatter):
    """Labels a logarithmic axis with 0.3 and 20, at the ticks that matplotlib would label."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:.6g}"


def progress_curves(jobs: pd.DataFrame, metric: str) -> Figures:
    """Plot each run's error against steps and seconds. A run without a history is one point."""
    jobs = jobs[(jobs["status"] == "finished") & (jobs[metric] > 0)]
    histories = {index: _history(folder, metric) for index, folder in jobs["folder"].items()}
    if all(len(history) < 2 for history in histories.values()):
        return

    def draw(column: str, total: str, axes: Axes, runs: pd.DataFrame, style: Style) -> None:
        for history in map(histories.__getitem__, runs.index):
            axes.plot(history[column], 100 * history[metric], color=style["color"], lw=1)
        axes.plot(runs[total], 100 * runs[metric], linestyle="", **style)
        axes.update_datalim([(0, 1)], updatey=False)  # the axis starts at zero

    for column, total, label in (("step", "steps", "steps"), ("seconds", "train_seconds", SECONDS)):
        figure = _panels(jobs, "problem", "variant", partial(draw, column, total), label, metric)
        yield f"Error during training, against {label}", figure


def error_curves(rows: pd.DataFrame) -> Figures:
    """Plot each law's errors against the degree of the test functions, and against time."""

    def by_degree(axes: Axes, runs: pd.DataFrame, style: Style) -> None:
        degrees, errors = runs["basis.degree"].astype(float), 100 * runs["rel_l1"]
        axes.plot(degrees, errors, linestyle="", alpha=0.6, **style)
        axes.plot(errors.groupby(degrees).mean(), color=style["color"])
        axes.set(xscale="log", xticks=sorted(set(swept["basis.degree"].dropna())))
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())

    def by_time(axes: Axes, runs: pd.DataFrame, style: Style) -> None:
        axes.plot(seconds(runs), 100 * runs["rel_l1"], linestyle="", alpha=0.6, **style)

    scored = rows[rows["rel_l1"] > 0]
    degrees = scored.groupby(["pde", "method"])["basis.degree"].transform("nunique")
    if len(swept := scored[with_degree(scored) & (degrees > 1)]):
        label = "degree of the test functions"
        yield "Error against degree", _panels(swept, "pde", "method", by_degree, label)
    if len(scored):
        yield (
            "Error against time",
            _panels(scored, "pde", "method", by_time, "CPU time of training (s)"),
        )


def convergence_curves(rows: pd.DataFrame) -> Figures:
    """If ``effort`` was varied, plot error against time, beside finite volumes on finer grids."""
    scored = rows[rows["rel_l1"] > 0]
    if "effort" not in rows or scored.empty:
        return

    def draw(axes: Axes, runs: pd.DataFrame, style: Style) -> None:
        means = runs.groupby("effort")[["train_seconds", "rel_l1"]].mean()
        axes.plot(means["train_seconds"], 100 * means["rel_l1"], **style)
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter=PlainNumbers(), minor_formatter=PlainNumbers())

    efforts, parts = scored["effort"].astype(float).fillna(1), []
    scored = scored.assign(
        problem=named(rows)["problem"], effort=efforts, train_seconds=seconds(scored)
    )
    for problem, jobs in list(scored.groupby("problem", sort=False))[:MAX_PROBLEMS]:
        classical = [{"problem": problem, **row} for row in _finite_volumes(jobs["folder"].iloc[0])]
        parts += [jobs, pd.DataFrame(classical)]
    yield "Convergence", _panels(pd.concat(parts), "problem", "method", draw, "CPU time (s)")


def snapshots(rows: pd.DataFrame) -> Figures:
    """For the first few problems, show each method's solution at its highest degree.

    A shipped solution stands beside the user's own, and borrows their reference.
    """
    rows = rows.assign(name=named(rows)["problem"])
    saved = rows[(rows["status"] == "finished") & rows["folder"].notna()]
    for _, jobs in groups(saved, problem_columns(rows))[:MAX_PROBLEMS]:
        if jobs["method"].nunique() > 1:
            highest = jobs.groupby("method")["basis.degree"].transform("max")
            jobs = jobs[jobs["basis.degree"] == highest]
        labels = named(jobs.drop(columns="name"))["variant"]
        for index, degree in jobs.loc[with_degree(jobs), "basis.degree"].dropna().items():
            if "basis.degree" not in labels[index]:
                labels[index] += f", degree {degree}"
        jobs = jobs.assign(label=labels).drop_duplicates("label").head(MAX_SOLUTIONS)
        solutions = {job["label"]: solution for job, solution in _load(jobs)}
        if not (first := next(iter(solutions.values()), None)):
            continue
        for solution in solutions.values():
            solution.reference = (
                first.reference if solution.reference is None else solution.reference
            )
        for index, variable in enumerate(first.names):
            yield f"{jobs['name'].iloc[0]}: {variable}", plots.comparison(solutions, index)


def spread_maps(rows: pd.DataFrame) -> Figures:
    """Show where reconstructions from the same readings disagree, if only ``seed`` differs."""
    if "seed" not in rows or "misfit/fitted" not in rows:
        return
    saved = rows[rows["misfit/fitted"].notna() & rows["folder"].notna()]
    keys = [key for key in label_columns(rows) if key != "seed"]
    for title, jobs in groups(saved, keys)[:MAX_PROBLEMS]:
        solutions = [solution for _, solution in _load(jobs)]
        if len(solutions) > 1 and len({(s.t[-1], s.x[0], s.x[-1]) for s in solutions}) == 1:
            yield f"{title}: {len(solutions)} seeds", plots.spread(solutions)


def _panels(
    jobs: pd.DataFrame,
    panel: str,
    line: str,
    draw: Callable[[Axes, pd.DataFrame, Style], None],
    xlabel: str,
    metric: str = "rel_l1",
) -> Figure:
    """Return a figure of errors, with a panel for each value of the column ``panel``.

    In each, ``draw`` plots the jobs that share a value of the column ``line``, in their style.
    """
    styles: dict[str, Style] = {
        name: {"color": f"C{i % 10}", "marker": MARKERS[i // 10 % len(MARKERS)], "markersize": 4}
        for i, name in enumerate(jobs[line].unique())
    }
    parts = list(jobs.groupby(panel, sort=False))[:MAX_PANELS]
    columns = min(len(parts), COLUMNS)
    rows, legend_rows = math.ceil(len(parts) / columns), math.ceil(len(styles) / columns)
    size = 1.5 + 3 * columns, 2.8 * rows + 0.25 * legend_rows
    figure = Figure(figsize=size, layout="constrained")
    for place, (title, part) in enumerate(parts, 1):
        axes = figure.add_subplot(rows, columns, place, yscale="log")
        axes.set(xlabel=xlabel, ylabel=f"relative {HEADINGS[metric]} (%)")
        axes.yaxis.set(
            major_formatter=PlainNumbers(),
            minor_formatter=PlainNumbers(minor_thresholds=(1.5, 0.5)),
        )
        axes.set_title(str(title), parse_math=False, fontsize="medium")
        for name, runs in part.groupby(line, sort=False):
            draw(axes, runs, styles[name])
    lines = [Line2D([], [], **style) for style in styles.values()]
    names = [f" {name}" for name in styles]  # matplotlib hides a name that starts with _
    legend = figure.legend(lines, names, loc="outside lower center", ncols=columns, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _load(jobs: pd.DataFrame) -> Iterator[tuple[pd.Series, Solution]]:
    """Yield each job with its solution, unless that has been deleted."""
    for _, job in jobs.iterrows():
        with suppress(InputError):
            yield job, Solution.load(job["folder"])


def _history(folder: object, metric: str) -> pd.DataFrame:
    """Return the scored rows of a run's history. Old ones lack seconds, and damaged ones rows."""
    history = pd.DataFrame()
    if isinstance(folder, Path):
        with suppress(OSError, ValueError):
            history = pd.read_csv(folder / "history.csv")
    history = history.reindex(columns=["step", "seconds", metric])
    history = history.apply(pd.to_numeric, errors="coerce").astype(float).dropna(subset="step")
    history["seconds"] = history.set_index("step")["seconds"].interpolate("index").to_numpy()
    return history[history[metric] > 0]


def _finite_volumes(folder: object) -> Iterator[dict[str, Any]]:
    """Yield a row for the second-order scheme on each grid, if a run's problem can be rebuilt."""
    if not isinstance(folder, Path):
        return
    try:
        config = Identity.read(folder).config
        # A report runs no code that a folder names, so it takes only our own classes.
        targets = [str(config[group]["_target_"]) for group in ("pde", "ic")]
        if config.get("sensors") or not all(name.startswith("wepinn.") for name in targets):
            return
        problem, exact = build_problem(config), np.asarray(Solution.load(folder).reference)
    except InputError:  # its files have moved
        return
    for cells in CELLS[problem.law.dimension]:
        start = time.thread_time()
        found = reference_solution(problem, *Layout.of(problem).grid(), "finite_volume", cells)
        row = {"effort": cells, "train_seconds": time.thread_time() - start}
        assert found is not None
        errors = [relative_error(u, exact[..., i], 1) for i, u in enumerate(found.values.numpy())]
        yield row | {"method": "finite volumes", "rel_l1": pd.Series(errors, dtype=float).mean()}

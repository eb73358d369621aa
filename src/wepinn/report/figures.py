"""The report's figures: error against degree and time, and solutions side by side."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from wepinn.errors import InputError
from wepinn.report.rows import label_columns
from wepinn.report.tables import describe
from wepinn.report.variants import problem_keys
from wepinn.solution.plots import comparison
from wepinn.solution.solution import Solution

MAX_PROBLEMS = 8
MAX_SOLUTIONS = 6


def error_curves(rows: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    scored = rows[rows["rel_l1"] > 0]
    if scored.empty:
        return
    laws, methods = list(scored.groupby("pde", sort=False)), list(scored["method"].unique())
    for column, label in (("basis.degree", "degree"), ("train_seconds", "training time (s)")):
        figure = Figure(figsize=(1.5 + 4 * len(laws), 3.2), layout="constrained")
        panels = figure.subplots(1, len(laws), squeeze=False)[0]
        for axes, (law, jobs) in zip(panels, laws, strict=True):
            for method, runs in jobs.groupby("method", sort=False):
                x, error = runs[column].astype(float), 100 * runs["rel_l1"]
                colour = f"C{methods.index(method)}"
                axes.plot(x, error, "o", color=colour, alpha=0.6, label=f" {method}")
                if column == "basis.degree":
                    axes.plot(error.groupby(x).mean(), color=colour)
            axes.set(xlabel=label, ylabel="relative L1 (%)", yscale="log")
            if column == "basis.degree":
                axes.set(xscale="log", xticks=sorted(set(jobs[column])))
                axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
            axes.set_title(str(law), parse_math=False)
            for text in axes.legend(fontsize="small").get_texts():
                text.set_parse_math(False)
        yield f"Error against {label}", figure


def snapshots(rows: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    """For the first few problems, each method's solution at the highest degree."""
    saved = rows[(rows["status"] == "finished") & rows["folder"].map(lambda f: isinstance(f, Path))]
    labels = label_columns(rows)
    named = problem_keys(rows)
    problems = list(saved.groupby(named, sort=False, dropna=False))
    for values, jobs in problems[:MAX_PROBLEMS]:
        if jobs["method"].nunique() > 1:
            jobs = jobs[
                jobs["basis.degree"] == jobs.groupby("method")["basis.degree"].transform("max")
            ]
        keys = [k for k in labels if k not in ("method", "seed") and jobs[k].nunique(False) > 1]
        solutions = {}
        for _, job in jobs.drop_duplicates(["method", *keys]).head(MAX_SOLUTIONS).iterrows():
            try:
                name = f"{job['method']} {describe({key: job[key] for key in keys})}"
                solutions[name.strip()] = Solution.load(job["folder"])
            except InputError:
                continue  # the row still counts when its solution has been deleted
        title = describe(dict(zip(named, values, strict=True)))
        for index, variable in enumerate(next(iter(solutions.values())).names if solutions else ()):
            yield f"{title}: {variable}", comparison(solutions, index)

"""Error against time as the effort grows, beside finite volumes on ever finer grids."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from wepinn.errors import InputError
from wepinn.problems.problem import Problem
from wepinn.reference.choice import reference_solution
from wepinn.report.figures import MAX_PROBLEMS
from wepinn.report.tables import describe
from wepinn.report.variants import problem_keys
from wepinn.solution.layout import Layout
from wepinn.solution.metrics import relative_error
from wepinn.solution.solution import Solution
from wepinn.training.problems import build_problem
from wepinn.training.settings import read_config

CELLS = {1: (64, 128, 256, 512, 1024), 2: (32, 64, 128)}


def convergence_curves(rows: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    """One figure for each of the first few problems, if the sweep has varied ``effort``."""
    if "effort" not in rows:
        return
    keys = problem_keys(rows)
    scored = rows[rows["rel_l1"] > 0].assign(
        effort=lambda table: table["effort"].fillna("1").astype(float)
    )
    for values, jobs in list(scored.groupby(keys, sort=False, dropna=False))[:MAX_PROBLEMS]:
        figure = Figure(figsize=(6, 4), layout="constrained")
        axes = figure.subplots()
        for method, runs in jobs.groupby("method", sort=False):
            means = runs.groupby("effort")[["train_seconds", "rel_l1"]].mean()
            axes.plot(means["train_seconds"], 100 * means["rel_l1"], "o-", label=f" {method}")
        if points := _finite_volumes(jobs["folder"].iloc[0]):
            seconds, errors = np.array(points).T
            axes.plot(seconds, 100 * errors, "s--", color="0.4", label="finite volumes")
        axes.set(xscale="log", yscale="log", xlabel="time (s)", ylabel="relative L1 (%)")
        for text in axes.legend(fontsize="small").get_texts():
            text.set_parse_math(False)
        yield f"Convergence: {describe(dict(zip(keys, values, strict=True)))}", figure


def _finite_volumes(folder: object) -> list[tuple[float, float]]:
    """Seconds and errors of the second-order scheme, or none if the problem cannot be rebuilt."""
    if not isinstance(folder, Path) or not (folder / ".hydra" / "config.yaml").exists():
        return []
    config = read_config(folder / ".hydra" / "config.yaml")
    # A report runs no code that a folder names, so it takes only our own classes.
    is_ours = all(str(config[group]["_target_"]).startswith("wepinn.") for group in ("pde", "ic"))
    if not is_ours or config.get("sensors"):
        return []
    try:
        problem, exact = build_problem(config), Solution.load(folder).reference
    except InputError:  # its files have moved
        return []
    return [
        _timed(problem, cells, cast(np.ndarray, exact)) for cells in CELLS[problem.law.dimension]
    ]


def _timed(problem: Problem, cells: int, exact: np.ndarray) -> tuple[float, float]:
    start = time.perf_counter()
    found = reference_solution(problem, *Layout.of(problem).grid(), "finite_volume", cells)
    assert found is not None
    seconds, rows = (
        time.perf_counter() - start,
        zip(found.values.numpy(), np.moveaxis(exact, -1, 0), strict=True),
    )
    errors = [relative_error(u, reference, 1) for u, reference in rows]
    return seconds, float(np.mean([error for error in errors if error is not None]))

"""The published rows, averaged into the cells of the paper's tables and joined to its figures."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from wepinn.report.rows import METRICS, collect

BENCHMARKS = Path(__file__).parent
PUBLISHED = BENCHMARKS.parent / "multirun" / "published"
PLACE = ["experiment", "pde", "column"]


class Experiment(NamedTuple):
    variant: str  # the label that the experiment compares
    column: str | None  # the label that names the data; None for the variables of a system


EXPERIMENTS = {
    "dirichlet_table": Experiment("method", "ic"),
    "periodic_table": Experiment("method", "ic"),
    "sod": Experiment("method", None),
    "burgers_2d": Experiment("method", "case"),
    "degree_ablation": Experiment("basis.degree", "ic"),
    "basis_ablation": Experiment("basis", "ic"),
    "entropy_ablation": Experiment("method", "case"),
    "snapshots": Experiment("method", "ic"),
}
NAMED = [*EXPERIMENTS, "sensors"]  # with those that the paper does not have


def all_cells():
    """A row for each place and variant: metrics in per cent, ``<metric>_paper``, and job counts."""
    paper = pd.read_csv(BENCHMARKS / "paper_tables.csv", comment="#", dtype={"variant": str})
    ours = pd.concat(_our_cells(name) for name in EXPERIMENTS if (PUBLISHED / name).exists())
    return ours.merge(paper, "left", [*PLACE, "variant"], suffixes=("", "_paper"))


def advantage(ours, theirs, metric):
    """Positive where ours is better, at the paper's two decimals; NaN where either is undefined."""
    gap = theirs.round(2) - ours.round(2)
    return -gap if metric == "s_rate" else gap


def _our_cells(name):
    variant, column = EXPERIMENTS[name]
    rows = collect([PUBLISHED / name])
    if column is None:
        variables = [key.removesuffix("/rel_l2") for key in rows if key.endswith("/rel_l2")]
        rows = pd.concat(
            rows.assign(column=v, **{m: rows[f"{v}/{m}"] for m in METRICS}) for v in variables
        )
    else:
        rows = rows.assign(column=rows[column])
    rows = rows.assign(experiment=name, variant=rows[variant].astype(str))
    groups = rows.groupby([*PLACE, "variant"], sort=False)
    cells = 100 * groups[METRICS].mean().astype(float)
    return cells.assign(finished=groups["rel_l2"].count(), jobs=groups.size()).reset_index()

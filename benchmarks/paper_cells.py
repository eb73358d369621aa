"""The published rows, averaged into the cells of the paper's tables and joined to its figures."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from wepinn.report.rows import METRICS, collect
from wepinn.report.tables import by_variable

BENCHMARKS = Path(__file__).parent
PUBLISHED = BENCHMARKS.parent / "multirun" / "published"
PLACE = ["experiment", "pde", "column"]


class Experiment(NamedTuple):
    variant: str  # the label that the experiment compares
    column: str  # the label that tells its places apart


EXPERIMENTS = {
    "dirichlet_table": Experiment("method", "ic"),
    "periodic_table": Experiment("method", "ic"),
    "sod": Experiment("method", "variable"),
    "burgers_2d": Experiment("method", "case"),
    "degree_ablation": Experiment("basis.degree", "ic"),
    "basis_ablation": Experiment("basis", "ic"),
    "entropy_ablation": Experiment("method", "case"),
    "entropy_residual": Experiment("method", "case"),
    "network_table": Experiment("method", "network"),
    "snapshots": Experiment("method", "ic"),
}
BASELINES = ["diffpinn", "vpinn", "wpinn", "pinn_we", "relaxnn", "cvpinn"]
SEARCHES = [f"search_{name}" for name in BASELINES]
NAMED = [*EXPERIMENTS, *SEARCHES, "sensors", "ladder"]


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
    rows = by_variable(collect([PUBLISHED / name]))
    rows = rows.assign(experiment=name, column=rows[column], variant=rows[variant].astype(str))
    groups = rows.groupby([*PLACE, "variant"], sort=False)
    cells = 100 * groups[METRICS].mean().astype(float)
    return cells.assign(finished=groups["rel_l2"].count(), jobs=groups.size()).reset_index()

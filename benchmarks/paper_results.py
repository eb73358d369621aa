"""Writes ``docs/results.md`` from the rows in ``multirun/published``, beside the paper's tables.

``python -m benchmarks.paper_results NAME...`` first publishes the jobs of those experiments.
"""

import sys

import pandas as pd

from benchmarks.common import ROOT
from wepinn.experiments.report.rows import collect, write_rows

PUBLISHED = ROOT / "multirun" / "published"
METRICS = {"rel_l2": "L2", "s_rate": "S-Rate", "s_acc": "S-Acc"}
# title, the label that varies down the table, and the one that varies across it
EXPERIMENTS = {
    "dirichlet_table": ("Scalar laws, Dirichlet ends", "method", "ic"),
    "periodic_table": ("Scalar laws, periodic", "method", "ic"),
    "sod": ("Sod's shock tube", "method", None),
    "burgers_2d": ("2D Burgers", "method", "case"),
    "degree_ablation": ("Degree of the test functions", "basis.degree", "ic"),
    "basis_ablation": ("Chebyshev against trigonometric test functions", "basis", "ic"),
}
SCALAR_TABLES = ["dirichlet_table", "periodic_table"]
# claim, the experiments that test it, the variant said to be better, and its rivals
CLAIMS = [
    (
        "The weak form beats the strong form",
        [*SCALAR_TABLES, "sod", "burgers_2d"],
        "wepinn",
        ["diffpinn", "vpinn"],
    ),
    (
        "The entropy loss helps",
        [*SCALAR_TABLES, "sod", "burgers_2d"],
        "wepinn",
        ["wepinn_no_entropy"],
    ),
    ("WEPINN beats WPINN", ["dirichlet_table", "sod"], "wepinn", ["wpinn"]),
    ("Degree 32 beats degrees 4 and 8", ["degree_ablation"], "32", ["4", "8"]),
    ("Degree 32 beats degree 16", ["degree_ablation"], "32", ["16"]),
    ("Trigonometric beats Chebyshev", ["basis_ablation"], "trig", ["chebyshev"]),
]
CELL = ["experiment", "pde", "column", "variant"]
INTRODUCTION = """\
# Results beside the paper's

`make results` writes this page from the rows in [`multirun/published`](../multirun/README.md).
Each entry is **ours / the paper's**, in per cent; ours is bold where it is better. The paper's
figures are those of Gao, Huang and Di. The comparison is loose in four ways:

- **Initial data.** The paper gives no amplitudes, so the random families here are our own.
- **Reference.** Ours is exact. The paper's is Lax-Friedrichs, whose smeared shocks forgive more.
  With true jumps, L2 is ruled by the few points on the wrong side of one.
- **Sample size.** The paper averages 30 initial conditions. The column *n* gives our count.
  Where it is 1, or rows are missing, the counts and verdicts below are provisional.
- **Recipe.** We use `recipe=fast` on a CPU; the paper trains 30,000 steps on a GPU.
"""


def our_cells(name):
    path = PUBLISHED / name
    if not path.exists():
        return pd.DataFrame()
    _, down, across = EXPERIMENTS[name]
    rows = collect([path])
    if across is None:  # a system: one column for each variable
        variables = [c.removesuffix("/rel_l2") for c in rows if c.endswith("/rel_l2")]
        rows = pd.concat(
            rows.assign(column=v, **{m: rows[f"{v}/{m}"] for m in METRICS}) for v in variables
        )
    else:
        rows = rows.assign(column=rows[across])
    groups = rows.assign(experiment=name, variant=rows[down].astype(str)).groupby(CELL, sort=False)
    cells = 100 * groups[list(METRICS)].mean()
    return cells.assign(finished=groups["rel_l2"].count(), jobs=groups.size()).reset_index()


def advantage(cells, metric):
    """Positive where ours is better, at the paper's two decimals; NaN where either is undefined."""
    gap = cells[f"{metric}_paper"] - cells[metric].astype(float).round(2)
    return -gap if metric == "s_rate" else gap


def table(cells):
    lines = [
        "| Law | Data | Variant | n | " + " | ".join(METRICS.values()) + " |",
        "|" + " --- |" * 7,
    ]
    for _, cell in cells.sort_values(["pde", "column"], kind="stable").iterrows():
        count = f"{cell.finished}" + f" of {cell.jobs}" * int(cell.finished < cell.jobs)
        entries = [cell.pde, cell.column, cell.variant, count]
        for metric in METRICS:
            ours, theirs = (
                "-" if pd.isna(v) else f"{v:.2f}" for v in cell[[metric, f"{metric}_paper"]]
            )
            entries.append(
                f"**{ours}** / {theirs}" if cell[f"{metric}_gap"] > 0 else f"{ours} / {theirs}"
            )
        lines.append(f"| {' | '.join(entries)} |")
    return "\n".join(lines)


def tally(cells):
    lines = ["| Cells | Metric | Better than the paper | Equal | Worse |", "|" + " --- |" * 5]
    main = cells[~cells["experiment"].str.endswith("ablation")]
    ours = main["variant"] == "wepinn"
    for label, part in (
        ("WEPINN", main[ours]),
        ("Other methods", main[~ours]),
        ("Ablations", cells.drop(main.index)),
    ):
        for metric, heading in METRICS.items():
            gaps = part[f"{metric}_gap"].dropna()
            won, level, lost = sum(gaps > 0), sum(gaps == 0), sum(gaps < 0)
            if len(gaps):
                lines.append(f"| {label} | {heading} | {won} | {level} | {lost} |")
    return "\n".join(lines)


def claims(cells):
    lines = ["| Claim | Lower L2 here in | Verdict |", "|" + " --- |" * 3]
    for claim, experiments, favourite, rivals in CLAIMS:
        part = cells[cells["experiment"].isin(experiments)]
        part = part if "basis_ablation" in experiments else part[part["pde"] != "advection"]
        errors = part.pivot(index=CELL[:3], columns="variant", values="rel_l2")
        errors = errors.reindex(columns=[favourite, *rivals]).dropna()
        wins = int((errors[favourite] < errors[rivals].min(axis=1)).sum())
        share = wins / max(len(errors), 1)
        verdict = "held" if share >= 0.8 else "mixed" if share > 0.4 else "did not hold"
        lines.append(
            f"| {claim} | {wins} of {len(errors)} cells | {verdict if len(errors) else 'not run'} |"
        )
    note = (
        "A claim held if it did so in four fifths of the cells. Advection counts only for the last."
    )
    return "\n".join([*lines, "", note])


def main():
    for name in sys.argv[1:]:
        rows = collect([ROOT / "multirun" / f"{name}_laptop"])
        write_rows(
            rows[rows["status"] != "interrupted"].assign(folder=None),
            PUBLISHED / name / "results.csv",
        )
    paper = pd.read_csv(
        ROOT / "benchmarks" / "paper_tables.csv", comment="#", dtype={"variant": str}
    )
    cells = pd.concat(map(our_cells, EXPERIMENTS)).merge(
        paper, "left", CELL, suffixes=("", "_paper")
    )
    cells = cells.astype({"finished": int, "jobs": int})
    cells = cells.assign(**{f"{metric}_gap": advantage(cells, metric) for metric in METRICS})
    parts = [
        INTRODUCTION.strip(),
        "## The paper's claims",
        claims(cells),
        "## Cells won and lost",
        tally(cells),
    ]
    for name, (title, *_) in EXPERIMENTS.items():
        part = cells[cells["experiment"] == name]
        missing = len(paper[paper["experiment"] == name]) - part["rel_l2_paper"].count()
        status = f" {missing} of the paper's rows have not been run." if missing else ""
        parts += [f"## {title}", f"`make {name}`.{status}", *([table(part)] if len(part) else [])]
    (ROOT / "docs" / "results.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()

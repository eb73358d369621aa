"""Our figures beside the paper's, as Markdown tables of the rows in ``multirun/published``."""

import pandas as pd
from scipy.stats import gmean

from benchmarks.paper_cells import EXPERIMENTS, PLACE, SEARCHES, advantage, all_cells
from benchmarks.searches import trials
from wepinn.report.tables import HEADINGS

PAPERS_METRICS = ["rel_l2", "s_rate", "s_acc"]
METHOD_TABLES = ["dirichlet_table", "periodic_table", "sod", "burgers_2d"]
# claim, the experiments that test it, the variant said to be better, and its rivals
CLAIMS = [
    ("The weak form beats the strong form", METHOD_TABLES, "wepinn_no_entropy", ["diffpinn"]),
    ("WEPINN beats VPINN", METHOD_TABLES, "wepinn", ["vpinn"]),
    ("WEPINN beats WPINN", METHOD_TABLES, "wepinn", ["wpinn"]),
    ("The entropy loss helps: scalar, 1D", METHOD_TABLES[:2], "wepinn", ["wepinn_no_entropy"]),
    ("The entropy loss helps: Sod and 2D", METHOD_TABLES[2:], "wepinn", ["wepinn_no_entropy"]),
    ("Degree 16 beats degrees 4 and 8", ["degree_ablation"], "16", ["4", "8"]),
    ("Degree 32 is the best", ["degree_ablation"], "32", ["4", "8", "16"]),
    ("Trigonometric beats Chebyshev", ["basis_ablation"], "trig", ["chebyshev"]),
]


def markdown(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def number(value):
    return "-" if pd.isna(value) else f"{value:.2f}".replace("100.00", "100")


def claims(cells):
    def contest(part, metric, favourite, rivals):
        errors = part.pivot(index=PLACE, columns="variant", values=metric)
        errors = errors.reindex(columns=[favourite, *rivals]).dropna()
        return errors[rivals].min(axis=1) / errors[favourite]

    def score(ratios):
        return f"{sum(ratios > 1)} of {len(ratios)}; {gmean(ratios):.2g}" if len(ratios) else "-"

    rows = []
    for claim, experiments, favourite, rivals in CLAIMS:
        part = cells[cells["experiment"].isin(experiments) & (cells["pde"] != "advection")]
        theirs, l2, l1 = (
            contest(part, metric, favourite, rivals)
            for metric in ("rel_l2_paper", "rel_l2", "rel_l1")
        )
        share = (l2 > 1).mean()
        verdict = "held" if share >= 0.8 else "mixed" if share > 0.4 else "did not hold"
        rows.append([claim, *map(score, (theirs, l2, l1)), verdict if len(l2) else "not run"])
    return markdown(["Claim", "The paper's L2", "Our L2", "Our L1", "Here"], rows)


def tally(cells):
    def record(part, metric):
        gaps = advantage(part[metric], part[f"{metric}_paper"], metric)
        return f"{sum(gaps > 0)} / {sum(gaps == 0)} / {sum(gaps < 0)}"

    main = cells["experiment"].isin(METHOD_TABLES)
    label = ("`" + cells["variant"] + "`").where(main, "`" + cells["experiment"] + "`")
    parts = cells[cells["rel_l2_paper"].notna()].groupby(label, sort=False)
    rows = [[name, *(record(part, m) for m in PAPERS_METRICS)] for name, part in parts]
    return markdown(["Cells of", *(HEADINGS[m] for m in PAPERS_METRICS)], rows)


def table(cells):
    """L2 errors beside the paper's, in a row for each place and a column for each variant."""
    variants, rows = list(cells["variant"].unique()), []
    for names, place in cells.groupby(PLACE[1:], sort=False):
        errors = place.set_index("variant").reindex(variants)[["rel_l2", "rel_l2_paper"]]
        rows.append([*names, *(" / ".join(map(number, e.dropna())) for _, e in errors.iterrows())])
    by_network = EXPERIMENTS[cells["experiment"].iloc[0]].column == "network"
    header = ["Law", "Network" if by_network else "Data", *(f"`{name}`" for name in variants)]
    failed = (cells["jobs"] - cells["finished"]).sum()
    return markdown(header, rows) + f"\n\n{failed} runs failed." * bool(failed)


def searches():
    rows = []
    for name in SEARCHES:
        errors = trials(name)["rel_l1"]
        figures = errors.iloc[0], errors.median(), errors.max()
        rows.append([f"`{name.removeprefix('search_')}`", *map(number, figures)])
    return markdown(["Baseline", "The winner's L1", "Median", "Worst"], rows)


def tables():
    cells = all_cells()
    return {
        **{name: table(cells[cells["experiment"] == name]) for name in EXPERIMENTS},
        **{summary.__name__: summary(cells) for summary in (claims, tally)},
        "searches": searches(),
    }

"""Our figures beside the paper's, as Markdown tables of the rows in ``multirun/published``."""

import pandas as pd
from scipy.stats import gmean

from benchmarks.paper_cells import EXPERIMENTS, PLACE, SEARCHES, advantage, all_cells
from benchmarks.searches import ERRORS, settings, trials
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


def losses(cells):
    """Each cell of the method tables in which the paper's WEPINN, or a baseline here, is better."""
    rows = []
    for (_, pde, column), place in cells[cells["experiment"].isin(METHOD_TABLES)].groupby(
        PLACE, sort=False
    ):
        methods = place.set_index("variant")
        # The paper leaves the entropy loss out for a linear law.
        name = "wepinn_no_entropy" if pde == "advection" else "wepinn"
        for metric in PAPERS_METRICS if name in methods.index else ():
            rivals = methods[metric][~methods.index.str.startswith("wepinn")].copy()
            rivals["the paper"], ours = methods[f"{metric}_paper"][name], methods[metric][name]
            winners = rivals[advantage(0 * rivals + ours, rivals, metric) < 0]
            if len(winners):
                listed = ", ".join(f"{who} {number(value)}" for who, value in winners.items())
                rows.append([pde, column, HEADINGS[metric], number(ours), listed])
    return markdown(["Law", "Data", "Metric", "WEPINN", "Beaten by"], rows)


def table(cells):
    """A row for each place and metric, and a column for each variant."""
    if cells.empty:
        return "Not run."
    in_paper = cells["rel_l2_paper"].notna().any()
    variants, rows = list(cells["variant"].unique()), []
    for (pde, column), place in cells.groupby(PLACE[1:], sort=False):
        place = place.set_index("variant").reindex(variants)
        names = [pde, column]
        for metric in PAPERS_METRICS if in_paper else ["rel_l1", "rel_l2"]:
            entries = list(map(number, place[metric]))
            if in_paper:
                theirs = place[f"{metric}_paper"]
                if theirs.isna().all():
                    continue
                better = advantage(place[metric], theirs, metric) > 0
                entries = [
                    f"{f'**{ours}**' if won else ours} / {number(value)}"
                    for ours, won, value in zip(entries, better, theirs, strict=True)
                ]
            rows.append([*names, HEADINGS[metric], *entries])
            names = ["", ""]
    fewest, most = cells["finished"].agg(["min", "max"])
    count = f"Runs in each cell: {fewest}" + f" to {most}" * int(most > fewest)
    failed = (cells["jobs"] - cells["finished"]).sum()
    by_network = EXPERIMENTS[cells["experiment"].iloc[0]].column == "network"
    place_name = "Network" if by_network else "Data"
    header = ["Law", place_name, "Metric", *(f"`{variant}`" for variant in variants)]
    return f"{markdown(header, rows)}\n\n{count}. Failed: {failed or 'none'}."


def search(name):
    scores = trials(name)
    tried = settings(scores.index)
    rows = [[*a, *map(number, b)] for a, b in zip(tried.values, scores.values, strict=True)]
    return markdown([*(f"`{key}`" for key in tried), *(HEADINGS[m] for m in ERRORS)], rows)


def tables():
    cells = all_cells()
    return {
        **{name: table(cells[cells["experiment"] == name]) for name in EXPERIMENTS},
        **{summary.__name__: summary(cells) for summary in (claims, tally, losses)},
        **{name: search(name) for name in SEARCHES},
    }

"""The benchmarks' stored rows, as Markdown tables. Errors are in per cent."""

import pandas as pd
from omegaconf import OmegaConf

from benchmarks import cases, convergence, peers, verdicts
from benchmarks.paper_results import markdown
from wepinn.report import shipped
from wepinn.report.comparison import paired_table
from wepinn.report.rows import collect
from wepinn.report.tables import by_variable
from wepinn.training.settings import CONF

EFFORT_AIMS = {
    ("effort=4", "scalar"): "0.55",
    ("effort=4", "systems"): "0.7",
    ("effort=16", "scalar"): "0.3",
    ("effort=16", "systems"): "0.5",
}


def figure(value):
    """Two significant digits, or all before the point."""
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def figures(values):
    """One for each variable."""
    return " / ".join(map(figure, values.dropna()))


def suite(experiment):
    """The shipped rows on the problems of ``benchmark`` or ``benchmark_full``."""
    sweep = OmegaConf.load(CONF / "experiment" / f"{experiment}.yaml").hydra.sweeper.params
    rows = collect([shipped.ROWS.parent])
    return rows[rows["problem"].isin(sweep["+problem"].replace(" ", "").split(","))]


def suite_pairs(rows, timed=True):
    """Mean times compare only if all the rows are from one machine."""
    jobs = rows.assign(variant="`" + rows["method"] + "`")
    body = paired_table(jobs, "rel_l1", against="`wepinn`").body
    header = ["Method", "Error over WEPINN's", "95% interval", "Beats WEPINN on", "p"]
    header += ["Seconds"] if timed else []
    lines = [[cell.rstrip("†") for cell in line[: len(header)]] for line in body]
    return markdown(header, sorted(lines, key=lambda line: float(line[1])))


def suite_errors(rows, methods):
    """Each problem's relative L1, for every variable."""
    jobs, lines = by_variable(rows), []
    for problem in rows["problem"].unique():
        part = jobs[jobs["problem"] == problem]
        names = part["variable"].unique()
        label = f"`{problem}`" + f" ({' / '.join(names)})" * (len(names) > 1)
        errors = [100 * part.loc[part["method"] == method, "rel_l1"] for method in methods]
        lines.append([label, *map(figures, errors)])
    return markdown(["Problem", *(f"`{method}`" for method in methods)], lines)


def effort_means():
    means, lines = convergence.means(), []
    for run in ("0.2.0", "effort=4", "effort=16"):
        for laws in ("scalar", "systems"):
            sets = means.loc[[(run, name, laws) for name in ("named", "fresh")]]
            aim, count = EFFORT_AIMS.get((run, laws), ""), str(sets["problems"].min())
            lines.append(
                [f"`{run}`", laws, count, figures(sets["error"]), aim, figures(sets["time"])]
            )
    return markdown(["Run", "Laws", "Problems in each set", "Error", "Aim", "Time"], lines)


def effort_errors():
    runs, lines = ["0.2.0", "effort=1", "effort=4", "effort=16"], []
    rows = convergence.TABLE.read().query("run in @runs")
    for problem, part in rows.groupby("problem", sort=False):
        levels = [part[part["run"] == run] for run in runs]
        errors = [figures(level["rel_l1"]) for level in levels]
        times = [figure(level["seconds"].max()) or "-" for level in levels]
        lines.append([f"`{problem}`", *errors, ", ".join(times)])
    return markdown(["Problem", *(f"`{run}`" for run in runs), "Seconds"], lines)


def named_cases():
    lines = []
    for (case, overrides), rows in cases.TABLE.read().groupby(["case", "overrides"]):
        name = f"`{case} {overrides}".rstrip() + "`" + " ¹" * bool(rows["flagged"].any())
        scores = [figures(rows[key]) for key in ("rel_l1", "max_l1", "rel_l2", "fv128_l1")]
        lines.append([name, *scores, figure(rows["cpu_seconds"].max())])
    return markdown(["Case", "L1", "Limit", "L2", "128 cells", "Seconds"], lines)


def other_solvers():
    lines = [
        [solver, setting, figure(error), figure(seconds)]
        for (solver, setting), (seconds, error) in peers.means().iterrows()
    ]
    return markdown(["Solver", "Setting", "L1", "Seconds"], lines)


def verdict_bands():
    bands = verdicts.bands(verdicts.stored())
    lines = [[band, *map(str, counts)] for band, counts in bands.iterrows()]
    return markdown(["Worst `variation_l1`", "Runs", "Flagged without the reference"], lines)


def all_tables():
    short, full = suite("benchmark"), suite("benchmark_full")
    return {
        "suite_pairs": suite_pairs(short),
        "full_suite_pairs": suite_pairs(full, timed=False),
        "suite_errors": suite_errors(full, list(full["method"].unique())),
        "effort_means": effort_means(),
        "effort_errors": effort_errors(),
        "good_estimates": verdicts.within_a_factor_of_5(verdicts.stored()),
        "named_cases": named_cases(),
        "other_solvers": other_solvers(),
        "verdict_bands": verdict_bands(),
    }

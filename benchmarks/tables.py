"""The benchmarks' stored rows, as Markdown tables. Errors are in per cent."""

import pandas as pd
from omegaconf import OmegaConf
from scipy.stats import gmean

from benchmarks import cases, families, peers, speed, verdicts
from benchmarks.paper_cells import PUBLISHED
from benchmarks.paper_results import markdown
from wepinn.report import shipped
from wepinn.report.comparison import paired_table
from wepinn.report.rows import collect
from wepinn.report.tables import by_variable
from wepinn.training.settings import CONF


def figure(value):
    """Two significant digits, or all before the point."""
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def figures(values):
    """One for each variable."""
    return " / ".join(map(figure, values.dropna()))


def short_suite():
    """The shipped rows on the problems of ``experiment=benchmark``."""
    sweep = OmegaConf.load(CONF / "experiment" / "benchmark.yaml").hydra.sweeper.params
    rows = collect([shipped.ROWS.parent])
    return rows[rows["problem"].isin(sweep["+problem"].replace(" ", "").split(","))]


def suite_pairs(rows):
    jobs = rows.assign(variant="`" + rows["method"] + "`")
    body = paired_table(jobs, "rel_l1", against="`wepinn`").body
    header = ["Method", "Error over WEPINN's", "95% interval", "Beats WEPINN on", "p", "Seconds"]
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


def ladder():
    rows, lines = collect([PUBLISHED / "ladder"]), []
    for rung, jobs in rows.groupby("rung"):
        change = (CONF / "rung" / f"{rung}.yaml").read_text(encoding="utf-8").split("\n")[1]
        errors = map(figure, 100 * jobs["rel_l1"])
        lines.append([change.strip("# ."), *errors, figure(jobs["train_cpu_seconds"].mean())])
    return markdown(["Change", *(f"`{name}`" for name in jobs["problem"]), "Seconds"], lines)


def beside_the_release():
    """Each entry is the earlier release's figure, and then this one's."""
    rows = speed.TABLE.read()
    default_runs = {"lines": "A default run's training in 1D", "planes": "The same in 2D"}
    is_run = rows["part"].isin(default_runs)
    rows["task"] = rows["task"].where(~is_run, rows["part"].map(default_runs))
    rows["seconds"] = rows["seconds"].where(~is_run, rows["train_seconds"])
    rows["rel_l1"] = rows["rel_l1"].where(is_run | (rows["part"] == "sweep"))
    columns, lines = ["seconds", "rel_l1", "megabytes"], []
    for task, part in rows.groupby("task", sort=False):
        means = part.groupby("version")[columns].agg(gmean)
        lines.append([task, *(figures(means[column]) for column in columns)])
    return markdown(["Task", "Seconds", "L1", "MB"], lines)


def family_errors():
    columns, lines = ["random", "worst", "mean", "deviation"], []
    for (name, solver), rows in families.TABLE.read().groupby(["family", "solver"], sort=False):
        label = solver + " ¹" * bool(rows["flagged"].eq(True).any())
        scores = [figures(rows[column]) for column in columns]
        lines.append([f"`{name}`", label, *scores, figure(rows["seconds"].max())])
    return markdown(["Family", "Solver", "Members", "Worst", "Mean", "Deviation", "Seconds"], lines)


def named_cases():
    lines = []
    for (case, overrides), rows in cases.TABLE.read().groupby(["case", "overrides"]):
        name = f"`{case} {overrides}".rstrip() + "`" + " ¹" * bool(rows["flagged"].any())
        scores = [figures(rows[key]) for key in ("rel_l1", "max_l1", "fv128_l1")]
        lines.append([name, *scores, figure(rows["cpu_seconds"].max())])
    return markdown(["Case", "L1", "Limit", "128 cells", "Seconds"], lines)


def other_solvers():
    lines = [
        [solver, setting, figure(error), figure(seconds)]
        for (solver, setting), (seconds, error) in peers.means().iterrows()
    ]
    return markdown(["Solver", "Setting", "L1", "Seconds"], lines)


def verdict_bands():
    bands = verdicts.bands(verdicts.stored())
    lines = [[band, *map(str, counts)] for band, counts in bands.iterrows()]
    table = markdown(["Worst `variation_l1`", "Runs", "Flagged without the reference"], lines)
    good = verdicts.within_a_factor_of_5(verdicts.stored())
    return f"{table}\n\nThe estimate is within a factor of 5 of every variable's error in {good}."


def all_tables():
    short = short_suite()
    return {
        "suite_pairs": suite_pairs(short),
        "suite_errors": suite_errors(short, shipped.METHODS),
        "ladder": ladder(),
        "speed": beside_the_release(),
        "families": family_errors(),
        "named_cases": named_cases(),
        "other_solvers": other_solvers(),
        "verdict_bands": verdict_bands(),
    }

"""The two tables for a paper: each variant's error on each problem, and its paired statistics."""

import math

import pandas as pd

from wepinn.report.pairing import CONFIDENCE, LEAST_FOR_INTERVAL, Contest, contest
from wepinn.report.tables import HEADINGS, Table

SHIPPED_MARK = "†"


def error_table(jobs: pd.DataFrame, metric: str) -> Table:
    """Problems down and variants across. Only a variant whose jobs all finished can be the best."""
    variants, body, best = list(jobs["variant"].unique()), [], set()
    for row, (problem, part) in enumerate(jobs.groupby("problem", sort=False)):
        cells = [part[part["variant"] == variant] for variant in variants]
        body.append([str(problem), *(_error(cell, metric) for cell in cells)])
        means = {
            column: cell[metric].mean()
            for column, cell in enumerate(cells, 1)
            if (cell["status"] == "finished").all() and cell[metric].notna().any()
        }
        if sum(len(cell) > 0 for cell in cells) > 1:
            best |= {(row, column) for column in means if means[column] == min(means.values())}
    legend = (
        "Mean ± standard deviation over seeds; for a system, the mean over its variables. The best "
        "of each row is marked. In brackets: finished jobs, of all jobs, if some did not finish."
    )
    header = [("", name) for name in ("Problem", *variants)]
    return Table(f"Relative {HEADINGS[metric]} error in per cent", header, body, legend, best)


def paired_table(jobs: pd.DataFrame, metric: str, against: str) -> Table:
    """A row for each variant, with its costs on the problems that ``against`` has run."""
    yardstick = jobs[jobs["variant"] == against]
    body = [[against, "1", "", "", "", *_costs(yardstick)]]
    for variant, part in jobs[jobs["variant"] != against].groupby("variant", sort=False):
        shared = part[part["problem"].isin(yardstick["problem"])]
        body.append([str(variant), *_statistics(contest(part, yardstick, metric)), *_costs(shared)])
    legend = (
        "Runs are paired by problem and seed, and the seeds of a problem count once if there are "
        f"several problems. Ratio: the geometric mean of the row's error over that of {against}, "
        f"with a bootstrap interval if there are {LEAST_FOR_INTERVAL} or more to count. Wins: "
        "where the row's error is lower. p: Wilcoxon's two-sided signed-rank test, not corrected "
        "for the number of rows. A failed job counts as a loss, and has no ratio. Time and steps "
        "are the means of a run's training."
    )
    if any(SHIPPED_MARK in line[5] for line in body):
        legend += f" {SHIPPED_MARK} Shipped with wepinn, and timed on another machine."
    headings = ["Method", "Ratio", f"{CONFIDENCE:.0%} interval", "Wins", "p"]
    header = [("", name) for name in (*headings, "Time (s)", "Steps", "Parameters")]
    return Table(f"Relative {HEADINGS[metric]} error against {against}", header, body, legend)


def _error(jobs: pd.DataFrame, metric: str) -> str:
    if jobs.empty:
        return ""
    finished = jobs[jobs["status"] == "finished"]
    errors = 100 * finished[metric].dropna()
    text = _rounded(errors.mean()) if len(errors) else "-"
    if len(errors) > 1:
        text += f" ± {errors.std():.{_decimals(errors.mean())}f}"
    return text if len(finished) == len(jobs) else f"{text} ({len(finished)}/{len(jobs)})"


def _statistics(found: Contest) -> list[str]:
    return [
        "-" if found.ratio is None else _rounded(found.ratio),
        "-" if found.interval is None else f"[{', '.join(map(_rounded, found.interval))}]",
        f"{found.wins} of {found.size} {found.unit}" if found.size else "no pairs",
        "-" if found.p_value is None else f"{found.p_value:.2g}",
    ]


def _costs(jobs: pd.DataFrame) -> list[str]:
    done = jobs[jobs["status"] == "finished"].reindex(
        columns=["train_seconds", "steps", "weights", "stamp"]
    )
    if done.empty:
        return ["-"] * 3
    mark = SHIPPED_MARK if done["stamp"].notna().any() else ""
    weights = done["weights"].dropna()
    sizes = sorted({weights.min(), weights.max()}) if len(weights) else []
    return [
        _rounded(done["train_seconds"].mean()) + mark,
        f"{done['steps'].mean():,.0f}",
        " to ".join(f"{size:,.0f}" for size in sizes) or "-",
    ]


def _rounded(value: float) -> str:
    return f"{value:.{_decimals(value)}f}"


def _decimals(value: float) -> int:
    """Enough for three significant digits."""
    return max(2 - math.floor(math.log10(value)), 0) if value > 0 else 0

"""Compares variants: the error of each on each problem, and paired statistics against one.

A variant is a method with the settings that set it apart, such as ``wepinn, effort=4``.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from wepinn.errors import InputError, did_you_mean
from wepinn.report.rows import (
    OUR_METHODS,
    describe,
    label_columns,
    problem_columns,
    seconds,
    states_problem,
)
from wepinn.report.tables import HEADINGS, Table

CONFIDENCE = 0.95
LEAST_FOR_INTERVAL = 5  # with fewer pairs, even their whole range holds the truth too seldom
LEAST_ERROR = 1e-16  # so that an exact answer has a logarithm
SHIPPED_MARK = "†"
PROBLEM_NAMES = ("problem", "case")


def named(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the outcomes of ``rows``, under the labels ``problem``, ``variant`` and ``seed``."""
    labels = rows[label_columns(rows)].astype("string")
    keys = [key for key in PROBLEM_NAMES if key in labels]
    for key in problem_columns(rows):  # a name leaves out what tells no more problems apart
        count = len(labels[keys].drop_duplicates()) if keys else 1
        if key not in keys and len(labels[[*keys, key]].drop_duplicates()) > count:
            keys.append(key)
    problems, settings = _names(labels[keys or ["pde", "ic"]]), []
    for key in labels:
        # A method's name says its class, and a job that failed early may not know its degree.
        alike = labels["method"].fillna("") if key == "method._target_" else problems
        varies = labels[key].groupby(alike).nunique(dropna=key == "basis.degree").max() > 1
        if varies and key not in ("method", "seed", "experiment") and not states_problem(key):
            settings.append(key)
    variants = _names(labels[["method", *settings]])
    seeds = labels["seed"].fillna("") if "seed" in labels else ""
    return rows.drop(columns=labels.columns).assign(problem=problems, variant=variants, seed=seeds)


def _names(labels: pd.DataFrame) -> pd.Series:
    def name(job: pd.Series) -> str:
        titles = job.filter([*PROBLEM_NAMES, "method"])
        parts = *titles.dropna(), describe(job.drop(titles.index))
        return ", ".join(filter(None, parts)) or "unknown"

    return labels.apply(name, axis=1)


def baseline(jobs: pd.DataFrame, asked: str | None, metric: str = "rel_l1") -> str:
    """Return the variant to compare with: ``asked``, or else the best setting of one method.

    That method is the user's own, or WEPINN, or the first.
    """
    variants = list(jobs["variant"].unique())
    if asked is None:
        methods = [name.split(",")[0] for name in variants]
        own = [name for name in methods if name not in OUR_METHODS]
        method = [*own, *(name for name in methods if name == "wepinn"), *methods][0]
        settings = [v for v, name in zip(variants, methods, strict=True) if name == method]
        errors = pd.DataFrame(
            {v: _log_errors(jobs[jobs["variant"] == v], metric) for v in settings}
        )
        return str(errors.dropna().sum().idxmin())
    if asked not in variants:
        raise InputError(
            f"--against must be one of {', '.join(map(repr, variants))}, not {asked!r}."
            + did_you_mean(asked, variants)
        )
    return asked


class Pairs(NamedTuple):
    """The statistics of one variant against another. ``ratio`` is the geometric mean of ratios."""

    unit: str  # problems, or the seeds of the only problem
    size: int
    wins: int
    ratio: float | None
    interval: tuple[float, float] | None
    p_value: float | None


def compare(jobs: pd.DataFrame, other: pd.DataFrame, metric: str) -> Pairs:
    """Compare two variants' errors on the problems and seeds that both have run.

    The seeds of one problem are not independent trials of a method, so together they count once.
    A failed job loses by more than any other, and has no ratio.
    """
    gaps = (_log_errors(jobs, metric) - _log_errors(other, metric)).dropna()
    unit = "problems" if gaps.index.get_level_values("problem").nunique() > 1 else "seeds"
    if unit == "problems":
        gaps = gaps.groupby("problem").mean().dropna()
    values = gaps.to_numpy(float)
    finite, unequal = values[np.isfinite(values)], values[values != 0]
    ratio = float(np.exp(finite.mean())) if len(finite) else None
    ranks = np.sign(unequal) * stats.rankdata(abs(unequal))  # finite, even for a failure
    p_value = float(stats.wilcoxon(ranks).pvalue) if len(ranks) > 1 else None
    return Pairs(unit, len(values), int((values < 0).sum()), ratio, ratio_interval(finite), p_value)


def ratio_interval(log_ratios: np.ndarray) -> tuple[float, float] | None:
    """Return bootstrap percentiles of the mean ratio, widened for small samples as Hesterberg's."""
    count = len(log_ratios)
    if count < LEAST_FOR_INTERVAL:
        return None
    deviations = stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * (count / (count - 1)) ** 0.5
    level = 2 * stats.norm.cdf(deviations) - 1
    low, high = stats.bootstrap(
        [log_ratios], np.mean, confidence_level=level, method="percentile", random_state=0
    ).confidence_interval
    return float(np.exp(low)), float(np.exp(high))


def _log_errors(jobs: pd.DataFrame, metric: str) -> pd.Series:
    """Return log errors by problem and seed: infinite for a failure, and NaN without a score."""
    errors = jobs[metric].where(jobs["status"] == "finished").clip(lower=LEAST_ERROR)
    logarithms = np.log(errors).mask(jobs["status"] == "failed", np.inf)
    return logarithms.groupby([jobs["problem"], jobs["seed"]]).mean()


def error_table(jobs: pd.DataFrame, metric: str) -> Table:
    """Tabulate problems by variants. Only a variant whose jobs all finished can be the best."""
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
    """Tabulate each variant against one of them, with its costs on the problems of that one."""
    base = jobs[jobs["variant"] == against]
    body = [[against, "1", "", "", "", *_costs(base)]]
    for variant, part in jobs[jobs["variant"] != against].groupby("variant", sort=False):
        shared = part[part["problem"].isin(base["problem"])]
        body.append([str(variant), *_statistics(compare(part, base, metric)), *_costs(shared)])
    headings = ["Method", "Ratio", f"{CONFIDENCE:.0%} interval", "Wins", "p"]
    headings += ["CPU time (s)", "Steps", "Parameters"]
    legend = (
        f"Ratio: the geometric mean of the row's error over that of {against}, on equal problems "
        "and seeds. Wins: where the row's error is lower. Time and steps are means for training."
    )
    if any(line[2] not in ("", "-") for line in body):
        legend += (
            " The interval is a bootstrap's, and p is from Wilcoxon's two-sided signed-rank test, "
            "not corrected for the number of rows. A problem's seeds count once."
        )
    else:  # too few pairs for either
        headings, *body = ([*line[:2], line[3], *line[5:]] for line in (headings, *body))
    if (jobs["status"] == "failed").any():
        legend += " A failed job counts as a loss, and has no ratio."
    if "stamp" in jobs and jobs["stamp"].notna().any():
        versions = " and ".join(sorted(jobs.loc[jobs["stamp"].notna(), "version"].unique()))
        legend += f" {SHIPPED_MARK} Shipped with wepinn: trained by {versions}, on another machine."
    header = [("", name) for name in headings]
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


def _statistics(found: Pairs) -> list[str]:
    return [
        "-" if found.ratio is None else _rounded(found.ratio),
        "-" if found.interval is None else f"[{', '.join(map(_rounded, found.interval))}]",
        f"{found.wins} of {found.size} {found.unit}" if found.size else "no pairs",
        "-" if found.p_value is None else f"{found.p_value:.2g}",
    ]


def _costs(jobs: pd.DataFrame) -> list[str]:
    done = jobs[jobs["status"] == "finished"].reindex(
        columns=["train_seconds", "train_cpu_seconds", "steps", "weights", "stamp"]
    )
    if done.empty:
        return ["-"] * 3
    mark = SHIPPED_MARK if done["stamp"].notna().any() else ""
    weights = done["weights"].dropna()
    sizes = sorted({weights.min(), weights.max()}) if len(weights) else []
    return [
        _rounded(seconds(done).mean()) + mark,
        f"{done['steps'].mean():,.0f}",
        " to ".join(f"{size:,.0f}" for size in sizes) or "-",
    ]


def _rounded(value: float) -> str:
    return f"{value:.{_decimals(value)}f}"


def _decimals(value: float) -> int:
    """Return the number of decimals that give three significant digits."""
    return max(2 - math.floor(math.log10(value)), 0) if value > 0 else 0

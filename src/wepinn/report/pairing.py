"""The statistics of one variant against another, on the problems and seeds that both have run."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

CONFIDENCE = 0.95
LEAST_FOR_INTERVAL = 5  # with fewer, even their whole range holds the truth too seldom
LEAST_ERROR = 1e-16  # so that an exact answer has a logarithm


class Contest(NamedTuple):
    """``ratio`` is the geometric mean of a variant's error over the other's."""

    unit: str  # problems, or the seeds of the only problem
    size: int
    wins: int
    ratio: float | None
    interval: tuple[float, float] | None
    p_value: float | None


def contest(jobs: pd.DataFrame, other: pd.DataFrame, metric: str) -> Contest:
    """Seeds of one problem are not independent trials of a method, so they count once together.

    A failed job loses by more than any other. It has no ratio.
    """
    gaps = (_log_errors(jobs, metric) - _log_errors(other, metric)).dropna()
    unit = "problems" if gaps.index.get_level_values("problem").nunique() > 1 else "seeds"
    if unit == "problems":
        gaps = gaps.groupby("problem").mean().dropna()
    values = gaps.to_numpy(float)
    finite = values[np.isfinite(values)]
    ratio = float(np.exp(finite.mean())) if len(finite) else None
    wins = int((values < 0).sum())
    return Contest(unit, len(values), wins, ratio, ratio_interval(finite), _p_value(values))


def ratio_interval(log_ratios: np.ndarray) -> tuple[float, float] | None:
    """Bootstrap percentiles, moved outwards as Hesterberg does: plain ones are too narrow."""
    count = len(log_ratios)
    if count < LEAST_FOR_INTERVAL:
        return None
    reach = stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * (count / (count - 1)) ** 0.5
    low, high = stats.bootstrap(
        [log_ratios],
        np.mean,
        confidence_level=2 * stats.norm.cdf(reach) - 1,
        method="percentile",
        random_state=0,
    ).confidence_interval
    return float(np.exp(low)), float(np.exp(high))


def _p_value(log_ratios: np.ndarray) -> float | None:
    """Of Wilcoxon's signed-rank test, two-sided."""
    unequal = log_ratios[log_ratios != 0]
    if len(unequal) < 2:
        return None
    return float(stats.wilcoxon(np.sign(unequal) * stats.rankdata(abs(unequal))).pvalue)


def _log_errors(jobs: pd.DataFrame, metric: str) -> pd.Series:
    """By problem and seed: infinite for a failure, and absent if interrupted or not scored."""
    errors = jobs[metric].where(jobs["status"] == "finished").clip(lower=LEAST_ERROR)
    logarithms = np.log(errors).mask(jobs["status"] == "failed", np.inf)
    return logarithms.groupby([jobs["problem"], jobs["seed"]]).mean()

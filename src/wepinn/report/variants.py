"""Names each job's problem, and its variant: a method with its settings."""

import pandas as pd

from wepinn.errors import InputError, did_you_mean
from wepinn.report.labels import NAMES, OUR_METHODS, states_problem
from wepinn.report.rows import label_columns
from wepinn.report.tables import describe


def problem_keys(rows: pd.DataFrame) -> list[str]:
    """The labels that tell one problem from another."""
    return [key for key in label_columns(rows) if states_problem(key)]


def named(rows: pd.DataFrame) -> pd.DataFrame:
    """The outcomes of ``rows``, under the three labels ``problem``, ``variant`` and ``seed``."""
    labels = rows[label_columns(rows)].astype("string")
    problems = _names(labels, _telling(labels, problem_keys(rows)))
    variants = _names(labels, ["method", *_varied_settings(labels, problems)])
    seeds = labels["seed"].fillna("") if "seed" in labels else ""
    outcomes = rows.drop(columns=labels.columns)
    return outcomes.assign(problem=problems, variant=variants, seed=seeds)


def yardstick(jobs: pd.DataFrame, asked: str | None) -> str:
    """The variant with which the others are compared: the user's own, or WEPINN, or the first."""
    variants = list(jobs["variant"].unique())
    if asked is None:
        own = [name for name in variants if name.split(",")[0] not in OUR_METHODS]
        ours = [name for name in variants if name.split(",")[0] == "wepinn"]
        return [*own, *ours, *variants][0]
    if asked not in variants:
        raise InputError(
            f"--against must be one of {', '.join(map(repr, variants))}, not {asked!r}."
            + did_you_mean(asked, variants)
        )
    return asked


def _telling(labels: pd.DataFrame, keys: list[str]) -> list[str]:
    """Those keys that tell more problems apart than the ones before them do."""
    kept = [key for key in NAMES if key in keys]
    for key in keys:
        count = len(labels[kept].drop_duplicates()) if kept else 1
        if key not in kept and len(labels[[*kept, key]].drop_duplicates()) > count:
            kept.append(key)
    return kept or ["pde", "ic"]


def _varied_settings(labels: pd.DataFrame, problems: pd.Series) -> list[str]:
    """The settings that differ among the jobs of some problem."""
    varied = []
    for key in labels:
        # A method's name says its class, and a job that failed early may not know its degree.
        alike = labels["method"].fillna("") if key == "method._target_" else problems
        values = labels[key].groupby(alike).nunique(dropna=key == "basis.degree")
        is_setting = key not in ("method", "seed", "experiment") and not states_problem(key)
        if is_setting and values.max() > 1:
            varied.append(key)
    return varied


def _names(labels: pd.DataFrame, keys: list[str]) -> pd.Series:
    def name(job: pd.Series) -> str:
        titles = [job[key] for key in keys if key in (*NAMES, "method") and pd.notna(job[key])]
        rest = describe({key: job[key] for key in keys if key not in (*NAMES, "method")})
        return ", ".join(filter(None, [*titles, rest])) or "unknown"

    return labels.apply(name, axis=1)

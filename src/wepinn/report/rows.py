"""The rows of a report: one for each job, from run folders or from a ``results.csv``."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from wepinn.errors import InputError
from wepinn.files import write_text
from wepinn.report.record import LEVELS, Identity, read_record
from wepinn.solution.metrics import mean_over_variables
from wepinn.training.settings import CONF

Labels = dict[str, Any]
KEYS = ["pde", "ic", "ic.seed", "bc", "method", "basis.degree"]
METRICS = ["rel_l1", "rel_l2", "s_rate", "s_acc"]
# Everything before ``status`` says what was run, and everything from it on says what came of it.
OUTCOMES = ["status", *METRICS, "steps", "train_seconds"]
SEEDS = ("seed", "ic.seed")
PROBLEM_GROUPS = (
    "problem",
    "case",
    "pde",
    "ic",
    "bc",
    "domain",
    "family",
    "sensors",
    "learn",
    "reference",
)
OUR_METHODS = sorted(path.stem for path in (CONF / "method").glob("*.yaml"))
SUITES = ("benchmark", "benchmark_full")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def collect(folders: Sequence[Path]) -> pd.DataFrame:
    """Return the rows of the jobs in ``folders``.

    The columns are `KEYS`, whatever else varied, `OUTCOMES`, details, and ``folder``.
    """
    jobs: dict[object, tuple[Labels, dict[str, Any]]] = {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"There is no folder {folder}.")
        runs = sorted((path.parent for path in folder.rglob("metrics.json")), key=_numeric_order)
        runs = [
            run for run in runs if not (run.parent.name == LEVELS and run.parent.parent in runs)
        ]
        jobs.update({run.resolve(): _read_run(run) for run in runs})
        tables = [] if runs else sorted(folder.rglob("results.csv"))
        for table in tables:
            jobs.update({(table.resolve(), i): job for i, job in enumerate(_read_table(table))})
        if not runs and not tables:
            raise InputError(
                f"{folder} holds no runs: there is no metrics.json or results.csv in it."
            )
    _tell_apart({run: job[0] for run, job in jobs.items() if isinstance(run, Path)})
    labels = pd.DataFrame([job[0] for job in jobs.values()])
    outcomes = [job[1] for job in jobs.values()]
    results = pd.DataFrame(outcomes, columns=_all_keys(outcomes))
    # What a suite's jobs share may still set them apart from the rows that ship with it.
    is_suite = "experiment" in labels and labels["experiment"].isin(SUITES).any()
    varied = [key for key in labels if is_suite or labels[key].map(str).nunique() > 1]
    labels = labels.reindex(columns=list(dict.fromkeys(KEYS + varied))).convert_dtypes()
    details = [name for name in results if name not in [*OUTCOMES, "reason", "folder"]]
    results = results.reindex(columns=[*OUTCOMES, *details, "reason", "folder"])
    return pd.concat([labels, results.astype(dict.fromkeys(METRICS, float))], axis=1)


def label_columns(rows: pd.DataFrame) -> list[str]:
    """Return the columns that say what was run."""
    return list(rows.columns[: rows.columns.get_loc("status")])


def states_problem(key: str) -> bool:
    """Return whether a label belongs to the problem, and not to the way in which it is solved."""
    return key.lstrip("~").split(".")[0] in PROBLEM_GROUPS


def problem_columns(rows: pd.DataFrame) -> list[str]:
    return list(filter(states_problem, label_columns(rows)))


def describe(labels: Labels | pd.Series) -> str:
    return ", ".join(f"{key}={value}" for key, value in labels.items() if not pd.isna(value))


def groups(rows: pd.DataFrame, keys: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """Return the groups of rows that agree in the columns ``keys``, each with a title."""
    found = rows.groupby(keys, sort=False, dropna=False)
    return [(describe(dict(zip(keys, values, strict=True))), part) for values, part in found]


def with_degree(rows: pd.DataFrame) -> pd.Series:
    """Return which jobs have test functions, and so a degree. Old runs are taken to have them."""
    return rows.reindex(columns=["has_degree"])["has_degree"].ne(False)


def seconds(rows: pd.DataFrame) -> pd.Series:
    """Return the processor time of each job's training, or else its wall time, as old runs have."""
    times = rows.reindex(columns=["train_cpu_seconds", "train_seconds"]).astype(float)
    return times["train_cpu_seconds"].fillna(times["train_seconds"])


def flagged(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the jobs that finished, but failed a check. Old tables have no such column."""
    return rows[rows.reindex(columns=["failed_checks"])["failed_checks"].notna()]


def write_rows(rows: pd.DataFrame, path: Path) -> None:
    """Write a CSV file, with an apostrophe before text that a spreadsheet would run."""
    table = rows.astype(object)
    table["folder"] = [_relative(folder, path.parent) for folder in rows["folder"]]
    table = table.map(lambda cell: "'" + cell if _looks_like_formula(cell) else cell)
    write_text(path, table.to_csv(index=False, lineterminator="\n"))


def _tell_apart(runs: dict[Path, Labels]) -> None:
    """Add to the runs' labels, until equal labels mean equal identities.

    A run labels itself by its classes and by what was typed. That misses what config files set,
    and data or code that have changed.
    """
    jobs = []
    for run, labels in runs.items():
        with suppress(InputError):  # a job that failed early has saved no config
            jobs.append((labels, settings := Identity.read(run).labels()))
            option = settings.get("method")
            if labels.get("method") in OUR_METHODS and option not in (*OUR_METHODS, None):
                labels["method"] = option  # the user's own settings of our class
    _add_labels(jobs, states_problem)
    _add_labels(jobs, lambda key: key not in (*SEEDS, "experiment"))


def _add_labels(jobs: list[tuple[Labels, Labels]], counts: Callable[[str], bool]) -> None:
    """Label the jobs, which are (labels, settings), by each setting in which like jobs differ.

    Jobs are alike while they agree in all the labels that count.
    """
    for key in dict.fromkeys(key for _, settings in jobs for key in settings if counts(key)):
        alike = defaultdict(list)
        for labels, settings in jobs:
            given = {(k, str(v)) for k, v in labels.items() if counts(k) and v is not None}
            alike[frozenset(given)].append((labels, settings))
        mixed = [group for group in alike.values() if len({s.get(key) for _, s in group}) > 1]
        clashing = [job for group in mixed for job in group]
        # An option keeps one name throughout, also where it ran alone.
        renamed = {(old[key], new.get(key)) for old, new in clashing if key in old}
        others = [(old, new) for old, new in jobs if (old.get(key), new.get(key)) in renamed]
        for labels, settings in clashing + others:
            labels[key] = settings.get(key)


def _all_keys(jobs: list[dict[str, Any]]) -> list[str]:
    """Return the jobs' keys in an order that agrees with each job's, as for a law's variables."""
    merged: list[str] = []
    for keys in dict.fromkeys(map(tuple, jobs)):
        place = len(merged)
        for key in reversed(keys):
            if key in merged:
                place = merged.index(key)
            else:
                merged.insert(place, key)
    return merged


def _read_run(run: Path) -> tuple[Labels, dict[str, Any]]:
    """Return the labels and the results of a run."""
    try:
        record = read_record(run / "metrics.json")
    except InputError as error:
        return {}, {"status": "failed", "reason": str(error), "folder": run}
    metrics = record.get("metrics", {})
    copied = "status", "steps", "train_seconds", "train_cpu_seconds", "weights", "version", "reason"
    result = {key: record.get(key) for key in copied}
    result["has_degree"] = record.get("has_degree")
    result["failed_checks"] = " ".join(record.get("failed_checks", [])) or None
    result["advice"] = record.get("advice") or None
    result |= mean_over_variables(metrics)
    if len(metrics) > 1:
        result |= {f"{v}/{name}": value for v in metrics for name, value in metrics[v].items()}
    result |= {f"parameters/{name}": value for name, value in record.get("parameters", {}).items()}
    if misfits := record.get("sensors", {}).get("misfits"):
        result |= {f"misfit/{k}": value for k, value in mean_over_variables(misfits).items()}
    return record.get("labels", {}), {**result, **record.get("diagnostics", {}), "folder": run}


def _read_table(path: Path) -> list[tuple[Labels, dict[str, Any]]]:
    """Return the labels and the results of each job in a ``results.csv``."""
    advice = "Restore the file as wepinn wrote it: UTF-8, with commas and decimal points."
    try:
        table = pd.read_csv(path)
    except ValueError:
        table = pd.DataFrame()
    # A spreadsheet may have left empty rows and columns.
    table = table.dropna(how="all").drop(columns=table.filter(regex="^Unnamed: ").columns)
    keys = label_columns(table) if {*OUTCOMES} <= {*table} else []
    if table.empty or not {*KEYS} <= {*keys} or {*keys} & {*OUTCOMES}:
        raise InputError(f"{path} is not a table of wepinn's results. {advice}")
    figures = table[[name for name in table if name.split("/")[-1] in (*OUTCOMES[1:], "weights")]]
    numbers = figures.apply(pd.to_numeric, errors="coerce")
    unsound = (figures.notna() & ~(numbers.abs() < math.inf)).any(axis=1)
    unsound |= ~table["status"].isin(["finished", "failed", "interrupted"])
    if unsound.any():
        raise InputError(
            f"{path}: row {unsound.idxmax() + 2} has no status, or text for a number. {advice}"
        )
    table = table.map(lambda cell: cell.removeprefix("'") if isinstance(cell, str) else cell)
    results = table.drop(columns=keys).assign(folder=None)
    return list(zip(table[keys].to_dict("records"), results.to_dict("records"), strict=True))


def _looks_like_formula(cell: object) -> bool:
    if not isinstance(cell, str) or not cell.startswith(FORMULA_STARTS):
        return False
    return bool(pd.isna(pd.to_numeric(cell, errors="coerce")))


def _relative(folder: object, start: Path) -> str | None:
    if not isinstance(folder, Path):
        return None
    inside = folder.resolve().is_relative_to(start.resolve())
    return str(folder.resolve().relative_to(start.resolve()) if inside else folder)


def _numeric_order(path: Path) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in path.parts]

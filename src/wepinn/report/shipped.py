"""Our methods' rows on the benchmark suite, which join the report of anyone who runs it."""

import hashlib
import re
from pathlib import Path

import pandas as pd

from wepinn.report.record import deciding
from wepinn.report.rows import OUR_METHODS, SUITES, collect, label_columns, states_problem
from wepinn.training.settings import default_settings, lineage
from wepinn.training.targets import locate

ROWS = Path(__file__).parent / "suite_rows" / "results.csv"
METHODS = [name for name in OUR_METHODS if name != "operator"]  # which solves scalar laws only


def stamp(method: str) -> str:
    """Return a digest that changes with a method's default settings."""
    settings = deciding(default_settings({"method": method}))
    # A by_law list holds other methods' values too, and those do not bear on this one's rows.
    others = set(OUR_METHODS) - set(lineage(locate(settings["method._target_"])))
    their_values = re.compile(rf",({'|'.join(others)}):[^,}}]+")
    training = sorted(
        (key, their_values.sub("", str(value)))
        for key, value in settings.items()
        if key.startswith("reference.") or not (states_problem(key) or key == "seed")
    )
    return f"s{hashlib.sha256(repr(training).encode()).hexdigest()[:8]}"


def with_shipped(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Add the shipped rows that pair with ``rows``, and return notes on any that are missing.

    A job that the user has run takes the place of the shipped one.
    """
    if not {"experiment", "problem", "seed"} <= {*rows}:
        return rows, []
    wanted = set(_places(rows[rows["experiment"].isin(SUITES)]))
    ours = collect([ROWS.parent])
    ours = ours[[place in wanted for place in _places(ours)]]
    is_current = ours["stamp"] == ours["method"].map({name: stamp(name) for name in METHODS})
    ours = ours.assign(folder=list(map(solution_of, ours["method"], ours["problem"])))
    rows = _joined(rows, ours[is_current])
    missing = [name for name in METHODS if wanted - set(_places(rows[rows["method"] == name]))]
    if not missing:
        return rows, []
    return rows, [
        "On some or all of these problems and seeds, this release ships no rows with today's "
        f"defaults for {', '.join(missing)}. To compare with them, run the same experiment with "
        f"method={','.join(missing)} in another folder, and give both folders to wepinn-report."
    ]


def solution_of(method: str, problem: str) -> Path | None:
    """Return the file with a shipped row's network, if there is one. Only WEPINN's ship."""
    path = ROWS.parent / f"{method}_{problem.replace('/', '_')}.npz"
    return path if path.exists() else None


def _places(rows: pd.DataFrame) -> list[tuple[str, str]]:
    return list(zip(rows["problem"].astype(str), rows["seed"].astype(str), strict=True))


def _joined(rows: pd.DataFrame, ours: pd.DataFrame) -> pd.DataFrame:
    keys = list(dict.fromkeys([*label_columns(rows), *label_columns(ours)]))
    both = pd.concat([rows, ours], ignore_index=True)
    both = both[[*keys, *(name for name in both if name not in keys)]]
    telling = [key for key in keys if key not in ("experiment", "method._target_")]
    is_repeat = both[telling].astype("string").duplicated()
    return both[~is_repeat | (both.index < len(rows))]

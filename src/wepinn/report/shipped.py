"""Our methods' rows on the benchmark suite, which join the report of anyone who runs it."""

import hashlib
import re
from pathlib import Path

import pandas as pd

from wepinn.recipe import REVISION
from wepinn.report.labels import OUR_METHODS, shapes_training
from wepinn.report.rows import SUITES, collect, label_columns
from wepinn.training.settings import default_settings, flatten, lineage
from wepinn.training.targets import locate

ROWS = Path(__file__).parent / "suite_rows" / "results.csv"
METHODS = [name for name in OUR_METHODS if name != "operator"]  # which solves scalar laws only


def stamp(method: str) -> str:
    """It changes with the method's default settings, and with how they train."""
    settings = flatten(default_settings({"method": method}))
    # A by_law list holds other methods' values too, and those do not bear on this one's rows.
    others = set(OUR_METHODS) - set(lineage(locate(settings["method._target_"])))
    their_values = re.compile(rf",({'|'.join(others)}):[^,}}]+")
    deciding = sorted(
        (key, their_values.sub("", str(value)))
        for key, value in settings.items()
        if shapes_training(key)
    )
    return f"r{REVISION}-{hashlib.sha256(repr(deciding).encode()).hexdigest()[:8]}"


def with_shipped(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """``rows``, ours for the suite's jobs among them, and a note on those of ours that are missing.

    A job that the user has run takes the place of the shipped one.
    """
    if not {"experiment", "problem", "seed"} <= {*rows}:
        return rows, []
    wanted = set(_places(rows[rows["experiment"].isin(SUITES)]))
    outdated: set[str] = set()
    if ROWS.exists():
        ours = collect([ROWS.parent])
        ours = ours[[place in wanted for place in _places(ours)]]
        is_current = ours["stamp"] == ours["method"].map({name: stamp(name) for name in METHODS})
        outdated = set(ours["method"][~is_current])
        rows = _joined(rows, ours[is_current])
    missing = [name for name in METHODS if wanted - set(_places(rows[rows["method"] == name]))]
    reasons = {
        "This release ships no rows on some or all of these problems and seeds for": [
            name for name in missing if name not in outdated
        ],
        "Shipped rows that other defaults gave are left out for": [
            name for name in missing if name in outdated
        ],
    }
    return rows, [
        f"{reason} {', '.join(names)}. To compare with them, run the same experiment with "
        f"method={','.join(names)} in another folder, and give both folders to wepinn-report."
        for reason, names in reasons.items()
        if names
    ]


def _places(rows: pd.DataFrame) -> list[tuple[str, str]]:
    return list(zip(rows["problem"].astype(str), rows["seed"].astype(str), strict=True))


def _joined(rows: pd.DataFrame, ours: pd.DataFrame) -> pd.DataFrame:
    keys = list(dict.fromkeys([*label_columns(rows), *label_columns(ours)]))
    both = pd.concat([rows, ours], ignore_index=True)
    both = both[[*keys, *(name for name in both if name not in keys)]]
    telling = [key for key in keys if key not in ("experiment", "method._target_")]
    is_repeat = both[telling].astype("string").duplicated()
    return both[~is_repeat | (both.index < len(rows))]

"""Error and training time against effort, on named cases and on generated problems.

Rows go to ``results/convergence.csv`` as they arrive. With no problems named, it prints the means.
To measure another version, put its ``src`` on PYTHONPATH and give it a ``--label``.
"""

import argparse
import resource
import time
import warnings

import numpy as np
import pandas as pd
from filelock import FileLock
from scipy.stats import gmean

from benchmarks.common import RESULTS, ROOT, configure, megabytes
from benchmarks.generated import generated
from wepinn.tracking.scoring import scorer_of
from wepinn.training.cpu import cpu_tuning, keep_freed_memory
from wepinn.training.fitting import build_method, fit

NAMED = ["waves", "steps", "merge", "sine", "jam", "drift", "oil", "signal"]
NAMED += ["sod", "dam", "lax", "tank"]
SETS = {
    "named": {name: f"case={name}" for name in NAMED},
    "fresh": generated(8000),  # scored once, and never tuned on
    "tuning": generated(100),
}
TABLE, FIELDS = RESULTS / "convergence.csv", ROOT / "outputs" / "convergence"


def measure(name, overrides, label):
    group = next((group for group, problems in SETS.items() if name in problems), "other")
    command = SETS.get(group, {}).get(name, f"case={name}")
    problem, config = configure(*command.split(), *overrides, "trainer.threads=1")
    with cpu_tuning(threads=1):
        start = time.process_time()
        method = build_method(problem, config, [text.partition("=")[0] for text in overrides])
        fit(method, config, [])
        seconds, memory = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF)
        solution = scorer_of(method).final(method)
    FIELDS.mkdir(parents=True, exist_ok=True)
    np.save(FIELDS / f"{name} {label}.npy", solution.u)
    run = {"seconds": seconds, "megabytes": megabytes(memory.ru_maxrss)}
    run |= {"windows": len(method.window_seams) - 1, "flagged": bool(solution.failed_checks)}
    estimates = estimated(name, label, solution.u)
    return [
        {"set": group, "problem": name, "run": label, "variable": variable}
        | {key: 100 * scores[key] for key in ("rel_l1", "rel_l2")}
        | {"estimated_l1": estimate, **run}
        for (variable, scores), estimate in zip(solution.metrics.items(), estimates, strict=True)
    ]


def estimated(name, label, u):
    """What ``tolerance`` would report (%), if the level before has been run."""
    key, _, effort = label.partition("=")
    before = (
        key == "effort" and effort.isdigit() and FIELDS / f"{name} effort={int(effort) // 4}.npy"
    )
    if not (before and before.exists()):
        return [None] * u.shape[-1]
    from wepinn.training.tolerance import SHARE_OF_DISTANCE  # which earlier versions lack

    axes = tuple(range(u.ndim - 1))
    return 100 * SHARE_OF_DISTANCE * abs(u - np.load(before)).sum(axes) / abs(u).sum(axes)


def store(rows):
    with FileLock(FIELDS / "table.lock"):
        table = pd.concat([*([pd.read_csv(TABLE)] if TABLE.exists() else []), pd.DataFrame(rows)])
        table = table.drop_duplicates(["problem", "run", "variable"], keep="last")
        table = table.sort_values(["set", "problem", "run"], kind="stable")
        table.to_csv(TABLE, index=False, float_format="%.4g")


def summary():
    """Geometric means over ``effort=1`` on the same problems, and how often the estimate holds."""
    table = pd.read_csv(TABLE)
    table = table[table["set"].isin(["named", "fresh"])]
    runs = table.groupby(["set", "problem", "run"]).agg(
        error=("rel_l1", gmean), time=("seconds", "first"), variables=("variable", "count")
    )
    ratios = runs[["error", "time"]] / runs.xs("effort=1", level="run")[["error", "time"]]
    ratios["laws"] = np.where(runs["variables"].reindex(ratios.index) > 1, "systems", "scalar")
    means = ratios.groupby(["run", "set", "laws"]).agg(
        problems=("error", "count"),
        error=("error", gmean),
        worst=("error", "max"),
        time=("time", gmean),
    )
    print(means.to_string(float_format="{:.2f}".format))
    shares = (table["estimated_l1"] / table["rel_l1"]).dropna()
    holds = shares.between(1 / 3, 3).groupby([table["problem"], table["run"]]).all()
    print(f"Every estimate is within a factor of 3 in {holds.sum()} of {len(holds)} runs.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="?", help=f"a,b,... or one of {', '.join(SETS)}")
    parser.add_argument("overrides", nargs="*", help="for example effort=4")
    parser.add_argument("--label", help="of the rows; by default the overrides")
    arguments = parser.parse_args()
    if not arguments.problems:
        return summary()
    keep_freed_memory()
    warnings.simplefilter("ignore")
    label = arguments.label or " ".join(arguments.overrides) or "effort=1"
    for name in SETS.get(arguments.problems, arguments.problems.split(",")):
        store(rows := measure(name, arguments.overrides, label))
        print(
            name,
            label,
            *(f"{row['rel_l1']:.3g}%" for row in rows),
            f"{rows[0]['seconds']:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()

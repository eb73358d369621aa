"""Error and training time against effort, on named cases and on generated problems.

Rows go to ``results/convergence.csv`` as they arrive. With no problems named, it prints the means.
To measure another version, put its ``src`` on PYTHONPATH and give it a ``--label``.
"""

import argparse

import numpy as np
from scipy.stats import gmean

from benchmarks.common import Table, train
from benchmarks.generated import bottlenecks, generated

NAMED = ["waves", "steps", "merge", "sine", "jam", "drift", "oil", "signal"]
NAMED += ["sod", "dam", "lax", "tank"]
SETS = {
    "named": {name: f"case={name}" for name in NAMED},
    "fresh": generated(8000),  # scored once, and never tuned on
    "roads": bottlenecks(8000),
    "tuning": generated(100) | bottlenecks(100),
}
TABLE = Table("convergence", keys=["set", "problem", "run", "variable"])


def measure(name, overrides, label):
    group = next((group for group, problems in SETS.items() if name in problems), "other")
    command = SETS.get(group, {}).get(name, f"case={name}").split()
    solution, cost = train(command, overrides)
    return [
        {"set": group, "problem": name, "run": label, "variable": variable}
        | {key: 100 * scores[key] for key in ("rel_l1", "rel_l2")}
        | {"estimate": 100 * solution.estimated_error.get(variable, np.nan)}
        | {**cost, "flagged": bool(solution.failed_checks)}
        for variable, scores in solution.metrics.items()
    ]


def scored():
    """The rows of the two sets that the published means are of."""
    return TABLE.read().query("set in ['named', 'fresh']")


def means():
    """Geometric means of error and time, over those of ``effort=1`` on the same problems."""
    runs = (
        scored()
        .groupby(["set", "problem", "run"])
        .agg(error=("rel_l1", gmean), time=("seconds", "first"), variables=("variable", "count"))
    )
    ratios = runs[["error", "time"]] / runs.xs("effort=1", level="run")[["error", "time"]]
    ratios = ratios.dropna()  # problems that have not been run by default
    ratios["laws"] = np.where(runs["variables"].reindex(ratios.index) > 1, "systems", "scalar")
    return ratios.groupby(["run", "set", "laws"]).agg(
        problems=("error", "count"),
        error=("error", gmean),
        worst=("error", "max"),
        time=("time", gmean),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="?", help=f"a,b,... or one of {', '.join(SETS)}")
    parser.add_argument("overrides", nargs="*", help="for example effort=4")
    parser.add_argument("--label", help="of the rows; by default the overrides")
    arguments = parser.parse_args()
    if not arguments.problems:
        print(means().round(2))
        return
    label = arguments.label or " ".join(arguments.overrides) or "effort=1"
    for name in SETS.get(arguments.problems, arguments.problems.split(",")):
        rows = TABLE.store(measure(name, arguments.overrides, label))
        print(
            name,
            label,
            *(f"{row['rel_l1']:.3g}%" for row in rows),
            f"{rows[0]['seconds']:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()

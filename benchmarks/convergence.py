"""Error and training time against effort, on named cases and on generated problems.

Rows go to ``results/convergence.csv`` as they arrive. With no problems named, it prints the means.
To measure another version, put its ``src`` on PYTHONPATH and give it a ``--label``.
"""

import argparse

import numpy as np
from scipy.stats import gmean

from benchmarks.common import ROOT, Table, train
from benchmarks.generated import bottlenecks, generated

NAMED = ["waves", "steps", "merge", "sine", "jam", "drift", "oil", "signal"]
NAMED += ["sod", "dam", "lax", "tank"]
SETS = {
    "named": {name: f"case={name}" for name in NAMED},
    "fresh": generated(8000),  # scored once, and never tuned on
    "roads": bottlenecks(8000),
    "tuning": generated(100) | bottlenecks(100),
}
LEVEL_BEFORE = {"effort=4": "effort=1", "effort=16": "effort=4"}
TABLE = Table("convergence", keys=["set", "problem", "run", "variable"])
FIELDS = ROOT / "outputs" / "convergence"


def measure(name, overrides, label):
    group = next((group for group, problems in SETS.items() if name in problems), "other")
    command = SETS.get(group, {}).get(name, f"case={name}").split()
    before = LEVEL_BEFORE.get(label)
    if before:  # as with a tolerance, each level has its own first weights
        command.append(f"seed={label.partition('=')[2]}")
    solution, cost = train(command, overrides)
    FIELDS.mkdir(parents=True, exist_ok=True)
    np.save(FIELDS / f"{name} {label}.npy", solution.u)
    verdict = {
        "residual": 100 * solution.diagnostics["relative_residual"],
        "flagged": bool(solution.failed_checks),
    }
    return [
        {"set": group, "problem": name, "run": label, "variable": variable}
        | {key: 100 * scores[key] for key in ("rel_l1", "rel_l2")}
        | {"distance": distance, **cost, **verdict}
        for (variable, scores), distance in zip(
            solution.metrics.items(), distances(solution.u, f"{name} {before}.npy"), strict=True
        )
    ]


def distances(u, file):
    """In relative L1 (%), from the level before, if that has been run."""
    if not (FIELDS / file).exists():
        return [None] * u.shape[-1]
    axes = tuple(range(u.ndim - 1))
    return 100 * abs(u - np.load(FIELDS / file)).sum(axes) / abs(u).sum(axes)


def estimates(table):
    """The rows that have a level before, with what ``tolerance`` would report over the truth."""
    from wepinn.training.tolerance import share_of_distance  # which earlier versions lack

    keys = ["problem", "run", "variable"]
    rows = table.dropna(subset="distance").assign(level=table["run"])
    rows["run"] = rows["run"].map(LEVEL_BEFORE)
    rows = rows.merge(table[[*keys, "residual"]], on=keys, suffixes=("", "_before"))
    shares = np.vectorize(share_of_distance)(rows["residual"], rows["residual_before"])
    return rows.assign(ratio=shares * rows["distance"] / rows["rel_l1"])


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


def good_estimates():
    """In how many runs the estimate is within a factor of 3 of the truth, for every variable."""
    rows = estimates(scored())
    holds = rows["ratio"].between(1 / 3, 3).groupby([rows["problem"], rows["level"]]).all()
    return f"{holds.sum()} of {len(holds)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="?", help=f"a,b,... or one of {', '.join(SETS)}")
    parser.add_argument("overrides", nargs="*", help="for example effort=4")
    parser.add_argument("--label", help="of the rows; by default the overrides")
    arguments = parser.parse_args()
    if not arguments.problems:
        print(means().round(2), f"Good estimates: {good_estimates()}", sep="\n")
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

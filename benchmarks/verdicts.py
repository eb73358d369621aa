"""How near the estimated error is to the true one, on good runs and on poor ones.

No tuning has seen the default problems. To tune the estimate, take another ``--first-seed``.
"""

import argparse
import sys

import pandas as pd

from benchmarks.common import Table, train
from benchmarks.generated import generated
from wepinn.solution.verdict import failures

# Short runs and baselines, so that there are answers of every quality.
RUNS = [
    *(("wepinn", effort) for effort in (0.05, 0.15, 1)),
    ("wepinn_no_entropy", 0.25),
    ("diffpinn", 0.15),
    ("vpinn", 0.25),
]
# The error over the variation, in per cent, below which no run may be flagged, and above which all.
GOOD, POOR = 2, 12
FIRST_SEED = 9300
TABLE = Table("verdicts", keys=["problem", "method", "effort"])


def measure(command, method, effort):
    overrides = [f"method={method}", f"effort={effort}", "reference.cells=768"]
    solution, _ = train(command.split(), overrides)
    error = 100 * max(scores["variation_l1"] for scores in solution.metrics.values())
    ratios = [solution.estimated_error[name] / s["rel_l1"] for name, s in solution.metrics.items()]
    flagged = bool(failures(solution.diagnostics))
    return {"error": error, "flagged": flagged, "lowest": min(ratios), "highest": max(ratios)}


def stored(first_seed=FIRST_SEED):
    """The runs of one draw of problems. The table may hold those of others too."""
    runs = TABLE.read()
    return runs[runs["problem"].isin(generated(first_seed))]


def bands(runs):
    """How many runs of each quality there are, and how many of them are flagged."""
    names = [f"Up to {GOOD}%", f"{GOOD} to 5%", f"5 to {POOR}%", f"Over {POOR}%"]
    quality = pd.cut(runs["error"], [0, GOOD, 5, POOR, float("inf")], labels=names)
    return runs.groupby(quality, observed=False)["flagged"].agg(runs="size", flagged="sum")


def within_a_factor_of_5(runs):
    """In how many runs that holds for every variable, and how low and how high any estimate is."""
    holds = (runs["lowest"] >= 1 / 5) & (runs["highest"] <= 5)
    extremes = f"{runs['lowest'].min():.2g} to {runs['highest'].max():.2g}"
    return f"{holds.sum()} of {len(runs)} runs. The estimate was {extremes} times the error"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    first_seed = parser.parse_args().first_seed
    for name, command in generated(first_seed).items():
        for method, effort in RUNS:
            run = {"problem": name, "method": method, "effort": effort}
            TABLE.store([run | measure(command, method, effort)])
    runs = stored(first_seed)
    print(bands(runs), within_a_factor_of_5(runs), sep="\n")
    missed = runs[(runs["error"] > POOR) & ~runs["flagged"]]
    wronged = runs[(runs["error"] < GOOD) & runs["flagged"]]
    if len(missed) or len(wronged):
        sys.exit(f"{len(missed)} poor runs pass, and {len(wronged)} good ones are flagged.")


if __name__ == "__main__":
    main()

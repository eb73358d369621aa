"""How well the checks without a reference tell poor runs from good ones.

The default problems set none of the limits. To choose limits, take another ``--first-seed``.
"""

import argparse
import sys

import pandas as pd

from benchmarks.common import Table, train
from benchmarks.generated import generated
from wepinn.solution.verdict import failures

# Short runs and baselines, so that there are answers of every quality.
RUNS = [
    *(("wepinn", effort) for effort in (0.05, 0.15, 0.6)),
    ("wepinn_no_entropy", 0.25),
    ("diffpinn", 0.15),
    ("vpinn", 0.25),
]
# The error over the variation, in per cent, below which no run may be flagged, and above which all.
GOOD, POOR = 2, 12
FIRST_SEED = 9100
TABLE = Table("verdicts", keys=["problem", "method", "effort"])


def measure(command, method, effort):
    overrides = [f"method={method}", f"effort={effort}", "reference.cells=768"]
    solution, _ = train(command.split(), overrides)
    error = 100 * max(scores["variation_l1"] for scores in solution.metrics.values())
    figures = solution.diagnostics
    return {"error": error, "flagged": bool(failures(figures)), **figures}


def stored(first_seed=FIRST_SEED):
    """The runs of one draw of problems. The table may hold those of others too."""
    runs = TABLE.read()
    return runs[runs["problem"].isin(generated(first_seed))]


def bands(runs):
    """How many runs of each quality there are, and how many of them are flagged."""
    names = [f"Up to {GOOD}%", f"{GOOD} to 5%", f"5 to {POOR}%", f"Over {POOR}%"]
    quality = pd.cut(runs["error"], [0, GOOD, 5, POOR, float("inf")], labels=names)
    return runs.groupby(quality, observed=False)["flagged"].agg(runs="size", flagged="sum")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    first_seed = parser.parse_args().first_seed
    for name, command in generated(first_seed).items():
        for method, effort in RUNS:
            run = {"problem": name, "method": method, "effort": effort}
            TABLE.store([run | measure(command, method, effort)])
    runs = stored(first_seed)
    print(bands(runs))
    missed = runs[(runs["error"] > POOR) & ~runs["flagged"]]
    wronged = runs[(runs["error"] < GOOD) & runs["flagged"]]
    if len(missed) or len(wronged):
        sys.exit(f"{len(missed)} poor runs pass, and {len(wronged)} good ones are flagged.")


if __name__ == "__main__":
    main()

"""Thirty problems that no tuning saw: five from each random family, each with its own seed."""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

from benchmarks.common import keep, timed_run

FAMILIES = ["fourier", "trig", "bell", "pwc", "riemann", "sigmoid"]
WORST_OVER_MEDIAN = 4


def measure(family, seed):
    law = ("burgers", "lwr")[seed % 2]
    record = timed_run(
        f"ic={family}", f"pde={law}", f"ic.seed={seed}", f"seed={seed}", "logger=csv"
    )
    error = 100 * record["metrics"]["u"]["rel_l1"]
    return {"family": family, "pde": law, "seed": seed, "rel_l1": error, **record["diagnostics"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + 30)
    with ThreadPoolExecutor(arguments.jobs) as pool:
        table = pd.DataFrame(pool.map(measure, sorted(5 * FAMILIES), seeds))
    table["over_median"] = table["rel_l1"] / table.groupby("family")["rel_l1"].transform("median")
    if keep(table, "seeds")["over_median"].max() > WORST_OVER_MEDIAN:
        sys.exit(f"A run has more than {WORST_OVER_MEDIAN} times its family's median error.")


if __name__ == "__main__":
    main()

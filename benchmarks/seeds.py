"""Thirty problems, five from each random family.

Each has a training seed of its own, where the published tables have one for all. WEPINN must pass
its verdict on each, and come within `MOST_ERROR` of the solution's variation.
A family's median would be no yardstick: one sigmoid is a gentle fan, and the next a strong shock.
"""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

from benchmarks.common import FAMILIES, keep, timed_run

MOST_ERROR = 2  # per cent: what the verdict's calibration counts as a good run


def measure(seed, family):
    law = ("burgers", "lwr")[seed % 2]
    problem = f"ic={family}", f"pde={law}", f"ic.seed={seed}"
    record = timed_run(*problem, f"seed={seed}", "logger=csv")
    scores = {k: None if v is None else 100 * v for k, v in record["metrics"]["u"].items()}
    labels = {"family": family, "pde": law, "seed": seed}
    return {**labels, **scores, "flagged": bool(record["failed_checks"])}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    problems = enumerate(sorted(5 * FAMILIES), arguments.first_seed)
    with ThreadPoolExecutor(arguments.jobs) as pool:
        table = keep(pd.DataFrame(pool.map(lambda problem: measure(*problem), problems)), "seeds")
    if len(poor := table[table["flagged"] | (table["variation_l1"] > MOST_ERROR)]):
        sys.exit(f"Flagged, or over {MOST_ERROR}% of the variation: seeds {poor['seed'].tolist()}")


if __name__ == "__main__":
    main()

"""Errors (%), time and memory on the named cases."""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
from scipy.stats import gmean

from benchmarks.common import NINE, configure, keep, timed_run
from wepinn.evaluation.layout import Layout
from wepinn.evaluation.metrics import relative_error
from wepinn.reference.choice import reference_solution

SUITES = {
    "scalar": NINE,
    "systems": ["sod", "dam"],
    "sod": ["sod"],
    "toro": ["toro_2", "toro_3", "toro_4", "toro_5"],
    "plane": ["disk", "egg_box"],
    "fluxes": ["oil", "concave", "two_inflections"],
    "boundaries": ["open_road", "open_tube", "closed_tube", "tank"],
    "riemann": ["fan", "moving_shock"],
}
# The relative L1 error (%) that the default method must not exceed, for each variable.
LIMITS = {
    **{"waves": [1.2], "steps": [1.4], "merge": [0.8], "moving_shock": [0.7], "fan": [0.4]},
    **{"sine": [0.5], "jam": [0.2], "stop_and_go": [0.3], "drift": [0.35], "oil": [0.8]},
    **{"sod": [0.45, 1.5, 0.3], "dam": [0.5, 2.5], "disk": [4.5], "egg_box": [3.0]},
}


def measure(case, overrides=()):
    """One row for each variable. ``fv128_l1`` is the second-order scheme's error on 128 cells."""
    record = timed_run(f"case={case}", *overrides)
    problem, _ = configure(f"case={case}")
    grid = Layout.of(problem).grid()
    exact = reference_solution(problem, *grid).values.numpy()
    coarse = reference_solution(problem, *grid, "finite_volume", 128).values.numpy()
    limited = case in LIMITS and record["labels"]["method"] == "wepinn"
    return [
        {
            "case": case,
            "variable": variable,
            **{name: None if value is None else 100 * value for name, value in scores.items()},
            "max_l1": LIMITS[case][index] if limited else None,
            "fv128_l1": 100 * relative_error(coarse[index], exact[index], 1),
            **{key: record[key] for key in ("train_seconds", "seconds", "megabytes")},
        }
        for index, (variable, scores) in enumerate(record["metrics"].items())
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", nargs="?", default="scalar", choices=SUITES)
    parser.add_argument("overrides", nargs="*", help="for example recipe=accurate")
    parser.add_argument("--jobs", type=int, default=1, help="side by side; times are then left out")
    arguments = parser.parse_args()
    with ThreadPoolExecutor(arguments.jobs) as pool:
        cases = pool.map(lambda case: measure(case, arguments.overrides), SUITES[arguments.suite])
        table = pd.DataFrame([row for rows in cases for row in rows])
    if arguments.jobs > 1:
        table = table.drop(columns=["train_seconds", "seconds"])
    keep(table, "_".join([arguments.suite, *(o.partition("=")[2] for o in arguments.overrides)]))
    print(f"Geometric mean of the relative L1 errors: {gmean(table['rel_l1']):.3f}%")
    over = table[table["rel_l1"] > table["max_l1"].astype(float)]
    if len(over):
        sys.exit(f"Over the limit: {', '.join(over['case'])}")


if __name__ == "__main__":
    main()

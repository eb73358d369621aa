"""Errors (%), time and memory on the named cases."""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.common import NINE, Table, configure, timed_run
from wepinn.reference.choice import reference_solution
from wepinn.solution.layout import Layout
from wepinn.solution.metrics import relative_error

SUITES = {
    "scalar": NINE,
    "systems": ["sod", "dam"],
    "sod": ["sod"],
    "toro": ["toro_1", "toro_2", "toro_3", "toro_4", "toro_5", "lax"],
    "plane": ["disk", "egg_box", "round_dam", "quadrants", "spiral"],
    "fluxes": ["oil", "concave", "two_inflections"],
    "boundaries": ["open_road", "open_tube", "closed_tube", "tank", "signal", "injection"],
    "balance": ["river", "viscous", "sphere", "nozzle"],
    "roads": ["narrow_ramp", "lane_drop", "speed_limit", "hill", "work_zone", "red_light"],
    "long": ["decay", "laps"],
    "hard": ["shu_osher", "two_blasts", "dry_bed"],
    "faint": ["ripples", "whisper", "leblanc", "stiff"],
    "riemann": ["fan", "moving_shock"],
}
# The relative L1 error (%) that the default method must not exceed, for each variable.
LIMITS = {
    "waves": [1.2],
    "steps": [1.4],
    "merge": [0.8],
    "moving_shock": [0.7],
    "fan": [0.4],
    "sine": [0.5],
    "jam": [0.2],
    "stop_and_go": [0.3],
    "drift": [0.35],
    "oil": [0.8],
    "two_inflections": [0.8],
    "sod": [0.45, 1.5, 0.3],
    "dam": [0.5, 2.5],
    "disk": [4.5],
    "egg_box": [0.7],
    "signal": [1.0],
    "injection": [0.5],
    "closed_tube": [0.8, 1.7, 0.7],
    "river": [0.5, 2.0],
    "viscous": [0.1],
    "decay": [1.5],
    "laps": [0.2],
    "shu_osher": [1.8, 1.3, 1.5],
    "two_blasts": [13, 8, 5],
    "dry_bed": [0.2, 15],
    "round_dam": [0.2, 5, 5],
    "quadrants": [1.0, 1.3, 1.3, 1.3],
    "spiral": [1.7],
    "narrow_ramp": [0.25],
    "lane_drop": [0.7],
    "speed_limit": [0.6],
    "hill": [0.25],
    "work_zone": [0.6],
    "red_light": [1.2],
    "toro_3": [3.1, 1.7, 0.5],
    "toro_4": [3.2, 2.1, 0.54],
    "ripples": [0.4],
    "whisper": [0.1, 4, 0.001],
    "leblanc": [0.3, 4, 0.3],
    "stiff": [0.5],
    "sphere": [0.2, 0.8, 0.2],
    "basin": [0.6, 6, 6],  # with effort=4
}
TABLE = Table("cases", keys=["case", "overrides", "variable"])


def measure(case, overrides=()):
    """One row for each variable. ``fv128_l1`` is the second-order scheme's error on 128 cells."""
    record = timed_run(f"case={case}", *overrides)
    problem, _ = configure(f"case={case}")
    exact = np.moveaxis(np.load(record["folder"] / "solution.npz")["reference"], -1, 0)
    coarse = reference_solution(problem, *Layout.of(problem).grid(), "finite_volume", 128)
    limited = case in LIMITS and record["labels"]["method"] == "wepinn"
    return [
        {
            "case": case,
            "overrides": " ".join(overrides),
            "variable": variable,
            **{name: None if value is None else 100 * value for name, value in scores.items()},
            "max_l1": LIMITS[case][index] if limited else None,
            "fv128_l1": 100 * relative_error(coarse.values[index].numpy(), exact[index], 1),
            "flagged": bool(record["failed_checks"]),
            "windows": len(record["seams"]) - 1,
            **{key: record[key] for key in ("steps", "cpu_seconds", "megabytes")},
        }
        for index, (variable, scores) in enumerate(record["metrics"].items())
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    suites = ", ".join(SUITES)
    parser.add_argument("cases", nargs="?", default="scalar", help=f"a,b,... or one of {suites}")
    parser.add_argument("overrides", nargs="*", help="for example recipe=accurate")
    parser.add_argument("--jobs", type=int, default=1, help="side by side, which slows each")
    arguments = parser.parse_args()
    names = SUITES.get(arguments.cases, arguments.cases.split(","))
    with ThreadPoolExecutor(arguments.jobs) as pool:
        cases = pool.map(lambda case: TABLE.store(measure(case, arguments.overrides)), names)
        table = pd.DataFrame([row for rows in cases for row in rows])
    print(table.to_string(index=False, float_format="{:.3g}".format, na_rep="-"))
    print(f"Geometric mean of the relative L1 errors: {gmean(table['rel_l1']):.3f}%")
    over = table[table["rel_l1"] > table["max_l1"].astype(float)]
    if len(over):
        sys.exit(f"Over the limit: {', '.join(over['case'])}")


if __name__ == "__main__":
    main()

"""Switches off one rule of the plan at a time, on generated problems that no tuning saw.

Rows go to ``results/ablations.csv`` as they arrive. With no rules named, it prints the means.
"""

import argparse
from unittest.mock import patch

import pandas as pd
from scipy.stats import gmean

from benchmarks.common import RESULTS, train
from benchmarks.generated import bottlenecks, generated, planes, ripples

PROBLEMS = generated(8100) | bottlenecks(8100) | planes(8100) | {"ripples_8100": ripples(8100)}
PLANE_EFFORT = "effort=0.15"  # a run in 2D takes minutes by default
CONTROLLER, RESOLUTION = "wepinn.marching.controller", "wepinn.marching.resolution"
# By rule: the problems on which it acts, and the name and the value that switch it off.
RULES = {
    "fronts": ("lwr_pwc tube", "wepinn.scaling.window.find_fronts", lambda *_: []),
    "stages": ("burgers_fourier lwr_pwc", f"{RESOLUTION}.STAGES", (1.0, 1.0, 1.0)),
    "short_rows": ("road slosh", f"{RESOLUTION}.SHORT_ROWS", 1.0),
    "sinusoids": ("burgers_fourier burgers_trig", f"{RESOLUTION}.MOST_OCTAVES", 0),
    "steepening": ("bores slosh pulse", f"{RESOLUTION}.Resolution._steepening", lambda *_: 1.0),
    "crowding": ("lwr_pwc bores slosh", f"{CONTROLLER}.MOST_CROWDED", 0.0),
    "contact_travel": ("pulse", f"{CONTROLLER}.CONTACT_TRAVEL", 0.45),
    "seams_at_jumps": ("road", f"{CONTROLLER}.data_jumps", lambda _: []),
    "seams_at_queues": ("drop", f"{CONTROLLER}.first_overflow", lambda _: float("inf")),
    "short_waves": ("ripples", f"{CONTROLLER}.Controller._has_short_waves", False),
    "refining": ("cubic slosh", f"{CONTROLLER}.Controller.refined", lambda *_, **__: None),
    "plane_cells": ("blot", f"{RESOLUTION}.PLANE_CELLS", 1.0),
    "smooth_plane_cells": ("dunes", f"{RESOLUTION}.SMOOTH_PLANE_CELLS", 1.35),
    "share_of_plane": ("splash", f"{CONTROLLER}.disturbed_share", lambda _: 1.0),
    "plane_sinusoids": ("splash", f"{RESOLUTION}.CROSSING_OCTAVES", 0),
    "skipping": ("splash", "wepinn.weakform.batch.Skipping.of", lambda *_: None),
}
TABLE = RESULTS / "ablations.csv"
COLUMNS = ["without", "problem", "rel_l1", "seconds"]


def stored():
    return pd.read_csv(TABLE) if TABLE.exists() else pd.DataFrame(columns=COLUMNS)


def measure(without, kind):
    """Store the geometric mean of the variables' errors (%), unless the table has that row."""
    name = next(name for name in PROBLEMS if name.rpartition("_")[0] == kind)
    if (stored()[COLUMNS[:2]] == [without, name]).all(axis=1).any():
        return
    command = PROBLEMS[name].split()
    solution, cost = train(command, [PLANE_EFFORT] if "_2d" in command[0] else [])
    error = 100 * gmean([scores["rel_l1"] for scores in solution.metrics.values()])
    rows = [*stored().to_numpy().tolist(), [without, name, error, cost["seconds"]]]
    pd.DataFrame(rows, columns=COLUMNS).to_csv(TABLE, index=False, float_format="%.4g")
    print(*rows[-1], flush=True)


def summary():
    """Error and time without each rule, over those with all."""
    table = stored().set_index(COLUMNS[:2])
    ratios = (table / table.loc["nothing"]).query("without != 'nothing'").groupby("without")
    print(ratios.agg(gmean).assign(problems=ratios.size()).to_string(float_format="{:.2f}".format))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="?", help=f"all, or a,b,... of {', '.join(RULES)}")
    rules = parser.parse_args().rules
    for rule in RULES if rules == "all" else rules.split(",") if rules else []:
        kinds, name, value = RULES[rule]
        for kind in kinds.split():
            measure("nothing", kind)
            with patch(name, value):
                measure(rule, kind)
    summary()


if __name__ == "__main__":
    main()

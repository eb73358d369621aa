"""Switches off one rule of the plan at a time, on generated problems that no tuning saw.

Rows go to ``results/ablations.csv`` as they arrive. With no rules named, it prints the means.
"""

import argparse
from typing import NamedTuple
from unittest.mock import patch

from scipy.stats import gmean

from benchmarks.common import Table, chosen, train
from benchmarks.generated import bottlenecks, generated, planes, ripples

PROBLEMS = generated(8100) | bottlenecks(8100) | planes(8100) | {"ripples_8100": ripples(8100)}
PLANE_EFFORT = "effort=0.15"  # a run in 2D takes minutes by default
CONTROLLER, RESOLUTION = "wepinn.marching.controller", "wepinn.marching.resolution"


class Rule(NamedTuple):
    meaning: str
    kinds: str  # of the problems on which it acts
    name: str  # of what is patched to switch it off
    value: object


RULES = {
    "fronts": Rule(
        "Inputs for the fronts", "lwr_pwc tube", "wepinn.scaling.window.find_fronts", lambda *_: []
    ),
    "stages": Rule(
        "Coarser grids first", "burgers_fourier lwr_pwc", f"{RESOLUTION}.STAGES", (1.0, 1.0, 1.0)
    ),
    "short_rows": Rule(
        "Fewer rows in a short window", "road slosh", f"{RESOLUTION}.SHORT_ROWS", 1.0
    ),
    "sinusoids": Rule(
        "Sinusoids as inputs for wavy data",
        "burgers_fourier burgers_trig",
        f"{RESOLUTION}.MOST_OCTAVES",
        0,
    ),
    "steepening": Rule(
        "Less steepening in short windows, and none without contacts",
        "bores slosh pulse",
        f"{RESOLUTION}.Resolution._steepening",
        lambda *_: 1.0,
    ),
    "crowding": Rule("Crowding of cells", "lwr_pwc bores slosh", f"{CONTROLLER}.MOST_CROWDED", 0.0),
    "contact_travel": Rule(
        "Shorter windows for a law with contacts", "pulse", f"{CONTROLLER}.CONTACT_TRAVEL", 0.45
    ),
    "seams_at_jumps": Rule(
        "A seam where the data of an end jump", "road", f"{CONTROLLER}.data_jumps", lambda _: []
    ),
    "seams_at_queues": Rule(
        "A seam where a queue is born",
        "drop",
        f"{CONTROLLER}.first_overflow",
        lambda _: float("inf"),
    ),
    "short_waves": Rule(
        "Short windows where a shock meets ripples",
        "ripples",
        f"{CONTROLLER}.Controller._has_short_waves",
        False,
    ),
    "refining": Rule(
        "The finish that refines a window",
        "cubic slosh",
        f"{CONTROLLER}.Controller.refined",
        lambda *_, **__: None,
    ),
    "plane_cells": Rule(
        "More cells in space than in time, in 2D", "blot", f"{RESOLUTION}.PLANE_CELLS", 1.0
    ),
    "smooth_plane_cells": Rule(
        "Still more for smooth data", "dunes", f"{RESOLUTION}.SMOOTH_PLANE_CELLS", 1.35
    ),
    "share_of_plane": Rule(
        "Shorter windows where waves fill little of the plane",
        "splash",
        f"{CONTROLLER}.disturbed_share",
        lambda _: 1.0,
    ),
    "plane_sinusoids": Rule(
        "Sinusoids as inputs for a system in 2D", "splash", f"{RESOLUTION}.CROSSING_OCTAVES", 0
    ),
    "skipping": Rule(
        "Skipping the cells that no wave has reached",
        "splash",
        "wepinn.weakform.batch.Skipping.of",
        lambda *_: None,
    ),
}
TABLE = Table("ablations", keys=["without", "problem"])


def measure(without, kind):
    """Store the geometric mean of the variables' errors (%), unless the table has that row."""
    name = next(name for name in PROBLEMS if name.rpartition("_")[0] == kind)
    if (TABLE.read()[TABLE.keys] == [without, name]).all(axis=1).any():
        return
    command = PROBLEMS[name].split()
    solution, cost = train(command, [PLANE_EFFORT] if "_2d" in command[0] else [])
    error = 100 * gmean([scores["rel_l1"] for scores in solution.metrics.values()])
    TABLE.store(
        [{"without": without, "problem": name, "rel_l1": error, "seconds": cost["seconds"]}]
    )


def means():
    """Error and time without each rule, over those with all."""
    table = TABLE.read().set_index(TABLE.keys)
    ratios = (table / table.loc["nothing"]).query("without != 'nothing'").groupby("without")
    return ratios.agg(gmean).assign(problems=ratios.size()).sort_values("rel_l1", ascending=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="?", help=f"all, or a,b,... of {', '.join(RULES)}")
    for rule in chosen(parser.parse_args().rules, RULES):
        _, kinds, name, value = RULES[rule]
        for kind in kinds.split():
            measure("nothing", kind)
            with patch(name, value):
                measure(rule, kind)
    print(means().round(2))


if __name__ == "__main__":
    main()

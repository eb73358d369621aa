"""Copies named experiments' rows to ``multirun/published``, and draws the manual's figures."""

import argparse
import sys

from benchmarks.common import IMAGES
from benchmarks.paper_cells import NAMED, PUBLISHED
from wepinn import InputError, Solution
from wepinn.report.rows import collect, write_rows
from wepinn.solution.plots import comparison, save

# For an experiment, each picture's name and the jobs in it
FIGURES = {
    "snapshots": {
        "five_methods": "steps > 0",
        "against_diffpinn": "method in ['diffpinn', 'wepinn']",
    },
    "sod": {"sod": "steps > 0"},
    "burgers_2d": {"disk": "case == 'disk'"},
    "entropy_ablation": {f"entropy_{c}": f"case == '{c}'" for c in ("weak_fan", "two_inflections")},
    "entropy_residual": {"entropy_residual": "case == 'fan'"},
}


def publish(name):
    rows = collect([PUBLISHED.parent / f"{name}_published"])
    ended = rows[rows["status"] != "interrupted"]
    write_rows(ended.assign(folder=None), PUBLISHED / name / "results.csv")
    for picture, which in FIGURES.get(name, {}).items():
        jobs = rows[rows["status"] == "finished"].query(which) if len(ended) > 1 else []
        if len(jobs):
            solutions = dict(zip(jobs["method"], map(Solution.load, jobs["folder"]), strict=True))
            save(comparison(solutions), IMAGES / f"{picture}.png")
    print(f"{name}: {len(ended)} rows")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=NAMED, metavar="NAME")
    for name in parser.parse_args().names:
        try:
            publish(name)
        except InputError as error:
            sys.exit(f"Error: {error} Run `make {name} ARGS=size=published` first.")


if __name__ == "__main__":
    main()

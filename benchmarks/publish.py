"""Copies the rows of named experiments, finished or not, from their sweeps to ``published``."""

import argparse
import sys

from benchmarks.paper_cells import EXPERIMENTS, PUBLISHED
from wepinn.errors import InputError
from wepinn.experiments.report.rows import collect, write_rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=EXPERIMENTS, metavar="NAME")
    for name in parser.parse_args().names:
        try:
            rows = collect([PUBLISHED.parent / f"{name}_laptop"])
        except InputError as error:
            sys.exit(f"Error: {error} Run `make {name}` first.")
        ended = rows[rows["status"] != "interrupted"]
        write_rows(ended.assign(folder=None), PUBLISHED / name / "results.csv")
        print(f"{name}: {len(ended)} rows")


if __name__ == "__main__":
    main()

"""Runs our methods on the benchmark suite, and writes the rows that ship with it.

Run it again to resume. Other arguments, such as hydra/launcher=basic, go to each sweep.
"""

import argparse
import subprocess
import sys
from importlib.metadata import version

import pandas as pd
from omegaconf import OmegaConf

from benchmarks.paper_cells import PUBLISHED
from wepinn.report import shipped
from wepinn.report.record import decides_result
from wepinn.report.rows import METRICS, OUTCOMES, SUITES, collect, label_columns, write_rows
from wepinn.solution.files import read_parts, write_parts
from wepinn.training.settings import CONF

RUNS = PUBLISHED.parent / "suite_rows"
# Rows ship for the short suite's seed. Each further seed would take about ten hours of a core.
SEED = OmegaConf.load(CONF / "experiment" / "benchmark.yaml").hydra.sweeper.params.seed


def folder_of(method):
    """Runs of other defaults or of another version are elsewhere, and never pass for today's."""
    return RUNS / f"{method}_{shipped.stamp(method)}_{version('wepinn')}"


def run(method, experiment, overrides):
    command = [sys.executable, "-m", "src.run", f"experiment={experiment}", f"method={method}"]
    command += [f"seed={SEED}", "logger=csv", f"hydra.sweep.dir={folder_of(method)}", *overrides]
    if subprocess.run(command, check=False).returncode not in (0, 1):  # 1: a job diverged
        sys.exit("Stopped. Repeat the command to resume.")


def rows_that_ended(method):
    rows = collect([folder_of(method)])
    rows = rows[rows["status"] != "interrupted"]
    by_variable = [name for name in rows if name.partition("/")[2] in METRICS]
    kept = [*label_columns(rows), *OUTCOMES, *by_variable, "train_cpu_seconds", "weights"]
    kept += ["version", "failed_checks", "reason"]
    return rows[kept].assign(stamp=shipped.stamp(method))


def ship_networks(rows):
    """WEPINN's, without their arrays, so that a report can show them beside a user's."""
    for _, job in rows[(rows["method"] == "wepinn") & (rows["status"] == "finished")].iterrows():
        model, weights, _ = read_parts(job["folder"] / "solution.npz")
        name = f"wepinn_{job['problem'].replace('/', '_')}.npz"
        write_parts(shipped.ROWS.parent / name, model | {"history": []}, weights, {})


def write():
    """The jobs that have ended here, and the current rows of those that ran elsewhere."""
    earlier = collect([shipped.ROWS.parent]) if shipped.ROWS.exists() else None
    parts = []
    for method in shipped.METHODS:
        if earlier is not None:
            is_current = (earlier["method"] == method) & (earlier["stamp"] == shipped.stamp(method))
            parts.append(earlier[is_current])
        if any(folder_of(method).rglob("metrics.json")):
            parts.append(rows_that_ended(method))
            ship_networks(collect([folder_of(method)]))
    rows = pd.concat(parts, ignore_index=True).assign(folder=None)
    rows = rows.drop_duplicates(["method", "problem"], keep="last")
    rows["weights"] = rows["weights"].astype("Int64")  # a job that is still running has none
    write_rows(rows, shipped.ROWS)
    print(f"{len(rows)} rows are in {shipped.ROWS}")
    for _, job in rows[rows["status"] == "failed"].iterrows():
        print(f"Shipped as failed: {job['method']} on {job['problem']}. {job['reason']}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--method", action="append", choices=shipped.METHODS, help="default: all")
    parser.add_argument("--experiment", choices=SUITES, default="benchmark_full")
    arguments = parser.parse_args()
    for key in (override.lstrip("+~").partition("=")[0] for override in arguments.overrides):
        if decides_result(key) and not key.startswith("hydra"):
            parser.error(f"{key} would change the results, and shipped rows have the defaults.")
    for method in arguments.method or shipped.METHODS:
        run(method, arguments.experiment, arguments.overrides)
        write()


if __name__ == "__main__":
    main()

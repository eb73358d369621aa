"""Times each feature through the command and through Python, beside an earlier release.

The two versions take turns, on one thread, in fresh processes. Run it on an idle machine.
"""

import argparse
import json
import subprocess
import sys
import tarfile
import tempfile
from importlib.metadata import version
from pathlib import Path

from scipy.stats import gmean

from benchmarks.common import ROOT, Table, chosen, run_process
from benchmarks.generated import generated, planes

RELEASE, RELEASE_COMMIT = "0.3.0", "1456451"
TABLE = Table("speed", keys=["part", "task", "version"])
QUIET = ["trainer.progress_bar=false", "trainer.threads=1", "logger=csv"]
# No tuning saw these seeds. They are four scalar laws and four systems, and one of each in 2D.
LINES = dict(list(generated(9000).items())[::2] + list(generated(9000).items())[9::2])
PLANES = dict(list(planes(9000).items())[1:3])
SWEEP = ["-m", "pde=burgers,lwr", "method=wepinn,vpinn", "basis.degree=4,8,16,32"]
LARGE = ["trainer.max_steps=30", "basis.degree=32", "reference=none"]
COMMANDS = {
    "Show the plan": ["dry_run=true"],
    "One step, with its files": ["trainer.max_steps=1"],
    "30 steps on 1,024 cells": ["grid.x=1024", *LARGE],
    "30 steps on 2,048 cells": ["grid.x=2048", *LARGE],
    "Four detectors": ["case=ring", "sensors=synthetic"],
}
PYTHON = """
import json, sys, time, warnings
import numpy as np
warnings.simplefilter("ignore")
seconds = {}
def timed(task, function):
    start = time.perf_counter()
    result = function()
    seconds[task] = time.perf_counter() - start
    return result
import wepinn
timed("Import", lambda: wepinn.solve)
sys.modules["torch"].set_num_threads(1)
data = ["1+0.2*sin(2*pi*x)", "0.4*sin(2*pi*x)", "1"]
gas = timed("State a problem", lambda: wepinn.Problem(wepinn.Euler(), data, t_end=0.3))
timed("A gas's reference, and one step", lambda: wepinn.solve(gas, steps=1, progress=False))
waves = wepinn.Problem(wepinn.Burgers(), "0.2+0.4*sin(2*pi*x+1)")
solution = timed("Solve a scalar law", lambda: wepinn.solve(waves, progress=False))
points = np.random.default_rng(0).uniform(size=(2, 10**6))
timed("Evaluate 100 single points", lambda: [solution(*point) for point in points.T[:100]])
timed("Evaluate a million points", lambda: solution(*points))
timed("Draw", lambda: solution.plot(sys.argv[1] + "/a.png"))
timed("Save and load", lambda: (solution.save(f := sys.argv[1] + "/a.npz"), solution.load(f)))
for name in "vpinn diffpinn wpinn pinn_we relaxnn cvpinn".split():
    options = {"steps": 60, "progress": False, "settings": {"reference": "none"}}
    timed(f"60 steps of {name}", lambda: wepinn.solve(gas, name, **options))
json.dump(seconds, open(sys.argv[1] + "/seconds.json", "w"))
"""


def trees():
    """The folder of each version. The release's comes from the repository's history."""
    folder = ROOT / "outputs" / f"release-{RELEASE}"
    if not folder.exists():
        command = ["git", "archive", RELEASE_COMMIT, "src", "conf"]
        with (
            subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as git,
            tarfile.open(fileobj=git.stdout, mode="r|") as archive,
        ):
            archive.extractall(folder, filter="data")
    return {RELEASE: folder, version("wepinn"): ROOT}


def results_in(folder):
    """The training time of the runs in a folder, and the geometric mean of their errors."""
    records = [json.loads(path.read_text()) for path in folder.rglob("metrics.json")]
    errors = [scores["rel_l1"] for record in records for scores in record["metrics"].values()]
    found = {"train_seconds": sum(record["train_seconds"] for record in records) or None}
    return found | {"rel_l1": 100 * gmean(errors) if errors else None}


def commands(tasks, tree, folder):
    for number, (task, arguments) in enumerate(tasks.items()):
        words = arguments.split() if isinstance(arguments, str) else arguments
        run = folder / str(number)
        costs = run_process(["-m", "src.run", *words, *QUIET, f"hydra.run.dir={run}"], tree)
        yield {"task": task, **costs, **results_in(run)}


def sweep(tree, folder):
    """As it is typed, on all the cores."""
    costs = run_process(["-m", "src.run", *SWEEP, f"hydra.sweep.dir={folder}"], tree)
    yield {"task": "The headline sweep", "seconds": costs["seconds"], **results_in(folder)}
    yield {"task": "Its report", **run_process(["-m", "src.report", str(folder)], tree)}


def python(tree, folder):
    run_process(["-c", PYTHON, str(folder)], tree)
    for task, seconds in json.loads((folder / "seconds.json").read_text()).items():
        yield {"task": task, "seconds": seconds}


PARTS = {
    "lines": lambda *place: commands(LINES, *place),
    "planes": lambda *place: commands(PLANES, *place),
    "sweep": sweep,
    "command": lambda *place: commands(COMMANDS, *place),
    "python": python,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="?", default="all", help=f"some of {', '.join(PARTS)}")
    for part in chosen(parser.parse_args().parts, PARTS):
        for name, tree in trees().items():
            run_process(["-m", "src.run", "dry_run=true"], tree)  # so that its bytecode is ready
            with tempfile.TemporaryDirectory() as folder:
                for row in PARTS[part](tree, Path(folder)):
                    print(*TABLE.store([{"part": part, "version": name, **row}]), file=sys.stderr)


if __name__ == "__main__":
    main()

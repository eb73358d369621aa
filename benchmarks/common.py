"""Runs the real command line with a stopwatch, and keeps tables in ``benchmarks/results``."""

import json
import os
import resource
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import pandas as pd
from filelock import FileLock
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from wepinn.cli.job import build_problem, resolve_job
from wepinn.training.arithmetic import cpu_tuning, keep_freed_memory
from wepinn.training.fitting import build_method, fit
from wepinn.training.scoring import scorer_of
from wepinn.training.settings import CONF

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"
IMAGES = ROOT / "docs" / "images"
HYDRA_LOCK = threading.Lock()  # Hydra's state is global
FAMILIES = ["fourier", "trig", "bell", "pwc", "riemann", "sigmoid"]
NINE = ["waves", "steps", "merge", "moving_shock", "fan", "sine", "jam", "stop_and_go", "drift"]


def configure(*overrides):
    """The problem and the resolved config of a command line."""
    with HYDRA_LOCK, initialize_config_dir(str(CONF), version_base="1.3"):
        config = resolve_job(OmegaConf.to_container(compose("config", list(overrides))))
    return build_problem(config), config


def train(command, overrides=()):
    """Solve in this process, on one thread. The cost is that of training alone."""
    problem, config = configure(*command, *overrides, "trainer.threads=1")
    keep_freed_memory()
    with cpu_tuning(threads=1), warnings.catch_warnings(action="ignore"):
        start, typed = time.process_time(), [text.lstrip("+").split("=")[0] for text in overrides]
        method = build_method(problem, config, typed)
        fit(method, config, [])
        seconds, usage = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF)
        cost = {"seconds": seconds, "megabytes": megabytes(usage.ru_maxrss)}
        return scorer_of(method).final(method), cost | {"windows": len(method.window_seams) - 1}


def run_process(arguments, tree=ROOT):
    """The times and the memory of Python with these arguments, on the source in ``tree``."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments],
        cwd=tree,
        # With bytecode kept, as it is for a user.
        env={**os.environ, "PYTHONPATH": str(tree / "src"), "PYTHONDONTWRITEBYTECODE": ""},
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This run failed: {' '.join(arguments)}")
    return {
        "seconds": time.perf_counter() - start,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "megabytes": megabytes(usage.ru_maxrss),
    }


def timed_run(*overrides):
    """One run's ``metrics.json``, with its ``folder``, and the whole process's times and memory."""
    folder = ROOT / "outputs" / f"benchmark-{overrides[0].partition('=')[2]}-{time.time_ns()}"
    settings = [f"hydra.run.dir={folder}", "trainer.progress_bar=false", "trainer.threads=1"]
    costs = run_process(["-m", "src.run", *overrides, *settings])
    return {**json.loads((folder / "metrics.json").read_text()), **costs, "folder": folder}


def chosen(text, names):
    """The names that a script's argument picks: ``all``, ``a,b,...``, or none if it is left out."""
    picked = list(names) if text == "all" else text.split(",") if text else []
    if unknown := [name for name in picked if name not in names]:
        sys.exit(f"There is no {', '.join(unknown)}. Give all, or some of {', '.join(names)}.")
    return picked


def megabytes(max_rss):
    return max_rss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def keep(rows, name):
    """Print a table, and store it as ``results/<name>.csv``."""
    table = pd.DataFrame(rows)
    table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")
    print(table.to_string(index=False, float_format="{:.3g}".format, na_rep="-"), flush=True)
    return table


class Table:
    """``results/<name>.csv``, to which several processes may add rows as they arrive."""

    def __init__(self, name, keys):
        self.path, self.keys = RESULTS / f"{name}.csv", keys

    def read(self):
        if not self.path.exists():
            return pd.DataFrame(columns=self.keys)
        table = pd.read_csv(self.path).astype(dict.fromkeys(self.keys, object))
        return table.fillna(dict.fromkeys(self.keys, ""))

    def store(self, rows):
        """They take the place of any rows with the same keys."""
        (ROOT / "outputs").mkdir(exist_ok=True)
        with FileLock(ROOT / "outputs" / f"{self.path.stem}.lock"):
            table = pd.concat([*([self.read()] if self.path.exists() else []), pd.DataFrame(rows)])
            table = table.drop_duplicates(self.keys, keep="last")
            table = table.sort_values(self.keys[:-1], kind="stable")
            table.to_csv(self.path, index=False, float_format="%.4g")
        return rows

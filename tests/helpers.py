import json
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager
from copy import deepcopy
from functools import cache
from pathlib import Path
from unittest.mock import patch

import torch
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import wepinn
from wepinn.cli.job import build_problem, resolve_job, run_job
from wepinn.cli.request import Request
from wepinn.marching.controller import Controller
from wepinn.marching.estimate import estimate_error
from wepinn.problems.domain import cell_centres
from wepinn.recipe import Recipe
from wepinn.scaling.window import Window, WindowSpec
from wepinn.training.fitting import assemble
from wepinn.training.monitors import ScoreLogger
from wepinn.training.settings import CONF, compose_training, resolve
from wepinn.training.targets import locate
from wepinn.weakform.sharding import Shard

ROOT = Path(__file__).parents[1]
METHODS = ["wepinn", "wepinn_no_entropy", "diffpinn", "vpinn", "wpinn"]
QUICK = ["recipe=smoke", "logger=csv", "trainer.progress_bar=false"]


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def riemann(law, left, right, t_end, at=0.5, **options):
    return wepinn.Problem(law, wepinn.Steps([at], [left, right]), t_end=t_end, **options)


def standing_window(problem):
    """The whole problem in a box that does not follow its waves."""
    return Window(problem, WindowSpec(0, problem.domain.t_end, follow_waves=False))


def grid_of(problem, times=5, cells=200):
    t = torch.linspace(0, problem.domain.t_end, times, dtype=torch.float64)
    return t, [cell_centres(interval, cells) for interval in problem.intervals]


def method_for(problem, method="wepinn", shard=None, **settings):
    """A method in double precision. ``basis__degree=4`` stands for ``basis.degree=4``."""
    overrides = {key.replace("__", "."): value for key, value in settings.items()}
    composed = compose_training({"recipe": "smoke", "method": method, **overrides})
    kind = locate(composed.method._target_, wepinn.Method)
    recipe = Recipe.from_config(resolve(composed, problem.law, False, kind), overrides)
    return assemble(kind, problem, recipe, shard or Shard()).double()


def plan_for(problem, **typed):
    config = resolve(compose_training(typed), problem.law, False, wepinn.WEPINN)
    return Controller(problem, Recipe.from_config(config, typed)).plan


def planned_work(problem, **typed):
    """Steps times points, without a finish."""
    dimension, plan = problem.law.dimension, plan_for(problem, finish="none", **typed)
    return sum(spec.steps * spec.rows * spec.cells**dimension for spec in plan)


def loss_at(method, step):
    """The loss as training has it, once the run has come to ``step``."""
    method.marcher.move_to(step)
    return method.loss(step)


@cache
def composed_once(overrides):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        return OmegaConf.to_container(compose("config", list(overrides), return_hydra_config=True))


def request_for(folder, *overrides):
    composed = deepcopy(composed_once(overrides))
    choices = composed.pop("hydra")["runtime"]["choices"]
    typed = dict(override.lstrip("+").partition("=")[::2] for override in overrides)
    return Request(folder, composed, choices, typed, hydra_yaml="")


def config_for(*overrides):
    return resolve_job(request_for(None, *overrides).config)


def problem_for(*overrides):
    return build_problem(config_for(*overrides))


def job(folder, *overrides):
    """One quick job, in this process."""
    folder.mkdir(parents=True, exist_ok=True)
    return run_job(request_for(folder, *QUICK, *overrides))


def own_module(folder, name, source, monkeypatch):
    """A user's file in the working folder, imported afresh as by a new process."""
    (folder / f"{name}.py").write_text(textwrap.dedent(source))
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    sys.modules.pop(name, None)


@contextmanager
def interrupted_at(step, *numbers):
    """Meanwhile, a run gets these signals, or else SIGTERM, when it has done ``step`` steps."""
    log_scores = ScoreLogger.on_train_batch_end

    def interrupt(self, trainer, *arguments):
        log_scores(self, trainer, *arguments)
        if trainer.global_step == step:
            for number in numbers or [signal.SIGTERM]:
                signal.raise_signal(number)

    with patch.object(ScoreLogger, "on_train_batch_end", interrupt):
        yield


def start(*arguments, module="src.run", **options):
    """The real command line."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(command, text=True, **{"cwd": ROOT, **streams, **options})


def run(*arguments, expect=0, **options):
    process = start(*arguments, **options)
    output = process.communicate(timeout=400)[0]
    assert process.returncode == expect, output
    return output


def wait_for(path, process):
    deadline = time.monotonic() + 200
    while not path.exists():
        assert process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.02)


def record(folder):
    return json.loads((folder / "metrics.json").read_text())


def offline_runs(folder):
    """What each offline W&B run in a job's folder holds: its id, name, group, config and keys."""
    import struct

    from wandb.proto.wandb_internal_pb2 import Record

    runs = []
    for path in sorted(folder.glob("wandb/offline-run-*/*.wandb")):
        # A LevelDB log: 32 KiB blocks of chunks with 7-byte headers, after a 7-byte file header.
        data, at, pending, found = path.read_bytes(), 7, b"", {"keys": set(), "exit": None}
        found["steps"] = []
        while at + 7 <= len(data):
            if (room := -at % 32768) and room < 7:
                at += room
                continue
            _, length, kind = struct.unpack_from("<IHB", data, at)
            pending, at = pending + data[at + 7 : at + 7 + length], at + 7 + length
            if kind in (1, 4) and at <= len(data):
                entry, pending = Record.FromString(pending), b""
                found["keys"] |= {item.key or item.nested_key[0] for item in entry.history.item}
                row = {i.key or i.nested_key[0]: i.value_json for i in entry.history.item}
                found["steps"] += [json.loads(row["step"])] if "step" in row else []
                if entry.HasField("run"):
                    config = {
                        item.key: json.loads(item.value_json) for item in entry.run.config.update
                    }
                    found.update(id=entry.run.run_id, name=entry.run.display_name, config=config)
                    found["group"] = entry.run.run_group
                if entry.HasField("exit"):
                    found["exit"] = entry.exit.exit_code
        runs.append(found)
    return runs


def diagnose(problem, solution):
    """What the estimate says of a function of points, as a solution's ``diagnostics`` have it."""
    estimate = estimate_error(problem, solution)
    errors = estimate.over_variation.items()
    return estimate.figures | {f"{name}/estimated_variation_l1": error for name, error in errors}

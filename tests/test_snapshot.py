"""Scaffolding for moving code: every case's plan and loss terms stay as they were.

``python tests/test_snapshot.py`` takes the snapshot anew.
"""

import json
import warnings

import lightning
import pytest
import torch
from helpers import ROOT, config_for

from wepinn.experiments.problems import build_problem
from wepinn.training.fitting import build_method
from wepinn.training.settings import CONF
from wepinn.training.solve import companion_of

FILE = ROOT / "tests" / "snapshot.json"
RUNS = [f"case={path.stem}" for path in sorted((CONF / "case").glob("*.yaml"))] + [
    *(f"case={c} method={m}" for c in ("river", "signal") for m in ("vpinn", "wpinn", "diffpinn")),
    "case=sine method=operator",
    "case=merge loss=paper",
    "case=signal sensors=synthetic",
    "case=ring sensors=synthetic learn=[v_max]",
    "case=viscous sensors=synthetic learn=[viscosity]",
    "case=river sensors=synthetic",
]


def observed(run):
    config = config_for(*run.split())
    model = build_method(build_problem(config), config)
    plan = [model.planned_steps, *model.window_seams, model.points_per_step]
    steps = 3 * (len(model.window_seams) - 1) + 3
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    with warnings.catch_warnings(action="ignore"):
        lightning.Trainer(max_steps=steps, log_every_n_steps=1, **quiet).fit(model)
    rows = companion_of(model).rows()
    return {"plan": plan, "first": rows[0], "middle": rows[steps // 2], "last": rows[-1]}


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS)
def test_the_snapshot_holds(run):
    expected = json.loads(FILE.read_text())[run]
    for name, values in observed(run).items():
        assert values == pytest.approx(expected[name], rel=1e-6, abs=0), name


if __name__ == "__main__":
    torch.set_num_threads(1)
    FILE.write_text(json.dumps({run: observed(run) for run in RUNS}, indent=0))

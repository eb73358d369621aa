"""Programs and commands as the manual of 0.3.0 shows them. If one fails, mend the product.

They use only that release's documented names, and no test helpers.
"""

import csv
import json
import logging
import runpy
import shlex
import shutil
import sys
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pytest
import yaml

import wepinn

HERE = Path(__file__).parent
BRIEF = {"recipe": "smoke", "steps": 3, "progress": False}
SMALL = "recipe=smoke trainer.max_steps=3 trainer.evaluations=0 reference.cells=64 logger=csv"
JUMP = "ic=steps ic.breaks=[0.5] domain.t_end=0.2"
NAMES = """Advection BoundaryWarning BuckleyLeverett Burgers Burgers2D CustomLaw DiffPINN
DivergenceError Euler Formulas InputError LWR Method Problem ProfileFile RandomFamily ScalarLaw
ShallowWater Solution Steps SystemLaw VPINN WEPINN WEPINNNoEntropy WPINN solve"""
GROUPS = {
    "pde": "burgers lwr advection buckley_leverett custom euler shallow_water burgers_2d",
    "ic": "fourier trig bell pwc riemann sigmoid sod dam flood disk trig_2d formula steps file",
    "bc": "periodic dirichlet outflow wall",
    "case": "waves oil toro_3",
    "method": "wepinn wepinn_no_entropy diffpinn vpinn wpinn",
    "basis": "trig chebyshev legendre",
    "recipe": "fast accurate paper smoke",
    "network": "branching residual",
    "optimizer": "soap adam",
    "loss": "tuned paper",
    "quadrature": "cells trapezoid",
    "weighting": "damped paper squared",
    "entropy": "bumps paper",
    "trainer": "auto cpu gpu ddp",
    "reference": "auto finite_volume lax_friedrichs none",
    "logger": "wandb csv",
    "size": "laptop paper",
    "hydra/launcher": "parallel slurm",
    "experiment": "dirichlet_table periodic_table sod burgers_2d degree_ablation basis_ablation "
    "entropy_ablation snapshots",
}


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch):
    shutil.copytree(HERE / "program", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for module in ("my_law", "my_system", "my_method"):
        sys.modules.pop(module, None)


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs ``python -m src.run LINE`` in this process, and returns what it printed."""
    for setting in ("handlers", "propagate"):  # the command changes these
        log = logging.getLogger("wepinn")
        monkeypatch.setattr(log, setting, getattr(log, setting))

    def run(line, module="src.run"):
        monkeypatch.setattr(sys, "argv", ["wepinn", *shlex.split(line)])
        runpy.run_module(module, run_name="__main__")
        return capsys.readouterr().out

    return run


def test_every_name_is_still_public():
    assert set(NAMES.split()) <= set(wepinn.__all__)


def test_solving_plotting_saving_and_loading():
    problem = wepinn.Problem(
        wepinn.LWR(), "0.3 + 0.4*exp(-x**2)", x=(-5, 5), t_end=4, boundary="outflow"
    )
    settings = {"basis.degree": 16, "optimizer": "adam", "reference.cells": 64}
    solution = wepinn.solve(problem, method="vpinn", seed=1, settings=settings, **BRIEF)
    density = solution(t=2.0, x=[-1.0, 0.0, 1.0])
    solution.plot("jam.png")
    solution.save("jam.npz")
    loaded = wepinn.Solution.load("jam.npz")
    assert (density.shape, loaded.u.shape) == ((3, 1), (101, 256, 1))
    np.testing.assert_array_equal(loaded(t=2.0, x=[-1.0, 0.0, 1.0]), density)
    assert {"rel_l1", "rel_l2", "s_rate", "s_acc"} <= set(loaded.metrics["u"])
    assert solution.failed_checks and solution.diagnostics["weak_residual"] > 0
    assert Path("jam.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(wepinn.InputError):
        wepinn.Problem(wepinn.Burgers(), "sin(x")


def test_laws_and_data_take_the_same_arguments():
    jump = wepinn.Steps(breaks=[0.5], states=[[1, 0, 1], [0.125, 0, 0.1]])
    wepinn.Problem(law=wepinn.Euler(gamma=1.4), initial=jump, t_end=0.2, boundary="wall")
    wepinn.Problem(wepinn.ShallowWater(gravity=1), ["1 + x", "0"], boundary="dirichlet")
    wepinn.Problem(wepinn.LWR(v_max=1, rho_max=160), wepinn.ProfileFile("road.csv", decimal="."))
    wepinn.Problem(wepinn.Advection(speed=2), lambda x: np.sin(2 * np.pi * x))
    wepinn.Problem(wepinn.BuckleyLeverett(viscosity_ratio=1), wepinn.RandomFamily("pwc", seed=3))
    wepinn.Problem(wepinn.CustomLaw(flux="u**3"), wepinn.Formulas("x"))
    wepinn.Problem(wepinn.Burgers2D(), "x*y", x=(0, 1), y=(0, 2), boundary="periodic")


def test_an_own_law_with_an_own_method_that_takes_an_argument():
    from my_law import Greenberg
    from my_method import Weighted

    problem = wepinn.Problem(Greenberg(speed=0.5), wepinn.RandomFamily("bell"))
    light, heavy = (
        wepinn.solve(problem, Weighted, settings={"method.weight": w, "reference": "none"}, **BRIEF)
        for w in (0.0, 100.0)
    )
    assert np.isfinite(heavy.u).all()
    assert not np.allclose(light.u, heavy.u)


def test_an_own_system():
    from my_system import PSystem

    problem = wepinn.Problem(PSystem(), wepinn.Steps([0.5], [[1, 0], [2, 0]]), t_end=0.3)
    solution = wepinn.solve(problem, settings={"reference.cells": 64}, **BRIEF)
    assert (solution.names, list(solution.metrics)) == (("v", "u"), ["v", "u"])
    np.testing.assert_allclose(solution.reference[0, [0, -1]], [[1, 0], [2, 0]])


@pytest.mark.parametrize(
    ("line", "first_state"),
    [
        ("""ic=formula 'ic.formula="-sin(pi*x)"' bc=periodic domain.x=[-1,1]""", [0]),
        pytest.param(
            f"pde=euler {JUMP} ic.states=[[1,0,1],[0.125,0,0.1]]", [1, 0, 1], marks=pytest.mark.slow
        ),
        pytest.param(
            """pde=shallow_water ic=formula 'ic.formula=["1+0.5*exp(-50*x**2)","0"]' bc=wall """
            "domain.t_end=0.3",
            [1.5, 0],
            marks=pytest.mark.slow,
        ),
        (f"""pde=custom 'pde.flux="u**3"' {JUMP} ic.states=[1,-0.5]""", [1]),
        ("pde=lwr pde.v_max=100 pde.rho_max=160 ic=file ic.path=road.csv domain.t_end=0.05", [30]),
        (
            "pde._target_=my_law.Greenberg +pde.speed=0.5 method._target_=my_method.Weighted "
            "+method.weight=2 ic=formula ic.formula=0.5+0.1*sin(2*pi*x)",
            [0.5],
        ),
        (f"pde._target_=my_system.PSystem {JUMP} ic.states=[[1,0],[2,0]]", [1, 0]),
    ],
    ids=["formula", "gas", "walls", "flux", "file", "own law and method", "own system"],
)
@pytest.mark.usefixtures("undrawn")
def test_a_command_leaves_its_run_folder(command, line, first_state):
    command(f"{line} {SMALL} hydra.run.dir=run")
    record, arrays = json.loads(Path("run/metrics.json").read_text()), np.load("run/solution.npz")
    assert (record["status"], record["steps"]) == ("finished", 3)
    assert {"train_seconds", "metrics", "diagnostics", "failed_checks", "labels"} <= set(record)
    assert {"t", "x", "names", "u", "model", "format_version"} <= set(arrays)
    np.testing.assert_allclose(arrays["reference"][0, 0], first_state, atol=0.05)
    for name in ("last.ckpt", "history.csv", "run.log", ".hydra/config.yaml"):
        assert Path("run", name).stat().st_size
    assert Path("run/solution.png").exists()


@pytest.mark.slow
def test_a_sweep_and_its_report(command):
    command(f"-m pde=burgers,lwr method=vpinn basis.degree=4 {SMALL} hydra.sweep.dir=sweep")
    command("sweep -o again", "src.report")
    for folder in map(Path, ("sweep", "again")):
        rows = csv.DictReader((folder / "results.csv").read_text().splitlines())
        found = [(row["pde"], row["basis.degree"], row["status"]) for row in rows]
        assert found == [("burgers", "4", "finished"), ("lwr", "4", "finished")]
        assert all(
            (folder / name).exists() for name in ("results.md", "results.tex", "report.html")
        )


def test_every_option_of_every_group_can_be_chosen(command):
    columns = [[f"{group}={name}" for name in names.split()] for group, names in GROUPS.items()]
    for choices in zip_longest(*columns, fillvalue=""):
        assert "seed: 0" in command(" ".join(choices) + " --cfg job")


@pytest.mark.parametrize(
    ("groups", "settings"),
    [
        ("", "seed=2 ic.seed=3 domain.x=[1,2] domain.y=[2,3] domain.t_end=4 basis.degree=5"),
        ("", "basis.projection=fft grid.t=8 grid.x=16 grid.follow_waves=false network.width=3"),
        ("", "network.depth=2 network.branches=2 optimizer.lr=0.5 optimizer.betas=[0.5,0.6]"),
        ("", "weighting.damping=3 entropy.weight=2 loss.pointwise=1 reference.cells=32"),
        ("", "trainer.devices=2 trainer.threads=2 trainer.checkpoint_seconds=1"),
        ("", "trainer.progress_bar=false logger.project=p logger.entity=e logger.mode=offline"),
        ("method=wpinn", "method.form=kruzhkov method.adversary_steps=2 method.reset_every=9"),
        ("pde=advection", "pde.speed=2 logger.tags=[a,b] optimizer.schedule=cosine"),
        ("pde=buckley_leverett", "pde.viscosity_ratio=2"),
        ("pde=euler", "pde.gamma=2"),
        ("pde=shallow_water ic=file", "pde.gravity=2 ic.path=a.csv ic.decimal=."),
    ],
)
def test_every_key_can_be_set(command, groups, settings):
    config = yaml.safe_load(command(f"{groups} {settings} --cfg job --resolve"))
    for setting in settings.split():
        key, value = setting.split("=")
        group, _, name = key.partition(".")
        assert (config[group][name] if name else config[group]) == yaml.safe_load(value)

import subprocess
import sys

import pytest
from helpers import METHODS, composed_once, config_for, problem_for

import wepinn
from wepinn.training.settings import CONF, compose_training, resolve
from wepinn.training.targets import locate


def options(group):
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


@pytest.mark.parametrize(
    ("overrides", "boundary", "t_end"),
    [
        ([], "periodic", 1),
        (["ic=riemann"], "dirichlet", 1),
        (["ic=riemann", "bc=outflow"], "outflow", 1),
        (["pde=euler"], "dirichlet", 0.2),
        (["bc=wall", "pde=euler", "domain.t_end=0.5"], "wall", 0.5),
        (["pde=euler", "ic=formula", "ic.formula=[1,0,1]"], "periodic", 1),
        (["pde=shallow_water"], "dirichlet", 0.08),
        (["pde=buckley_leverett"], "dirichlet", 0.5),
        (["pde=burgers_2d", "ic=trig_2d"], "periodic", 1),
        (["case=dam", "bc=outflow"], "outflow", 6),
    ],
)
def test_a_law_brings_its_data_and_data_their_boundary_unless_the_user_says(
    overrides, boundary, t_end
):
    problem = problem_for(*overrides)
    assert (problem.boundary, problem.domain.t_end) == (boundary, t_end)


@pytest.mark.parametrize("recipe", options("recipe"))
@pytest.mark.parametrize(
    ("law", "extra"),
    [
        ("burgers", {"method": "wpinn", "trainer": "cpu"}),
        ("euler", {"loss": "paper", "entropy": "bumps", "basis.degree": 8}),
        ("burgers_2d", {"network": "branching", "optimizer": "soap", "loss": "tuned"}),
    ],
)
def test_python_and_the_command_line_read_the_same_settings(recipe, law, extra):
    overrides = {"recipe": recipe, **extra}
    typed = [f"pde={law}", *(f"{key}={value}" for key, value in overrides.items())]
    from_hydra = config_for(*typed)
    plain = resolve(
        compose_training(overrides),
        problem_for(*typed).law,
        False,
        locate(compose_training(overrides).method._target_),
    )
    assert plain == {key: from_hydra[key] for key in plain}


def test_one_override_gives_the_papers_loss_with_the_small_network():
    paper, mixed, default = config_for("recipe=paper"), config_for("loss=paper"), config_for()
    assert all(mixed[group] == paper[group] for group in ("loss", "weighting", "entropy"))
    assert (mixed["grid"]["quadrature"], mixed["network"]) == ("trapezoid", default["network"])


def test_one_override_gives_the_papers_full_size():
    config = config_for("size=paper")
    assert (config["size"]["table_samples"], config["trainer"]["max_steps"]) == (30, 30_000)


def test_every_method_gets_the_same_network_grid_optimiser_and_steps():
    configs = [{**config_for(f"method={name}"), "method": None} for name in METHODS]
    for config in configs:  # a baseline's own search sets this, which test_results.py checks
        del config["optimizer"]["lr"]
    assert all(config == configs[0] for config in configs)


def test_the_command_starts_without_torch_or_pydantic():
    check = "import sys, wepinn.cli.main; assert not {'torch', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_every_public_name_loads():
    assert all(getattr(wepinn, name).__name__ == name for name in wepinn.__all__)


NAMES = [*options("case"), *(f"v1/{name}" for name in options("problem/v1"))]


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=() if n in ("river", "v1/gate") else pytest.mark.slow) for n in NAMES],
)
def test_a_named_problem_is_the_command_lines(name, monkeypatch):
    config = config_for(f"+problem={name}" if "/" in name else f"case={name}")
    monkeypatch.setattr("wepinn.training.problems.build_problem", lambda settings: settings)
    named = wepinn.Problem.named(name)
    assert all(named[group] == config[group] for group in ("pde", "ic", "bc", "domain"))


def test_solve_takes_a_name_and_suggests_one_for_a_typo():
    assert repr(wepinn.build("sod").user_problem) == repr(problem_for("case=sod"))
    with pytest.raises(wepinn.InputError, match="Did you mean v1/tube"):
        wepinn.solve("v1/tub")


@pytest.mark.parametrize(
    "settings",
    [{"pde.gamma": 2}, {"logger": "csv"}, {"grid.z": 1}, {"grid": {"z": 1}}, {"seed.x": 1}],
)
def test_python_refuses_a_key_that_training_does_not_read(settings):
    with pytest.raises(wepinn.InputError, match=next(iter(settings)).split(".")[0]):
        wepinn.build("sine", settings=settings)


def test_an_experiment_may_choose_its_own_launcher_and_sweeper(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "mine.yaml").write_text(
        "# @package _global_\n"
        "defaults:\n  - override /hydra/launcher: basic\n  - override /hydra/sweeper: basic\n"
    )

    def chosen(*typed):
        choices = composed_once((f"hydra.searchpath=[{tmp_path}]", *typed))["hydra"]["runtime"]
        return [choices["choices"][f"hydra/{name}"] for name in ("launcher", "sweeper")]

    assert (chosen(), chosen("experiment=mine")) == (["parallel", "quick"], ["basic", "basic"])

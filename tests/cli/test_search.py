"""Searches, by Optuna and by a W&B Sweeps agent."""

import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import optuna
import pandas as pd
import pytest
import yaml
from helpers import QUICK, ROOT, config_for, job, record, run
from wandb_server import Server

from wepinn.cli.overrides import as_overrides
from wepinn.cli.request import Outcome

EXAMPLES = ROOT / "examples" / "search"
SEARCH = ["-m", "hydra/sweeper=optuna", "hydra.sweep.dir=out", "optimizer.lr=interval(0.1,0.9)"]
DIVERGED = Outcome("failed", "Training diverged", 1, diverged=True)


@pytest.fixture
def trials(stand_in):
    """Has a function of the rate stand for training, and returns the rates that are tried."""
    optuna.logging.disable_default_handler()  # it would keep an earlier test's captured stream

    def judged_by(outcome_at):
        rates = []

        def train(job):
            rates.append(job.request.config["optimizer"]["lr"])
            return outcome_at(rates[-1])

        stand_in(train)
        return rates

    return judged_by


@pytest.mark.usefixtures("undrawn")
def test_a_job_returns_its_metrics_and_so_does_a_skipped_one(tmp_path):
    outcome = job(tmp_path, "pde=shallow_water", "optimized_metric=[rel_l1,h/rel_l2,loss/total]")
    metrics = record(tmp_path)["metrics"]
    mean = sum(scores["rel_l1"] for scores in metrics.values()) / 2
    loss = pd.read_csv(tmp_path / "history.csv")["loss/total"].iloc[-1]
    assert outcome.scores == pytest.approx([mean, metrics["h"]["rel_l2"], loss])
    again = job(tmp_path, "pde=shallow_water", "optimized_metric=weak_residual")
    assert again.scores == [record(tmp_path)["diagnostics"]["weak_residual"]]
    assert "optimized_metric" not in record(tmp_path)["labels"]


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        (["optimized_metric=rel_l3"], "Did you mean rel_l"),
        (["optimized_metric=rel_l1", "reference=none"], "Scores need a reference"),
        (["optimized_metric=3"], "must be a name"),
    ],
)
def test_a_metric_that_the_run_lacks_is_refused_before_training(tmp_path, typed, advice):
    outcome = job(tmp_path, "case=moving_shock", *typed)
    assert (outcome.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert advice in outcome.reason


@pytest.mark.parametrize(("direction", "best"), [("minimize", min), ("maximize", max)])
def test_a_diverged_trial_neither_ends_the_search_nor_wins_it(command, trials, direction, best):
    rates = trials(lambda rate: DIVERGED if rate > 0.6 else Outcome("finished", scores=[rate]))
    settings = [f"hydra.sweeper.direction={direction}", "hydra.sweeper.n_trials=4"]
    status, output = command(*SEARCH, "optimized_metric=rel_l1", *settings)
    sound = [rate for rate in rates if rate <= 0.6]
    assert (status, len(rates), 1 < len(sound) < 4) == (0, 4, True), output
    found = yaml.safe_load(Path("out/optimization_results.yaml").read_text())
    assert found["best_params"] == {"optimizer.lr": best(sound)}
    assert f"Best trial: #{rates.index(best(sound))} " in output


def test_a_search_without_any_value_fails(command, trials):
    trials(lambda _: DIVERGED)
    status, output = command(*SEARCH, "optimized_metric=rel_l1", "hydra.sweeper.n_trials=1")
    assert (status, "no trial gave a value" in output) == (1, True)


def test_ctrl_c_ends_a_search_and_the_same_command_tries_the_same_again(command, trials):
    def interrupt(_):
        signal.raise_signal(signal.SIGINT)
        return Outcome("interrupted", "stopped by SIGINT", 130)

    rates = trials(interrupt)
    for _ in range(2):
        status, output = command(*SEARCH, "optimized_metric=rel_l1")
        assert (status, "2 of 2 jobs did not finish" in output) == (130, True), output
        assert "Traceback" not in output
    assert rates == [rates[0]] * 2


@pytest.mark.parametrize(
    ("typed", "advice"),
    [([], "Add optimized_metric=rel_l1"), (["optimized_metric=[rel_l1,steps]"], "one direction")],
)
def test_a_search_needs_one_metric_for_each_direction(command, typed, advice):
    status, output = command(*SEARCH, *typed)
    assert (status, advice in output, Path("out").exists()) == (2, True, False)


@pytest.mark.slow
@pytest.mark.parametrize("second", ["minimize", "maximize"])
def test_a_search_with_two_goals_outlasts_diverged_trials(command, trials, second):
    rates = trials(lambda r: DIVERGED if r > 0.3 else Outcome("finished", scores=[r, 1 - r * r]))
    settings = [
        *("optimized_metric=[rel_l1,steps]", f"hydra.sweeper.direction=[minimize,{second}]"),
        *("hydra.sweeper.sampler.n_startup_trials=3", "hydra.sweeper.n_trials=24"),
    ]
    status, output = command(*SEARCH, *settings)
    assert (status, len(rates), min(rates) <= 0.3 < max(rates)) == (0, 24, True), output
    front = yaml.safe_load(Path("out/optimization_results.yaml").read_text())["solutions"]
    assert all(solution["params"]["optimizer.lr"] <= 0.3 for solution in front)


@pytest.mark.slow
def test_two_metrics_give_the_trials_that_none_beats_in_both(command, trials):
    rates = trials(lambda rate: Outcome("finished", scores=[rate, abs(rate - 0.6)]))
    settings = [
        *("optimized_metric=[rel_l1,steps]", "hydra.sweeper.direction=[minimize,minimize]"),
        *("hydra/sweeper/sampler=random", "hydra.sweeper.n_trials=6"),
        *("hydra.sweeper.storage=sqlite:///study.db", "hydra.sweeper.sampler.seed=0"),
    ]
    status, output = command(*SEARCH, *settings)
    front = yaml.safe_load(Path("out/optimization_results.yaml").read_text())["solutions"]
    assert (status, 1 < len(front) < 6, output.count("Best trial")) == (0, True, len(front))
    for solution in front:
        assert f"Best trial: #{rates.index(solution['params']['optimizer.lr'])} " in output


@pytest.mark.slow
def test_the_optuna_example_outlasts_a_real_divergence_and_resumes(tmp_path):
    example = ["--config-dir", EXAMPLES, "experiment=optuna", *QUICK, f"hydra.sweep.dir={tmp_path}"]
    example += ["hydra.sweeper.n_trials=3", "optimizer.lr=choice(0.01,1e30)"]
    example += ["hydra.sweeper.sampler.seed=3"]
    output = run(*example)
    rows = pd.read_csv(tmp_path / "results.csv")
    assert set(rows["status"]) == {"finished", "failed"}, output
    assert "diverged" in output
    found = yaml.safe_load((tmp_path / "optimization_results.yaml").read_text())
    assert found["best_value"] == pytest.approx(rows["rel_l1"].min())
    assert run(*example).count("Skipped") == (rows["status"] == "finished").sum()


@pytest.mark.parametrize(
    ("parameters", "key", "value"),
    [
        ({"optimizer.lr": 1e-05}, ("optimizer", "lr"), 1e-5),
        ({"optimizer": {"lr": 0.5}}, ("optimizer", "lr"), 0.5),
        ({"grid.follow_waves": False}, ("grid", "follow_waves"), False),
        ({"logger.entity": None}, ("logger", "entity"), None),
        ({"logger.tags": ["a, b", "it's", None]}, ("logger", "tags"), ["a, b", "it's", None]),
        ({"pde": "lwr", "+pde.note": "x"}, ("pde", "v_max"), 1),
    ],
)
@pytest.mark.slow
def test_what_an_agent_passes_arrives_as_it_was_meant(parameters, key, value):
    from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

    flags = create_sweep_command_args({"args": {k: {"value": v} for k, v in parameters.items()}})
    config = config_for(*(override for flag in flags["args"] for override in as_overrides(flag)))
    assert config[key[0]][key[1]] == value


@pytest.mark.parametrize("flag", ["--cfg=job", "--config-dir=a", "--pack=b", "--info=all", "-m"])
def test_hydras_own_options_are_left_alone(flag):
    assert as_overrides(flag) == [flag]


@pytest.mark.slow
def test_a_real_agent_runs_the_sweep_file_and_takes_divergence_for_a_result(tmp_path):
    sweep_file = (EXAMPLES / "wandb.yaml").read_text()
    described = yaml.safe_load(sweep_file)
    chosen = {
        name: space.get("value") or space.get("min") or space["values"][0]
        for name, space in described["parameters"].items()
    }
    chosen |= {"recipe": "smoke"}
    with Server() as server:
        server.sweep = sweep_file
        server.trials = {"bad": chosen | {"optimizer.lr": 1e30}, "good": chosen}
        variables = {
            "WANDB_BASE_URL": server.url,
            "WANDB_API_KEY": "0" * 40,
            "WANDB_AGENT_MAX_INITIAL_FAILURES": "1",
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "PYTHONPATH": str(ROOT / "src"),
        }
        agent = [sys.executable, "-m", "wandb", "agent", "--count", "2", "lab/wepinn/abc"]
        subprocess.run(agent, cwd=tmp_path, env=os.environ | variables, check=True, timeout=400)
        server.shutdown()
    assert {name: run["exit"] for name, run in server.runs.items()} == {"bad": 1, "good": 0}
    assert math.isfinite(server.rows("good")[-1][described["metric"]["name"]])
    assert json.loads(server.runs["good"]["config"])["settings"]["value"]["network"]["width"] == 16
    assert {path.read_text() for path in tmp_path.glob("outputs/*/wandb_id.txt")} == {"bad", "good"}

"""Whose folder it is, and how a run goes on in it."""

import errno
import logging
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import interrupted_at, job, own_module, record, request_for
from omegaconf import OmegaConf

import wepinn
from wepinn.cli.job import run_job
from wepinn.cli.request import Outcome

RELEASED = Path(__file__).parent / "released"
LAW = """
    import wepinn
    from my_constants import SPEED

    class Mine(wepinn.ScalarLaw):
        def flux(self, state, axis):
            return SPEED * state**2
"""


@pytest.fixture(autouse=True)
def with_news(caplog):
    caplog.set_level(logging.INFO, "wepinn")


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    job(folder, "case=moving_shock", "trainer.max_steps=60")
    return folder


def history(folder):
    return pd.read_csv(folder / "history.csv", index_col="step")


def released(name, tmp_path, monkeypatch, version=1):
    """A copy of a folder that the release left, and its command."""
    shutil.copytree(RELEASED / str(version), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    typed = OmegaConf.load(tmp_path / name / ".hydra" / "overrides.yaml")
    return tmp_path / name, [f"+{text}" if text.startswith("note") else text for text in typed]


def with_other_defaults(folder, command, monkeypatch):
    """The job as a release with a higher default entropy weight would run it."""
    from wepinn.cli import request as module

    request, defaults = request_for(folder, *command), module.default_settings
    request.config["entropy"]["weight"] = 77

    def later(choices):
        return defaults(choices) | {"entropy": request.config["entropy"]}

    monkeypatch.setattr(module, "default_settings", later)
    return run_job(request)


@pytest.mark.parametrize(
    "name", ["interrupted_shock", pytest.param("interrupted_file", marks=pytest.mark.slow)]
)
@pytest.mark.usefixtures("undrawn")
def test_a_run_that_the_release_left_carries_on_from_its_weights(
    name, tmp_path, monkeypatch, caplog
):
    folder, command = released(name, tmp_path, monkeypatch)
    before = wepinn.Solution.load(folder / "last.ckpt").u
    assert job(folder, *command, "seed=1").status == "refused"
    assert with_other_defaults(folder, command, monkeypatch) == Outcome("finished")
    assert "from the weights" in caplog.text
    assert "recipe has changed" in caplog.text
    assert record(folder)["steps"] == 70
    assert {1, 50, 70} <= set(history(folder).index)
    after = wepinn.Solution.load(folder).u
    assert 0 < abs(after - before).mean() < 0.1 * before.std()


@pytest.mark.parametrize(
    ("name", "version"),
    [
        pytest.param("interrupted_river", 2, marks=pytest.mark.slow),
        pytest.param("interrupted_sensors", 2, marks=pytest.mark.slow),
        ("interrupted_road", 3),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_a_released_run_goes_on_in_its_second_window(name, version, tmp_path, monkeypatch, caplog):
    folder, command = released(name, tmp_path, monkeypatch, version)
    before = wepinn.Solution.load(folder / "last.ckpt").u
    assert job(folder, *command) == Outcome("finished")
    assert "Resuming from" in caplog.text
    assert (record(folder)["steps"], history(folder).index[0]) == (12, 1)
    after = wepinn.Solution.load(folder).u
    assert 0 < abs(after - before).mean() < 0.1 * before.std()


@pytest.mark.usefixtures("undrawn")
def test_the_release_s_folder_still_knows_its_recipe(tmp_path, monkeypatch):
    folder, command = released("interrupted_file", tmp_path, monkeypatch)
    assert "recipe is 'smoke' there" in job(folder, *command, "recipe=accurate").reason


def test_a_folder_that_the_release_finished_is_skipped(tmp_path, monkeypatch, caplog):
    folder, command = released("finished", tmp_path, monkeypatch)
    before = (folder / "solution.npz").read_bytes()
    assert with_other_defaults(folder, command, monkeypatch).status == "finished"
    assert "Skipped" in caplog.text
    assert "entropy.weight=50" in caplog.text
    assert (folder / "solution.npz").read_bytes() == before


@pytest.mark.usefixtures("undrawn")
def test_a_new_revision_of_the_recipe_is_not_resumed_as_if_nothing_had_changed(
    tmp_path, monkeypatch, caplog
):
    with interrupted_at(4):
        job(tmp_path)
    monkeypatch.setattr("wepinn.recipe.REVISION", -1)
    with interrupted_at(7):
        job(tmp_path)
    assert caplog.text.count("recipe has changed") == 1
    assert job(tmp_path).status == "finished"
    assert caplog.text.count("recipe has changed") == 1


@pytest.mark.usefixtures("undrawn")
def test_more_steps_train_a_finished_run_on_and_fewer_are_refused(trained, tmp_path):
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    assert job(tmp_path, "case=moving_shock", "trainer.max_steps=50").status == "refused"
    assert job(tmp_path, "case=moving_shock", "trainer.max_steps=1.5e2").status == "finished"
    assert record(tmp_path)["steps"] == 150
    errors = [record(folder)["metrics"]["u"]["rel_l1"] for folder in (trained, tmp_path)]
    assert errors[1] < errors[0]
    losses = [history(folder).loc[[1, 50, 60], "loss/total"] for folder in (trained, tmp_path)]
    assert losses[0].equals(losses[1])
    assert list(wepinn.Solution.load(tmp_path).history["step"]) == [1, 50, 60, 100, 150]


@pytest.mark.usefixtures("undrawn")
def test_init_from_starts_where_another_run_ended(trained, tmp_path):
    job(tmp_path / "warm", "case=moving_shock", f"init_from={trained}", "optimizer.lr=1e-12")
    warm, source = map(wepinn.Solution.load, (tmp_path / "warm", trained))
    np.testing.assert_allclose(warm.u, source.u, atol=1e-4)
    assert "There is no file" in job(tmp_path / "typo", "init_from=absent").reason
    assert "solve for u" in job(tmp_path / "gas", "pde=euler", f"init_from={trained}").reason


def test_damaged_results_are_made_again_without_training(trained, tmp_path, caplog):
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    for name in ("solution.npz", "solution.png"):
        (tmp_path / name).write_bytes((trained / name).read_bytes()[:5000])
    assert job(tmp_path, "case=moving_shock", "trainer.max_steps=60").status == "finished"
    assert caplog.text.count("has been made again") == 2
    restored, original = map(wepinn.Solution.load, (tmp_path, trained))
    np.testing.assert_array_equal(restored.u, original.u)
    assert (restored.metrics, restored.diagnostics) == (original.metrics, original.diagnostics)
    assert (tmp_path / "solution.png").read_bytes() == (trained / "solution.png").read_bytes()


@pytest.mark.usefixtures("undrawn")
def test_an_edited_law_is_another_run_but_a_new_comment_is_not(tmp_path, monkeypatch):
    def run_with(law, speed):
        own_module(tmp_path, "my_constants", f"SPEED = {speed}", monkeypatch)
        own_module(tmp_path, "my_flux", law, monkeypatch)
        return job(tmp_path / "run", "pde._target_=my_flux.Mine", "reference=none")

    assert run_with(LAW, 0.5).status == "finished"
    assert run_with(LAW + "    # Burgers' law", 0.5).status == "finished"
    assert "my_flux has been edited" in run_with(LAW.replace("**2", "**3"), 0.5).reason
    assert "my_constants has been edited" in run_with(LAW, 0.6).reason


@pytest.mark.usefixtures("undrawn")
def test_a_file_counts_by_its_content_under_any_path_key(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"a": "1", "moved": "1", "other": "2"}.items():
        (tmp_path / name).write_text(text)
    outcomes = [job(tmp_path / "run", f"+extra.path={n}") for n in ("a", "moved", "other")]
    assert [outcome.status for outcome in outcomes] == ["finished", "finished", "refused"]


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_a_full_disk_gets_one_line_and_the_run_goes_on_later(tmp_path, monkeypatch, caplog):
    save = torch.save

    def fill_disk(*arguments):
        save(*arguments)
        monkeypatch.setattr(os, "fsync", no_space)

    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with interrupted_at(4):
        job(tmp_path)
    monkeypatch.setattr(torch, "save", fill_disk)
    outcome = job(tmp_path)
    assert (outcome.exit_code, "Free some space" in outcome.reason) == (1, True)
    assert "Traceback" not in caplog.text
    monkeypatch.undo()
    assert job(tmp_path).status == "finished"


@pytest.mark.filterwarnings("ignore:Do not trust")
def test_weights_from_a_release_with_another_default_width_still_start_a_run():
    problem = wepinn.Problem(wepinn.Burgers(), "sin(2*pi*x)", t_end=0.1)
    narrow = wepinn.solve(problem, recipe="smoke", settings={"network.width": 8}, progress=False)
    model = wepinn.build(problem, init_from=narrow)
    assert wepinn.evaluate(model).u == pytest.approx(narrow.u, abs=1e-5)
    with pytest.raises(wepinn.InputError, match="do not fit this network"):
        wepinn.build(problem, init_from=narrow, settings={"network.width": 12})


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_a_lost_solution_of_sensors_comes_back_with_its_forecast(tmp_path):
    overrides = "case=ring", "sensors=synthetic", "sensors.until=2"
    job(tmp_path, *overrides)
    first = wepinn.Solution.load(tmp_path)
    (tmp_path / "solution.npz").unlink()
    job(tmp_path, *overrides)
    again = wepinn.Solution.load(tmp_path)
    assert again.forecast_from == first.forecast_from == 2
    np.testing.assert_allclose(again.u, first.u, atol=1e-6)

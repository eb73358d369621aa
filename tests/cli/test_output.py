"""Where the command writes, and what it says when it cannot. Run in this process."""

import errno
import os
from pathlib import Path

import pytest
from helpers import QUICK

from wepinn.cli.request import Outcome


@pytest.fixture
def untrained(stand_in):
    stand_in(lambda _: Outcome("finished"))


def test_a_refused_run_removes_the_folder_it_made_and_keeps_the_users(command, tmp_path):
    (tmp_path / "mine").mkdir()
    for folder in ("mine", "new"):
        assert command(*QUICK, "ic=formula", f"hydra.run.dir={folder}")[0] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("arguments", [["hydra.run.dir=a/b"], ["-m", "hydra.sweep.dir=a/b"]])
def test_a_file_in_the_folders_place_gets_one_line(command, tmp_path, arguments):
    (tmp_path / "a").write_text("mine")
    status, output = command(*arguments)
    assert (status, len(output.splitlines()), "Not a directory" in output) == (2, 1, True)


@pytest.mark.parametrize(
    ("number", "arguments", "name"),
    [
        (errno.EROFS, ["hydra.run.dir=out"], "out"),
        (errno.EACCES, ["-m", "hydra.sweep.dir=out"], ".sweep"),
        (errno.ENOSPC, ["-m", "seed=0,1", "hydra.sweep.dir=out"], "1"),
    ],
)
def test_a_read_only_or_full_disk_gets_one_line(
    command, untrained, monkeypatch, number, arguments, name
):
    make = Path.mkdir

    def failing(path, *args, **options):
        if path.name == name:
            raise OSError(number, os.strerror(number), str(path))
        make(path, *args, **options)

    monkeypatch.setattr(Path, "mkdir", failing)
    status, output = command(*arguments)
    assert (status, "Traceback" in output) == (2, False)
    assert f"{name}: {os.strerror(number)}" in output.splitlines()[-1]


def test_hydras_own_messages_stay_short(command):
    status, output = command("pde=absent")
    assert (status, "Available options" in output, "Traceback" in output) == (1, True, False)


@pytest.mark.slow
def test_a_trial_of_an_experiment_leaves_the_real_ones_folder_free(command, untrained, tmp_path):
    def folders_after(*typed):
        assert command("experiment=sod", *typed)[0] == 0
        return {path.name: len(list(path.glob("[0-9]"))) for path in tmp_path.glob("multirun/*")}

    ((trial, jobs),) = folders_after("recipe=smoke").items()
    assert (trial.startswith("sod_laptop_recipe-smoke"), jobs) == (True, 5)
    assert folders_after("logger=csv", "recipe=smoke", "trainer=cpu") == {trial: 5}
    assert folders_after("logger=csv") == {trial: 5, "sod_laptop": 5}


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("experiment=benchmark problem=v1/breaking,v1/transonic", 2),
        ("experiment=benchmark +problem=v1/breaking,v1/transonic hydra/launcher=basic", 2),
        ("experiment=benchmark problem=v1/tube ++seed=1,2,3", 3),
        ("experiment=search_vpinn trial={net:plain,lr:1},{net:plain,lr:2} case=tuning_tube", 2),
        ("-m method=wepinn,vpinn method.fronts=true,false", 4),
    ],
)
def test_what_is_typed_replaces_an_experiments_values_with_any_plus_signs(
    command, untrained, tmp_path, typed, expected
):
    status, output = command(*typed.split(), "hydra.sweep.dir=out")
    assert (status, len(list(tmp_path.glob("out/[0-9]*")))) == (0, expected), output


@pytest.mark.parametrize(
    ("typed", "culprit"),
    [
        ("seed=range(500) pde=burgers,absent", "pde/absent"),
        ("pde=lwr,burgers pde.v_max=1,2", "v_max"),
    ],
)
def test_a_sweep_with_a_wrong_last_option_starts_nothing(command, typed, culprit):
    status, output = command("-m", *typed.split(), "hydra.sweep.dir=out")
    assert (status, culprit in output, "#0" in output) == (1, True, False)

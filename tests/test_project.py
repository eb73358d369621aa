"""The package as a whole: its layers, its wheel, and the examples in its manual."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from helpers import ROOT, record
from wandb_server import Server


@pytest.mark.slow
def test_the_wheel_runs_in_any_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    site, elsewhere = tmp_path / "site", tmp_path / "elsewhere"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    assert sorted(path.name for path in site.iterdir() if "dist-info" not in path.name) == [
        "hydra_plugins",
        "wepinn",
    ]
    elsewhere.mkdir()
    command = [
        os.path.join(os.path.dirname(sys.executable), "wepinn"),
        "recipe=smoke",
        "logger=csv",
    ]
    subprocess.run(command, cwd=elsewhere, env={**os.environ, "PYTHONPATH": str(site)}, check=True)
    (folder,) = elsewhere.glob("outputs/*")
    assert record(folder)["status"] == "finished"
    assert str(site / "wepinn" / "conf") in (folder / ".hydra" / "hydra.yaml").read_text()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def users_files(tmp_path):
    """Blocks that start with a file's name in a comment, saved under that name."""
    for block in blocks("docs/own-problems.md", "(?:python|csv)"):
        if named := re.match(r"# (\w+\.\w+)\n", block):
            (tmp_path / named[1]).write_text(block)
    return tmp_path


@pytest.mark.slow
def test_the_python_examples_run_without_hydra_or_wandb(users_files):
    examples = blocks("README.md", "python") + blocks("docs/own-problems.md", "python")
    assert len(examples) >= 4
    shorten = (
        "import functools, sys, wepinn\nwepinn.solve = functools.partial(wepinn.solve, steps=5)"
    )
    check = "assert not {'hydra', 'wandb'} & set(sys.modules)"
    subprocess.run(
        [sys.executable, "-c", "\n".join([shorten, *examples, check])], cwd=users_files, check=True
    )


@pytest.mark.slow
def test_the_tutorials_single_runs_work(tmp_path, monkeypatch):
    from helpers import job

    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks("docs/tutorial.md", "sh")).replace("\\\n", " ").splitlines()
    others = " -m ", "logger", "experiment=", "wepinn-report"
    runs = [shlex.split(line)[1:] for line in lines if not any(word in line for word in others)]
    assert len(runs) == 4
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for *overrides, last in runs:
        folder = last.partition("hydra.run.dir=")[2] or "brief"
        assert job(tmp_path / folder, *overrides).status == "finished"
    example = {}
    for block in blocks("docs/tutorial.md", "python"):
        exec(block, example)
    assert 40 <= example["road"](t=0, x=[1.0]).item() <= 90
    # 3.6 km at about 103 km/h, before the rush.
    assert example["freeway"].travel_time([0.5])[0] == pytest.approx(3.6 / 103, rel=0.1)


@pytest.mark.slow
def test_the_commands_for_own_problems_run(users_files, monkeypatch):
    from helpers import job

    monkeypatch.chdir(users_files)
    lines = "".join(blocks("docs/own-problems.md", "sh")).replace("\\\n", " ").splitlines()
    assert len(lines) >= 4
    for number, line in enumerate(lines):
        program, *overrides = shlex.split(line, comments=True)
        outcome = job(users_files / str(number), *overrides, "reference.cells=64")
        assert (program, outcome.status) == ("wepinn", "finished"), (line, outcome)


@pytest.mark.slow
def test_the_newest_allowed_dependencies_log_the_main_job_online(tmp_path):
    """A user's `pip install .` has no constraints. This needs the package index, and several GB."""
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    programs, clean = tmp_path / "venv" / "bin", os.environ | {"PYTHONPATH": ""}
    subprocess.run([programs / "pip", "install", "--quiet", ROOT], env=clean, check=True)
    with Server() as server:
        online = clean | {"WANDB_BASE_URL": server.url, "WANDB_API_KEY": "0" * 40}
        for command in ([], ["-m", "recipe=smoke", "seed=1,2"]):
            subprocess.run([programs / "wepinn", *command], cwd=tmp_path, env=online, check=True)
        server.shutdown()
    shutil.rmtree(tmp_path / "venv")
    folders = [path.parent for path in tmp_path.rglob("wandb_id.txt")]
    assert len(folders) == len(server.runs) == 3
    for folder in folders:
        rows = server.rows((folder / "wandb_id.txt").read_text())
        assert [row["step"] for row in rows] == list(pd.read_csv(folder / "history.csv")["step"])
        assert rows[-1]["rel_l1"] == record(folder)["metrics"]["u"]["rel_l1"]

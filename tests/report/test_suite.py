"""The benchmark suite, the rows that ship with it, and the way from a user's file to a table."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
import yaml
from helpers import ROOT, job, problem_for

from benchmarks import suite_rows
from wepinn.reference.choice import check_reference
from wepinn.report import shipped
from wepinn.report.comparison import named
from wepinn.report.rows import SUITES, collect
from wepinn.training.settings import CONF, default_settings

PROBLEMS = sorted((CONF / "problem" / "v1").glob("*.yaml"))
SWEEPS = [
    yaml.safe_load((CONF / "experiment" / f"{name}.yaml").read_text())["hydra"]["sweeper"]["params"]
    for name in SUITES
]


def test_the_first_version_never_changes():
    """Other people's papers cite it. Put changed problems into a new folder, v2."""
    content = [SWEEPS, {path.stem: yaml.safe_load(path.read_text()) for path in PROBLEMS}]
    assert (
        hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]
        == "faae234be55b"
    )


def test_the_short_suite_is_the_start_of_the_full_one_which_has_every_problem():
    short, full = (sweep["+problem"].replace(" ", "").split(",") for sweep in SWEEPS)
    assert short == full[:12]
    assert sorted(full) == [f"v1/{path.stem}" for path in PROBLEMS]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)
def test_a_problem_is_well_posed_and_is_no_named_case(path):
    check_reference(problem_for(f"+problem=v1/{path.stem}"), kind="auto", cells=None)
    cases = [yaml.safe_load(case.read_text()).get("ic") for case in (CONF / "case").glob("*.yaml")]
    assert yaml.safe_load(path.read_text())["ic"] not in cases


def test_every_method_ships_current_rows_for_every_problem():
    rows = collect([shipped.ROWS.parent])
    problems = {f"v1/{path.stem}" for path in PROBLEMS}
    wanted = {(m, shipped.stamp(m), problem) for m in shipped.METHODS for problem in problems}
    assert wanted <= set(zip(rows["method"], rows["stamp"], rows["problem"], strict=True))


@pytest.mark.parametrize(
    ("option", "outdated"),
    [
        ("wpinn", {"wpinn"}),
        ("wepinn_no_entropy", {"wepinn_no_entropy", "wepinn"}),
        ("plane_system", set(shipped.METHODS)),
    ],
)
def test_a_default_outdates_only_the_rows_of_methods_that_use_it(monkeypatch, option, outdated):
    def stamps(lr):
        rates = f"${{by_law:{{scalar:0.04,{option}:{lr}}}}}"
        monkeypatch.setattr(
            shipped,
            "default_settings",
            lambda m: default_settings(m) | {"optimizer": {"lr": rates}},
        )
        return {(method, shipped.stamp(method)) for method in shipped.METHODS}

    assert {method for method, _ in stamps(0.01) - stamps(0.02)} == outdated


def test_the_shipped_rows_of_a_system_have_each_variable():
    """Without them, a user's table would have blanks beside our methods."""
    tube = collect([shipped.ROWS.parent]).query("problem == 'v1/tube'")
    mean = (tube["rho/rel_l1"] + tube["u/rel_l1"] + tube["p/rel_l1"]) / 3
    assert mean.tolist() == pytest.approx(tube["rel_l1"].tolist())


@pytest.fixture
def rows_of_smoke_runs(tmp_path, monkeypatch, undrawn):
    """Real runs stand in for the shipped rows, and those of a user are made the same way."""
    monkeypatch.setattr(suite_rows, "RUNS", tmp_path / "runs")
    monkeypatch.setattr(shipped, "ROWS", tmp_path / "rows" / "results.csv")

    def run(folder, method, problem):
        typed = "experiment=benchmark", f"+problem=v1/{problem}", "seed=6101", f"method={method}"
        assert job(folder / problem, *typed, "trainer.max_steps=1").status == "finished"
        return folder

    for problem in ("transonic", "cubic"):
        run(suite_rows.folder_of("vpinn"), "vpinn", problem)
    suite_rows.write()
    return run


@pytest.mark.slow
def test_shipped_rows_join_a_users_and_are_missed_aloud(rows_of_smoke_runs, tmp_path, monkeypatch):
    own = collect([rows_of_smoke_runs(tmp_path / "own", "cvpinn", "transonic")])
    rows, (note,) = shipped.with_shipped(own)
    assert named(rows)[["problem", "variant", "seed"]].values.tolist() == [
        ["v1/transonic", "cvpinn", "6101"],
        ["v1/transonic", "vpinn", "6101"],
    ]
    assert "method=diffpinn,pinn_we,relaxnn,wepinn,wepinn_no_entropy,wpinn " in note

    again, _ = shipped.with_shipped(collect([suite_rows.folder_of("vpinn")]))
    assert again["folder"].notna().tolist() == [True, True]

    shutil.rmtree(tmp_path / "runs")
    suite_rows.write()  # as on another machine, which keeps the rows that it has not run
    assert len(shipped.with_shipped(own)[0]) == 2
    for problem in ("cubic", "breaking"):
        rows_of_smoke_runs(suite_rows.folder_of("vpinn"), "vpinn", problem)
    suite_rows.write()  # nor are they lost when the same method runs other problems
    problems = collect([shipped.ROWS.parent])["problem"]
    assert sorted(problems) == ["v1/breaking", "v1/cubic", "v1/transonic"]

    monkeypatch.setattr(shipped, "stamp", lambda method: "other defaults")
    rows, notes = shipped.with_shipped(own)
    assert (len(rows), ",vpinn," in notes[0]) == (1, True)


@pytest.mark.slow
def test_the_tutorial_goes_from_one_file_to_a_table_with_an_installed_wheel(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    site, home = tmp_path / "site", tmp_path / "home"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    pages = "".join((ROOT / "docs" / name).read_text() for name in ("tutorial.md", "reports.md"))
    for name, text in re.findall(r"```\w+\n# ([\w/]+\.\w+)\n(.*?)```", pages, re.DOTALL):
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)

    def run(line, *more):
        program, *arguments = shlex.split(line)
        command = [os.path.join(os.path.dirname(sys.executable), program), *arguments, *more]
        environment = {**os.environ, "PYTHONPATH": str(site)}
        done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    train, report, from_folder = (
        re.search(rf"^{start}.*", pages, re.M)[0]
        for start in ("wepinn experiment=benchmark method", "wepinn-report", "wepinn --config-dir")
    )
    brief = "recipe=smoke", "logger=csv", "+problem=v1/breaking,v1/platoons,v1/transonic,v1/cubic"
    brief = *brief[:2], brief[2] + ",v1/tube"
    run(train, *brief)
    run(report)
    table = (home / "paper" / "comparison.tex").read_text()
    assert re.search(
        r"diffpinn, recipe=fast & [\d.]+ & \{\[\}[\d.]+, [\d.]+\] & \d of 5 problems", table
    )
    assert "error against Huber" in table
    run(from_folder, *brief[:2], "+problem=v1/transonic")
    header = "| Problem | gentle, recipe=smoke | sharp, recipe=smoke | cvpinn, recipe=fast |"
    assert header in (home / "multirun/knees/comparison.md").read_text()

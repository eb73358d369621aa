"""The real command, in its own processes."""

import os
import signal
import subprocess
import sys
import textwrap
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROOT, job, offline_runs, record, run, start, wait_for

import wepinn
from wepinn.training import dashboard

PATHS = os.pathsep.join([str(ROOT), str(ROOT / "src")])
LONG = ["trainer.max_steps=200", "trainer.checkpoint_seconds=0.1"]


@pytest.mark.slow
def test_the_headline_sweep_with_its_report_and_dashboard(tmp_path):
    sweep = ["pde=burgers,lwr", "method=wepinn,vpinn", "basis.degree=8"]
    arguments = [
        "-m",
        *sweep,
        "recipe=smoke",
        "trainer.max_steps=60",
        f"hydra.sweep.dir={tmp_path}",
    ]
    assert "S-Rate" in run(*arguments)
    rows = pd.read_csv(tmp_path / "results.csv")
    assert list(rows.columns[:7]) == [
        "pde",
        "ic",
        "ic.seed",
        "bc",
        "method",
        "basis.degree",
        "status",
    ]
    assert list(rows["status"]) == ["finished"] * 4
    runs = [found for number in range(4) for found in offline_runs(tmp_path / str(number))]
    assert len({found["id"] for found in runs}) == len(runs) == 4
    assert {(found["group"], found["exit"]) for found in runs} == {(tmp_path.name, 0)}
    assert runs[-1]["name"] == "pde=lwr method=vpinn"

    logged = set.union(*(found["keys"] for found in runs))
    assert "solution" in logged
    panels = [
        panel
        for section in dashboard.workspace("lab", "wepinn").sections
        for panel in section.panels
    ]
    for panel in panels:
        plotted = panel.metrics if hasattr(panel, "metrics") else [panel.x, *panel.y]
        assert set(plotted) <= logged
        assert panel.groupby in runs[0]["config"]

    assert run(*arguments).count("Skipped") == 4
    master = (tmp_path / "multirun.yaml").read_text()
    assert "4 of 4 jobs did not finish" in run(*arguments, "seed=1", expect=1)
    assert (tmp_path / "multirun.yaml").read_text() == master
    assert pd.read_csv(tmp_path / "results.csv").equals(rows)


def test_bad_input_gets_one_short_message(command, tmp_path):
    status, output = command("ic=formula", 'ic.formula="sin(x"', "hydra.run.dir=run")
    assert output.startswith("Error: The formula 'sin(x' is malformed")
    assert (status, len(output.splitlines()), list(tmp_path.iterdir())) == (2, 1, [])


def test_the_command_starts_without_torch():
    code = "import sys, wepinn.cli.main, wepinn.cli.pool; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result_under_the_same_wandb_id(tmp_path):
    folder = tmp_path / "killed"
    arguments = ["recipe=smoke", *LONG, f"hydra.run.dir={folder}"]
    process = start(*arguments)
    wait_for(folder / "last.ckpt", process)
    process.send_signal(signal.SIGSTOP)  # or training might end before W&B has started
    wait_for(folder / "wandb" / "latest-run", process)
    process.kill()
    process.wait()
    process.stdout.close()
    assert record(folder)["status"] == "interrupted"
    assert "Resuming" in run(*arguments)
    job(tmp_path / "unbroken", *LONG)
    np.testing.assert_array_equal(
        wepinn.Solution.load(folder).u, wepinn.Solution.load(tmp_path / "unbroken").u
    )
    assert len({path.name.split("-")[-1] for path in folder.glob("wandb/offline-run-*")}) == 1
    pd.testing.assert_frame_equal(
        *(
            pd.read_csv(f / "history.csv").drop(columns=["seconds", "train_seconds"])
            for f in (folder, tmp_path / "unbroken")
        )
    )


@pytest.mark.slow
def test_sigterm_stops_a_parallel_sweep_and_the_same_command_finishes_it(tmp_path):
    arguments = [
        "-m",
        *QUICK,
        *LONG,
        "seed=0,1",
        "hydra/launcher=parallel",
        "hydra.launcher.n_jobs=2",
    ]
    arguments.append(f"hydra.sweep.dir={tmp_path}")
    process = start(*arguments)
    wait_for(tmp_path / "0" / "last.ckpt", process)
    process.send_signal(signal.SIGTERM)
    assert "did not finish" in process.communicate(timeout=200)[0]
    assert process.returncode == 128 + signal.SIGTERM
    assert "SIGTERM" in record(tmp_path / "0")["reason"]
    assert "Resuming" in run(*arguments)
    assert [record(tmp_path / str(number))["status"] for number in range(2)] == ["finished"] * 2


@pytest.mark.slow
def test_failed_jobs_are_listed_and_the_others_finish(tmp_path):
    source = """
        import os, wepinn

        class Faulty(wepinn.WEPINN):
            def __init__(self, setup, fault):
                super().__init__(setup)
                self.fault = fault

            def loss_terms(self, batch):
                if self.fault == "kill":
                    os.kill(os.getpid(), 9)
                scale = {"diverge": float("nan"), "none": 1.0}[self.fault]
                return {name: scale * term for name, term in super().loss_terms(batch).items()}
    """
    (tmp_path / "faulty.py").write_text(textwrap.dedent(source))
    faults = [
        "method._target_=faulty.Faulty",
        "+method.fault=kill,raise,diverge,none",
        "basis.degree=4,999",
        "grid.x=64",
    ]
    elsewhere = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": PATHS}}
    output = run("-m", *QUICK, *faults, "hydra.sweep.dir=out", expect=1, **elsewhere)
    assert "7 of 8 jobs did not finish" in output
    rows = pd.read_csv(tmp_path / "out" / "results.csv")
    assert list(rows["status"]) == ["failed"] * 6 + ["finished", "failed"]
    for number, reason in ((0, "SIGKILL"), (1, "cannot resolve"), (2, "KeyError"), (4, "diverged")):
        assert reason in rows["reason"][number]


@pytest.mark.slow
def test_a_sweep_of_sharded_jobs_runs_each_job_once(tmp_path):
    sweep = [
        "method=wepinn,wpinn",
        "trainer.devices=2",
        "grid.windows=2",
        "logger=wandb",
        f"hydra.sweep.dir={tmp_path}/two",
    ]
    assert run("-m", "recipe=smoke", *sweep).count("Finished ") == 2
    for number, method in enumerate(["wepinn", "wpinn"]):
        job(tmp_path / method, f"method={method}", "grid.windows=2")
        folders = tmp_path / "two" / str(number), tmp_path / method
        first_losses = [pd.read_csv(folder / "history.csv")["loss/total"][0] for folder in folders]
        assert first_losses[0] == pytest.approx(first_losses[1], rel=1e-3)
        assert len(offline_runs(folders[0])) == 1


@pytest.mark.slow
def test_the_cluster_launcher_in_its_local_mode(tmp_path):
    preset = run("hydra/launcher=slurm", "--cfg", "hydra", "--package", "hydra.launcher")
    assert "SlurmLauncher" in preset
    assert "tasks_per_node: 1" in preset
    run(
        "-m",
        *QUICK,
        "experiment=sod",
        "method=wepinn",
        "hydra/launcher=submitit_local",
        f"hydra.sweep.dir={tmp_path}",
    )
    assert list(pd.read_csv(tmp_path / "results.csv")[["pde", "status"]].iloc[0]) == [
        "euler",
        "finished",
    ]


@pytest.mark.slow
def test_a_bare_formula_is_accepted_and_settings_are_shown_for_the_chosen_law():
    shown = run(
        "pde=burgers_2d", "ic=formula", "ic.formula=where(x<y, 1, 0)", "--cfg", "job", "--resolve"
    )
    assert "formula: where(x<y, 1, 0)" in shown
    assert "degree: 16" in shown


def test_the_version_is_ours_and_not_hydras():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert run("--version") == f"wepinn {project['version']}\n"
    assert wepinn.__version__ == project["version"]


@pytest.mark.slow
def test_each_job_gets_its_own_environment_from_its_first_import(tmp_path):
    source = """
        import os, wepinn

        class Probe(wepinn.Burgers):
            def __init__(self):
                seen = f"{os.environ['PYTHONHASHSEED']} {hash('text')}"
                raise wepinn.InputError(seen)
    """
    (tmp_path / "probe.py").write_text(textwrap.dedent(source))
    # Python reads this variable only as it starts.
    variable = "+hydra.job.env_set.PYTHONHASHSEED='1${hydra:job.num}'"
    sweep = ["-m", *QUICK, "pde._target_=probe.Probe", "seed=1,2", variable, "hydra.sweep.dir=out"]
    run(*sweep, expect=1, cwd=tmp_path, env={**os.environ, "PYTHONPATH": PATHS})
    first, second = (record(tmp_path / "out" / name)["reason"].split() for name in "01")
    assert (first[0], second[0]) == ("10", "11")
    assert first[1] != second[1]


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["hydra.launcher.n_jobs=2", "hydra/launcher=basic"])
def test_jobs_run_side_by_side_unless_the_launcher_is_basic(tmp_path, launcher):
    source = """
        import pathlib, time, wepinn

        class Meeting(wepinn.DiffPINN):
            def on_train_start(self):
                pathlib.Path(f"training-{self.recipe.seed}").touch()
                for _ in range(100):
                    if len(list(pathlib.Path().glob("training-*"))) == 2:
                        return pathlib.Path(f"met-{self.recipe.seed}").touch()
                    time.sleep(0.1)
    """
    (tmp_path / "meeting.py").write_text(textwrap.dedent(source))
    sweep = ["-m", "recipe=smoke", "logger=csv", "method._target_=meeting.Meeting", "seed=0,1"]
    output = run(*sweep, launcher, cwd=tmp_path, env={**os.environ, "PYTHONPATH": PATHS})
    is_parallel = "basic" not in launcher
    assert ((tmp_path / "met-0").exists(), "2 of 2 jobs done" in output) == (is_parallel,) * 2
    assert all(f"#{number} seed={number}\n" in output for number in (0, 1))

"""W&B's real client and commands, against a mock of its service on loopback."""

import shlex
import shutil
import time

import psutil
import pytest
import wandb
from click.testing import CliRunner
from helpers import job, offline_runs, request_for
from PIL import Image
from wandb.cli.cli import cli
from wandb.sdk.lib.wbauth import write_netrc_auth
from wandb_server import Server

from wepinn.console import Transcript
from wepinn.training.loggers import WandbRun, logged_in, wandb_options

KEY = "0" * 40


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO", "wepinn")
    wandb.teardown()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path / "config"))
    yield
    wandb.teardown()


@pytest.fixture
def server(home, monkeypatch):
    """A service that the user is logged in to."""
    with Server() as mock:
        monkeypatch.setenv("WANDB_BASE_URL", mock.url)
        write_netrc_auth(host=mock.url, api_key=KEY)
        yield mock
        wandb.teardown()
        mock.shutdown()


def wandb_command(line):
    result = CliRunner().invoke(cli, shlex.split(line))
    wandb.teardown()
    assert result.exit_code == 0, result.output


def log_steps(folder, steps, **settings):
    """Where the run says that it is."""
    settings = {"mode": "auto", "project": "wepinn", **settings}
    transcript = Transcript()
    with transcript.listening():
        logger = WandbRun(folder, **settings)
        for step in steps:
            logger.log_metrics({"loss/total": 1 / step}, step)
        logger.finish(0)
    lines = [record.getMessage() for record in transcript.records]
    return "".join(line.removeprefix("W&B: ") for line in lines if line.startswith("W&B: "))


def uploaded_steps(server):
    (run_id,) = server.runs
    return [row["step"] for row in server.rows(run_id)]


def test_a_login_to_wandbs_default_host_is_found():
    assert not logged_in()
    write_netrc_auth(host=wandb.Settings().base_url, api_key=KEY)  # only a file is written
    assert logged_in()


def test_a_login_to_the_host_in_wandbs_settings_file_is_found(tmp_path):
    write_netrc_auth(host="http://127.0.0.1:1", api_key=KEY)
    assert not logged_in()
    wandb.teardown()  # a process reads the settings once
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "settings").write_text("[default]\nbase_url = http://127.0.0.1:1\n")
    assert logged_in()


def test_a_job_logs_online(server, tmp_path):
    outcome = job(tmp_path / "run", "logger=wandb", "logger.tags=paper", "case=moving_shock")
    run_id = (tmp_path / "run" / "wandb_id.txt").read_text()
    assert (outcome.status, offline_runs(tmp_path / "run")) == ("finished", [])
    assert (server.runs[run_id]["tags"], server.runs[run_id]["exit"]) == (["paper"], 0)
    assert {"loss/total", "rel_l1", "solution"} <= {key for r in server.rows(run_id) for key in r}


@pytest.mark.parametrize(("mode", "kept"), [("offline", 1), ("disabled", 0)])
def test_wandb_offline_and_disabled_upload_nothing(server, tmp_path, caplog, mode, kept):
    wandb_command(mode)
    where = log_steps(tmp_path / "run", [1])
    assert (server.requests, len(offline_runs(tmp_path / "run"))) == (0, kept)
    assert (bool(where), "W&B failed" in caplog.text) == (bool(kept), False)


def test_a_refused_run_is_kept_offline(server, tmp_path, caplog):
    server.refuses = True
    assert "wandb sync" in log_steps(tmp_path, [1])
    assert "W&B failed" in caplog.text
    (kept,) = offline_runs(tmp_path)
    assert "loss/total" in kept["keys"]


def test_the_printed_command_uploads_every_part_of_a_resumed_run(server, tmp_path):
    log_steps(tmp_path / "my run", [1, 2], mode="offline")
    where = log_steps(tmp_path / "my run", [3], mode="offline", tags=["a", "2026"])
    assert server.requests == 0
    wandb_command(where.partition("to upload it: wandb ")[2])
    assert uploaded_steps(server) == [1, 2, 3]
    assert "sync" not in log_steps(tmp_path / "my run", [4])
    assert uploaded_steps(server) == [1, 2, 3, 4]


def test_a_run_resumed_online_names_its_offline_start(server, tmp_path):
    log_steps(tmp_path, [1], mode="offline")
    where = log_steps(tmp_path, [2])
    assert where.startswith(server.url)
    assert "wandb sync" in where


def rows_of(steps):
    return [{"step": step, "loss/total": 1 / step} for step in steps]


def attempt(folder, mode, history, steps):
    started = WandbRun(folder, mode, project="wepinn")
    for row in rows_of([*history, *steps]):
        started.log_metrics(row, row["step"])
    return started


def kill_service():
    """As SLURM does, which signals every process of a job."""
    services = [child for child in psutil.Process().children() if child.name() == "wandb-core"]
    service = max(services, key=psutil.Process.create_time)
    service.terminate()
    while service.is_running() and service.status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("mode", "count"),
    [
        ("offline", 3),
        pytest.param("offline", 1000, marks=pytest.mark.slow),  # a part is cut in mid-record
        pytest.param("online", 3, marks=pytest.mark.slow),
    ],
)
def test_rows_that_died_with_the_service_are_replayed_and_each_step_arrives_once(
    server, tmp_path, mode, count
):
    attempt(tmp_path, mode, [], [1, 2]).finish(143)
    lost = list(range(3, 3 + count))
    killed = attempt(tmp_path, mode, [1, 2], [2, *lost])
    _ = killed.run.step  # it answers once the service has taken the rows
    kill_service()
    killed.finish(143)
    attempt(tmp_path, mode, [1, 2, *lost[:-1]], [lost[-1], 5000]).finish(0)
    if mode == "offline":
        wandb_command("sync wandb")
    assert uploaded_steps(server) == [1, 2, *lost, 5000]


def test_after_a_kill_online_the_service_says_which_steps_it_has(server, tmp_path):
    attempt(tmp_path, "online", [], [1, 2]).finish(143)
    shutil.rmtree(tmp_path / "wandb")  # so that nothing here knows of them
    attempt(tmp_path, "online", [1, 2, 3], [4]).finish(0)
    assert uploaded_steps(server) == [1, 2, 3, 4]


def test_steps_out_of_order_are_all_sent(tmp_path):
    """Lightning gives a user's ``self.log`` the step before ours."""
    attempt(tmp_path, "offline", [], [50, 49, 100, 99]).finish(0)
    assert offline_runs(tmp_path)[0]["steps"] == [50, 49, 100, 99]


def test_a_run_that_was_stopped_at_its_last_step_still_sends_its_result(tmp_path):
    attempt(tmp_path, "offline", [], [1, 2]).finish(143)
    resumed = attempt(tmp_path, "offline", [1, 2], [])
    Image.new("RGB", (2, 2)).save(tmp_path / "solution.png")
    resumed.log_result({"rel_l1": 0.1}, tmp_path / "solution.png", 2)
    resumed.finish(0)
    first, second = offline_runs(tmp_path)
    assert (first["steps"], second["steps"]) == ([1, 2], [2])
    assert ("rel_l1" in second["keys"], "loss/total" in second["keys"]) == (True, False)


@pytest.mark.parametrize(
    ("typed", "entity", "project"),
    [("team/proj", "team", "proj"), ("2026", "lab", "2026"), ("1.10", "lab", "1.10")],
)
def test_a_team_and_a_number_name_a_project(server, tmp_path, typed, entity, project):
    request = request_for(tmp_path, f"logger.project={typed}")
    log_steps(tmp_path, [1], **wandb_options(request.config["logger"], request.overrides))
    (uploaded,) = server.runs.values()
    assert (uploaded["project"], uploaded["entity"]) == (project, entity)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ([f"logger.tags=[a,{'x' * 65}]"], "65 characters"),
        (["logger.tags=['']"], "0 characters"),
        (["logger.project=a/b/c"], "TEAM/PROJECT"),
        (["logger.project=a/b", "logger.entity=c"], "Give one"),
        (["logger.mode=ofline"], "logger.mode must be"),
    ],
)
def test_a_name_that_wandb_would_refuse_is_refused_before_training(tmp_path, typed, cause):
    outcome = job(tmp_path / "run", "logger=wandb", *typed)
    assert (outcome.exit_code, cause in outcome.reason) == (2, True)
    assert list((tmp_path / "run").iterdir()) == []

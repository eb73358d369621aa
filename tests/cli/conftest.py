import signal
import sys

import pytest

from wepinn.cli import main as cli
from wepinn.cli.pool import PoolJob
from wepinn.cli.processes import STOP_SIGNALS
from wepinn.console import log


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process. Returns the exit status and all that was printed."""
    monkeypatch.chdir(tmp_path)
    for setting in ("handlers", "propagate"):
        monkeypatch.setattr(log, setting, getattr(log, setting))
    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["wepinn", *arguments])
        status = 0
        try:
            cli.main()
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture
def stand_in(monkeypatch):
    """Has a function of the job give each outcome of a sweep, with no process and no report."""

    def install(outcome_of):
        monkeypatch.setattr("wepinn.cli.sweep.report", lambda _: None)
        monkeypatch.setattr(
            PoolJob, "launch", lambda job, _: setattr(job, "outcome", outcome_of(job))
        )

    return install

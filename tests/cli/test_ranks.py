"""The loss of a rank above zero, through the real command."""

import os

import pytest
from helpers import QUICK, ROOT, record, run

FAULTY = """
import os, time, lightning, wepinn, wepinn.cli.ranks

wepinn.cli.ranks.SECONDS_TO_NOTICE = float(os.environ["NOTICE"])

class Faulty(wepinn.WEPINN):
    def __init__(self, setup, fault):
        super().__init__(setup)
        self.fault = fault
        if fault == "building" and setup.shard.rank:
            raise OSError("no room")

    def on_train_batch_end(self, *_):
        if self.global_step == 3 and self.global_rank:
            os.kill(os.getpid(), 9)
        if self.global_step == 3 and self.fault == "hanging":
            time.sleep(1000)  # as a GPU does, which waits for the others
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("building", "Rank 1 failed: OSError: no room"),
        ("training", "Rank 1 was killed by SIGKILL."),
        ("hanging", "Rank 1 was killed by SIGKILL."),
    ],
)
def test_a_lost_rank_ends_the_run_with_its_reason(tmp_path, fault, reason):
    (tmp_path / "faulty.py").write_text(FAULTY)
    typed = ["method._target_=faulty.Faulty", f"+method.fault={fault}", "trainer.devices=2"]
    variables = {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "src")])}
    variables["NOTICE"] = "0.5" if fault == "hanging" else "300"
    elsewhere = {"cwd": tmp_path, "env": os.environ | variables}
    output = run(*QUICK, *typed, "reference=none", "hydra.run.dir=out", expect=1, **elsewhere)
    assert (f"Error: {reason}" in output, "deprecated" in output) == (True, False), output
    assert [record(tmp_path / "out")[key] for key in ("status", "reason")] == ["failed", reason]

"""Every example runs, with its training cut short."""

import json
import re
import shlex

import numpy as np
import pytest
import torch
from helpers import ROOT, job, own_module

import wepinn

EXAMPLES = sorted(path for path in (ROOT / "examples").iterdir() if path.is_file())
EXAMPLES = [path for path in EXAMPLES if "family=" not in path.read_text()]  # those run in full


def source_of(path):
    if path.suffix == ".py":
        return path.read_text()
    cells = json.loads(path.read_text())["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    exec(re.sub(r"steps=\d+", "steps=3, recipe='smoke'", source_of(path)), names)
    assert any(isinstance(value, wepinn.Solution | wepinn.Method) for value in names.values())


def results_of(name):
    names = {}
    exec((ROOT / "examples" / name).read_text(), names)
    assert not names["solution"].failed_checks
    return names


@pytest.mark.slow
def test_an_uncertain_tube_meets_the_aims_for_four_parameters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    errors = [s["rel_l1"] for s in results_of("uncertain_tube.py")["solution"].metrics.values()]
    assert np.less(errors, [0.0015, 0.006, 0.0015]).all()


@pytest.mark.slow
def test_the_delay_and_its_gradient_are_those_of_a_growing_queue():
    found, demand = results_of("delay_gradient.py"), torch.tensor(0.3, requires_grad=True)
    jam = 0.5 + 0.125**0.5  # the density at which the one lane's capacity flows
    delay = 1.4 * demand**2 + 2 * (jam**2 - demand**2) * (demand + jam - 1)
    delay.backward()
    assert found["delay"].item() == pytest.approx(delay.item(), rel=0.01)
    assert found["demand"].grad.item() == pytest.approx(demand.grad.item(), rel=0.01)


@pytest.mark.slow
def test_the_best_speed_limit_is_that_of_the_greatest_capacity():
    assert results_of("best_speed_limit.py")["limit"].item() == pytest.approx(0.6, abs=0.02)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_the_commands_of_the_lightning_page_run(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "lightning.md").read_text()
    own_module(tmp_path, "my", re.search(r"# my\.py\n(.*?)```", page, re.DOTALL)[1], monkeypatch)
    lines = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).replace("\\\n", " ")
    assert len(lines.splitlines()) >= 3
    for number, line in enumerate(lines.splitlines()):
        outcome = job(tmp_path / str(number), *shlex.split(line, comments=True)[1:])
        assert (outcome.status, outcome.reason) == ("finished", ""), line

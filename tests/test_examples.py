"""Every example runs, with its training cut short."""

import json
import re
import shlex

import pytest
from helpers import ROOT, job, own_module

import wepinn

EXAMPLES = sorted(path for path in (ROOT / "examples").iterdir() if path.is_file())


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

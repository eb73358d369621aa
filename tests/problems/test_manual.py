"""The problems that docs/boundaries.md states can be built, and have a reference."""

import re
import shlex

import pytest
from helpers import ROOT, grid_of, problem_for

from wepinn import Problem
from wepinn.reference.finite_volume import MusclHancock

PAGE = (ROOT / "docs" / "boundaries.md").read_text()


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL))


@pytest.mark.parametrize("line", blocks("sh").splitlines())
def test_the_commands_state_problems(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "inflow.csv").write_text(blocks("csv"))
    problem = problem_for(*shlex.split(line, comments=True)[1:])
    states = MusclHancock(problem, 32).solve(*grid_of(problem, times=2))
    assert (states[:, 1] - states[:, 0]).abs().max() > 0.01


def test_the_python_examples_state_problems():
    names = {}
    exec(blocks("python"), names)
    assert [end.names for end in names["problem"].ends[0]] == [("q",), ("h",)]
    assert Problem(names["Damped"](), "x").has_source

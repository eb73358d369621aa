import logging

import numpy as np
import pytest
from helpers import tensor

import wepinn
from wepinn import Burgers, InputError, Problem, ProfileFile
from wepinn.reference.choice import check_reference, reference_solution

X, T = np.linspace(-1, 1, 9), np.linspace(0, 0.5, 51)


def save_fan(path, start=0.0):
    """u = x / (1 + t) solves Burgers' equation."""
    np.savez(path, x=X[:, None], t=start + T[:, None], usol=X[:, None] / (1 + T))
    return path


@pytest.mark.parametrize("start", [0, 7])
def test_a_field_gives_the_initial_data_and_the_reference(tmp_path, caplog, start):
    caplog.set_level(logging.INFO, "wepinn")
    path = save_fan(tmp_path / "fan.npz", start)
    problem = Problem(Burgers(), ProfileFile(path))
    assert (problem.domain.t_end, "use reference=file" in caplog.text) == (0.5, True)
    assert ProfileFile(path).duration(Burgers()) == 0.5
    t, x = tensor([0, 0.123, 0.5]), tensor([-0.9, 0.3])
    reference = reference_solution(problem, t, [x], kind="file", path=path, axes=None)
    # Straight lines in t err by at most dt^2 max|u_tt| / 8.
    np.testing.assert_allclose(reference.values[0], x / (1 + t[:, None]), atol=0.01**2 / 4)
    assert "Warning" not in caplog.text


@pytest.mark.parametrize(
    ("initial", "box", "start", "cause"),
    [
        ("x", {"t_end": 1}, 0, r"t from 0 to 0.5, and the run from 0 to 1\. .* domain.t_end=0.5"),
        ("1.01*x", {}, 0.01, "t from 0.01 to 0.51"),
        ("x", {"x": (-1, 2)}, 0, "covers x from -1 to 1"),
    ],
)
def test_a_field_must_cover_the_run(tmp_path, initial, box, start, cause):
    problem = Problem(Burgers(), initial, **{"x": (-1, 1), "t_end": 0.4} | box, boundary="outflow")
    with pytest.raises(InputError, match=cause):
        check_reference(problem, "file", path=save_fan(tmp_path / "fan.npz", start))


def test_a_field_of_another_problem_is_pointed_out(tmp_path, caplog):
    problem, path = Problem(Burgers(), "-x", t_end=0.5), save_fan(tmp_path / "fan.npz")
    reference_solution(problem, tensor([0.0]), [tensor([0.5])], "file", path=path)
    assert "differs from the initial data" in caplog.text


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"kind": "file"}, "Set reference.path"),
        ({"kind": "file", "path": {"x": X, "u": X}}, "needs a whole field"),
        ({"kind": "file", "cells": 64}, "Leave reference.cells out"),
        ({"kind": "auto", "path": "a.mat"}, "does not take reference.path"),
    ],
)
def test_settings_that_do_not_fit(settings, cause):
    with pytest.raises(InputError, match=cause):
        check_reference(Problem(Burgers(), "x"), **settings)


def test_arrays_from_python_are_their_own_reference():
    field = {"x": X, "t": T, "u": X / (1 + T[:, None])}
    problem = Problem(Burgers(), field, t_end=0.5)
    reference = reference_solution(problem, tensor([0.5]), [tensor([0.3])], "file")
    assert reference.values.item() == pytest.approx(0.2)


def test_our_own_solution_is_a_field(tmp_path):
    problem = Problem(Burgers(), "x", x=(-1, 1), t_end=0.5, boundary="outflow")
    settings = {"reference": "file", "reference.path": str(save_fan(tmp_path / "fan.npz"))}
    solution = wepinn.solve(problem, recipe="smoke", steps=1, settings=settings)
    exact = solution.x / (1 + solution.t[:, None])
    np.testing.assert_allclose(solution.reference[..., 0], exact, atol=1e-4)

    path = tmp_path / "solution.npz"
    solution.save(path)
    again = Problem(Burgers(), ProfileFile(path), t_end=0.5)
    assert again.domain.x == (-1, 1)
    grid = tensor(solution.t), [tensor(solution.x)]
    values = reference_solution(again, *grid, "file", path=path).values
    np.testing.assert_allclose(values[0], solution.u[..., 0], atol=1e-12)


def test_a_coarse_field_scores_a_run_at_its_own_points(tmp_path):
    problem = Problem(Burgers(), ProfileFile(save_fan(tmp_path / "fan.npz")))
    with pytest.warns(wepinn.TrainingWarning):
        solution = wepinn.solve(problem, recipe="smoke", steps=2, settings={"reference": "file"})
    solution.save(tmp_path / "solution.npz")
    loaded = wepinn.Solution.load(tmp_path / "solution.npz")
    np.testing.assert_allclose(loaded.reference[..., 0], X / (1 + T[:, None]), atol=1e-12)
    np.testing.assert_allclose(loaded.u, solution(T[:, None], X), atol=1e-6)
    assert loaded.metrics == solution.metrics
    assert loaded.plot().axes

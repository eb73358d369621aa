import json
from pathlib import Path

import numpy as np
import pytest
from helpers import riemann

import wepinn
from wepinn.report.rows import collect
from wepinn.solution.plots import overview

RELEASED = sorted((Path(__file__).parent / "released").glob("*/*/"))


@pytest.fixture(scope="module")
def solution():
    problem = riemann(wepinn.Euler(), [1, 0, 1], [0.125, 0, 0.1], t_end=0.2)
    return wepinn.solve(problem, recipe="smoke", progress=False)


def test_a_solution_is_a_function_of_any_points(solution):
    assert solution(0.1, 0.5).shape == (3,)
    assert solution(0.1, []).shape == (0, 3)
    np.testing.assert_allclose(solution(solution.t[:, None], solution.x), solution.u)
    with pytest.raises(wepinn.InputError, match=r"t = 0.3 is outside \[0, 0.2\]"):
        solution(0.3, 0.5)


def test_an_error_panel_says_how_far_the_error_exceeds_its_colours(solution):
    field, error = (panel.images[0] for panel in overview(solution).axes[:2])
    largest = abs(solution.u - solution.reference)[..., 0].max()
    assert (field.colorbar.extend, error.colorbar.extend != "neither") == ("neither", True)
    assert error.get_clim()[1] < largest
    assert f"{largest:.2g}" in error.axes.get_title()


def test_a_periodic_solution_repeats_whatever_the_network():
    settings = {"network": "residual", "network.width": 4}
    problem = wepinn.Problem(wepinn.Burgers(), "1 + sin(pi*x)", x=(0, 2))
    periodic = wepinn.solve(problem, recipe="smoke", settings=settings, progress=False)
    np.testing.assert_allclose(periodic(0.5, [2.3, -1.7]), periodic(0.5, [0.3, 0.3]), atol=1e-6)


def test_saving_and_loading_lose_nothing(solution, tmp_path):
    solution.save(tmp_path / "sod.npz")
    loaded = wepinn.Solution.load(tmp_path / "sod.npz")
    assert (loaded.metrics, loaded.diagnostics) == (solution.metrics, solution.diagnostics)
    np.testing.assert_array_equal(loaded(0.123, [0.4, 0.6]), solution(0.123, [0.4, 0.6]))


def test_damaged_and_newer_files_are_refused(solution, tmp_path):
    path = tmp_path / "sod.npz"
    solution.save(path)
    np.savez(tmp_path / "newer.npz", **{**np.load(path), "format_version": 99})
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(wepinn.InputError, match="damaged"):
        wepinn.Solution.load(path)
    with pytest.raises(wepinn.InputError, match="Upgrade"):
        wepinn.Solution.load(tmp_path / "newer.npz")


def test_files_of_every_released_format_open_whole():
    assert RELEASED
    for folder in RELEASED:
        stored, record = (
            wepinn.Solution.load(folder),
            json.loads((folder / "metrics.json").read_text()),
        )
        rebuilt = wepinn.Solution.load(folder / "last.ckpt")
        np.testing.assert_allclose(rebuilt.u, stored.u, atol=2e-3)
        axes = [axis for axis in (stored.t, stored.x, stored.y) if axis is not None]
        np.testing.assert_allclose(stored(*np.meshgrid(*axes, indexing="ij")), stored.u, atol=2e-3)
        assert stored.metrics.keys() == record["metrics"].keys()
        assert collect([folder])["steps"].item() == record["steps"]


def test_axes_of_unequal_lengths_get_the_call_that_was_meant(solution):
    with pytest.raises(wepinn.InputError, match=r"\(101,\).*\(256,\).*solution\(t\[:, None\], x\)"):
        solution(solution.t, solution.x)


def test_a_notebook_gets_a_picture_and_a_line_of_facts(solution):
    assert solution._repr_png_().startswith(b"\x89PNG")
    assert "rho, u, p: t in [0, 0.2], x in [0, 1]" in repr(solution)
    assert f"rho {100 * solution.metrics['rho']['rel_l1']:.3g}%" in repr(solution)


def test_the_legend_covers_no_panel(solution):
    figure = solution.plot()
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert not any(legend.get_window_extent().overlaps(a.get_tightbbox()) for a in figure.axes)

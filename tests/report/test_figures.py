"""Figures and tables that can go into a paper as they are."""

import re
import warnings

import matplotlib.pyplot as plt
import pytest

import wepinn
from wepinn.cli.folder import RunFolder
from wepinn.report.figures import error_curves
from wepinn.report.rows import collect
from wepinn.report.writing import write_report


def sweep(folder, errors):
    """Jobs from {(method, degree): error}, on two laws."""
    jobs = [(pde, *key, error) for pde in ("burgers", "lwr") for key, error in errors.items()]
    for number, (pde, method, degree, error) in enumerate(jobs):
        labels = {"pde": pde, "ic": "bell", "ic.seed": 0, "bc": "periodic", "seed": 0}
        scores = {"u": {"rel_l1": error, "rel_l2": error, "s_rate": 1.0, "s_acc": None}}
        RunFolder(folder / str(number)).write_record(
            "finished",
            labels | {"method": method, "basis.degree": degree},
            metrics=scores,
            has_degree=method != "diffpinn",
            train_seconds=99.0,
            train_cpu_seconds=7.0,
        )
    return folder


def test_a_sweep_is_compared_against_its_best_setting_in_processor_time(tmp_path):
    write_report([sweep(tmp_path, {("wepinn", 4): 0.2, ("wepinn", 16): 0.01})], tmp_path)
    text = (tmp_path / "comparison.md").read_text()
    assert re.search(r"against wepinn, basis.degree=16", text)
    assert re.search(r"degree=4 \| 20(\.0)? \| 0 of 2 problems \| 7.00 \|", text)
    assert "Wilcoxon" not in text  # two problems support no test


@pytest.mark.parametrize(
    ("jobs", "is_drawn"),
    [
        ([("wepinn", 4), ("wepinn", 8)], True),
        ([("wepinn", 8), ("vpinn", 8)], False),
        ([("diffpinn", 4), ("diffpinn", 8)], False),
    ],
)
def test_error_against_degree_needs_several_degrees_that_matter(tmp_path, jobs, is_drawn):
    figures = dict(
        error_curves(collect([sweep(tmp_path, dict(zip(jobs, [0.218, 0.23], strict=True)))]))
    )
    assert ("Error against degree" in figures) == is_drawn
    for figure in figures.values():
        figure.draw_without_rendering()
        ticks = [text.get_text() for text in figure.axes[0].get_yticklabels(which="both")]
        assert all(re.fullmatch(r"[\d.]*", text) for text in ticks)


@pytest.fixture(scope="module")
def solution():
    with warnings.catch_warnings(action="ignore"):
        return wepinn.solve("sod", recipe="smoke", progress=False)


def test_a_pdf_has_no_type_3_fonts(solution, tmp_path):
    solution.plot(tmp_path / "a.pdf")
    content = (tmp_path / "a.pdf").read_bytes()
    assert (b"/Type3" in content, b"/FontFile2" in content) == (False, True)


def test_a_solution_draws_into_the_users_axes(solution):
    figure, (left, right) = plt.subplots(1, 2)
    assert solution.plot(axes=left, t=0.1, variable="p") is figure
    assert any((line.get_ydata() == solution.u[50, :, 2]).all() for line in left.lines)
    assert not right.lines
    with pytest.raises(wepinn.InputError, match="outside"):
        solution.plot(axes=right, t=1)
    plt.close(figure)


def test_letters_that_the_default_font_lacks_give_no_raw_warning(tmp_path):
    sweep(tmp_path, {("激波", 4): 0.2, ("wepinn", 4): 0.01})
    with warnings.catch_warnings(record=True, action="always") as caught:
        write_report([tmp_path], tmp_path)
    assert not [warning for warning in caught if "Glyph" in str(warning.message)]

"""Paired statistics, what counts as a seed, and the figures of a report."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import job

from wepinn import InputError
from wepinn.cli.folder import RunFolder
from wepinn.report.comparison import (
    baseline,
    compare,
    error_table,
    named,
    paired_table,
    ratio_interval,
)
from wepinn.report.figures import progress_curves
from wepinn.report.rows import collect
from wepinn.report.tables import tables
from wepinn.report.writing import write_report


@pytest.fixture
def add(tmp_path):
    """Records a job. Without an error it has failed."""

    def add(method, error, problem=0, seed=0, config=None, identity=None, **more):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        labels = {"pde": "lwr", "ic": "bell", "ic.seed": problem, "bc": "periodic"}
        labels |= {"method": method, "basis.degree": 32, "seed": seed, **more}
        scores = {"u": {"rel_l1": error, "rel_l2": error, "s_rate": None, "s_acc": None}}
        fields = {"metrics": scores, "steps": 100, "train_seconds": 4.0, "weights": 1234}
        RunFolder(folder).write_record("finished" if error else "failed", labels, **fields)
        (folder / ".hydra").mkdir()
        (folder / ".hydra" / "config.yaml").write_text(
            yaml.safe_dump({"trainer": {"max_steps": 1}} | (config or {}))
        )
        (folder / ".hydra" / "identity.json").write_text(
            json.dumps({"asked": [], "choices": {}, "chosen": []} | (identity or {}))
        )
        return folder

    return add


def jobs_in(folder):
    return named(collect([folder]))


def between(jobs, variant, other):
    return compare(*(jobs[jobs["variant"] == name] for name in (variant, other)), "rel_l1")


def test_pairing_finds_a_small_gain_among_problems_of_any_difficulty(add, tmp_path):
    for problem in range(6):
        for seed in range(2):
            add("wepinn", 10.0**-problem, problem, seed)
            add("Mine", 10.0**-problem * 0.9 ** (problem + 1), problem, seed)
    add("Mine", 0.5, problem=7)  # which has no partner
    jobs = jobs_in(tmp_path)
    found = between(jobs, "Mine", "wepinn")
    assert (found.unit, found.size, found.wins) == ("problems", 6, 6)
    assert found.ratio == pytest.approx(0.9**3.5)
    assert 0.9**6 < found.interval[0] < found.ratio < found.interval[1] < 0.9
    assert found.p_value == pytest.approx(2 / 2**6)  # the two ways for all signs to agree
    assert baseline(jobs, None) == "Mine"
    row = paired_table(jobs, "rel_l1", "wepinn").body[1]
    assert row[:2] + row[3:] == [
        "Mine",
        "0.692",
        "6 of 6 problems",
        "0.031",
        "4.00",
        "100",
        "1,234",
    ]


def test_the_signed_rank_test_gives_the_published_value_for_darwins_plants():
    gaps = np.array([6, 8, 14, 16, 23, 24, 28, 29, 41, -48, 49, 56, 60, -67, 75]) / 100
    seeds = pd.DataFrame({"problem": "", "seed": range(15), "status": "finished", "rel_l1": 1.0})
    found = compare(seeds.assign(rel_l1=np.exp(gaps)), seeds, "rel_l1")
    assert (found.unit, found.wins) == ("seeds", 2)
    assert found.p_value == pytest.approx(0.04126, abs=1e-5)


def test_the_interval_holds_the_true_ratio_nineteen_times_in_twenty():
    samples = np.random.default_rng(0).normal(math.log(2), 1, (300, 8))
    assert 0.92 < np.mean([low < 2 < high for low, high in map(ratio_interval, samples)]) < 0.98
    assert ratio_interval(samples[0, :4]) is None


def test_a_failure_is_a_loss_and_is_never_the_best(add, tmp_path):
    for problem, errors in enumerate([(0.01, 0.01), (0.01, None)]):
        for seed, error in enumerate(errors):
            add("Mine", error, problem, seed)
            add("wepinn", 0.02 + 0.02 * seed, problem, seed)
    jobs = jobs_in(tmp_path)
    found = between(jobs, "Mine", "wepinn")
    assert (found.wins, found.size, found.ratio) == (1, 2, pytest.approx(8**-0.5))
    table = error_table(jobs, "rel_l1")
    assert r"ic.seed=0 & \textbf{1.00 $\pm$ 0.00} & 3.00 $\pm$ 1.41" in table.latex()
    assert "| ic.seed=1 | 1.00 (1/2) | **3.00 ± 1.41** |" in table.markdown()


def test_the_spread_of_a_cell_does_not_pool_problems_with_seeds(add, tmp_path):
    for problem, seed, error in [(0, 0, 0.01), (0, 1, 0.02), (0, 2, 0.03), (1, 0, 0.04)]:
        add("wepinn", error, problem, seed)
    (table,) = tables(collect([tmp_path]), ["bc"])
    assert table.body[0][2] == "3.00 ± 1.41"


@pytest.mark.parametrize(
    ("differences", "column", "values"),
    [
        (lambda n: {"identity": {"choices": {"method": n}}}, "method", ["a", "b"]),
        (lambda n: {"identity": {"choices": {"pde": n}}}, "pde", ["a", "b"]),
        (lambda n: {"identity": {"choices": {"bc": n}}}, "bc", ["a", "b"]),
        (lambda n: {"config": {"loss": {"local": n}}}, "loss.local", ["a", "b"]),
        (lambda n: {"identity": {"files": {"ic.path": n}}}, "ic.path.content", ["a", "b"]),
        (lambda n: {"identity": {"code": {"mine": n}}}, "code", None),
    ],
)
def test_runs_are_seeds_only_if_all_else_is_equal(add, tmp_path, differences, column, values):
    for seed, name in enumerate("aabb"):
        add("Mine", 0.01, seed=seed, **differences(name))
    rows = collect([tmp_path])
    assert rows.groupby(column)["seed"].agg(list).sort_values().tolist() == [[0, 1], [2, 3]]
    assert values in (None, list(rows[column].unique()))
    assert [line[-1] for table in tables(rows, ["bc"]) for line in table.body] == ["2/2"] * 2


def test_where_a_run_trained_does_not_set_it_apart(add, tmp_path):
    for seed in (1, 2):
        add(
            "wepinn",
            0.01,
            seed=seed,
            config={"seed": seed, "trainer": {"devices": seed, "max_steps": 1}},
        )
    assert list(jobs_in(tmp_path)["variant"]) == ["wepinn"] * 2


def test_a_variant_is_named_by_all_that_sets_it_apart(add, tmp_path):
    add("wepinn", 0.01)
    add("wepinn", 0.01, identity={"choices": {"method": "heavier"}})
    add("Mine", 0.01, effort="4", **{"method._target_": "mine.Mine"})
    jobs = jobs_in(tmp_path)
    assert list(jobs["variant"]) == ["wepinn", "heavier", "Mine, effort=4"]
    with pytest.raises(InputError, match="Did you mean heavier"):
        write_report([tmp_path], tmp_path, against="heavy")


def test_curves_take_their_seconds_from_the_history_if_it_has_them(add, tmp_path):
    histories = [
        "step,seconds,rel_l1\n0,0,\n25,,0.5\n50,2,\n100,4,0.01\n",
        "step,rel_l1\n50,0.3\n100,0.01\n",
        '"\x00',
    ]
    for seed, text in enumerate(histories):
        (add("wepinn", 0.01, seed=seed) / "history.csv").write_text(text)
    by_steps, by_time = (
        [np.nan_to_num(line.get_xydata(), nan=-1).tolist() for line in figure.axes[0].lines]
        for _, figure in progress_curves(jobs_in(tmp_path), "rel_l1")
    )
    assert by_steps[:3] == [[[25, 50], [100, 1]], [[50, 30], [100, 1]], []]
    assert by_time[:3] == [[[1, 50], [4, 1]], [[-1, 30], [-1, 1]], []]
    assert by_time[3] == [[4, 1]] * 3


@pytest.mark.slow
def test_a_label_that_looks_like_mathematics_is_drawn_as_text_in_both_formats(tmp_path):
    job(tmp_path / "0", "case=fan")
    path = tmp_path / "0" / "metrics.json"
    path.write_text(path.read_text().replace('"wepinn"', json.dumps(r"_a $a_$ \$ b")))
    write_report([tmp_path], tmp_path)
    pictures = sorted((tmp_path / "figures").glob("*.png"))
    assert "solutions-1" in [picture.stem for picture in pictures]
    for picture in pictures:
        assert b"/Type3" not in picture.with_suffix(".pdf").read_bytes()
    # The default network of a scalar law has 18 inputs, six layers of 24, and 12 outputs.
    assert f"{19 * 24 + 5 * 25 * 24 + 25 * 12:,}" in (tmp_path / "comparison.tex").read_text()

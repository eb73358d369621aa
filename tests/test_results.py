"""The published rows, and the page that is written from them."""

import math

import pandas as pd
import pytest
from helpers import config_for, problem_for
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser

import wepinn
from benchmarks import paper_results
from benchmarks.paper_cells import NAMED, PUBLISHED, SEARCHES, advantage
from benchmarks.searches import trials
from wepinn.experiments.hydra_state import register_resolvers
from wepinn.report.rows import collect, label_columns
from wepinn.training.settings import CONF


def test_every_named_experiment_is_published():
    # These three are published by benchmarks of their own.
    names = {path.stem for path in (CONF / "experiment").glob("*.yaml")}
    assert names == {*NAMED, "convergence", "benchmark", "benchmark_full"}


@pytest.mark.parametrize("name", NAMED)
def test_each_job_of_an_experiment_has_one_row(name):
    register_resolvers()
    rows = collect([PUBLISHED / name])
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = compose(
            "config", [f"experiment={name}", "size=published"], return_hydra_config=True
        )
    swept = [f"{key}={values}" for key, values in config.hydra.sweeper.params.items()]
    axes = [o for o in OverridesParser.create().parse_overrides(swept) if o.is_sweep_override()]
    assert len(rows) == math.prod(len(list(axis.sweep_iterator())) for axis in axes)
    assert not rows.duplicated(label_columns(rows)).any()


def test_the_searches_are_of_one_size():
    assert len({len(trials(name)) for name in SEARCHES}) == 1


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize("case", ["tuning_waves", "tuning_tube"])
def test_a_baselines_defaults_are_the_winner_of_its_search(name, case):
    winner = config_for(f"experiment={name}", f"+trial={trials(name).index[0]}", f"case={case}")
    default = config_for(f"method={name.removeprefix('search_')}", f"case={case}")
    for group in ("method", "optimizer", "loss"):
        assert winner[group] == default[group]
    assert winner["network"]["kind"] == default["network"]["kind"]
    assert min(winner["network"]["branches"], default["network"]["branches"]) > 1


def test_a_baseline_has_the_same_defaults_by_class_as_by_name():
    built = [wepinn.build(problem_for("case=fan"), method=m) for m in ("wpinn", wepinn.WPINN)]
    by_name, by_class = (
        (m.recipe.optimizer, m.data_weight, m.reset_every, m.adversary_steps) for m in built
    )
    assert by_name == by_class


def test_the_page_is_what_the_rows_give():
    assert paper_results.PAGE.read_text(encoding="utf-8") == paper_results.page(), "make results"


def test_a_cell_is_won_by_a_lower_error_or_a_higher_rate_at_the_papers_precision():
    ours, theirs = pd.Series([0.5, 0.604, 0.7, None]), pd.Series([0.6] * 4)
    for metric, expected in (("rel_l2", [1, 0, -1]), ("s_rate", [-1, 0, 1])):
        gaps = advantage(ours, theirs, metric)
        assert (10 * gaps[:3]).tolist() == pytest.approx(expected)
        assert math.isnan(gaps[3])

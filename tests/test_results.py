"""The published rows, and the pages that are written from them."""

import inspect
import math

import pandas as pd
import pytest
from helpers import config_for, problem_for
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser

import wepinn
from benchmarks import pages
from benchmarks.paper_cells import BASELINES, NAMED, PUBLISHED, SEARCHES, advantage
from benchmarks.searches import trials
from wepinn.cli.main import register_resolvers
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
    assert (winner["network"]["branches"] > 1) == (default["network"]["branches"] > 1)


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_has_the_same_defaults_by_class_as_by_name(name):
    settings = config_for(f"method={name}")["method"]
    kind = getattr(wepinn, settings.pop("_target_").removeprefix("wepinn."))
    arguments = inspect.signature(kind).parameters
    assert {key: arguments[key].default for key in settings} == settings
    by_name, by_class = (wepinn.build(problem_for("case=fan"), method=m) for m in (name, kind))
    assert by_name.recipe.optimizer == by_class.recipe.optimizer
    assert by_name.recipe.network == by_class.recipe.network


def test_the_pages_are_what_the_rows_give():
    for path, text in pages.filled().items():
        assert path.read_text(encoding="utf-8") == text, "make results"


def test_a_cell_is_won_by_a_lower_error_or_a_higher_rate_at_the_papers_precision():
    ours, theirs = pd.Series([0.5, 0.604, 0.7, None]), pd.Series([0.6] * 4)
    for metric, expected in (("rel_l2", [1, 0, -1]), ("s_rate", [-1, 0, 1])):
        gaps = advantage(ours, theirs, metric)
        assert (10 * gaps[:3]).tolist() == pytest.approx(expected)
        assert math.isnan(gaps[3])

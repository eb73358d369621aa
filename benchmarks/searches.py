"""The published trials of each baseline's search, scored over the tuning problems."""

import pandas as pd
import yaml
from scipy.stats import gmean

from benchmarks.paper_cells import PUBLISHED
from wepinn.report.rows import collect

ERRORS = ["rel_l1", "rel_l2"]


def trials(name):
    """Best first, by the geometric mean of both errors. A trial that diverged anywhere is last."""
    rows = collect([PUBLISHED / name])
    scores = 100 * rows.groupby("trial", sort=False)[ERRORS].agg(gmean)
    return scores.loc[scores.prod(axis=1, skipna=False).sort_values().index]


def settings(trial_texts):
    """A column for each setting of trials such as ``{net:plain,lr:0.02}``."""
    spaced = (text.replace(":", ": ") for text in trial_texts)
    return pd.DataFrame(yaml.load(text, yaml.BaseLoader) for text in spaced)

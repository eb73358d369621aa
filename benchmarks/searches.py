"""The published trials of each baseline's search, scored over the tuning problems."""

from scipy.stats import gmean

from benchmarks.paper_cells import PUBLISHED
from wepinn.report.rows import collect

ERRORS = ["rel_l1", "rel_l2"]
# The paper's tables compare losses, so its baselines keep WEPINN's network.
ON_ONE_NETWORK = ["search_diffpinn", "search_vpinn", "search_wpinn"]


def trials(name):
    """Best first, by the geometric mean of both errors. A trial that diverged anywhere is last.

    In the searches ``ON_ONE_NETWORK``, trials with any other network follow the rest.
    """
    rows = collect([PUBLISHED / name])
    scores = 100 * rows.groupby("trial", sort=False)[ERRORS].agg(gmean)
    order = scores.prod(axis=1, skipna=False).sort_values().index
    if name in ON_ONE_NETWORK:
        order = sorted(order, key=lambda trial: "net:branching" not in trial)
    return scores.loc[order]

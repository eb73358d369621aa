"""Where reconstructions from the same readings disagree: a map for each set of seeds."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from wepinn.errors import InputError
from wepinn.report.rows import label_columns
from wepinn.report.tables import describe
from wepinn.solution.plots import spread
from wepinn.solution.solution import Solution

MAX_MAPS = 8


def spread_maps(rows: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    """For sensor runs that differ in ``seed`` alone."""
    if "seed" not in rows or "misfit/fitted" not in rows:
        return
    saved = rows[rows["misfit/fitted"].notna() & rows["folder"].map(lambda f: isinstance(f, Path))]
    keys = [key for key in label_columns(rows) if key != "seed"]
    for values, jobs in list(saved.groupby(keys, sort=False, dropna=False))[:MAX_MAPS]:
        solutions = []
        for folder in jobs["folder"]:
            with suppress(InputError):  # the row still counts when its solution has been deleted
                solutions.append(Solution.load(folder))
        if len(solutions) > 1 and len({(s.t[-1], s.x[0], s.x[-1]) for s in solutions}) == 1:
            title = describe(dict(zip(keys, values, strict=True)))
            yield f"{title}: {len(solutions)} seeds", spread(solutions)

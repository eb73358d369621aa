"""Markdown tables of the benchmarks that store one plain file of rows."""

import pandas as pd

from benchmarks.common import RESULTS
from benchmarks.paper_cells import PUBLISHED
from benchmarks.paper_results import markdown
from benchmarks.tables import figure, figures
from wepinn.report.rows import collect

# For each file: the column that names a line, then those that are averaged, with their headings
HEADINGS = {
    "sensors_state": {
        "case": "Case",
        "interpolation": "Interpolation",
        "smoothing": "Adaptive smoothing",
        "diffpinn": "Diff-PINN, 500 steps",
        "kalman": "Kalman smoother",
        "wepinn": "wepinn",
        "seconds": "Seconds",
    },
    "operator_cases": {"case": "Case", "rel_l1": "L1", "final_ms": "ms"},
    "operator_fluxes": {"flux": "Flux", "mean_l1": "Mean L1", "worst_l1": "Worst L1"},
}


def stored(name):
    return pd.read_csv(RESULTS / f"{name}.csv")


def means(name):
    label, *columns = HEADINGS[name]
    table = stored(name).groupby(label, sort=False)[columns].mean()
    lines = [[f"`{key}`", *map(figure, row)] for key, row in table.iterrows()]
    return markdown(list(HEADINGS[name].values()), lines)


def detectors_by_noise():
    rows = collect([PUBLISHED / "sensors"])
    errors = 100 * rows.pivot(index="sensors.count", columns="sensors.noise", values="rel_l1")
    lines = [[str(count), *map(figure, row)] for count, row in errors.iterrows()]
    return markdown(["Detectors", *(f"Noise {noise}" for noise in errors)], lines)


def sensors_detectors():
    table = stored("sensors_detectors").groupby(["case", "detectors"], sort=False)
    rows = table[["kalman", "wepinn", "in_band"]].mean().iterrows()
    lines = [[f"`{case}`", str(count), *map(figure, row)] for (case, count), row in rows]
    return markdown(["Case", "Detectors", "Kalman smoother", "wepinn", "In the 90% band"], lines)


def roads(name):
    """For each kind of readings, figures of density / speed, or of speed alone for probes."""
    lines = []
    for kind, rows in stored(name).groupby("kind", sort=False):
        names = ["density", "speed"][kind == "probes" :]
        theirs, ours, held = (
            rows[[f"{part}_{name}" for name in names]]
            for part in ("smoothing", "wepinn", "in_band")
        )
        ratios = ours / theirs.to_numpy()
        parts = theirs.mean(), ours.mean(), ratios.max(), held.mean(), held.min()
        lines.append([kind.capitalize(), str(len(rows)), *map(figures, parts)])
    headings = ["Adaptive smoothing", "`pde=traffic`", "Worst ratio", "In the 90% band", "Least"]
    return markdown(["Readings", "Roads", *headings], lines)


def operator_field():
    """Error / milliseconds of each solver, for a whole field."""
    rows, lines = stored("operator_peers"), []
    for data, solvers in rows.groupby("data", sort=False):
        scores = solvers[["field_l1", "field_ms"]]
        lines.append([f"`{data}`", *(figures(row) for _, row in scores.iterrows())])
    return markdown(["Data", *rows["solver"].unique()], lines)


def all_tables():
    return {
        **{name: means(name) for name in HEADINGS},
        "detectors_by_noise": detectors_by_noise(),
        "sensors_detectors": sensors_detectors(),
        **{name: roads(name) for name in ("roads", "roads_real")},
        "operator_field": operator_field(),
    }

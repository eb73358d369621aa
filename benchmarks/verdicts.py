"""How well the checks without a reference tell poor runs from good ones."""

import sys
import warnings

import pandas as pd

import wepinn
from benchmarks.common import ROOT, configure, keep
from wepinn.evaluation.diagnostics import diagnose
from wepinn.evaluation.solution import field_of
from wepinn.evaluation.verdict import failures

PROBLEMS = {
    "burgers, fourier": ["ic=fourier", "ic.seed=301"],
    "lwr, trig": ["pde=lwr", "ic=trig", "ic.seed=302"],
    "burgers, pwc": ["ic=pwc", "ic.seed=303"],
    "lwr, riemann": ["pde=lwr", "ic=riemann", "ic.seed=304"],
    "a small bump on a ring road": [
        *("pde=lwr", "ic=formula", "ic.formula='0.3+0.02*exp(-60*(x-0.5)**2)'", "domain.t_end=25"),
    ],
    "a source": ["ic=bell", "ic.seed=305", "pde.source='-0.5*u'"],
    **{case: [f"case={case}"] for case in ("fan", "oil", "signal", "decay", "dam", "sod", "tank")},
}
RUNS = [
    *(("wepinn", steps) for steps in (80, 300, 800)),
    ("wepinn_no_entropy", 450),
    ("diffpinn", 200),
    ("vpinn", 80),
    ("vpinn", 300),
    ("wpinn", 120),
]
# The error over the variation, in per cent, below which no run may be flagged, and above which all.
GOOD, POOR = 2, 12
FOLDER = ROOT / "outputs" / "verdicts"


def measure(name, method, steps):
    """A run that is in `FOLDER` already is only judged again."""
    problem, _ = configure(*PROBLEMS[name])
    path = FOLDER / f"{name}, {method}, {steps}.npz"
    if not path.exists():
        settings = {"reference.cells": 768}
        wepinn.solve(problem, method, steps=steps, settings=settings, progress=False).save(path)
    solution = wepinn.Solution.load(path)
    field = field_of(solution)
    seams = [*(piece.frame.start for piece in field.pieces), problem.domain.t_end]
    figures = diagnose(problem, field, seams)
    error = 100 * max(scores["variation_l1"] for scores in solution.metrics.values())
    run = {"problem": name, "method": method, "steps": steps}
    return {**run, "error": error, "flagged": bool(failures(figures)), **figures}


def main():
    warnings.simplefilter("ignore")
    runs = keep([measure(name, *run) for name in PROBLEMS for run in RUNS], "verdicts")
    bands = pd.cut(runs["error"], [0, GOOD, 5, POOR, float("inf")])
    print(runs.groupby(bands, observed=False)["flagged"].agg(runs="size", flagged="sum"))
    missed = runs[(runs["error"] > POOR) & ~runs["flagged"]]
    wronged = runs[(runs["error"] < GOOD) & runs["flagged"]]
    if len(missed) or len(wronged):
        sys.exit(f"{len(missed)} poor runs pass, and {len(wronged)} good ones are flagged.")


if __name__ == "__main__":
    main()

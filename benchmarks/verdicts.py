"""How well the checks without a reference tell poor runs from good ones."""

import argparse
import sys
import warnings
from dataclasses import replace

import pandas as pd

import wepinn
from benchmarks.common import ROOT, configure, keep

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
    return path


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in PROBLEMS:
        for run in RUNS:
            measure(name, *run)

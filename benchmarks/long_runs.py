"""Three runs whose waves cross the domain many times, each against its closed form."""

import argparse
import time

import numpy as np
import pandas as pd
import torch
from scipy.integrate import cumulative_trapezoid

import wepinn
from benchmarks.common import RESULTS, keep
from wepinn.training.cpu import keep_freed_memory

SOUND, GRAVITY = 1000, 9.81
TABLE = RESULTS / "long_runs.csv"


class WaterHammer(wepinn.SystemLaw):
    variables = ("H", "V")

    def flux(self, state, axis):
        return torch.stack([SOUND**2 / GRAVITY * state[1], GRAVITY * state[0]])

    def entropy(self, state):
        return ((GRAVITY / SOUND * state[0]) ** 2 + state[1] ** 2) / 2

    def entropy_flux(self, state, axis):
        return GRAVITY * state[0] * state[1]


def hammer():
    """A valve shuts. The head along the pipe at every time, until Joukowsky's surge is back."""
    ends = {"left": {"H": 70}, "right": {"V": 0}}
    problem = wepinn.Problem(WaterHammer(), ["70", "1"], x=(0, 1000), t_end=2, boundary=ends)
    t, x = np.linspace(0, 2, 101)[:, None], np.arange(1.3, 1000, 4)
    return problem, t, x, 70 + SOUND / GRAVITY * (x > SOUND * abs(1 - t))


def macdonald():
    """The long subcritical channel of SWASHES. The depth once it is steady."""
    x = np.linspace(0, 1000, 1001)
    h = (4 / GRAVITY) ** (1 / 3) * (1 + np.exp(-16 * (x / 1000 - 0.5) ** 2) / 2)
    slope = (4 / (GRAVITY * h**3) - 1) * np.gradient(h, x) - 4 * 0.033**2 / h ** (10 / 3)
    z = cumulative_trapezoid(slope, x, initial=0)
    law = wepinn.ShallowWater(manning=0.033, bed=lambda at: np.interp(at, x, z - z[-1]))
    ends = {"left": {"q": 2}, "right": {"h": h[-1]}}
    problem = wepinn.Problem(law, ["0.75", "2/0.75"], x=(0, 1000), t_end=1500, boundary=ends)
    return problem, 1500, x, h


def euler_wave():
    """A wave of density in a gas at one pressure. The density at every time."""
    problem = wepinn.Problem(wepinn.Euler(), ["1+0.98*sin(2*pi*x)", "0.1", "20"], t_end=2)
    t, x = np.linspace(0, 2, 101)[:, None], np.linspace(0, 1, 256)
    return problem, t, x, 1 + 0.98 * np.sin(2 * np.pi * (x - 0.1 * t))


RUNS = {make.__name__: make for make in (hammer, macdonald, euler_wave)}


def measure(name):
    """The error is relative L1 (%), and the time is all that `solve` takes."""
    problem, t, x, exact = RUNS[name]()
    start, settings = time.process_time(), {"reference": "none", "trainer.threads": 1}
    solution = wepinn.solve(problem, settings=settings, progress=False)
    seconds = time.process_time() - start
    error = 100 * abs(solution(t, x)[..., 0] - exact).sum() / abs(exact).sum()
    return {"run": name, "rel_l1": error, "seconds": seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="?", default=",".join(RUNS), help="a,b,...")
    keep_freed_memory()
    for name in parser.parse_args().runs.split(","):
        rows = [measure(name)]
        before = pd.read_csv(TABLE).to_dict("records") if TABLE.exists() else []
        keep([row for row in before if row["run"] != name] + rows, "long_runs")


if __name__ == "__main__":
    main()

"""Time of a step and peak memory against grid size: the paper's study of the FFT.

The grid grows from a quarter to over ten times the default number of points. The degree stays 32.
"""

import multiprocessing
import resource
import time

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import nn

from benchmarks.common import IMAGES, configure, keep, megabytes
from wepinn.evaluation.plots import save
from wepinn.training.cpu import cpu_tuning, keep_freed_memory
from wepinn.training.fitting import build_method

SCALES = (0.5, 1, 2, 3.25)  # along each axis
VARIANTS = {
    "matrices": [],
    "FFT": ["basis.projection=fft"],
    "naive sum": [],
    "Diff-PINN": ["method=diffpinn"],
}


class NaiveResidual(nn.Module):
    """Every test function at every point, as one dense matrix for U and one for F."""

    def __init__(self, separable):
        super().__init__()
        (t, x), (dt, dx) = (
            [p.matrix for p in part] for part in (separable.values, separable.slopes)
        )
        self.shape, self.matrices = (t.shape[1], x.shape[1]), (torch.kron(dt, x), torch.kron(t, dx))
        self.crossings = separable.crossings

    def forward(self, balance, first_row):
        fields = balance.density.flatten(1), balance.fluxes[0].flatten(1)
        total = sum(field @ matrix for field, matrix in zip(fields, self.matrices, strict=True))
        return total.unflatten(1, self.shape)


def measure(variant, scale):
    """Runs in a fresh process, so that the peak memory is this variant's alone."""
    keep_freed_memory()
    _, default = configure()
    grid = {axis: round(scale * default["grid"][axis]) for axis in "tx"}
    problem, config = configure(*VARIANTS[variant], *(f"grid.{a}={n}" for a, n in grid.items()))
    with cpu_tuning(threads=1):
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        method = build_method(problem, config)
        last = method.recipe.steps - 1  # earlier steps use coarser grids
        method.marcher.move_to(last)
        if variant == "naive sum":  # the weak loss only, on one grid: more would not fit in memory
            residuals = method.weak_loss.coefficients.residuals
            index = method.batch_at(last).index
            residuals[index] = NaiveResidual(residuals[index])
        optimizer, times = method.configure_optimizers(), []
        for _ in range(14):
            start = time.perf_counter()
            optimizer.zero_grad()
            method.loss(last).backward()
            optimizer.step()
            times.append(time.perf_counter() - start)
    growth = megabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
    points = grid["t"] * grid["x"]
    return {
        "variant": variant,
        "points": points,
        "ms": 1e3 * np.median(times[4:]),
        "megabytes": growth,
    }


def main():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.common"])
    with context.Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(measure, [(v, s) for v in VARIANTS for s in SCALES], chunksize=1)
    draw(keep(rows, "efficiency"))


def draw(table):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    labels = {"ms": "time of a step (ms)", "megabytes": "peak memory above start-up (MB)"}
    for axes, (column, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        for variant, part in table.groupby("variant", sort=False):
            axes.loglog(part["points"], part[column], "o-", label=variant)
            slope = np.diff(np.log(part[column].iloc[[1, -1]])) / np.diff(
                np.log(part["points"].iloc[[1, -1]])
            )
            print(f"{variant}: {column} grows like n^{slope[0]:.2f} from the default grid on")
        axes.set(xlabel="grid points", ylabel=label)
        axes.tick_params("x", which="minor", labelbottom=False)
        axes.set_xlim(1e3, 1e5)
    axes.legend()
    save(figure, IMAGES / "efficiency.png")


if __name__ == "__main__":
    main()

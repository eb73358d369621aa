"""Where WEPINN's error lies in the two scalar tables and on Sod. It needs their run folders."""

import numpy as np
import pandas as pd
from omegaconf import OmegaConf

from benchmarks.common import ROOT, keep
from wepinn import Solution
from wepinn.evaluation.layout import Layout
from wepinn.evaluation.metrics import (
    MATCH_DISTANCE,
    distances_to_nearest,
    find_shocks,
    relative_error,
    shock_height,
    true_shocks,
)
from wepinn.experiments.folder import RunFolder
from wepinn.experiments.job import build_problem
from wepinn.reference.choice import reference_solution
from wepinn.report.rows import collect

SCHEMES = {
    "l2_finite_volume": ("finite_volume", 256),
    "l2_lax_friedrichs": ("lax_friedrichs", 2048),
}


def beside_a_jump(exact, periodic):
    """The points next to a step of over a twentieth of the range that is steep only there."""
    steps = abs(np.diff(exact, append=exact[:, :1] if periodic else exact[:, -1:]))
    beside = (np.roll(steps, 2, 1) + np.roll(steps, -2, 1)) / 2
    jumps = (steps > np.ptp(exact) / 20) & (steps > 3 * beside)
    return jumps | np.roll(jumps, 1, 1)


def distances_at_jumps(u, exact, periodic):
    """Algorithm 1's distances for the peaks that are jumps, and the number of all its peaks."""
    height, distances = shock_height(exact, periodic), []
    for row, found in enumerate(find_shocks(u, height, periodic)):
        true = true_shocks(exact, row, periodic)
        distances.extend(distances_to_nearest(true, found, exact.shape[1], periodic))
    return np.array(distances), sum(map(len, find_shocks(exact, height, periodic)))


def errors_of_schemes(folder, exact, variable):
    problem = build_problem(OmegaConf.to_container(OmegaConf.load(RunFolder(folder).config)))
    errors = {}
    for name, scheme in SCHEMES.items():
        values = reference_solution(problem, *Layout.of(problem).grid(), *scheme).values
        errors[name] = relative_error(values[variable].numpy(), exact, 2)
    return errors


def measure(job, variable=0):
    solution = Solution.load(job["folder"])
    u, exact = solution.u[..., variable], solution.reference[..., variable]
    near = beside_a_jump(exact, solution.periodic)
    distances, peaks = distances_at_jumps(u[:, ::2], exact[:, ::2], solution.periodic)
    matched = distances[distances < MATCH_DISTANCE]
    fractions = {
        "l2": relative_error(u, exact, 2),
        "points_at_jumps": near.mean(),
        "l2_elsewhere": relative_error(np.where(near, exact, u), exact, 2),
        "peaks_at_jumps": len(distances) / peaks if peaks else np.nan,
        "s_acc_at_jumps": matched.mean() if len(matched) else np.nan,
    }
    if job["method"] == "vpinn":
        fractions = {"vpinn_s_acc_at_jumps": fractions["s_acc_at_jumps"]}
    else:
        fractions |= errors_of_schemes(job["folder"], exact, variable)
    data = solution.names[variable] if len(solution.names) > 1 else job["ic"]
    return {"pde": job["pde"], "ic": data, **{k: 100 * v for k, v in fractions.items()}}


def main():
    names = "dirichlet_table", "periodic_table", "sod"
    jobs = collect([ROOT / "multirun" / f"{name}_published" for name in names])
    jobs = jobs[jobs["method"].isin(["vpinn", "wepinn"])]
    jobs = jobs.query("pde != 'advection' and status == 'finished'")
    table = pd.DataFrame(
        measure(job, variable)
        for _, job in jobs.iterrows()
        for variable in range(3 if job["pde"] == "euler" else 1)
    )
    keep(table.groupby(["pde", "ic"], sort=False).mean().reset_index(), "jump_errors")


if __name__ == "__main__":
    main()

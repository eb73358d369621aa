"""Error against time for WEPINN, our VPINN, DeepXDE and Clawpack, on problems that no tuning saw.

They run in turn, on one thread.
"""

import torch
from matplotlib.figure import Figure
from scipy.stats import gmean

from benchmarks import peer_solvers
from benchmarks.common import FAMILIES, IMAGES, Table, configure, train
from wepinn.reference.choice import reference_solution
from wepinn.solution.layout import Layout
from wepinn.solution.metrics import relative_error
from wepinn.solution.plots import save

# One problem of each family, with the two laws in turn.
PROBLEMS = [
    f"pde={('burgers', 'lwr')[seed % 2]} ic={family} ic.seed={seed} seed={seed}"
    for seed, family in enumerate(FAMILIES, 5100)
]
EFFORTS, CELLS = (0.25, 1, 4), (64, 256, 1024, 4096)
DEEPXDE_SECONDS = 20
COLOURS = {"WEPINN": "C3", "VPINN": "C2", "DeepXDE": "C1", "Clawpack": "C0"}
TABLE = Table("peers", keys=["command", "solver", "setting"])


def compare(command):
    """A row for each solver and setting."""
    problem, _ = configure(*command.split())
    times, axes = Layout.of(problem).grid()
    exact = reference_solution(problem, times, axes).values[0].numpy()
    grid, runs = (times.numpy(), axes[0].numpy()), {}
    for name in ("WEPINN", "VPINN"):
        for effort in EFFORTS:
            overrides = [f"method={name.lower()}", f"effort={effort}"]
            solution, cost = train(command.split(), overrides)
            runs[name, f"effort={effort}"] = solution.u[..., 0], cost["seconds"]
    runs["DeepXDE", f"{DEEPXDE_SECONDS} s"] = peer_solvers.deepxde(problem, *grid, DEEPXDE_SECONDS)
    for cells in CELLS:
        runs["Clawpack", f"{cells} cells"] = peer_solvers.clawpack(problem, *grid, cells)
    return [
        {"command": command, "solver": solver, "setting": setting}
        | {"rel_l1": 100 * relative_error(u, exact, 1), "seconds": seconds}
        for (solver, setting), (u, seconds) in runs.items()
    ]


def means():
    """Geometric means over the problems, for each solver and setting."""
    runs = TABLE.read().query("command in @PROBLEMS").groupby(["solver", "setting"], sort=False)
    return runs[["seconds", "rel_l1"]].agg(gmean)


def draw():
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes, points = figure.subplots(), means()
    for solver, colour in COLOURS.items():
        line = points.loc[solver]
        axes.loglog(line["seconds"], line["rel_l1"], "o-", color=colour, label=solver)
        for setting, point in line.iterrows():
            shift = {"xytext": (6, 4), "textcoords": "offset points"}
            axes.annotate(setting, tuple(point), fontsize="small", color=colour, **shift)
    axes.set(xlabel="seconds on one core, without start-up", ylabel="relative L1 error (%)")
    axes.set_title(f"Geometric means over {len(PROBLEMS)} random problems", fontsize="medium")
    axes.margins(x=0.12, y=0.08)
    axes.legend(loc="lower left")
    save(figure, IMAGES / "peers.png")


def main():
    torch.set_num_threads(1)
    for command in PROBLEMS:
        TABLE.store(compare(command))
    print(means())
    draw()


if __name__ == "__main__":
    main()

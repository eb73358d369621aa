"""The manual's picture of the branches, their gates, and the jumps that they make."""

import numpy as np
import torch
from matplotlib.figure import Figure

from benchmarks.common import IMAGES, train
from wepinn.solution.plots import save
from wepinn.solution.solution import field_of

ROW = 60  # of the solution's 101 times


@torch.no_grad()
def branches_of(solution):
    """The states in the user's units and the weights, each (branch, t, x)."""
    (piece,) = field_of(solution).pieces
    points = torch.tensor(np.stack(np.meshgrid(solution.t, solution.x, indexing="ij")))
    branches = piece.network(piece.network.encode(piece.to_unit(points).float()))
    return piece.scale.decode(branches.states)[0].numpy(), branches.weights.numpy()


def main():
    solution, _ = train(["case=waves"])
    states, weights = branches_of(solution)
    t, x, leader, u = solution.t, solution.x, weights.argmax(0), solution.u[ROW, :, 0]
    figure = Figure(figsize=(12, 3.2), layout="constrained")
    smooth, gates, jumps, plane = figure.subplots(1, 4)
    for branch in np.unique(leader[ROW]):
        colour, leads = f"C{branch}", leader[ROW] == branch
        smooth.plot(x, states[branch, ROW], colour, linewidth=0.8, alpha=0.6)
        smooth.plot(x, np.where(leads, states[branch, ROW], np.nan), colour, linewidth=3)
        gates.plot(x, weights[branch, ROW], colour)
        jumps.plot(x, np.where(leads, u, np.nan), colour, linewidth=3)
    jumps.plot(x, solution.reference[ROW, :, 0], "k--", linewidth=0.8, label="exact")
    jumps.legend(frameon=False)
    plane.pcolormesh(x, t, leader, cmap="tab10", clim=(-0.5, 9.5))
    plane.axhline(t[ROW], color="white", linestyle=":")
    limits = u.min() - np.ptp(u) / 6, u.max() + np.ptp(u) / 6
    smooth.set(title="1. Smooth branches", xlabel="x", ylabel="state", ylim=limits)
    gates.set(title="2. Their gates", xlabel="x", ylabel="weight")
    jumps.set(title="3. The solution", xlabel="x", ylabel="u", ylim=limits)
    plane.set(title="4. Which branch leads", xlabel="x", ylabel="t")
    save(figure, IMAGES / "branches.png")


if __name__ == "__main__":
    main()

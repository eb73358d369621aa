"""Bring a network and an optimiser, then save and reload the solution."""

from functools import partial

import torch
from torch import Tensor, nn

import wepinn


class Net(nn.Module):
    """From points (n, inputs) of the unit box, time first, to scaled states (n, outputs)."""

    def __init__(self, inputs: int, outputs: int, hidden: int = 32) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(inputs, hidden), nn.Linear(hidden, hidden)
        self.last = nn.Linear(hidden, outputs)

    def forward(self, points: Tensor) -> Tensor:
        return self.last(self.second(self.first(8 * points - 4).tanh()).tanh())


problem = wepinn.Problem(wepinn.Burgers(), wepinn.Steps([0.3], [1, 0]), t_end=0.5)
solution = wepinn.solve(
    problem,
    network=partial(Net, hidden=24),
    optimizer=partial(torch.optim.Adamax, lr=0.02),
    settings={"optimizer.schedule": "cosine"},
    steps=1000,
)
solution.save("own_network.npz")
print(solution)
print(wepinn.Solution.load("own_network.npz", network=Net)(t=0.5, x=[0.4, 0.7]))

"""Residual-based adaptive sampling (RAD; Wu et al., 2023), with points of its own."""

import torch

import wepinn


class AdaptiveSampling(wepinn.PointwiseMethod):
    """Every so often, the points are drawn anew with a density of |residual| / its mean + 1."""

    def __init__(self, setup, count=2000, every=100):
        super().__init__(setup)
        self.every = every
        # A buffer follows the method to its device, and into its checkpoints.
        self.register_buffer("points", torch.rand(1 + self.problem.dimension, count))

    def start_step(self, step, moment):
        super().start_step(step, moment)
        if step % self.every == 0:
            candidates = torch.rand_like(self.points.repeat(1, 10))
            sizes = wepinn.StrongForm(self, candidates).squared_residual().detach().sqrt()
            chosen = torch.multinomial(sizes / sizes.mean() + 1, self.points.shape[1])
            self.points = candidates[:, chosen]

    def loss_terms(self, batch):
        squares = wepinn.StrongForm(self, self.points).squared_residual()
        return {"pde": squares.mean(), **self.data_terms(batch)}


if __name__ == "__main__":
    solution = wepinn.solve("viscous", AdaptiveSampling, steps=600)
    print(solution)

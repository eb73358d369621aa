"""Residual-based attention (Anagnostopoulos et al., 2024), with a weight at each point."""

import wepinn


class Attention(wepinn.PointwiseMethod):
    """Each point's weight is a running sum of its residual, relative to the largest residual."""

    def __init__(self, setup, decay=0.999, rate=0.01):
        super().__init__(setup)
        self.decay, self.rate = decay, rate
        self.attention = wepinn.PointState(setup, initial=1.0)

    def loss_terms(self, batch):
        squares = wepinn.StrongForm(self, batch).squared_residual()
        sizes = squares.detach().sqrt()
        largest = batch.whole(sizes[None]).max()
        weights = self.decay * self.attention(batch) + self.rate * sizes / largest
        self.attention.update(batch, weights)
        return {"pde": batch.mean(weights**2 * squares), **self.data_terms(batch)}


if __name__ == "__main__":
    solution = wepinn.solve("viscous", Attention, steps=600, settings={"grid.fixed": True})
    print(solution)

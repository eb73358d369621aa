"""An ensemble Kalman smoother on Godunov's scheme, for LWR traffic with its true flux u (1 - u)."""

from dataclasses import dataclass

import numpy as np


def godunov_step(u, ratio, periodic):
    """One step of cells (member, x). On an open road the outer cells are ghosts, and stay."""
    padded = np.pad(u, ((0, 0), (1, 1)), mode="wrap") if periodic else u
    sent, taken = np.minimum(padded[:, :-1], 0.5), np.maximum(padded[:, 1:], 0.5)
    change = ratio * np.diff(np.minimum(sent * (1 - sent), taken * (1 - taken)))
    return u - (change if periodic else np.pad(change, ((0, 0), (1, 1))))


@dataclass(frozen=True)
class KalmanSmoother:
    """Perturbed readings, Gaussian localisation, and updates of the last ``lag`` times.

    Between readings the cells get smooth noise of size ``model_noise``, and the unknown states
    beyond the ends take a random walk with steps of ``end_noise``. Lengths are parts of the road.
    """

    members: int = 200
    cells: int = 128
    lag: int = 15
    radius: float = 0.25
    spread: float = 0.25
    correlation: float = 0.1
    model_noise: float = 0.01
    end_noise: float = 0.1
    reading_noise: float = 0.03

    def __post_init__(self):
        for name in ("members", "cells", "lag"):  # tuning multiplies them
            object.__setattr__(self, name, round(getattr(self, name)))

    def __call__(self, t, places, readings, periodic, seed=0):
        """The cells' centres, and the mean (t, cell), from readings (t, place) on a unit road."""
        random, ghosts = np.random.default_rng(seed), 0 if periodic else 1
        x = (np.arange(-ghosts, self.cells + ghosts) + 0.5) / self.cells

        def bell(a, b, width):
            apart = a[:, None] - b
            return np.exp(-(((apart - periodic * apart.round()) / width) ** 2) / 2)

        shapes = bell(x[::4], x, self.correlation / 2**0.5)
        shapes /= np.linalg.norm(shapes, axis=0)
        picks = np.stack([np.interp(places, x, cell) for cell in np.eye(len(x))])
        near, mutual = bell(places, x, self.radius), bell(places, places, self.radius)

        def noise():
            return random.standard_normal((self.members, len(shapes))) @ shapes

        states = np.empty((len(t), self.members, len(x)), np.float32)
        u = np.clip(readings.mean() + self.spread * noise(), 0, 1)
        for now, reading in enumerate(readings):
            if now:
                u = states[now - 1] + self.model_noise * noise()
                if ghosts:
                    u[:, [0, -1]] += self.end_noise * random.standard_normal((self.members, 2))
                travel = (t[now] - t[now - 1]) * self.cells
                steps, u = int(np.ceil(travel)), u.clip(0, 1).astype(np.float32)
                for _ in range(steps):
                    u = godunov_step(u, float(travel / steps), periodic)
            states[now] = u
            seen = u @ picks
            surprise = random.normal(reading, self.reading_noise, seen.shape) - seen
            seen = (seen - seen.mean(0)) / (self.members - 1) ** 0.5
            covariance = mutual * (seen.T @ seen) + self.reading_noise**2 * np.eye(len(places))
            pulls = np.linalg.solve(covariance, surprise.T).T / (self.members - 1) ** 0.5
            recent = states[max(now - self.lag, 0) : now + 1]
            recent += pulls.astype(np.float32) @ (
                near * (seen.T.astype(np.float32) @ recent)
            ).astype(np.float32)
            recent.clip(0, 1, out=recent)
        return x, states.mean(1)

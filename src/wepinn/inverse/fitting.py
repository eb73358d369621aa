"""Gauss-Newton on a finite-volume solution: the controls that fit readings, and how surely."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from wepinn.inverse.controls import Controls, Prior
from wepinn.inverse.observables import observe
from wepinn.inverse.readings import Readings
from wepinn.inverse.shooting import Shooting

NUDGE = 2e-3  # of a control, for slopes by differences
DAMPINGS = 10.0 ** torch.arange(-3.0, 2.5, 0.75, dtype=torch.float64)  # all are tried at once
OUTLIER = 3.0  # in deviations: a larger misfit counts ever less
QUIETEST = 2e-3  # the least noise, in ranges of a quantity
BLUR, TIME_BLUR = 0.25, 0.5  # of the change over two cells, and over two rows
STRETCH = 8  # readings in a row at one station, whose errors may be alike


@dataclass
class Linearised:
    """About some controls: rows of the readings, and then of the prior, in deviations."""

    residuals: Tensor  # (row,)
    jacobian: Tensor  # (row, control)
    weights: Tensor  # of the readings
    prior: Prior
    states: Tensor  # (m, 1 + control, t, x): the solution, and then with each control nudged


class Fit:
    """Misfits come from ``shooting``. Slopes need less care, and come from that of the controls."""

    def __init__(
        self, controls: Controls, readings: Readings, shooting: Shooting | None = None
    ) -> None:
        self.shooting = shooting or controls.shooting
        self.controls, self.readings = controls, readings
        self.kinds, self.values = torch.tensor(readings.kinds), torch.tensor(readings.values)
        sizes = [np.ptp(own) or abs(own[0]) or 1.0 for own in self._by_kind(readings.values)]
        self._tried = torch.empty(0), torch.empty(0)
        self.ranges = torch.tensor(sizes, dtype=torch.float64)

    def misfits(self, vectors: Tensor, shooting: Shooting) -> tuple[Tensor, Tensor]:
        """Return the misfits (N, reading) and the states (m, N, t, x) for controls (N, size)."""
        trials = self.controls.trials(vectors, shooting)
        states = shooting.solve(trials)
        return self._read(shooting, trials.values, states) - self.values, states

    def noise(self, misfits: Tensor) -> Tensor:
        """Return the deviation of each reading's quantity, from the mean size of the misfits."""
        parts = self._by_kind(abs(misfits.numpy()))
        sizes = [1.25 * own.clip(max=6 * np.median(own)).mean() for own in parts]
        return torch.tensor(sizes).maximum(QUIETEST * self.ranges)[self._present]

    def linearise(self, vector: Tensor, sharpness: float = 1.0) -> Linearised | None:
        """Return the linearised fit, or None if the scheme breaks down."""
        nudged = vector + NUDGE * torch.eye(len(vector) + 1, dtype=torch.float64)[:, 1:]
        rough, states = self.misfits(nudged, self.controls.shooting)
        misfits = rough[0] if self.shooting is self.controls.shooting else self._at(vector)
        if not misfits.isfinite().all():
            return None
        variance = self._variance(vector, misfits, states[:, :1])
        weights = 1 / (variance + (misfits / OUTLIER) ** 2).sqrt()
        slopes = (weights * (rough[1:] - rough[0]) / NUDGE).nan_to_num(0, 0, 0).T
        matrix, offset, _ = prior = self.controls.prior(vector, sharpness)
        residuals = torch.cat([weights * misfits, matrix @ vector + offset])
        return Linearised(residuals, torch.cat([slopes, matrix]), weights, prior, states)

    def improved(
        self, vector: Tensor, iterations: int, sharpness: float = 1.0, held: int | None = None
    ) -> Tensor:
        """Levenberg-Marquardt. The prior sharpens from ``sharpness`` to 1 on the way."""
        limits = self.controls.limits()
        if held is not None:
            limits[:, held] = vector[held]
        for done in range(iterations):
            now = sharpness ** max(1 - 1.5 * done / iterations, 0)
            if (linear := self.linearise(vector, now)) is None:
                break
            gradient = linear.jacobian.T @ linear.residuals
            is_held = ((vector <= limits[0]) & (gradient > 0)) | (
                (vector >= limits[1]) & (gradient < 0)
            )
            jacobian = linear.jacobian * ~is_held
            curvature, axes = torch.linalg.eigh(jacobian.T @ jacobian)
            dampings = DAMPINGS[:, None] * curvature.median() + 1e-12
            steps = (axes.T @ (gradient * ~is_held) / (curvature.clamp(min=0) + dampings)) @ axes.T
            tried = (vector - torch.cat([steps, steps[:4] / 3])).clamp(*limits)
            self._tried = tried, self.misfits(tried, self.shooting)[0]
            matrix, offset, _ = linear.prior
            rows = torch.cat([linear.weights * self._tried[1], tried @ matrix.T + offset], 1)
            least, best = rows.square().sum(1).nan_to_num(torch.inf).min(0)
            gain = linear.residuals.square().sum() - least
            vector = tried[best] if gain > 0 else vector
            if gain < 1 and now == 1:
                break
        return vector

    def score(self, vector: Tensor) -> float:
        """Twice the negative logarithm of the posterior probability, less a constant.

        The prior counts, or a law so slow that no wave links two detectors would fit anything.
        """
        misfits, states = self._at(vector), self.misfits(vector[None], self.controls.shooting)[1]
        variance = self._variance(vector, misfits, states)
        costs = variance.log() + OUTLIER**2 * (misfits**2 / variance / OUTLIER**2).log1p()
        return float(costs.sum().nan_to_num(torch.inf)) + self.controls.prior(vector, 1.0).cost

    def evidence(self, vector: Tensor) -> float:
        """Laplace's estimate of twice the logarithm of the readings' prior probability."""
        if (linear := self.linearise(vector)) is None:
            return -np.inf
        after, before = ((m.T @ m).logdet() for m in (linear.jacobian, linear.prior.matrix))
        return float(before - after) - self.score(vector)

    def covariance(self, linear: Linearised) -> Tensor:
        """Return the controls' covariance, widened for correlated errors as by Liang and Zeger."""
        inverse = torch.linalg.inv(linear.jacobian.T @ linear.jacobian)
        count, groups, first = len(self.readings), np.zeros(len(self.readings), int), 0
        for series in self.readings.series():
            groups[series.rows] = first + np.arange(len(series.rows)) // STRETCH
            first = groups.max() + 1
        pulls = linear.jacobian[:count] * linear.residuals[:count, None]
        sums = pulls.new_zeros(first, pulls.shape[1]).index_add_(0, torch.tensor(groups), pulls)
        alike = (sums @ inverse).square().sum(0)
        widening = (alike / inverse.diag()).clamp(min=1).sqrt()
        # The fit has taken up part of the noise.
        used = float((linear.jacobian[:count] @ inverse * linear.jacobian[:count]).sum())
        return inverse * widening * widening[:, None] * count / max(count - used, 1)

    def _read(
        self,
        shooting: Shooting,
        values: dict[str, Tensor],
        states: Tensor,
        later: float = 0.0,
        further: float = 0.0,
    ) -> Tensor:
        """Return what the sensors would read (N, reading), ``later`` and ``further`` on."""
        moments = self.readings.moments(float(shooting.t[0]), float(shooting.t[-1]))
        moved = replace(moments, t=moments.t + later, x=moments.x + further)
        law = shooting.law_with(values, moments.points)
        quantities = observe(law, shooting.sample(states, moved))
        table = torch.stack([quantities[name] for name in self.readings.names])
        table = table.unflatten(2, (-1, len(self.kinds))).mean(2)
        return table[self.kinds, :, torch.arange(len(self.kinds))].T

    def _variance(self, vector: Tensor, misfits: Tensor, states: Tensor) -> Tensor:
        """Return the variance of each reading's noise and of the scheme's error together.

        A cell cannot say where in it a shock stands, nor an end's nodes when it jumps between them.
        """
        rough = self.controls.shooting
        read = partial(self._read, rough, self.controls.trials(vector[None], rough).values, states)
        row = float(rough.t[1] - rough.t[0]) * bool(rough.free)
        in_time = TIME_BLUR * (read(later=row) - read(later=-row))
        along = BLUR * (read(further=rough.width) - read(further=-rough.width))
        along *= self.shooting.width / rough.width
        return self.noise(misfits) ** 2 + (in_time**2 + along**2)[0].nan_to_num()

    def _at(self, vector: Tensor) -> Tensor:
        """Return the misfits of one vector, which the last step may have tried already."""
        for tried, misfits in zip(*self._tried, strict=True):
            if torch.equal(tried, vector):
                return misfits
        return self.misfits(vector[None], self.shooting)[0][0]

    @property
    def _present(self) -> Tensor:
        return self.kinds.unique(return_inverse=True)[1]

    def _by_kind(self, values: np.ndarray) -> list[np.ndarray]:
        return [values[self.readings.kinds == kind] for kind in np.unique(self.readings.kinds)]

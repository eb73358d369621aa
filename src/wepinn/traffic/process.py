"""A Gaussian process whose correlations follow the waves of traffic.

Its covariance is a sum of exponential kernels, each of which holds along one family of paths: waves
that run upstream through a jam, the vehicles themselves, a fixed place, and the fronts of queues.
Each part has one size in free traffic and another in a jam. A reading also has the lasting error
of its source, which is a detector or a probe vehicle, and noise.

Points are rows of `COLUMNS`, in units in which a wave in a jam has about the speed -1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

COLUMNS = T, X, ENTRY, JAM, SOURCE, MOVING, MISCOUNT = range(7)
"""``ENTRY`` is when the vehicles at a point entered the road. ``JAM`` is 0 in free traffic and 1
in a jam. ``MISCOUNT`` is the size of a source's known error, in deviations of the values."""

# The settings are a table of logarithms. Its rows are the short waves, the vehicles, the fixed
# place, the long waves, the source and the noise. Its columns are the duration, the length and the
# size; and what the size gains in a jam, at a front, and for a probe vehicle.
# The last row has the slowness of short waves, that of long ones beside it, and one free entry.
# This table has the deviation of each setting from its usual value.
DOUBT = torch.tensor(
    [
        *[[0.7, 0.7, 0.7, 0.5, 0.5, 0]] * 4,
        *[[0.7, 0, 0.7, 0.5, 0.5, 0.7]] * 2,
        [0.3, 0.3, 1.5, 0, 0, 0],
    ]
).float()
BLOCK, BLOCKS, EVALUATIONS = 200, 5, 25  # readings in a block; and the effort of a fit
INDEPENDENT = 150  # what the readings of all blocks are worth, since they are far from normal
LIKELIHOOD_SHARE = 0.5  # of the fit's objective; the rest is the error at sources left out
NEIGHBOURS = 300  # the readings that a tile of points is estimated from
LEAST_NOISE = 3e-3  # a variance, which keeps matrices invertible in single precision

Values = Callable[[Tensor], tuple[Tensor, Tensor]]
"""Maps the free setting to the values (n,), and the logarithms of their slopes by the readings."""


@dataclass(frozen=True)
class Process:
    """The process with these ``settings``, for values with zero mean and unit deviation."""

    settings: Tensor
    cost: float = 0.0
    """If it was `fitted`, how poorly it fits, like a negative logarithm of a likelihood."""

    def covariance(self, a: Tensor, b: Tensor) -> Tensor:
        """Return that (..., n, k) of the field at points (..., n, column) and (..., k, column)."""
        short, long = self.settings[-1, :2].cumsum(0).exp()

        def phases(points: Tensor) -> list[Tensor]:
            t, x = points[..., T], points[..., X]
            return [t + short * x, points[..., ENTRY], t, t + long * x]

        total, apart = torch.tensor(0.5), (a[..., None, X] - b[..., None, :, X]) ** 2
        for row, first, second in zip(self.settings, phases(a), phases(b), strict=False):
            duration, length = row[:2].exp()
            lags = (first / duration)[..., None] - (second / duration)[..., None, :]
            distances = torch.addcmul(apart / length**2 + 1e-9, lags, lags).sqrt()
            sizes = _log_size(row, a)[..., None] + _log_size(row, b)[..., None, :]
            total = total + (sizes - distances).exp()
        return total

    def of_readings(self, points: Tensor) -> Tensor:
        """Return the covariance (..., n, n) of readings, with their sources' errors and noise."""
        source, noise = (_log_size(row, points).exp() for row in self.settings[4:6])
        # A vehicle strays from the traffic around it for far less long than a detector errs.
        t = points[..., T] * (1 + 50 * points[..., MOVING]) / self.settings[4, 0].exp()
        lasting = (
            source[..., None]
            * source[..., None, :]
            * (-(t[..., None] - t[..., None, :]).abs()).exp()
        )
        errors = _same_source(points) * (lasting + points[..., None, MISCOUNT] ** 2)
        return self.covariance(points, points) + errors + (noise**2 + LEAST_NOISE).diag_embed()

    def scatter(self, points: np.ndarray) -> np.ndarray:
        """Return the variance (n,) of a reading about the field, at each of the points."""
        source, noise = (_log_size(row, torch.tensor(points)).exp() for row in self.settings[4:6])
        return (source**2 + noise**2).numpy()

    def predict(
        self, points: np.ndarray, values: np.ndarray, asked: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the field's mean (k, m) and variance (k,) at ``asked``, from ``values`` (n, m).

        Each tile of the asked points uses only the readings near it, so the cost is linear.
        """
        mean, variance = np.empty((len(asked), values.shape[1])), np.empty(len(asked))
        places, count = _sheared(points), len(points)
        count = NEIGHBOURS if count > 2 * NEIGHBOURS else count
        share = 1 if count == len(points) else count / len(points) / 4
        for rows in _tiles(asked, np.arange(len(asked)), int(np.clip(share * len(asked), 1, 4096))):
            distances = np.hypot(*(places - _sheared(asked[rows]).mean(0)).T)
            near = distances.argpartition(count - 1)[:count]
            both = _centred(np.concatenate([asked[rows], points[near]]))
            here, there = both.split([len(rows), count])
            factor = torch.linalg.cholesky(self.of_readings(there).double()).float()
            read = torch.tensor(values[near]).float()
            columns = torch.cat([read, self.covariance(there, here)], 1)
            whitened = torch.linalg.solve_triangular(factor, columns, upper=False)
            surprises, links = whitened.split([values.shape[1], len(rows)], 1)
            mean[rows] = (links.T @ surprises).numpy()
            prior = self.covariance(here[:, None], here[:, None]).flatten()
            variance[rows] = (prior - links.square().sum(0)).clamp(min=0).numpy()
        return mean, variance


def fitted(
    usual: Tensor, points: np.ndarray, values: Values, start: Process | None = None
) -> Process:
    """Return the process that best foretells each source from the others, in a few blocks.

    The likelihood and the ``usual`` settings also count, since there may be only three sources.
    """
    size = len(points) // -(-len(points) // BLOCK)
    first = values(usual[-1, 2])[0]
    blocks = [rows for rows in _tiles(points, np.arange(len(points)), size) if len(rows) == size]
    blocks.sort(key=lambda rows: -float(first[rows].std(correction=0)))
    # The calmest blocks tell little, and a whole day has many of them.
    ranks = np.linspace(0, 0.8 * (len(blocks) - 1), BLOCKS).round().astype(int)
    chosen = np.stack([blocks[rank] for rank in {*ranks}] if len(blocks) > BLOCKS else blocks)
    inputs = _centred(points[chosen])
    # Nothing is asked beyond the outer stations, so their errors count for less.
    x = inputs[..., X]
    weights = 1 - 0.7 * ((x == x.amin(1, keepdim=True)) | (x == x.amax(1, keepdim=True))).float()

    def objective(offsets: np.ndarray) -> tuple[float, np.ndarray]:
        moves = torch.tensor(offsets, dtype=torch.float32, requires_grad=True)
        settings = usual + DOUBT * moves.view_as(usual)
        y, log_slopes = values(settings[-1, 2])
        unit = deviation(y)
        y, log_slopes = (y - y.mean())[chosen] / unit, log_slopes[chosen] - unit.log()
        try:
            inverse, log_root = _Inverse.apply(Process(settings).of_readings(inputs))
        except torch.linalg.LinAlgError:
            return 1e6, offsets
        pulls = (inverse @ y[..., None])[..., 0]
        surprise = ((pulls * y).sum() / 2 + log_root) / y.numel() - log_slopes.mean()
        # Leaving out the rows G leaves the errors inverse[G, G]^-1 pulls[G].
        errors = torch.linalg.solve(inverse * _same_source(inputs), pulls) / log_slopes.exp()
        errors = (errors**2 + 1e-3 * errors.detach().square().mean() + 1e-12).sqrt()
        left_out = ((weights * errors).sum() / weights.sum()).log()
        cost = min(INDEPENDENT, y.numel()) * torch.lerp(left_out, surprise, LIKELIHOOD_SHARE)
        cost = cost + moves.square().sum() / 2
        return cost.item(), torch.autograd.grad(cost, moves)[0].double().numpy()

    offsets = ((start.settings - usual) / DOUBT).nan_to_num() if start else 0 * usual
    limits = {"maxfun": EVALUATIONS, "ftol": 1e-4}
    with torch.enable_grad():
        best = minimize(
            objective,
            offsets.flatten().numpy(),
            jac=True,
            bounds=[(-4, 4)] * usual.numel(),
            options=limits,
        )
    return Process(usual + DOUBT * torch.tensor(best.x).view_as(usual).float(), best.fun)


def deviation(values: Tensor) -> Tensor:
    """Return the standard deviation, or a little more, so that constant values have one too."""
    return (values.var(correction=0) + 1e-8).sqrt()


class _Inverse(torch.autograd.Function):
    """The inverses of covariances, and the summed logarithms of their determinants' roots.

    Its gradient takes two products, which is several times cheaper than that of Cholesky's factor.
    """

    @staticmethod
    def forward(context: Any, covariance: Tensor) -> tuple[Tensor, Tensor]:
        factor = torch.linalg.cholesky(covariance)
        context.save_for_backward(inverse := torch.cholesky_inverse(factor))
        return inverse, factor.diagonal(dim1=-2, dim2=-1).log().sum()

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> Any:
        (inverse,) = context.saved_tensors
        return slopes[1] / 2 * inverse - inverse @ slopes[0] @ inverse


def _log_size(row: Tensor, points: Tensor) -> Tensor:
    jam, moving = points[..., JAM], points[..., MOVING]
    return row[2] + row[3] * (jam - 0.5) + row[4] * 4 * jam * (1 - jam) + row[5] * moving


def _same_source(points: Tensor) -> Tensor:
    return points[..., None, SOURCE] == points[..., None, :, SOURCE]


def _centred(points: np.ndarray) -> Tensor:
    """Return points (..., n, column) in single precision, timed and placed from the first."""
    return torch.tensor(points - points[..., :1, :] * (np.array(COLUMNS) <= ENTRY)).float()


def _sheared(points: np.ndarray) -> np.ndarray:
    """Return coordinates (n, 2) in which the points along one wave are near each other."""
    return np.stack([points[:, T] + points[:, X], points[:, X] / 3], 1)


def _tiles(points: np.ndarray, rows: np.ndarray, size: int) -> list[np.ndarray]:
    """Split ``rows`` into compact groups, which all but one have this ``size``."""
    if len(rows) <= size:
        return [rows]
    places = _sheared(points[rows])
    rows = rows[places[:, np.ptp(places, axis=0).argmax()].argsort(kind="stable")]
    half = size * (-(-len(rows) // size) // 2)
    return _tiles(points, rows[:half], size) + _tiles(points, rows[half:], size)

"""Errors against a reference, all as fractions, and None where they are undefined."""

import numpy as np
from scipy.signal import find_peaks

PEAK_HEIGHT = 0.05  # times the reference's mean total variation
MATCH_DISTANCE = 0.1  # times the length of the domain
CONSTANT = 0.02  # a variable whose range is this part of its spread, or less

Scores = dict[str, float | None]


def score(u: np.ndarray, reference: np.ndarray, periodic: bool, spread: float = 0.0) -> Scores:
    """The errors and shock scores of one variable, with shape (t, x[, y]).

    ``spread`` is how much the other variables of a system could make this one vary.
    """
    if abs(reference).max() < 1e-9 * spread:  # only rounding, as in the speed of a lake at rest
        reference = np.zeros_like(reference)
    rate, accuracy = (
        shock_scores(u[:, ::2], reference[:, ::2], periodic) if u.ndim == 2 else (None, None)
    )
    return {
        "rel_l1": relative_error(u, reference, 1),
        "rel_l2": relative_error(u, reference, 2),
        "s_rate": rate,
        "s_acc": accuracy,
        "variation_l1": variation_error(u, reference, spread),
    }


def relative_error(u: np.ndarray, reference: np.ndarray, order: int) -> float | None:
    size = np.linalg.norm(reference.ravel(), order)
    return float(np.linalg.norm((u - reference).ravel(), order) / size) if size > 0 else None


def variation_error(u: np.ndarray, reference: np.ndarray, spread: float = 0.0) -> float | None:
    """The L1 error over the reference's L1 distance from its median, which no background flatters.

    A variable that stays constant, like the pressure across a contact, is taken to vary like a
    ramp of height ``spread``.
    """
    variation = abs(reference - np.median(reference)).mean()
    if np.ptp(reference) <= max(CONSTANT * spread, 1e-12 * abs(reference).max()):
        variation = spread / 4
    return float(abs(u - reference).mean() / variation) if variation > 0 else None


def shock_scores(
    u: np.ndarray, reference: np.ndarray, periodic: bool
) -> tuple[float | None, float | None]:
    """The paper's Algorithm 1: the share of true shocks found, and their mean distance."""
    height, count = shock_height(reference, periodic), reference.shape[1]
    distances: list[float] = []
    for found, true in zip(
        find_shocks(u, height, periodic), find_shocks(reference, height, periodic), strict=True
    ):
        distances.extend(distances_to_nearest(true, found, count, periodic))
    matched = [distance for distance in distances if distance < MATCH_DISTANCE]
    rate = len(matched) / len(distances) if distances else None
    return rate, float(np.mean(matched)) if matched else None


def distances_to_nearest(
    true: np.ndarray, found: np.ndarray, count: int, periodic: bool
) -> np.ndarray:
    """How far each true peak is from a found one, as a share of the ``count`` points of a row."""
    apart = abs(true[:, None] - found) / count
    return (np.minimum(apart, 1 - apart) if periodic else apart).min(1, initial=np.inf)


def shock_height(reference: np.ndarray, periodic: bool) -> float:
    """The least difference between neighbours that counts as a shock; never mere rounding."""
    variation = _differences(reference, periodic).sum(1).mean()
    return float(max(PEAK_HEIGHT * variation, 1e-9 * abs(reference).max()))


def find_shocks(u: np.ndarray, height: float, periodic: bool) -> list[np.ndarray]:
    """For each time, the indices i at which |u[i + 1] - u[i]| peaks at ``height`` or more."""
    rows = _differences(u, periodic)
    if not periodic:
        return [find_peaks(row, height=height)[0] for row in rows]
    wrapped = np.pad(rows, ((0, 0), (1, 1)), mode="wrap")
    return [find_peaks(row, height=height)[0] - 1 for row in wrapped]


def true_shocks(reference: np.ndarray, row: int, periodic: bool) -> np.ndarray:
    """The peaks of Algorithm 1 at one time that stand out from the slope beside them, as jumps do.

    The rest lie in steep fans, where rounding decides which difference is the largest.
    """
    (peaks,) = find_shocks(reference[row][None], shock_height(reference, periodic), periodic)
    (differences,) = _differences(reference[row][None], periodic)
    beside = differences.take([peaks - 2, peaks + 2], mode="wrap")
    return peaks[differences[peaks] > 3 * beside.max(0, initial=0)]


def smooth_share(reference: np.ndarray, periodic: bool) -> float:
    """The share of the "true shocks" behind S-Rate that are steep smooth waves, for (t, x)."""
    coarse = reference[:, ::2]
    peaks = find_shocks(coarse, shock_height(coarse, periodic), periodic)
    smooth = 0
    for row, found in enumerate(peaks):
        apart = abs(2 * found[:, None] - true_shocks(reference, row, periodic))
        smooth += int((apart.min(1, initial=len(reference.T)) > 2).sum())
    return smooth / max(sum(map(len, peaks)), 1)


def _differences(u: np.ndarray, periodic: bool) -> np.ndarray:
    return abs(np.diff(u, append=u[:, :1]) if periodic else np.diff(u))


def mean_over_variables(metrics: dict[str, Scores]) -> Scores:
    """One figure for each metric, so that scalar laws and systems can share a table."""
    means: Scores = {}
    for name in next(iter(metrics.values()), {}):
        defined = [value for s in metrics.values() if (value := s.get(name)) is not None]
        means[name] = float(np.mean(defined)) if defined else None
    return means

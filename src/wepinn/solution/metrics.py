"""Errors against a reference, all as fractions, and None where they are undefined."""

import numpy as np
from scipy.signal import find_peaks

PEAK_HEIGHT = 0.05  # times the reference's mean total variation
MATCH_DISTANCE = 0.1  # times the length of the domain
CONSTANT = 0.02  # a variable whose range is this part of its spread, or less

Scores = dict[str, float | None]


def score(
    u: np.ndarray, reference: np.ndarray, periodic: bool, spread: float = 0.0, noise: float = np.inf
) -> Scores:
    """Return the errors and shock scores of one variable, with shape (t, x[, y]).

    ``spread`` is how much the other variables of a system could make this one vary, and
    ``noise`` is the reference's own mean error.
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
        "variation_l1": variation_error(u, reference, spread, noise),
    }


def relative_error(u: np.ndarray, reference: np.ndarray, order: int) -> float | None:
    """Return |u - reference| / |reference| in the norm of that ``order``."""
    size = np.linalg.norm(reference.ravel(), order)
    return float(np.linalg.norm((u - reference).ravel(), order) / size) if size > 0 else None


def variation_error(
    u: np.ndarray, reference: np.ndarray, spread: float = 0.0, noise: float = np.inf
) -> float | None:
    """Return the L1 error over the reference's L1 distance from its median.

    No background flatters that. A variable that varies by no more than the reference's ``noise``,
    like the pressure across a contact, is taken to vary like a ramp of height ``spread``.
    """
    variation = abs(reference - np.median(reference)).mean()
    is_rounding = np.ptp(reference) <= max(1e-9 * spread, 1e-12 * abs(reference).max())
    if is_rounding or (may_be_constant(reference, spread) and variation <= noise):
        variation = spread / 4
    return float(abs(u - reference).mean() / variation) if variation > 0 else None


def may_be_constant(reference: np.ndarray, spread: float) -> bool:
    """Return whether a variable's range is so small that the reference's own error may be all."""
    return bool(np.ptp(reference) <= CONSTANT * spread)


def shock_scores(
    u: np.ndarray, reference: np.ndarray, periodic: bool
) -> tuple[float | None, float | None]:
    """Return the share of true shocks found, and their mean distance (the paper's Algorithm 1)."""
    height, count = shock_height(reference, periodic), reference.shape[1]
    distances: list[float] = []
    for found, true in zip(
        find_shocks(u, height, periodic), find_shocks(reference, height, periodic), strict=True
    ):
        apart = abs(true[:, None] - found) / count
        distances.extend((np.minimum(apart, 1 - apart) if periodic else apart).min(1, initial=1))
    matched = [distance for distance in distances if distance < MATCH_DISTANCE]
    rate = len(matched) / len(distances) if distances else None
    return rate, float(np.mean(matched)) if matched else None


def shock_height(reference: np.ndarray, periodic: bool) -> float:
    """Return the least difference between neighbours that is a shock, and not mere rounding."""
    variation = _differences(reference, periodic).sum(1).mean()
    return float(max(PEAK_HEIGHT * variation, 1e-9 * abs(reference).max()))


def find_shocks(u: np.ndarray, height: float, periodic: bool) -> list[np.ndarray]:
    """Return for each time the i at which |u[i + 1] - u[i]| peaks at ``height`` or more."""
    rows = _differences(u, periodic)
    if not periodic:
        return [find_peaks(row, height=height)[0] for row in rows]
    wrapped = np.pad(rows, ((0, 0), (1, 1)), mode="wrap")
    return [find_peaks(row, height=height)[0] - 1 for row in wrapped]


def true_shocks(reference: np.ndarray, row: int, periodic: bool) -> np.ndarray:
    """Return the peaks of Algorithm 1 at one time that stand out from the slope beside them.

    Those are jumps. The rest lie in steep fans, where rounding decides which one is largest.
    """
    (peaks,) = find_shocks(reference[row][None], shock_height(reference, periodic), periodic)
    (differences,) = _differences(reference[row][None], periodic)
    beside = differences.take([peaks - 2, peaks + 2], mode="wrap")
    return peaks[differences[peaks] > 3 * beside.max(0, initial=0)]


def smooth_share(reference: np.ndarray, periodic: bool) -> float:
    """Return the share of S-Rate's true shocks that are steep smooth waves, for values (t, x)."""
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
    """Return each metric's mean over the variables, so that all laws can share a table."""
    means: Scores = {}
    for name in next(iter(metrics.values()), {}):
        defined = [value for s in metrics.values() if (value := s.get(name)) is not None]
        means[name] = float(np.mean(defined)) if defined else None
    return means


def over_members(members: list[dict[str, Scores]]) -> dict[str, Scores]:
    """Return each variable's mean scores over the ``members`` of a family, and its worst errors."""
    metrics = {}
    for name in members[0]:
        own = {str(index): member[name] for index, member in enumerate(members)}
        metrics[name] = mean_over_variables(own) | {
            f"worst_{key}": max(
                (v for s in own.values() if (v := s[key]) is not None), default=None
            )
            for key in ("rel_l1", "variation_l1")
        }
    return metrics

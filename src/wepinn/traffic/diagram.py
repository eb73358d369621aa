"""The fundamental diagram that fits a road's samples, and what it says where they are silent."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import least_squares

from wepinn.errors import InputError
from wepinn.inverse.learned import NINETY, Learned
from wepinn.inverse.unknowns import REACH, Unknown
from wepinn.problems.coefficients import KnownField
from wepinn.problems.laws.lwr import DIAGRAMS
from wepinn.traffic.law import PARAMETERS, Traffic
from wepinn.traffic.samples import Samples

FITTED_PAIRS, STRETCHES = 4000, 24


def completed(law: Traffic, samples: Samples, lanes: KnownField) -> Samples:
    """Return the samples with the speed or the density from the diagram, if no sensor gives it."""
    samples, count = samples.copy(), _lanes_at(lanes, samples)
    if np.isnan(samples.v).all():
        samples.v = law.speed(torch.tensor(samples.rho / count).clamp(min=0)).numpy()
    if np.isnan([samples.rho, samples.flow]).all():
        densities = torch.linspace(law.rho_max, 0.1 * law.rho_max, 256, dtype=torch.float64)
        samples.rho = count * np.interp(samples.v, law.speed(densities).numpy(), densities.numpy())
    return samples


class Diagram(NamedTuple):
    shape: str
    learned: Learned
    misfit: float


def fitted_diagram(
    law: Traffic,
    samples: Samples,
    lanes: KnownField,
    asked: dict[str, Unknown],
    shape: str = "newell",
) -> Diagram:
    """The parameters that were left out or ``asked`` for, by a robust fit of speed to density."""
    rho, v = samples.rho / _lanes_at(lanes, samples), samples.v.copy()
    missing = [name for name in PARAMETERS if getattr(law, name) is None]
    if not (v > 0).any() and (law.v_max is None or not (rho > 0).any()):
        raise InputError(
            "The readings give no positive speed. pde=traffic needs speeds, or density and flow, "
            "or else density with pde.v_max."
        )
    v_max = law.v_max or float(np.nanquantile(v, 0.99))
    # Where only flows are counted, a road's capacity is about an eighth of v_max rho_max.
    densest = np.fmax.reduce(rho if (rho > 0).any() else 8 * samples.flow / v_max)
    rho_max = law.rho_max or (1.2 * float(densest) if densest > 0 else 1.0)
    values = {"v_max": v_max, "rho_max": rho_max, "wave_speed": law.wave_speed or v_max / 4}
    (pairs,) = np.nonzero(~np.isnan(rho + v))
    pairs = pairs[:: len(pairs) // FITTED_PAIRS + 1]
    names = [name for name in PARAMETERS if name in missing or name in asked]
    start = np.array([values[name] for name in names])
    bounds = [
        asked[n][1:3] if n in asked else (values[n] / REACH, values[n] * REACH) for n in names
    ]
    low, high = np.log(np.reshape(bounds, (-1, 2)).T / start)
    logs, reach = 0 * start, np.full(len(names), np.inf)

    def misfits(logs: np.ndarray) -> np.ndarray:
        trial = values | dict(zip(names, (start * np.exp(logs)).tolist(), strict=True))
        speeds = DIAGRAMS[shape](torch.tensor(rho[pairs]).clamp(min=0), **trial)
        # The small pull towards the start settles what a narrow range of densities cannot.
        return np.concatenate([(speeds.numpy() - v[pairs]) / v_max, 0.3 * logs])

    if names and len(pairs) >= 10:
        fit = least_squares(misfits, logs, bounds=(low, high), loss="soft_l1", f_scale=0.2)
        # The pull is no evidence. Readings near each other err alike, so they count by stretches.
        slopes, left = fit.jac[: len(pairs)], fit.fun[: len(pairs)].clip(-0.2, 0.2)
        inverse = np.linalg.inv(slopes.T @ slopes + 1e-9 * np.eye(len(names)))
        pulls = [part.sum(0) for part in np.array_split(slopes * left[:, None], STRETCHES)]
        noise = max(left.var(), 0.01**2)
        variance = np.maximum(((pulls @ inverse) ** 2).sum(0), noise * inverse.diagonal())
        logs, reach = fit.x, NINETY * np.sqrt(variance)
    ends = start[:, None] * np.exp(np.clip([logs - reach, logs + reach], low, high).T)
    numbers = dict(zip(names, (start * np.exp(logs)).tolist(), strict=True))
    learned = Learned(numbers, dict(zip(names, ends.tolist(), strict=True)))
    return Diagram(shape, learned, float(abs(misfits(logs)[: len(pairs)]).sum()))


def _lanes_at(lanes: KnownField, samples: Samples) -> np.ndarray:
    return lanes(torch.tensor(np.stack([samples.t, samples.x]))).numpy()

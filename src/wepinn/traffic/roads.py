"""Density and speed from whatever a road's sensors measure, and a first diagram through them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import least_squares

from wepinn.errors import InputError
from wepinn.inverse.learned import NINETY, Learned
from wepinn.inverse.readings import Readings
from wepinn.inverse.unknowns import REACH, Unknown
from wepinn.problems.coefficients import KnownField
from wepinn.problems.laws.lwr import DIAGRAMS
from wepinn.traffic.law import PARAMETERS, Traffic

FITTED_PAIRS, STRETCHES = 4000, 24


def density_and_speed(readings: Readings) -> dict[str, np.ndarray]:
    """Columns ``t``, ``x``, ``rho`` and ``v``, each from the flow where it was not measured."""
    columns = readings.columns()
    gaps = np.full(len(columns["t"]), np.nan)
    rho, v, flow = (columns.get(name, gaps) for name in ("rho", "v", "flow"))

    def quotient(divisor: np.ndarray) -> np.ndarray:
        least = 0.02 * np.fmax.reduce(divisor)
        return flow / np.where(divisor > least, divisor, np.nan)

    rho, v = np.where(np.isnan(rho), quotient(v), rho), np.where(np.isnan(v), quotient(rho), v)
    return {"t": columns["t"], "x": columns["x"], "rho": rho, "v": v}


def paired(readings: Readings) -> Readings:
    """Of ``rho`` and ``flow``, wherever both follow from what any law of traffic has read."""
    names = tuple({"u": "rho", "speed": "v"}.get(name, name) for name in readings.names)
    t, x, rho, v = density_and_speed(replace(readings, names=names)).values()
    return Readings.from_columns(t, x, {"rho": rho + 0 * v, "flow": rho * v})


def completed(law: Traffic, readings: Readings, lanes: KnownField) -> Readings:
    """Readings of ``rho`` and ``v``. One that no sensor gives comes from the diagram."""
    columns = density_and_speed(readings)
    rho, v, count = columns["rho"], columns["v"], _lanes_at(lanes, columns)
    if np.isnan(v).all():
        v = law.speed(torch.tensor(rho / count).clamp(min=0)).numpy()
    if np.isnan(rho).all():
        densities = torch.linspace(law.rho_max, 0.1 * law.rho_max, 256, dtype=torch.float64)
        rho = count * np.interp(v, law.speed(densities).numpy(), densities.numpy())
    return Readings.from_columns(columns["t"], columns["x"], {"rho": rho, "v": v})


class Diagram(NamedTuple):
    shape: str
    learned: Learned
    misfit: float


def fitted_diagram(
    law: Traffic,
    readings: Readings,
    lanes: KnownField,
    asked: dict[str, Unknown],
    shape: str = "newell",
) -> Diagram:
    """The parameters that were left out or ``asked`` for, by a robust fit of speed to density."""
    columns = density_and_speed(readings.despiked)
    rho, v = columns["rho"] / _lanes_at(lanes, columns), columns["v"]
    missing = [name for name in PARAMETERS if getattr(law, name) is None]
    for column, name, what in ((rho, "rho_max", "density"), (v, "v_max", "speed")):
        if not (column > 0).any() and (name in missing or np.isnan([rho, v]).all()):
            raise InputError(
                f"The readings give no positive {what}. pde=traffic needs two of density, speed "
                f"and flow, or else density with pde.v_max, or speed with pde.rho_max."
            )
    v_max = law.v_max or float(np.nanquantile(v, 0.99))
    rho_max = law.rho_max or 1.2 * float(np.nanmax(rho))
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


def _lanes_at(lanes: KnownField, columns: dict[str, np.ndarray]) -> np.ndarray:
    return lanes(torch.tensor(np.stack([columns["t"], columns["x"]]))).numpy()

"""Density and speed from whatever a road's sensors measure, and a first diagram through them."""

import numpy as np
import torch
from scipy.optimize import least_squares

from wepinn.errors import InputError
from wepinn.problems.laws.diagrams import newell
from wepinn.sensors.readings import Readings
from wepinn.sensors.traffic import PARAMETERS, Traffic

FITTED_PAIRS = 4000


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


def completed(law: Traffic, readings: Readings) -> Readings:
    """Readings of ``rho`` and ``v``. One that no sensor gives comes from the diagram."""
    columns = density_and_speed(readings)
    rho, v = columns["rho"], columns["v"]
    if np.isnan(v).all():
        v = law.speed(torch.tensor(rho).clamp(min=0)).numpy()
    if np.isnan(rho).all():
        densities = torch.linspace(law.rho_max, 0.1 * law.rho_max, 256, dtype=torch.float64)
        rho = np.interp(v, law.speed(densities).numpy(), densities.numpy())
    return Readings.from_columns(columns["t"], columns["x"], {"rho": rho, "v": v})


def first_diagram(law: Traffic, readings: Readings) -> dict[str, float]:
    """The parameters that were left out, by a robust fit of speed against density."""
    columns = density_and_speed(readings.despiked)
    rho, v = columns["rho"], columns["v"]
    missing = [name for name in PARAMETERS if getattr(law, name) is None]
    for column, name, what in ((rho, "rho_max", "density"), (v, "v_max", "speed")):
        if not (column > 0).any() and (name in missing or np.isnan([rho, v]).all()):
            raise InputError(
                f"The readings give no positive {what}. pde=traffic needs two of density, speed "
                f"and flow, or else density with pde.v_max, or speed with pde.rho_max. Traffic "
                "must move towards greater x."
            )
    v_max = law.v_max or float(np.nanquantile(v, 0.99))
    rho_max = law.rho_max or 1.2 * float(np.nanmax(rho))
    values = {"v_max": v_max, "rho_max": rho_max, "wave_speed": law.wave_speed or v_max / 4}
    (pairs,) = np.nonzero(~np.isnan(rho + v))
    pairs = pairs[:: len(pairs) // FITTED_PAIRS + 1]
    if not missing or len(pairs) < 10:
        return {name: values[name] for name in missing}

    def scaled(logs: np.ndarray) -> dict[str, float]:
        return {n: values[n] * float(np.exp(log)) for n, log in zip(missing, logs, strict=True)}

    def misfits(logs: np.ndarray) -> np.ndarray:
        speeds = newell(torch.tensor(rho[pairs]).clamp(min=0), **values | scaled(logs))
        # The small pull towards the start settles what a narrow range of densities cannot.
        return np.concatenate([(speeds.numpy() - v[pairs]) / v_max, 0.3 * logs])

    return scaled(least_squares(misfits, np.zeros(len(missing)), loss="soft_l1", f_scale=0.2).x)

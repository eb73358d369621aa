"""What a sensor can measure of a law's state, and which states some readings point to."""

import copy

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.inverse.readings import Readings
from wepinn.problems.checks import widest_bounds
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.terms import coefficients_of

MARGIN = 0.05  # of the readings' range, for the extremes that pass between the sensors
CANDIDATES = 1025


def observe(law: Law, state: Tensor) -> dict[str, Tensor]:
    """Return by name each quantity (...) that can be measured of primitive states (m, ...)."""
    return dict(zip(law.variables, state, strict=True)) | law.observables(state)


def observable_names(law: Law) -> list[str]:
    state = torch.full((len(law.variables), 3), 0.5, dtype=torch.float64)
    law = copy.copy(law)
    vars(law).update(dict.fromkeys(coefficients_of(law), state[0]))
    own = law.observables(state)
    if not isinstance(own, dict) or any(getattr(v, "shape", 0) != (3,) for v in own.values()):
        raise InputError(
            f"{law.name}.observables must return a dict of tensors, each shaped like state[0]."
        )
    return list(observe(law, state))


def predict(law: Law, states: np.ndarray, readings: Readings) -> np.ndarray:
    """Return what each sensor would read, given the primitive state (n, m) at each reading."""
    quantities = observe(law, torch.tensor(states).T)
    table = np.stack([quantities[name].numpy() for name in readings.names])
    return table[readings.kinds, np.arange(len(readings))]


def sensed_range(law: Law, readings: Readings) -> Tensor:
    """Return the least and the greatest of each variable, with shape (m, 2); NaN if nothing tells.

    If the law has coefficients, they are those of some places, with shape (n, 1).
    """
    readings = readings.despiked
    columns, bounds = readings.columns(), widest_bounds(law)
    ranges = torch.full((len(law.variables), 2), torch.nan, dtype=torch.float64)
    for row, name in enumerate(law.variables):
        values = readings.of(name).values
        if len(law.variables) == 1:
            values = np.concatenate([values, _states_behind(law, readings)])
        elif row < 2 and not len(values):
            values = _from_flow(columns, law.variables[1 - row])
        if not len(values):
            continue
        low, high = values.min(), values.max()
        margin = MARGIN * (high - low)
        least, most, _ = bounds.get(name, (-np.inf, np.inf, ""))
        if name in law.positive:
            least = max(low / 2, 1e-3 * high)
        # A bound that the readings clearly pass is wrong, or yet to be learned.
        low = max(low - margin, least) if low > least - 2 * margin else low
        high = min(high + margin, most) if high < most + 2 * margin else high + margin
        ranges[row] = torch.tensor([max(low, least) if name in law.positive else low, high])
    return ranges


def _from_flow(columns: dict[str, np.ndarray], other: str) -> np.ndarray:
    """Return a density from the flow and the velocity, or the other way round."""
    if "flow" not in columns or other not in columns:
        return np.empty(0)
    usable = abs(columns[other]) > 0.05 * np.nanmax(abs(columns[other]))
    usable &= ~np.isnan(columns["flow"])
    return columns["flow"][usable] / columns[other][usable]


def _states_behind(law: Law, readings: Readings) -> np.ndarray:
    """Return a scalar law's states whose other observables lie in the range of their readings."""
    (variable,) = law.variables
    others = [name for name in readings.names if name != variable and len(readings.of(name))]
    if not others or len(readings.of(variable)) > len(readings) / 10:
        return np.empty(0)
    low, high, _ = widest_bounds(law).get(variable, (-np.inf, np.inf, ""))
    if not np.isfinite([low, high]).all():
        if len(readings.of(variable)):
            return np.empty(0)
        raise InputError(
            f"No sensor measures {variable} itself, so its size is unknown. Add readings of it, "
            f"or give {law.name} a bounds() method."
        )
    states = np.linspace(low, high, CANDIDATES)
    quantities = observe(law, torch.tensor(states[None, None]))
    fits = np.ones((1, CANDIDATES), bool)
    for name in others:
        values, curve = readings.of(name).values, quantities[name].numpy()
        slack = 0.02 * np.ptp(curve)
        fits = fits & (curve >= values.min() - slack) & (curve <= values.max() + slack)
    return states[fits.any(0)] if fits.any() else states


def direct_readings(law: Law, readings: Readings) -> Readings:
    """Return readings of the law's variables, as they were read or as others suggest.

    If the law has coefficients, they are those of one place.
    """
    columns = readings.columns()
    found = {name: columns[name] for name in law.variables if name in columns}
    if len(law.variables) > 1:
        for name, other in (law.variables[:2], law.variables[1::-1]):
            if name not in found and "flow" in columns and other in columns:
                usable = abs(columns[other]) > 0.05 * np.nanmax(abs(columns[other]))
                found[name] = columns["flow"] / np.where(usable, columns[other], np.nan)
    elif len(states := _states_behind(law, readings)):
        # The nearest state in all that was measured. For a flow alone, that is the lower of two.
        quantities, (name,) = observe(law, torch.tensor(states[None])), law.variables
        misses = [
            ((columns[n][:, None] - quantities[n].numpy()) / (np.ptp(readings.of(n).values) or 1))
            ** 2
            for n in readings.names
            if len(readings.of(n))
        ]
        found[name] = states[np.nansum(misses, 0).argmin(1)]
    return Readings.from_columns(columns["t"], columns["x"], found or {"": np.nan * columns["t"]})

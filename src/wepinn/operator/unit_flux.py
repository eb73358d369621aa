"""A 1D scalar law with states and wave speeds in [-1/2, 1/2], which is all an operator knows."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.laws.base import Law, ScalarLaw
from wepinn.problems.problem import Problem

NODES = 1025
TOLERANCE = 1e-6


class Units(NamedTuple):
    """u = centre + spread z, and a wave speed is drift + speed c, for z and c in [-1/2, 1/2]."""

    centre: float
    spread: float
    drift: float
    speed: float

    def narrowed(self, middle: float, width: float) -> "Units":
        """Return the units of a part of the range. They hold for Burgers' flux, where c = z."""
        centre, drift = self.centre + middle * self.spread, self.drift + middle * self.speed
        return Units(centre, width * self.spread, drift, width * self.speed)


@dataclass(frozen=True)
class UnitFlux:
    """The flux in ``units`` at evenly spaced z, or no ``table`` if it is Burgers' z^2 / 2.

    Every quadratic flux is Burgers' on any range, with a negative spread if it is concave.
    """

    law: str
    units: Units
    table: list[float] | None

    @classmethod
    def of(cls, law: Law, low: float, high: float) -> "UnitFlux":
        units = _units(law, low, high)
        if units.speed <= 1e-12 * abs(units.drift):
            raise InputError(
                f"The waves of {law.name} all have one speed for u in [{low:g}, {high:g}], so an "
                "operator has nothing to learn. Use method=wepinn, or a wider method.range."
            )
        # A flux that is quadratic only here must not be taken for Burgers' at other amplitudes.
        burgers = _as_burgers(law, units)
        if burgers and _as_burgers(law, burgers.narrowed(0, 1e3)):
            return cls(law.name, burgers, None)
        return cls(law.name, units, _tabulate(law, units).tolist())

    def units_for(self, law: Law | None, low: float, high: float) -> Units:
        """Return the units in which ``law``, or else our own, has this flux on [low, high]."""
        if self.table is None:
            units = self.units if law is None else _as_burgers(law, _units(law, low, high))
            if units:
                return units
            raise InputError(
                f"This operator was trained on {self.law}, and serves quadratic fluxes only. "
                f"Train one for {law!r}: method=operator, without method.load."
            )
        start, end = (self.units.centre + z * self.units.spread for z in (-0.5, 0.5))
        table = torch.tensor(self.table, dtype=torch.float64)
        if law and not ((_tabulate(law, self.units) - table).abs() < TOLERANCE).all():
            raise InputError(
                f"This operator was trained on another flux ({self.law}). "
                f"Train one for {law!r}: method=operator, without method.load."
            )
        if max(start - low, high - end) > 1e-4 * self.units.spread:
            raise InputError(
                f"This operator covers u in [{start:g}, {end:g}], and the data span "
                f"[{low:g}, {high:g}]. Train one with "
                f"'method.range=[{min(low, start):g},{max(high, end):g}]'."
            )
        return self.units


def check_law(law: Law) -> None:
    if not isinstance(law, ScalarLaw) or law.dimension > 1:
        name = law.name if isinstance(law, Law) else repr(law)
        raise InputError(f"An operator serves 1D scalar laws, not {name}. Use method=wepinn.")
    if not law.conserves_its_variables:
        raise InputError(
            f"An operator takes u as the conserved quantity, and {law.name} defines another. "
            "Use method=wepinn, or write the flux as a function of that quantity."
        )


def data_range(problem: Problem) -> tuple[float, float]:
    """Return the least and the greatest state, if an operator can serve this kind of problem."""
    if problem.has_sensors:
        raise InputError("An operator needs initial data, and takes no sensors. Use method=wepinn.")
    if problem.family:
        raise InputError("An operator takes no family. Use method=wepinn, or leave family out.")
    check_law(problem.law)
    if not problem.conserves:
        raise InputError(
            "An operator takes no source, no viscosity, and no law that varies. Use method=wepinn."
        )
    low, high = problem.attained_states(2)[0].tolist()
    return low, high


def _states(units: Units) -> Tensor:
    z = torch.linspace(-0.5, 0.5, NODES, dtype=torch.float64)
    return (units.centre + units.spread * z)[None]


def _units(law: Law, low: float, high: float) -> Units:
    centre = (low + high) / 2
    spread = max(high - low, 1e-6 * abs(centre)) or 1.0  # constant data have no range
    speeds = law.wave_speeds(_states(Units(centre, spread, 0, 0)), 0)
    slowest, fastest = float(speeds.min()), float(speeds.max())
    if not fastest - slowest < torch.inf:
        raise InputError(f"The flux has no finite slope somewhere in [{low:g}, {high:g}].")
    return Units(centre, spread, (slowest + fastest) / 2, fastest - slowest)


def _tabulate(law: Law, units: Units) -> Tensor:
    states = _states(units)
    flux = (law.flux(states, 0) - units.drift * states)[0]
    return (flux - flux[NODES // 2]) / (units.spread * units.speed)


def _as_burgers(law: Law, units: Units) -> Units | None:
    """Return these units or their mirror image, if the wave speed is c = z in them."""
    z = torch.linspace(-0.5, 0.5, NODES, dtype=torch.float64)
    speeds = (law.wave_speeds(_states(units), 0)[0] - units.drift) / units.speed
    for sign in (1, -1):
        if ((speeds - sign * z).abs() < TOLERANCE).all():
            return units._replace(spread=sign * units.spread)
    return None

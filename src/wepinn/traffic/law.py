"""Real traffic: vehicles are conserved, and speed only tends to follow density."""

import torch
from torch import Tensor

from wepinn.problems.domain import number
from wepinn.problems.laws.base import Bounds, SystemLaw
from wepinn.problems.laws.lwr import newell
from wepinn.problems.laws.terms import Parameter, Source, add_terms

PARAMETERS = ("v_max", "rho_max", "wave_speed")


class Traffic(SystemLaw):
    """rho_t + (rho v)_x = S, with the speed v drawn towards Newell's diagram V(rho / lanes).

    That is one equation for two variables, so it needs sensors. ``wave_speed`` is how fast waves
    run upstream through a jam. A parameter that is left out is learned. With ``lanes``, which may
    vary along x, ``rho_max`` is for one lane. The ``source`` S is what ramps add, in t and x.
    """

    name = "traffic"
    variables = ("rho", "v")
    positive = ("rho",)
    has_contacts = is_closed = False
    needs_sensors = True
    _heading = 1  # as for `LWR`
    _lanes: Parameter | None = None

    v_max: float
    rho_max: float
    wave_speed: float

    def __init__(
        self,
        v_max: float | str | None = None,
        rho_max: float | str | None = None,
        wave_speed: float | str | None = None,
        *,
        lanes: Parameter | None = None,
        source: Source = None,
    ) -> None:
        for name, value in zip(PARAMETERS, (v_max, rho_max, wave_speed), strict=True):
            setattr(self, name, None if value is None else number(f"pde.{name}", value, above=0))
        self._lanes = lanes
        add_terms(self, source=[source, 0] if isinstance(source, str | int | float) else source)

    def speed(self, rho: Tensor) -> Tensor:
        """Return the speed at the density of one lane."""
        return newell(rho, self.v_max, self.rho_max, self.wave_speed)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        """Return the flow, and nothing for the speed, which has no equation."""
        return torch.stack([self._heading * state[0] * state[1], 0 * state[1]])

    def observables(self, state: Tensor) -> dict[str, Tensor]:
        return {"flow": state[0] * state[1]}

    def wave_speeds(self, state: Tensor, axis: int) -> Tensor:
        speeds = torch.stack([0 * state[1] - self.wave_speed, state[1].clamp(min=0)])
        return speeds if self._heading > 0 else -speeds.flip(0)

    def bounds(self) -> dict[str, Bounds]:
        return {"v": Bounds(0.0, torch.inf, "A speed has no sign. sensors.direction sets the way.")}

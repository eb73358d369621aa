"""Real traffic: vehicles are conserved, and speed only tends to follow density."""

import torch
from torch import Tensor

from wepinn.problems.laws.base import Bounds, Law, ScalarLaw, SystemLaw
from wepinn.problems.laws.diagrams import newell
from wepinn.problems.numbers import number

PARAMETERS = ("v_max", "rho_max", "wave_speed")


class Traffic(SystemLaw):
    """rho_t + (rho v)_x = 0, with the speed v drawn towards a fundamental diagram V(rho).

    That is one equation for two variables, so it needs sensors. ``wave_speed`` is how fast waves
    run upstream through a jam. A parameter that is left out is learned.
    """

    name = "traffic"
    variables = ("rho", "v")
    positive = ("rho",)
    has_contacts = is_closed = False
    needs_sensors = True

    v_max: float
    rho_max: float
    wave_speed: float

    def __init__(
        self,
        v_max: float | str | None = None,
        rho_max: float | str | None = None,
        wave_speed: float | str | None = None,
    ) -> None:
        for name, value in zip(PARAMETERS, (v_max, rho_max, wave_speed), strict=True):
            setattr(self, name, None if value is None else number(f"pde.{name}", value, above=0))

    def speed(self, rho: Tensor) -> Tensor:
        return newell(rho, self.v_max, self.rho_max, self.wave_speed)

    def flux(self, state: Tensor, axis: int) -> Tensor:
        """The flow, and nothing for the speed, which has no equation."""
        return torch.stack([state[0] * state[1], 0 * state[1]])

    def wave_speeds(self, state: Tensor, axis: int) -> Tensor:
        return torch.stack([0 * state[1] - self.wave_speed, state[1].clamp(min=0)])

    def bounds(self) -> dict[str, Bounds]:
        return {"v": Bounds(0.0, torch.inf, "Traffic must move towards greater x.")}

    def in_equilibrium(self) -> Law:
        return EquilibriumTraffic(self)


class EquilibriumTraffic(ScalarLaw):
    """The LWR model that `Traffic` would be if every driver kept to its diagram."""

    def __init__(self, traffic: Traffic) -> None:
        self.traffic = traffic

    def flux(self, state: Tensor, axis: int) -> Tensor:
        return state * self.traffic.speed(state.clamp(min=0))

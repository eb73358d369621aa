"""The traffic model of Lighthill, Whitham and Richards, and its fundamental diagrams.

A diagram gives the speed V of traffic at density rho, whose flow is rho V. Its ``wave_speed`` is
how fast waves run upstream through a jam.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from wepinn.errors import InputError, one_of
from wepinn.problems.laws.base import Bounds, ScalarLaw
from wepinn.problems.laws.terms import Parameter, parameter

EMPTY = 1e-6  # of the jam density


def greenshields(rho: Tensor, v_max: Any, rho_max: Any, wave_speed: Any = None) -> Tensor:
    """Return V = v_max (1 - rho / rho_max)."""
    return v_max * (1 - rho / rho_max)


def triangular(rho: Tensor, v_max: Any, rho_max: Any, wave_speed: Any) -> Tensor:
    """Return V such that rho V = min(v_max rho, wave_speed (rho_max - rho))."""
    return (wave_speed * (rho_max / rho.clamp(min=EMPTY * rho_max) - 1)).clamp(max=v_max)


def newell(rho: Tensor, v_max: Any, rho_max: Any, wave_speed: Any) -> Tensor:
    """Return V = v_max (1 - exp(wave_speed / v_max (1 - rho_max / rho)))."""
    spacing = rho_max / rho.clamp(min=EMPTY * rho_max)
    return -v_max * torch.expm1((wave_speed / v_max * (1 - spacing)).clamp(min=-30))


DIAGRAMS: dict[str, Callable[..., Tensor]] = {
    speed.__name__: speed for speed in (greenshields, triangular, newell)
}


class LWR(ScalarLaw):
    """Lighthill-Whitham-Richards traffic of density u: f(u) = u V(u).

    V is Greenshields' v_max (1 - u / rho_max), unless ``diagram`` is ``triangular`` or ``newell``.
    Those two need ``wave_speed``, at which waves run upstream through a jam.
    """

    name = "lwr"
    wave_speed: Any = None
    _diagram = "greenshields"
    _heading = 1  # or -1, on a road whose positions fall in the direction of travel

    def __init__(
        self,
        v_max: Parameter = 1.0,
        rho_max: Parameter = 1.0,
        *,
        diagram: str | None = None,
        wave_speed: Parameter | None = None,
    ) -> None:
        self.v_max = parameter("v_max", v_max, above=0)
        self.rho_max = parameter("rho_max", rho_max, above=0)
        if diagram not in (None, "greenshields"):
            self.diagram = self._diagram = one_of("pde.diagram", diagram, list(DIAGRAMS))
            if wave_speed is None:
                raise InputError(
                    f"pde.diagram={diagram} needs pde.wave_speed, the speed at which waves run "
                    "upstream through a jam. It is usually a fifth to a quarter of pde.v_max."
                )
            self.wave_speed = parameter("wave_speed", wave_speed, above=0)
        elif wave_speed is not None:
            raise InputError(
                "In Greenshields' diagram, waves run through a jam at pde.v_max. Leave "
                "pde.wave_speed out, or set pde.diagram to triangular or newell."
            )

    def flux(self, state: Tensor, axis: int) -> Tensor:
        flow = state * self._speed(state)
        return flow if self._heading > 0 else -flow

    def observables(self, state: Tensor) -> dict[str, Tensor]:
        speed = self._speed(state[0])
        return {"speed": speed, "flow": state[0] * speed}

    def bounds(self) -> dict[str, Bounds]:
        advice = "Set pde.rho_max to the density of a standing jam, in the units of the data."
        return {"u": Bounds(0.0, self.rho_max, advice)}

    def _speed(self, rho: Tensor) -> Tensor:
        return DIAGRAMS[self._diagram](rho, self.v_max, self.rho_max, self.wave_speed)

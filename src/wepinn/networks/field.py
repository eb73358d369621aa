"""A trained network with its scaling: the solution as a function, in the user's units."""

from dataclasses import InitVar, asdict, dataclass
from typing import Any

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.networks.base import Network
from wepinn.networks.branching import BranchingNetwork
from wepinn.networks.own import AbsentNetwork, Maker, rebuild
from wepinn.networks.read_out import read_out
from wepinn.networks.residual import ResidualNetwork
from wepinn.scaling.maps import Frame, StateScale

NETWORKS: dict[str, type[Network]] = {"branching": BranchingNetwork, "residual": ResidualNetwork}
POINTS_AT_ONCE = 2**15


@dataclass
class Field:
    """``sharp`` says that the branches were trained as a mixture, so that jumps can be read out.

    ``conservative`` goes to `read_out`. A file that lacks it was read out without.
    ``built`` is the network, if it is the user's own and so of no kind in `NETWORKS`.
    """

    architecture: dict[str, Any]
    frame: Frame
    scale: StateScale
    end_states: list[list[float]] | None
    sharp: bool
    conservative: bool = True
    built: InitVar[Network | None] = None

    def __post_init__(self, built: Network | None) -> None:
        arguments = dict(self.architecture)
        self.network = NETWORKS[arguments.pop("kind")](**arguments) if built is None else built

    def describe(self) -> dict[str, Any]:
        """Plain data from which `from_description` rebuilds the field, given its weights."""
        return asdict(self)

    @classmethod
    def from_description(
        cls, description: dict[str, Any], weights: dict[str, Tensor], own: Maker | None = None
    ) -> "Field":
        frame, scale = Frame(**description["frame"]), StateScale(**description["scale"])
        parts = {"conservative": False, **description, "frame": frame, "scale": scale}
        is_own = description["architecture"]["kind"] == "own"
        if own is not None and not is_own:
            raise InputError("This file holds one of wepinn's networks. Leave out network=.")
        with torch.random.fork_rng(devices=[]):
            built = rebuild(description["architecture"], weights, own) if is_own else None
            field = cls(**parts, built=built)
        if isinstance(built, AbsentNetwork):
            return field
        if any(weight.dtype == torch.float64 for weight in weights.values()):
            field.network.double()
        try:
            field.network.load_state_dict(weights)
        except RuntimeError as error:
            if is_own:
                raise InputError(f"The saved weights do not fit your network. {error}") from None
            raise
        return field

    @torch.no_grad()
    def scaled(self, points: Tensor) -> Tensor:
        """Scaled states (m, ...) at points (1 + d, ...) of the unit box."""
        network, weight = self.network, next(self.network.parameters(), points)
        with network.evaluating():
            parts = [
                read_out(network, part, self.conservative)
                if self.sharp
                else network(network.encode(part)).mean()
                for part in points.flatten(1).to(weight).split(POINTS_AT_ONCE, 1)
            ]
        return torch.cat(parts, 1).to(points).unflatten(1, points.shape[1:])

    def __call__(self, points: Tensor) -> Tensor:
        """Primitive states (m, ...) at points (1 + d, ...), time first."""
        unit = self.frame.to_unit(points, periodic=self.end_states is None)
        states = self.scaled(unit)
        if self.end_states is not None:
            ends = states.new_tensor(self.end_states)[:, (unit[1] > 0.5).long()]
            states = states.where((unit[1] - 0.5).abs() <= 0.5, ends)
        return self.scale.decode(states)

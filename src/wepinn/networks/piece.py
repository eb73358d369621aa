"""One window's network with its scaling, as a function in the user's units."""

import copy
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.networks.base import Network
from wepinn.networks.branching import BranchingNetwork
from wepinn.networks.fourier import FourierNetwork
from wepinn.networks.own import AbsentNetwork, Maker, rebuild
from wepinn.networks.read_out import read_out
from wepinn.networks.residual import ResidualNetwork
from wepinn.networks.siren import SirenNetwork
from wepinn.problems.domain import column
from wepinn.scaling.frame import Frame
from wepinn.scaling.states import StateScale

Kinds = Mapping[str, type[Network]]
NETWORKS: Kinds = {
    "branching": BranchingNetwork,
    "residual": ResidualNetwork,
    "siren": SirenNetwork,
    "fourier": FourierNetwork,
}
POINTS_AT_ONCE = 2**15


@dataclass
class Piece:
    """``sharp`` says that the branches were trained as a mixture, so that jumps can be read out.

    ``resting`` lists (axis, side, scaled state) for the sides beyond which nothing has moved.
    ``limits`` are the least and the greatest scaled state, where theory gives them.
    ``conservative`` goes to `read_out`. With ``leading``, the solution is the leading branch alone.
    """

    network: Network
    architecture: dict[str, Any]
    frame: Frame
    scale: StateScale
    periodic: bool
    sharp: bool
    resting: list[tuple[int, int, list[float]]] = field(default_factory=list)
    limits: tuple[float, float] | None = None
    conservative: bool = True
    leading: bool = False

    def frozen(self) -> "Piece":
        """A copy on the CPU, which further training leaves alone."""
        network = copy.deepcopy(self.network).cpu().requires_grad_(False)
        network.zero_grad()
        return replace(self, network=network)

    def describe(self) -> dict[str, Any]:
        """Plain data from which `from_description` rebuilds the piece, given its weights."""
        plain = {name: value for name, value in vars(self).items() if name != "network"}
        return plain | {"frame": asdict(self.frame), "scale": asdict(self.scale)}

    @classmethod
    def from_description(
        cls,
        description: dict[str, Any],
        weights: dict[str, Tensor],
        kinds: Kinds,
        own: Maker | None = None,
    ) -> "Piece":
        frame, scale = Frame(**description["frame"]), StateScale(**description["scale"])
        is_own = description["architecture"]["kind"] == "own"
        if own is not None and not is_own:
            raise InputError("This file holds one of wepinn's networks. Leave out network=.")
        with torch.random.fork_rng(devices=[]):
            architecture = description["architecture"]
            network = rebuild(architecture, weights, own) if is_own else built(architecture, kinds)
        piece = cls(network, **{**description, "frame": frame, "scale": scale})
        if isinstance(network, AbsentNetwork):
            return piece
        if any(weight.dtype == torch.float64 for weight in weights.values()):
            piece.network.double()
        try:
            piece.network.load_state_dict(weights)
        except RuntimeError as error:
            if is_own:
                raise InputError(f"The saved weights do not fit your network. {error}") from None
            raise
        return piece

    def to_unit(self, points: Tensor) -> Tensor:
        """Points (1 + d, ...) in the unit box. Times past the window's end count as its end."""
        stop = self.frame.start + self.frame.duration
        unit = self.frame.to_unit(torch.cat([points[:1].clamp(max=stop), points[1:]]))
        if self.periodic and any(self.frame.drift):
            return torch.cat([unit[:1], unit[1:] % 1])
        return unit

    @torch.no_grad()
    def scaled(self, points: Tensor) -> Tensor:
        """Scaled states (m, ...) at points (1 + d, ...) in the user's units."""
        unit = self.to_unit(points)
        network, weight = self.network, next(self.network.parameters(), points)
        with network.evaluating():
            parts = [
                self._read(part) for part in unit.flatten(1).to(weight).split(POINTS_AT_ONCE, 1)
            ]
        states = torch.cat(parts, 1).to(points).unflatten(1, points.shape[1:])
        for axis, side, state in self.resting:
            beyond = unit[1 + axis] > 1 if side else unit[1 + axis] < 0
            states = torch.where(beyond, column(state, states), states)
        return states.clamp(*self.limits) if self.limits else states

    def _read(self, unit: Tensor) -> Tensor:
        if self.sharp and not self.leading:
            return read_out(self.network, unit, self.conservative)
        branches = self.network(self.network.encode(unit))
        return branches.of(branches.log_weights.argmax(0)) if self.leading else branches.mean()


def built(architecture: dict[str, Any], kinds: Kinds) -> Network:
    """A new network of the ``kind`` in ``architecture``, whose other entries are its arguments."""
    arguments = dict(architecture)
    return kinds[arguments.pop("kind")](**arguments)

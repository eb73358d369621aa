"""The solution as a function in the user's units: one piece for each window of time.

Training needs a shock to spread over a cell or so, and `read_out` makes it far thinner.
"""

import copy
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.family import with_member
from wepinn.errors import InputError
from wepinn.networks.base import Network
from wepinn.networks.branching import BranchingNetwork
from wepinn.networks.own import AbsentNetwork, Maker, rebuild
from wepinn.networks.plain import FourierNetwork, ResidualNetwork, SirenNetwork
from wepinn.problems.domain import column
from wepinn.scaling.bed import Ground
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

# A switch counts as a shock once (jump in the state) x (slope of the gates) passes this.
SHOCK_STEEPNESS = 50.0
SHARPENING = 32
# In units of the gap between two log-weights: a shock's half-width, and how far a jump may move.
REACH, MAX_SHIFT = 5.0, 1.0
NODES = 8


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
    still: list[float] | None = None
    """The one scaled state of a window in which nothing happens, in place of the network's."""

    def frozen(self) -> "Piece":
        """Return a copy on the CPU, which further training leaves alone."""
        network = copy.deepcopy(self.network).cpu().requires_grad_(False)
        network.zero_grad()
        return replace(self, network=network)

    def describe(self) -> dict[str, Any]:
        """Plain data from which `from_description` rebuilds the piece, given its weights."""
        plain = {name: value for name, value in vars(self).items() if name != "network"}
        return plain | {"frame": asdict(self.frame), "scale": self.scale.describe()}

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
        """Return points (1 + d, ...) in the unit box. Times past the window's end count as its end.

        They get as many rows as the network's family has parameters, which default to its centre.
        """
        stop, count = self.frame.start + self.frame.duration, 1 + len(self.frame.origin)
        unit = self.frame.to_unit(torch.cat([points[:1].clamp(max=stop), points[1:]]))
        t, x, members = unit.tensor_split([1, count])
        if len(members) != (parameters := self.architecture.get("parameters", 0)):
            members = t.new_zeros(parameters, *t.shape[1:])
        return torch.cat([t, x % 1 if self.periodic and any(self.frame.drift) else x, members])

    def scaled(self, points: Tensor) -> Tensor:
        """Return scaled states (m, ...) at points (1 + d, ...) in the user's units.

        They have a gradient only if the points do.
        """
        unit = self.to_unit(points)
        if self.still is not None:
            return column(self.still, unit) + 0 * unit[:1]
        network, weight = self.network, next(self.network.parameters(), points)
        with network.evaluating(), torch.set_grad_enabled(unit.requires_grad):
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
            return read_out(
                self.network, unit, self.conservative, self.architecture.get("parameters", 0)
            )
        branches = self.network(self.network.encode(unit))
        return branches.of(branches.log_weights.argmax(0)) if self.leading else branches.mean()


def built(architecture: dict[str, Any], kinds: Kinds) -> Network:
    """Return a network of the ``kind`` in ``architecture``, with the rest as arguments."""
    arguments = dict(architecture)
    return kinds[arguments.pop("kind")](**arguments)


EARLIER = "earlier."


@dataclass
class Field:
    """The last of ``pieces`` holds the network that is being trained, and the others copies."""

    pieces: list[Piece]
    ground: Ground | None = None
    member: list[float] | None = None
    """If it is given, the field is that of this one member of the networks' family."""

    @property
    def network(self) -> Network:
        return self.pieces[-1].network

    @property
    def reached(self) -> float:
        """The time at which the last window ends. Later times keep the state there."""
        return self.pieces[-1].frame.start + self.pieces[-1].frame.duration

    def own_network(self) -> Network | None:
        """Return the network if it is the user's own, for `from_description` to copy."""
        return self.network if self.pieces[-1].architecture["kind"] == "own" else None

    def __call__(self, points: Tensor) -> Tensor:
        """Primitive states (m, ...) at points (1 + d, ...), time first."""
        flat = points.flatten(1)
        flat = flat if self.member is None else with_member(flat, flat.new_tensor(self.member))
        seams = flat.new_tensor([piece.frame.start for piece in self.pieces[1:]])
        owners = torch.bucketize(flat[0].detach().contiguous(), seams)
        states = flat.new_empty(len(self.pieces[0].scale.centre), flat.shape[1])
        for index in owners.unique().tolist():
            piece, own = self.pieces[index], flat[:, owners == index]
            states[:, owners == index] = piece.scale.decode(piece.scaled(own), self.offset(own[1:]))
        if self.ground:
            states = states.where(states[0] > self.ground.dry, 0)
        return states.unflatten(1, points.shape[1:])

    def offset(self, points: Tensor) -> Tensor | None:
        """Return the offset that `StateScale` takes, at points (d, ...)."""
        return self.ground.height(points) if self.ground else None

    def describe(self) -> dict[str, Any]:
        """Plain data from which `from_description` rebuilds the field, given its `weights`."""
        pieces = [piece.describe() for piece in self.pieces]
        ground = asdict(self.ground) if self.ground else None
        return {"pieces": pieces, "ground": ground, "member": self.member}

    def weights(self) -> dict[str, Tensor]:
        """``network.*`` for the last window, and ``earlier.<index>.*`` for the others."""
        return {
            prefix + name: weight
            for prefix, piece in zip(prefixes(len(self.pieces)), self.pieces, strict=True)
            for name, weight in piece.network.state_dict().items()
        }

    @classmethod
    def from_description(
        cls,
        description: dict[str, Any],
        weights: dict[str, Tensor],
        kinds: Kinds,
        own: Maker | None = None,
    ) -> "Field":
        """``own`` makes the user's network, and ``kinds`` has the classes of ours by name."""
        described, ground = description["pieces"], description["ground"]
        pieces = [
            Piece.from_description(piece, weights_under(prefix, weights), kinds, copy.deepcopy(own))
            for prefix, piece in zip(prefixes(len(described)), described, strict=True)
        ]
        return cls(pieces, Ground(**ground) if ground else None, description.get("member"))


def prefixes(windows: int) -> list[str]:
    return [*(f"{EARLIER}{index}." for index in range(windows - 1)), "network."]


def weights_under(prefix: str, weights: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): w for name, w in weights.items() if name.startswith(prefix)}


def read_out(
    network: Network, points: Tensor, conservative: bool = True, parameters: int = 0
) -> Tensor:
    """Return states (m, n) at points (1 + d, n): the leading branch at a shock, and else the mean.

    Sharpening a gentle blend too would put false jumps where a shock is only about to form. The
    jump lies where it keeps the mixture's integral or, if not ``conservative``, where the two
    leading weights cross. The result has the gradient of the smooth parts, if the points ask.
    Their last rows may be those of a family with so many ``parameters``.
    """
    with torch.enable_grad():
        tracked = points if points.requires_grad else points.detach().requires_grad_()
        branches = network(network.encode(tracked))
        if len(branches.weights) > 1:
            leading, index = branches.log_weights.topk(2, dim=0)
            gap = leading[0] - leading[1]
            (slope,) = torch.autograd.grad(gap.sum(), tracked, retain_graph=points.requires_grad)
    if len(branches.weights) == 1:
        return branches.mean() if points.requires_grad else branches.mean().detach()
    with torch.no_grad():
        slope[0], slope[len(slope) - parameters :] = 0, 0
        pair = branches.states.gather(1, index.expand(len(branches.states), *index.shape))
        jump, squared_slope = pair[:, 0] - pair[:, 1], slope.square().sum(0)
        steepness = jump.abs().amax(0) * squared_slope.sqrt()
        is_shock = 1 - 1 / (1 + (steepness / SHOCK_STEEPNESS) ** 4)
        logits = branches.log_weights.clone()
        (near,) = ((gap < 2 * MAX_SHIFT) & (is_shock > 0.01)).nonzero(as_tuple=True)
        if conservative and len(near):
            step = slope[:, near] / squared_slope[near]
            excess = _excess(network, points[:, near], step, index[:, near])
            true_gap = (excess * jump[:, near]).sum(0) / jump[:, near].square().sum(0)
            logits[index[0, near], near] += (true_gap - gap[near]).clamp(-MAX_SHIFT, MAX_SHIFT)
    with torch.set_grad_enabled(points.requires_grad):
        sharp = ((SHARPENING * logits).softmax(0) * branches.states).sum(1)
        return torch.lerp(branches.mean(), sharp, is_shock)


def _excess(network: Network, points: Tensor, step: Tensor, pair: Tensor) -> Tensor:
    """int (mean - a state that jumps at s = 0) ds along x + s step, with shape (m, n).

    ``step`` (1 + d, n) raises the gap between the branches ``pair`` (2, n) by one. Each side of the
    jump has the mixture less the other side's branch, with squared weights to mute the rest. The
    integral is the jump times the distance to the place that conserves the mean; that is not where
    the weights cross if the gap is curved, or if the states close in on each other.
    """
    roots, weights = map(points.new_tensor, np.polynomial.legendre.leggauss(NODES))
    distances = REACH / 2 * torch.stack([1 + roots, -1 - roots])  # (side, node)
    line = network(network.encode(points[..., None, None] + step[..., None, None] * distances))
    opposite = pair.flip(0).T[None, ..., None].expand_as(line.weights[:1])
    own_side = (2 * line.log_weights).scatter(0, opposite, -torch.inf).softmax(0)
    difference = ((line.weights - own_side) * line.states).sum(1)
    return REACH / 2 * (difference * weights).sum((-2, -1))

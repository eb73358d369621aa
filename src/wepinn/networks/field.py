"""The solution as a function in the user's units: one piece for each window of time."""

import copy
from dataclasses import asdict, dataclass
from typing import Any

import torch
from torch import Tensor

from wepinn.networks.base import Network
from wepinn.networks.own import Maker
from wepinn.networks.piece import Kinds, Piece
from wepinn.scaling.bed import Ground

EARLIER = "earlier."


@dataclass
class Field:
    """The last of ``pieces`` holds the network that is being trained, and the others copies."""

    pieces: list[Piece]
    ground: Ground | None = None

    @property
    def network(self) -> Network:
        return self.pieces[-1].network

    @property
    def reached(self) -> float:
        """The time at which the last window ends. Later times keep the state there."""
        return self.pieces[-1].frame.start + self.pieces[-1].frame.duration

    def own_network(self) -> Network | None:
        """The network if it is the user's own, for `from_description` to copy."""
        return self.network if self.pieces[-1].architecture["kind"] == "own" else None

    def __call__(self, points: Tensor) -> Tensor:
        """Primitive states (m, ...) at points (1 + d, ...), time first."""
        flat = points.flatten(1)
        seams = flat.new_tensor([piece.frame.start for piece in self.pieces[1:]])
        owners = torch.bucketize(flat[0].contiguous(), seams)
        states = flat.new_empty(len(self.pieces[0].scale.centre), flat.shape[1])
        for index in owners.unique().tolist():
            piece, own = self.pieces[index], flat[:, owners == index]
            states[:, owners == index] = piece.scale.decode(piece.scaled(own), self.offset(own[1:]))
        if self.ground:
            states = states.where(states[0] > self.ground.dry, 0)
        return states.unflatten(1, points.shape[1:])

    def offset(self, points: Tensor) -> Tensor | None:
        """That of `StateScale`, at points (d, ...)."""
        return self.ground.height(points) if self.ground else None

    def describe(self) -> dict[str, Any]:
        """Plain data from which `from_description` rebuilds the field, given its `weights`."""
        pieces = [piece.describe() for piece in self.pieces]
        return {"pieces": pieces, "ground": asdict(self.ground) if self.ground else None}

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
        return cls(pieces, Ground(**ground) if ground else None)


def prefixes(windows: int) -> list[str]:
    return [*(f"{EARLIER}{index}." for index in range(windows - 1)), "network."]


def weights_under(prefix: str, weights: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): w for name, w in weights.items() if name.startswith(prefix)}

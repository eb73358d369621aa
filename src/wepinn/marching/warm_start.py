"""Starts a window's network from what another run has learnt."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.family import even_shares
from wepinn.errors import InputError
from wepinn.marching.setup import Setup
from wepinn.networks.base import Network
from wepinn.networks.field import Field, Piece

# The one layer whose shape depends on the data, through the network's inputs.
INPUT_LAYER = "perceptron.layers.0"
SHAPE = ("kind", "width", "depth", "branches", "variables", "periodic", "parameters")
IMITATION_STEPS = 300
IMITATION_RATE = 0.005
CLOSE = 1e-3  # in scaled states


@dataclass(frozen=True)
class WarmStart:
    """Gives each window's network the weights of ``field``, which another run has trained.

    Weights mean the same only in the same box and scale. So for the ``same_problem``, or where the
    inputs differ, the network is then fitted to the values of ``field``.
    """

    field: Field
    same_problem: bool

    def state(self) -> dict[str, Any]:
        description, weights = self.field.describe(), self.field.weights()
        return {"field": description, "weights": weights, "same_problem": self.same_problem}

    def piece_for(self, setup: Setup) -> Piece | None:
        """Return the piece at the middle of the window in training. The first always has one."""
        survey = setup.window.survey
        for piece in self.field.pieces:
            if piece.frame.start + piece.frame.duration >= survey.start + survey.duration / 2:
                return piece
        return self.field.pieces[-1] if survey.first else None

    def pass_on(self, field: Field, setup: Setup) -> None:
        """Set the weights of the last piece of ``field``."""
        source = self.piece_for(setup)
        if source is None:
            return
        theirs, ours = source.network.state_dict(), field.network.state_dict()
        unfit = [name for name in theirs | ours if _shape(theirs, name) != _shape(ours, name)]
        for name in unfit:
            if name != INPUT_LAYER or len(theirs[name]) != len(ours[name]):
                raise InputError(
                    f"Those weights do not fit this network: {name} is {_shape(theirs, name)} "
                    f"there and {_shape(ours, name)} here. Use the same network settings and law."
                )
        if not unfit:
            field.network.load_state_dict(theirs)
        if unfit or self.same_problem:
            self._imitate(field, setup, copied=not unfit)

    def _imitate(self, field: Field, setup: Setup, copied: bool) -> None:
        window, unit = setup.window, setup.grids[0].points()
        if family := window.problem.family:
            shares = even_shares(len(family), unit[0].numel()).view(-1, *unit.shape[1:])
            unit = torch.cat([unit, family.at_shares(shares)])
        points = window.user_points(unit)
        target = window.scale.encode(self.field(points), field.offset(points[1:]))
        if copied and (field.pieces[-1].scaled(points) - target).abs().mean() < CLOSE:
            return
        _fit(field.network, unit, target)
        with torch.no_grad():
            for weight in field.network.parameters():  # so that ranks agree to the last bit
                if torch.distributed.is_initialized():
                    weight.copy_(setup.shard.max(weight))


def _shape(weights: dict[str, Tensor], name: str) -> tuple[int, ...] | str:
    return tuple(weights[name].shape) if name in weights else "absent"


@torch.enable_grad()
def _fit(network: Network, points: Tensor, target: Tensor) -> None:
    """Least squares to scaled states (m, ...) at points (1 + d, ...) of the unit box."""
    like = next(network.parameters())
    inputs, target = network.encode(points.to(like)), target.to(like)
    optimizer = torch.optim.Adam(network.parameters(), IMITATION_RATE)
    for _ in range(IMITATION_STEPS):
        network(inputs).distance_squared(target).mean().backward()
        optimizer.step()
        optimizer.zero_grad()


def fitting_architecture(
    ours: dict[str, Any], warm_start: WarmStart, typed: Collection[str]
) -> dict[str, Any]:
    """Return the architecture ``ours``, changed so that the weights of a warm start fit it.

    It takes their width unless one was typed, since defaults may change between releases, and the
    detail of their inputs. On the same problem it takes all their inputs.
    """
    theirs = warm_start.field.pieces[0].architecture
    if not ours["kind"] == theirs["kind"] == "branching":
        return ours
    if "network.width" not in typed:
        ours = ours | {"width": theirs["width"]}
    ours = ours | {"for_finish": theirs.get("for_finish", False)}
    is_alike = all(theirs.get(key) == ours.get(key) for key in SHAPE)
    return theirs if is_alike and warm_start.same_problem else ours


def seams_after(field: Field, progress: float, t_end: float) -> list[float]:
    """Return the seams of a saved field, and even ones for the time that it had not reached."""
    pieces = field.pieces
    seams = [0.0, *(piece.frame.start + piece.frame.duration for piece in pieces)]
    if seams[-1] > (1 - 1e-9) * t_end:
        return [*seams[:-1], t_end]
    more = max(math.ceil(len(pieces) / max(progress, 1e-3)) - len(pieces) - 1, 1)
    more = min(more, math.ceil((t_end - seams[-1]) / (seams[-1] - seams[-2])))
    return [*seams[:-1], *np.linspace(seams[-1], t_end, more + 1).tolist()]

"""Tests a road's estimate at detectors that it is not shown, and keeps what helps there."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from wepinn.networks.field import Field
from wepinn.sensors.estimators.blend import best_of, interpolated
from wepinn.sensors.estimators.tuning import folds
from wepinn.sensors.network import GuidedNetwork
from wepinn.sensors.readings import Readings
from wepinn.sensors.road_guide import RoadGuide

SHARES = np.array([0, 0.25, 0.5, 0.75, 1])  # of the network's correction


class LeftOut(NamedTuple):
    """Readings of rho and v, and the states (n, 2) that each estimator gives without them."""

    readings: Readings
    states: dict[str, np.ndarray]
    shares: np.ndarray  # (2,): of the correction, as kept


def leave_out(guide: RoadGuide, field: Field) -> LeftOut | None:
    """Shrink the correction in ``field`` to the share that does best, for each variable.

    The first guess is made again without each detector, and the trained network corrects that.
    """
    pairs = folds(guide.readings)
    if not (pairs and isinstance(field.network, GuidedNetwork)):
        return None
    columns: list[list[np.ndarray]] = []
    for shown, hidden in pairs:
        points, blind = guide.oriented(hidden).points, copy.deepcopy(field)
        for piece in blind.pieces:
            piece.network.get_buffer("table").copy_(guide.guess(shown, piece.frame, piece.scale))
        corrected = blind(points).T.numpy()
        _shrink(blind, np.zeros(2))
        peers = [peer(shown, hidden.t, hidden.x) for peer in (guide.blend.smoothing, interpolated)]
        own = [hidden.t, points[1].numpy(), hidden.kinds, hidden.values]
        columns.append([*own, blind(points).T.numpy(), corrected, *peers])
    t, x, kinds, values, guess, corrected, smoothed, straight = map(
        np.concatenate, zip(*columns, strict=True)
    )
    shares = np.zeros(2)
    for kind in np.unique(kinds):
        start, change = guess[kinds == kind, kind], (corrected - guess)[kinds == kind, kind]
        shares[kind] = SHARES[best_of(start + SHARES[:, None] * change, values[kinds == kind])]
    _shrink(field, shares)
    states = {"held_out": guess + shares * (corrected - guess), "classical": smoothed}
    readings = replace(guide.readings, t=t, x=x, kinds=kinds, values=values)
    return LeftOut(readings, states | {"interpolation": straight}, shares)


def _shrink(field: Field, shares: np.ndarray) -> None:
    for piece in field.pieces:
        assert isinstance(piece.network, GuidedNetwork)
        piece.network.shrink(torch.tensor(shares))

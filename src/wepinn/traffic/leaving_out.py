"""Tests a road's estimate at detectors that it is not shown, and keeps what helps there."""

import copy
from typing import NamedTuple

import numpy as np
import torch

from wepinn.inverse.network import GuidedNetwork
from wepinn.inverse.readings import Readings
from wepinn.networks.field import Field
from wepinn.traffic.estimators.blend import MEMBERS, interpolated, regrets
from wepinn.traffic.estimators.tuning import folds
from wepinn.traffic.road_guide import RoadGuide

SHARES = np.array([0, 0.25, 0.5, 0.75, 1])  # of the network's correction


class LeftOut(NamedTuple):
    """Readings of rho and v, and the states (n, 2) that each estimator gives without them."""

    readings: Readings
    states: dict[str, np.ndarray]
    shares: dict[str, dict[str, float]]
    """By variable: of each estimator in the first guess, and of the network's correction."""
    biases: dict[str, list[float]]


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
        levelled = guide.blend.levelled(shown)
        for piece in blind.pieces:
            piece.network.get_buffer("table").copy_(guide.guess(levelled, piece.frame, piece.scale))
        corrected = blind(points).T.numpy()
        _shrink(blind, np.zeros(2))
        peers = [peer(shown, hidden.t, hidden.x) for peer in (guide.blend.smoothing, interpolated)]
        columns.append([blind(points).T.numpy(), corrected, *peers])
    guess, corrected, smoothed, straight = map(np.concatenate, zip(*columns, strict=True))
    hidden, kept = Readings.joined([part for _, part in pairs]), np.zeros(2)
    for kind in np.unique(hidden.kinds):
        own = hidden.kinds == kind
        trials = guess[own, kind] + SHARES[:, None] * (corrected - guess)[own, kind]
        errors = abs(trials - hidden.values[own]).sum(1)
        helps = ~(errors > errors[0])
        kept[kind] = SHARES[helps][regrets(trials[helps], hidden[own]).argmin()]
    _shrink(field, kept)
    states = {"held_out": guess + kept * (corrected - guess), "classical": smoothed}
    shares = {
        name: dict(zip([*MEMBERS, "network"], [*mix.tolist(), float(share)], strict=True))
        for name, mix, share in zip(hidden.names, guide.blend.shares, kept, strict=True)
    }
    return LeftOut(
        guide.oriented(hidden), states | {"interpolation": straight}, shares, guide.biases
    )


def _shrink(field: Field, shares: np.ndarray) -> None:
    for piece in field.pieces:
        assert isinstance(piece.network, GuidedNetwork)
        piece.network.shrink(torch.tensor(shares))

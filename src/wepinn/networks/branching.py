"""A small network that can jump: smooth states, and gates that switch between them."""

import math
from typing import Any

import torch
from torch import Tensor

from wepinn.errors import whole_number
from wepinn.networks.base import Branches, Network
from wepinn.networks.perceptron import Perceptron, coordinates, hidden_sizes
from wepinn.problems.domain import column
from wepinn.scaling.fronts import Front
from wepinn.scaling.table import evened, interpolate
from wepinn.scaling.trends import Trends, evaluated, moved

GATE_GAIN = 5.0
BIAS_STRENGTH, BIAS_STRENGTH_WITH_FRONTS = 3.0, 10.0
BIAS_OF_TRAIN = 6.0
BIAS_SHARE_OF_ANGLE = 0.7
FULL_GAIN_AT = 0.4  # of training
LEAST_WIDTH, THIN_WIDTH = 1e-3, 2e-5  # of the box: how wide the angle from a jump is at t = 0
LEAST_OPENING = 0.05  # of the angle from a weak front, which other waves may push aside


class BranchingNetwork(Network):
    """States v_b and weights w_b = softmax(gain * output_b + bias_b) from one perceptron.

    The gate bias is a fixed function of the place, which starts each branch in a region of its own.
    Without it, one branch tends to take everything. Each front of the starting state adds an input:
    the angle at which a point is seen from it, in which that front's waves are smooth right down to
    t = 0. The regions then fan out from the fronts, and the gain rises slowly, so that each wave
    finds branches on both sides. A train of short waves adds the sine and cosine of its phase.
    """

    gain: Tensor

    def __init__(
        self,
        dimension: int,
        variables: int,
        width: int,
        depth: int,
        branches: int,
        periodic: bool,
        fronts: list[dict[str, Any]],
        slots: int | None = None,
        octaves: int = 0,
        corners: bool = False,
        coefficient: list[Any] | None = None,
        knots: list[float] | None = None,
        for_finish: bool = False,
        parameters: int = 0,
        drifts: Trends = (),
        junctions: Trends = (),
    ) -> None:
        """There are inputs for ``slots`` fronts, and those that a window does not fill are zero.

        ``octaves`` adds sinusoids in x of rising frequency to the inputs.
        ``corners`` adds a second input for each front, which has the corners of its fan.
        ``coefficient`` is a table of one more: the known field on which the law depends. With
        ``knots``, it holds several tables, whose values lie at those places.
        ``for_finish`` gives the inputs detail that only Gauss-Newton can use: fans that are thin at
        t = 0, and branches that take turns in a train, so that each wave has a border to break at.
        A family has so many ``parameters``, which are inputs too. Each member is seen from a box
        that ``drifts`` with its waves, and the tables move with the places of its ``junctions``.
        """
        super().__init__()
        self.variables, self.periodic, self.corners = variables, periodic, corners
        self.branches = whole_number("network.branches", branches, 1, 64)
        self.slots, self.octaves = len(fronts) if slots is None else slots, octaves
        self.for_finish, self.dimension, self.member_rows = for_finish, dimension, parameters
        self.drifts, self.junctions = drifts, junctions
        tables = [] if coefficient is None else coefficient if knots else [coefficient]
        self.tables, self.knots = torch.tensor(tables, dtype=torch.float64), knots
        inputs = 1 + dimension * (1 + periodic + 2 * octaves) + len(tables)
        inputs += self.slots * (1 + corners) + parameters
        outputs = (variables + 1) * self.branches
        self.perceptron = Perceptron([inputs, *hidden_sizes(width, depth), outputs])
        self.register_buffer("gain", torch.tensor(GATE_GAIN))
        self._adjust_new_weights(fronts)

    def restart(self, fronts: list[dict[str, Any]]) -> None:
        self.gain.fill_(GATE_GAIN)
        self.perceptron.reset()
        self._adjust_new_weights(fronts)

    @torch.no_grad()
    def _adjust_new_weights(self, fronts: list[dict[str, Any]]) -> None:
        self.fronts = [Front(**front) for front in fronts]
        first, last = self.perceptron.layers[0], self.perceptron.layers[-1]
        last[:, -1] = 0
        last[-self.branches :] /= 10
        inputs, empty = first.shape[1] - 1, (self.slots - len(fronts)) * (1 + self.corners)
        empty += self.member_rows
        first[:, inputs - self.member_rows : inputs] = 0  # so that all members start alike
        first *= (inputs / (inputs - empty)) ** 0.5  # or the empty slots would weaken the rest

    def anneal(self, progress: float) -> None:
        if self.fronts:
            self.gain.fill_(GATE_GAIN * min(progress / FULL_GAIN_AT, 1) ** 2)

    def encode(self, points: Tensor) -> Tensor:
        t, x, members = points.tensor_split([1, 1 + self.dimension])
        fronts, place = [front.at(members) for front in self.fronts], x
        angles = [self._angle(front, t, x) for front in fronts]
        fans = [self._fan(front, t, x) for front in fronts]
        if self.drifts:
            x = x - t * evaluated(self.drifts, members)
        empty = [t.new_zeros(self.slots - len(angles), *t.shape[1:])]
        inputs = [coordinates(torch.cat([t, x]), self.periodic), *angles, *empty]
        if self.corners:
            inputs += [*fans, *empty]
        for octave in range(self.octaves):
            phase = 2 ** (octave + 2) * math.pi * x
            inputs += [phase.sin() / 2, phase.cos() / 2]
        if len(self.tables):
            if self.junctions:
                central = column([trend[0] for trend in self.junctions], place)
                place = moved(place, evaluated(self.junctions, members), central)
            inputs.append(
                interpolate(self.tables, evened(place, self.knots) if self.knots else place)
            )
        angles = [a for a, front in zip(angles, self.fronts, strict=True) if not front.wavelength]
        if angles:
            sweep = torch.stack(angles).mean(0) / math.pi
            x = x + BIAS_SHARE_OF_ANGLE * (sweep if self.periodic else sweep + 0.5 - x)
        biases = self._gate_biases(x)
        for fan in (
            f for f, front in zip(fans, fronts, strict=True) if front.wavelength and self.for_finish
        ):
            signs = column([(-1) ** branch for branch in range(self.branches)], biases)
            biases = biases + BIAS_OF_TRAIN * signs * fan
        return torch.cat([*inputs, members, biases])

    def forward(self, inputs: Tensor) -> Branches:
        count = self.branches
        states, gates = self.perceptron(inputs[:-count]).split([self.variables * count, count])
        logits = torch.addcmul(inputs[-count:], self.gain, gates)
        # A second softmax is far quicker than exp, which is slow for weights that underflow.
        weights = logits.softmax(0), logits.log_softmax(0)
        return Branches(states.unflatten(0, (self.variables, -1)), *weights)

    def _angle(self, front: Front, t: Tensor, x: Tensor) -> Tensor:
        offset = x - front.position - front.speed * t
        if front.wavelength:
            return (2 * math.pi * offset / front.wavelength).sin() / 2
        opening = 0 if front.rigid else _at_least(front.spread, LEAST_OPENING)
        width = opening * t + front.width + (THIN_WIDTH if self.for_finish else LEAST_WIDTH)
        if not self.periodic:
            return torch.atan2(offset, width)
        # Both factors change sign over one period, so their product is periodic.
        angle = torch.atan2((math.pi * offset).sin(), math.pi * width)
        return angle / (1 / (math.pi * width)).atan() * (math.pi * offset).cos() * math.pi / 2

    def _fan(self, front: Front, t: Tensor, x: Tensor) -> Tensor:
        """Return -1 before a front's slowest wave, 1 beyond its fastest, and a line between."""
        offset, width = x - front.position - front.speed * t, front.spread * t + front.width + 1e-6
        if front.wavelength:
            return (2 * math.pi * offset / front.wavelength).cos() / 2
        if not self.periodic:
            return (offset / width).clamp(-1, 1)
        phase, edge = math.pi * offset, math.pi * width.clamp(max=0.5)
        return (phase.sin() / edge.sin()).clamp(-1, 1) * phase.cos()

    def _gate_biases(self, x: Tensor) -> Tensor:
        # Their peaks lie on a rank-1 lattice: evenly spaced in 1D, and well spread in 2D.
        stride, biases = round(self.branches**0.5), torch.zeros_like(x[0])
        for axis, along in enumerate(x[:, None]):
            places = [(b * stride**axis + 0.5) / self.branches % 1 for b in range(self.branches)]
            offset = along - column(places, along)
            biases = biases + ((2 * math.pi * offset).cos() if self.periodic else -16 * offset**2)
        return (BIAS_STRENGTH_WITH_FRONTS if self.fronts else BIAS_STRENGTH) * biases


def _at_least(value: Any, least: float) -> Any:
    return value.clamp(min=least) if isinstance(value, Tensor) else max(value, least)

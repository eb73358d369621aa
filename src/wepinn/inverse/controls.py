"""All that readings leave open over a stretch of time, as one vector, and its prior."""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.shooting import Estimate, Shooting, Trials
from wepinn.inverse.unknowns import BED, SOURCE, Unknown
from wepinn.problems.checks import bounds_of
from wepinn.problems.domain import at_time, cell_centres, column
from wepinn.scaling.table import interpolate

# The nodes of the first state and of each end, which the variables share; and a field's pieces.
FIRST_NODES, END_NODES, PIECES = 48, 100, 32
# In ranges of a variable: how far a face may be from its guess, and the bend that is usual.
FACE_DOUBT, FACE_BEND = 0.5, 0.02
# A field's steps and a source's pieces are usually nothing, and may be anything.
NOTHING = 0.004
LARGE_STEP = 0.3  # or a field would shoot up between detectors, to hide a queue there
TAILS = 2.0  # the root of one more than the degrees of freedom of Student's t


class Prior(NamedTuple):
    """Near some controls, ``matrix @ controls + offset`` should be standard normal."""

    matrix: Tensor
    offset: Tensor
    cost: float
    """Twice the negative logarithm of their probability, less a constant."""


class Controls:
    """Each entry is of order one: a face's change at a node, or a parameter's logarithm.

    A parameter whose bounds hold zero is in quarters of their range instead. With a
    ``smoothness``, the first state is a Gaussian process over that share of the domain.
    """

    def __init__(
        self,
        problem: SensorProblem,
        shooting: Shooting,
        guess: Estimate,
        smoothness: float | None = None,
        learns: bool = True,
    ) -> None:
        self.problem, self.law, self.smoothness = problem, shooting.problem.law, smoothness
        known = problem.learned.fields if learns else problem.unknowns  # part of the law by now
        self.unknowns = {name: u for name, u in problem.unknowns.items() if name not in known}
        self.shooting = shooting
        low, high = problem.attained_states().aminmax(dim=1)
        self.spread = (high - low).maximum(0.01 * high.abs()).clamp(min=1e-9)
        is_positive = torch.tensor([name in self.law.positive for name in self.law.variables])
        self.least = (low / 10).where(is_positive, -np.inf)
        count = len(self.law.variables)
        sizes: dict[str | int, int] = {
            name: PIECES if unknown.is_field else 1 for name, unknown in self.unknowns.items()
        }
        if not (problem.knows_initial and shooting.t[0] == 0):
            sizes[-1] = count * (FIRST_NODES // count)
        sizes |= dict.fromkeys(shooting.free, count * min(END_NODES // count + 1, len(shooting.t)))
        stops = np.cumsum([0, *sizes.values()]).tolist()
        self.parts = {key: slice(*stops[i : i + 2]) for i, key in enumerate(sizes)}
        """By a parameter's name, by the side of an end, and under -1 for the first state."""
        self.size = stops[-1]
        self.base_on = cache(lambda shooting: shooting.trial_of(guess))

    def trials(self, controls: Tensor, shooting: Shooting) -> Trials:
        """Return the trials of N vectors (N, size), for any scheme over the same times."""
        guess = self.base_on(shooting)
        faces = {-1: guess.first, **guess.ends}
        for key, base in faces.items():
            faces[key] = base.expand(-1, len(controls), -1)
            if key in self.parts:
                nodes = controls[:, self.parts[key]].unflatten(1, (len(base), -1)).transpose(0, 1)
                places = torch.linspace(0, 1, base.shape[2], dtype=torch.float64)[None]
                change = interpolate(nodes.flatten(0, 1), places).view_as(faces[key])
                faces[key] = (base + column(self.spread, base) * change).maximum(
                    column(self.least, base)
                )
        cells = len(shooting.x)
        pieces = torch.arange(cells) * PIECES // cells
        between = ((cell_centres((0, PIECES), cells) - 0.5) / (PIECES - 1))[None]
        values = self.values(controls)
        for name in (name for name, unknown in self.unknowns.items() if unknown.is_field):
            has_steps = name == SOURCE or len(self.law.variables) == 1
            values[name] = (
                values[name][:, pieces] if has_steps else interpolate(values[name], between)
            )
        law = shooting.law_with(values, at_time(float(shooting.t[0]), shooting.x[None]))
        for name, bounds in bounds_of(law).items():  # a trial's own, such as its jam density
            row = law.variables.index(name)
            low, high = (faces[-1][row].new_zeros(1, cells) + bound for bound in bounds[:2])
            for key, face in faces.items():
                if key in self.parts:
                    own = slice(None) if key < 0 else [-key]
                    face[row] = face[row].maximum(low[:, own]).minimum(high[:, own])
        return Trials(faces.pop(-1), faces, values)

    def values(self, controls: Tensor) -> dict[str, Tensor]:
        """Return each parameter (N, 1), or (N, `PIECES`) for a field."""
        return {
            name: self._value(name, unknown, controls[:, self.parts[name]])
            for name, unknown in self.unknowns.items()
        }

    def limits(self) -> Tensor:
        """Return the least and the greatest (2, size) of each entry."""
        limits = torch.tensor([[-np.inf], [np.inf]], dtype=torch.float64).repeat(1, self.size)
        for name, unknown in self.unknowns.items():
            ends = torch.tensor([[unknown.low], [unknown.high]], dtype=torch.float64)
            linear = (ends - unknown.start) / self._unit(name, unknown)
            limits[:, self.parts[name]] = (
                (ends / unknown.start).log() if _is_scale(unknown) else linear
            )
        return limits

    def prior(self, controls: Tensor, sharpness: float) -> Prior:
        """Bends, steps and sources follow Student's t, which lets a few be large.

        The rows are weighted for these ``controls``. Below a ``sharpness`` of 1, more are large.
        """
        identity, rows = torch.eye(self.size, dtype=torch.float64), []

        def normal(matrix: Tensor, deviation: float) -> Prior:
            cost = (matrix @ controls / deviation).square().sum()
            return Prior(matrix / deviation, matrix.new_zeros(len(matrix)), float(cost))

        def sparse(matrix: Tensor, vector: Tensor, usual: float) -> Prior:
            growth = 1 + ((matrix @ controls + vector) * sharpness / usual) ** 2
            weights = TAILS * sharpness / usual / growth.sqrt()
            cost = TAILS**2 * growth.log().sum()
            return Prior(weights[:, None] * matrix, weights * vector, float(cost))

        for key, part in self.parts.items():
            own, zero = identity[part], 0 * controls[part]
            if key == -1 and self.smoothness:
                guess = self._guess_at_nodes(key, len(own))
                whitening = torch.block_diag(*[self._whitening(guess.shape[1])] * len(guess))
                offset = whitening @ (guess - guess.mean(1, keepdim=True)).flatten()
                cost = (whitening @ controls[part] + offset).square().sum()
                rows.append(Prior(whitening @ own, offset, float(cost)))
            elif isinstance(key, int):
                guess = self._guess_at_nodes(key, len(own))
                bends = own.unflatten(0, guess.shape).diff(n=2, dim=1).flatten(0, 1)
                rows += [
                    normal(own, FACE_DOUBT),
                    sparse(bends, guess.diff(n=2).flatten(), FACE_BEND),
                ]
            elif key == SOURCE:
                rows.append(sparse(own, zero, NOTHING))
            elif key == BED:  # only its slope acts, so the prior puts its mean at the start
                rows += [
                    normal(own, 4 * len(own) ** 0.5),
                    sparse(own.diff(n=2, dim=0), zero[2:], NOTHING),
                ]
            else:  # so faint that it only keeps a parameter that nothing fixes from running off
                rows.append(normal(own, 4 * len(own) ** 0.5))
                rows.append(sparse(own.diff(dim=0), zero[1:], NOTHING))
                rows.append(normal(own.diff(dim=0), LARGE_STEP))
        matrices, vectors, costs = zip(*rows, strict=True)
        return Prior(torch.cat(matrices), torch.cat(vectors), sum(costs))

    def _whitening(self, nodes: int) -> Tensor:
        places = torch.linspace(0, 1, nodes, dtype=torch.float64)
        apart = places[:, None] - places
        apart = apart if self.problem.ends else (torch.pi * apart).sin() / torch.pi
        assert self.smoothness
        covariance = FACE_DOUBT**2 * (1 + (-((apart / self.smoothness) ** 2) / 2).exp())
        return torch.linalg.cholesky(covariance + 2e-6 * torch.eye(nodes)).inverse()

    def _guess_at_nodes(self, key: int, size: int) -> Tensor:
        guess = self.base_on(self.shooting)
        base = (guess.first if key < 0 else guess.ends[key])[:, 0]
        places = torch.linspace(0, 1, size // len(base), dtype=torch.float64)[None]
        return interpolate(base, places) / self.spread[:, None]

    def _value(self, name: str, unknown: Unknown, entries: Tensor) -> Tensor:
        if _is_scale(unknown):
            return unknown.start * entries.exp()
        return unknown.start + self._unit(name, unknown) * entries

    def _unit(self, name: str, unknown: Unknown) -> float:
        if name == BED and unknown.is_field:
            return float(self.problem.known_states[0].max())
        if not (name == SOURCE and unknown.is_field):
            return (unknown.high - unknown.low) / 4
        # One piece then adds about the largest flux that the readings show.
        start, end = self.problem.domain.x
        states = self.problem.known_states
        flux = self.problem.law_at(self.problem.readings.points[:, :1]).flux(states, 0)[0]
        return float(flux.abs().max()) * PIECES / (end - start)


def _is_scale(unknown: Unknown) -> bool:
    return unknown.low * unknown.high > 0 and unknown.start != 0

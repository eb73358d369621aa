"""The MUSCL-Hancock step for a system whose parameters differ from cell to cell."""

import copy
from collections.abc import Callable

import torch
from torch import Tensor

from wepinn.problems.attainable import is_resonant, resonance
from wepinn.problems.checks import admissible
from wepinn.problems.ends import End
from wepinn.problems.laws.base import Law, characteristics, jacobian
from wepinn.problems.problem import Problem
from wepinn.reference.sweeps import Sweep


def differs_by_cell(law: Law, state: Tensor) -> bool:
    """Return whether a system's flux or densities take a parameter that has a value in each cell.

    The cells lie along the last axis of ``state``.
    """
    law = _changed(law, lambda values: values * torch.linspace(1, 1.01, values.shape[-1]))
    greatest = state.flatten(1).amax(1) + 0.37 * (state.abs().max() or 1)  # so that none is 0
    same = greatest.view(-1, *[1] * (state.ndim - 1)).expand_as(state)
    rows = torch.cat([law.conserved(same), *(law.flux(same, a) for a in range(law.dimension))])
    return len(state) > 1 and bool(rows.diff().any())


class MaterialSweep(Sweep):
    """The parameters of ``law`` are tensors (..., n), and a face has the mean of its two cells'.

    Across one of the ``junctions``, which map the number of a face to its place, the difference of
    the fluxes is split into waves of either side's law (Bale, LeVeque, Mitran and Rossmanith).
    """

    def __init__(
        self,
        problem: Problem,
        law: Law,
        axis: int,
        ends: tuple[End, End] | None,
        junctions: dict[int, float] | None = None,
    ) -> None:
        super().__init__(problem, law, axis, ends)
        self.junctions = junctions or {}
        faces = list(self.junctions)
        padded = _changed(
            law, lambda k: torch.cat([self.beyond_cells(k)[0], k, self.beyond_cells(k)[1]], -1)
        )
        self.sides = [_changed(padded, lambda k, s=side: k[..., s:][..., faces]) for side in (0, 1)]  # type: ignore[misc]

        def on_faces(k: Tensor, side: int) -> Tensor:
            """Return the values on the n + 1 faces, from the cell on one ``side`` of each."""
            means = (k[..., 1:] + k[..., :-1]) / 2
            means[..., faces] = k[..., side:][..., faces]
            return means

        self.on_faces = Sweep(problem, _changed(padded, lambda k: on_faces(k, 0)), axis, ends)
        self.lower = _changed(padded, lambda k: on_faces(k, 1)[..., :-1])
        self.upper = _changed(padded, lambda k: on_faces(k, 0)[..., 1:])

    def beyond_cells(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values (..., 1) before the first cell and after the last."""
        first, last = values[..., :1], values[..., -1:]
        return (first, last) if self.ends else (last, first)

    def fastest(self, state: Tensor) -> float:
        """Return the greatest speed in the cells, and in any further states beyond the ends."""
        count = max(k.shape[-1] for k in vars(self.law).values() if isinstance(k, Tensor))
        inside, outside = state[..., :count], state[..., count:]
        speeds = [super().fastest(inside)]
        for end in self.ends if self.ends and outside.numel() else ():
            speeds.append(float(end.law.wave_speeds(outside, self.axis).abs().max()))
        return max(speeds)

    def traces(self, padded: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        centre, change = padded[..., 1:-1], padded.diff()
        change[..., list(self.junctions)] = 0
        half = self.slope(change) / 2
        low, high = centre - half, centre + half
        half_step = ratio / 2 * (self.upper.flux(high, self.axis) - self.lower.flux(low, self.axis))
        low, high = self.less(low, half_step), self.less(high, half_step)
        sound = admissible(self.law, low) & admissible(self.law, high)
        return low.where(sound, centre), high.where(sound, centre)

    def face_flux(self, left: Tensor, right: Tensor, ratio: Tensor) -> Tensor:
        self.on_faces.central = self.central and not self.ends
        flux = self.on_faces.face_flux(left, right, ratio)
        if faces := list(self.junctions):
            flux[..., faces] = self._across_junctions(left[..., faces], right[..., faces])
        return flux

    def _across_junctions(self, left: Tensor, right: Tensor) -> Tensor:
        """Return the flux (m, j) that the waves which run into the left side leave behind them."""
        speeds, waves, fluxes = [], [], []
        for law, state in zip(self.sides, (left, right), strict=True):
            own, vectors = characteristics(law, state, self.axis)
            speeds.append(own)
            waves.append(jacobian(law.conserved, state) @ vectors.permute(2, 1, 0))  # (j, m, wave)
            fluxes.append(law.flux(state, self.axis))
        if (resonant := is_resonant(torch.stack(speeds, -1)).any(0)).any():
            raise resonance([*self.junctions.values()][int(resonant.nonzero()[0])])
        leftward = (speeds[0] + speeds[1] < 0).T[:, None]
        strengths = torch.linalg.solve(
            waves[0].where(leftward, waves[1]), (fluxes[1] - fluxes[0]).T
        )
        return fluxes[0] + (waves[0] * leftward * strengths[:, None]).sum(2).T


def _changed(law: Law, change: Callable[[Tensor], Tensor]) -> Law:
    """Return the law with a ``change`` made to each parameter that differs by cell."""
    changed = copy.copy(law)
    for name, values in vars(law).items():
        if isinstance(values, Tensor) and values.ndim and values.shape[-1] > 1:
            vars(changed)[name] = change(values)
    return changed

"""What crosses a face of the box that waves reach.

It is a numerical flux between the states just inside and a state beyond the face, so data act only
where waves enter. Inflow, walls and open ends differ only in that state.
"""

from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from wepinn.problems.domain import at_time, placed
from wepinn.scaling.constants import Constants, aligned
from wepinn.scaling.laws import Average, Place
from wepinn.scaling.scalar import ScaledScalarLaw
from wepinn.scaling.system import ScaledSystemLaw, applied
from wepinn.scaling.window import Window

STEP = 1e-6  # of a variable, for differences in double precision
# Speeds that differ by less than this share of the fastest count as one. In a cold gas or a film of
# water the waves are nearly parallel, and telling them apart would magnify every error.
SAME_SPEED = 0.01


class Waves(NamedTuple):
    """A = dF / dU, its projector on the entering waves, and d eta / dU less the tangent."""

    jacobian: Tensor  # (..., m, m)
    projector: Tensor  # (..., m, m)
    entropy_slopes: Tensor  # (m, ...)

    def entering(self, rows: Tensor) -> Tensor:
        return _apply(self.projector, rows)

    def carried(self, rows: Tensor) -> Tensor:
        return _apply(self.jacobian, rows)


def _apply(matrices: Tensor, rows: Tensor) -> Tensor:
    return (matrices.to(rows) * rows.movedim(0, -1)[..., None, :]).sum(-1).movedim(-1, 0)


@torch.no_grad()
def linearise(scaled: ScaledSystemLaw, state: Tensor, axis: int, side: int, place: Place) -> Waves:
    """Return the waves about primitive states (m, ...). Nothing of them has a gradient."""
    law, state, count = place.law(scaled.problem), state.double(), len(state)
    spread = aligned(scaled.spread, state)
    steps = STEP * (state + 1e-3 * spread).where(aligned(scaled.is_positive, state) > 0, spread)
    nudges = torch.eye(count, count + 1, dtype=state.dtype, device=state.device)
    nudged = state[:, None] + steps[:, None] * nudges.view(count, -1, *[1] * (state.ndim - 1))
    rows = torch.cat([law.conserved(nudged), law.flux(nudged, axis), law.entropy(nudged)[None]])
    changes = (rows[:, :-1] - rows[:, -1:]).movedim((0, 1), (-1, -2))  # (..., nudge, row)
    slopes = torch.linalg.solve_ex(changes[..., :count], changes[..., count:])[0].mT.nan_to_num()
    jacobian, entropy_slopes = slopes[..., :count, :], slopes[..., count, :].movedim(-1, 0)
    close = SAME_SPEED * placed(scaled.fastest, state)
    projector = _entering(jacobian, law.wave_speeds(state, axis), side, close)
    return Waves(jacobian, projector, entropy_slopes - aligned(scaled.tangent(place), state))


def _entering(matrix: Tensor, speeds: Tensor, side: int, close: Tensor) -> Tensor:
    """Return p(A), for the polynomial that is 1 at the entering speeds (m, ...) and else 0.

    Newton's form needs no eigenvectors, and lets speeds coincide.
    """
    inward = (1 - 2 * side) * speeds
    differences = (1 + inward.sign()) / 2
    identity = torch.eye(len(speeds), dtype=matrix.dtype, device=matrix.device)
    product, total = identity, differences[0][..., None, None] * identity
    for order in range(1, len(speeds)):
        gaps = speeds[order:] - speeds[:-order]
        differences = (differences.diff(dim=0) / gaps).where(gaps > close, 0)
        product = product @ (matrix - speeds[order - 1][..., None, None] * identity)
        total = total + differences[0][..., None, None] * product
    return total


# How much an open end's state may vary along it in 2D, as a fraction of its range.
UNIFORM = 1e-3


class Face(Constants):
    """The lower (0) or upper (1) ``side`` of a space axis, seen from points (1 + d, t[, along]).

    This base lets through whatever the solution itself carries, as if nothing were known beyond.
    """

    def __init__(self, window: Window, axis: int, side: int, points: Tensor) -> None:
        super().__init__()
        self.axis, self.side, self.end = axis, side, window.problem.ends[axis][side]
        self.place, self.speed = window.place(points), max(window.speeds[axis], 1e-3)

    def excess(self, law: Any, z: Tensor, average: Average) -> list[Tensor]:
        """Return what crosses, less the flux of the branches z (m, B, t[, along]) themselves.

        There is one tensor (k, t[, along]) for the conserved densities and one for the entropies.
        Both vanish for a solution.
        """
        nothing = torch.zeros_like(z[:, 0])
        return [nothing, nothing[:1]]

    def misfit(self, law: Any, z: Tensor) -> Tensor:
        """Return how much of the scaled states (m, t[, along]) the end does not allow."""
        return self.excess(law, z[:, None], lambda rows: rows[:, 0])[0] / self.speed


class ScalarFace(Face):
    """Godunov's flux against data or, at an open end, against the state that the end began with."""

    def __init__(self, window: Window, axis: int, side: int, points: Tensor) -> None:
        super().__init__(window, axis, side, points)
        survey, user = window.survey, window.user_points(points)
        if self.end.kind == "open":
            members, edge = user[1 + window.dimension :, 0], survey.edge_points(axis, side)[:, :1]
            members = (
                members.flatten(1) if len(members) and members.ndim > 1 else members.reshape(-1, 1)
            )
            edge = torch.cat([edge.expand(-1, members.shape[1]), members])
            state = survey.far_state(edge, user[0].reshape(len(user[0]), -1)[:, 0])
            state = state.expand(-1, -1, user[0, 0].numel()).reshape(user[:1].shape)
        else:
            state = self.end.values(user[0], user[1:])
        place = Place(coefficients=self.place.coefficients)  # fluxes need no source
        self.place = place._replace(turns=cast(ScaledScalarLaw, window.law).turns(axis, place))
        self.held = self.end.kind == "data" and window.problem.viscosity > 0
        """Whether viscosity makes the state itself take the data, wherever waves go."""
        self.outside = window.scale.encode(state)  # (1, t[, along])

    def excess(self, law: ScaledScalarLaw, z: Tensor, average: Average) -> list[Tensor]:
        outside = self.outside[:, None].expand_as(z)
        crossing = law.crossing(z, outside, self.axis, self.side, self.place)
        own = law.averaged(z, average, self.place)
        return [average(flux) - b.fluxes[self.axis] for flux, b in zip(crossing, own, strict=True)]

    def misfit(self, law: ScaledScalarLaw, z: Tensor) -> Tensor:
        return z - self.outside if self.held else super().misfit(law, z)


class GivenFace(Face):
    """A system at a wall or with data: the entering waves of F(outside) - F(inside) cross too."""

    def __init__(self, window: Window, axis: int, side: int, points: Tensor) -> None:
        super().__init__(window, axis, side, points)
        user = window.user_points(points)
        self.values = self.end.values(user[0], user[1:])  # (given quantity, t[, along])

    def excess(self, law: ScaledSystemLaw, z: Tensor, average: Average) -> list[Tensor]:
        inside, own = law.state(z, self.place), self.place.law(law.problem)
        outside = self.end.outside(inside, aligned(self.values, inside), own)
        waves = linearise(law, average(inside + outside) / 2, self.axis, self.side, self.place)
        fluxes = own.flux(torch.stack([inside, outside], 1), self.axis)
        return _scaled(law, waves.entering(average(fluxes.diff(dim=1)[:, 0])), waves, self.axis, z)


class OpenFace(Face):
    """A system at an open end: all that entering waves have changed of the flux is taken back.

    That is Thompson's non-reflecting condition, integrated in time. Following the states as they
    change keeps it right after several strong waves have left.
    """

    def __init__(self, window: Window, axis: int, side: int, points: Tensor) -> None:
        super().__init__(window, axis, side, points)
        self.first_place = window.place(at_time(0.0, points[1:, :1]))
        steps = points[0].diff(dim=0, prepend=torch.zeros_like(points[0, :1]))
        self.start = window.initial(points[1:, :1])  # scaled: (m, 1[, along])
        self.steps = window.frame.duration * steps  # in the user's time: (t[, along])

    def excess(self, law: ScaledSystemLaw, z: Tensor, average: Average) -> list[Tensor]:
        inside, first = law.state(z, self.place), law.state(self.start, self.first_place)
        path = torch.cat([first, average(inside)], 1)
        waves = linearise(law, (path[:, 1:] + path[:, :-1]) / 2, self.axis, self.side, self.place)
        at_first = self.first_place.law(law.problem).flux(first, self.axis)
        changes = average(self.place.law(law.problem).flux(inside, self.axis) - at_first[:, None])
        changes = changes.diff(dim=1, prepend=torch.zeros_like(at_first))
        source = self.place.source(law.problem, inside)
        if source is not None:  # it acts beyond the end as well
            changes = changes - waves.carried(average(source) * self.steps)
        return _scaled(law, -waves.entering(changes).cumsum(1), waves, self.axis, z)


def reached_sides(window: Window) -> list[tuple[int, int]]:
    """Return the (axis, side) of each face that waves reach, and that no other face continues."""
    ends = window.survey.ends()
    sides = [(axis, side) for axis, side, end in ends if end.kind != "joined"]
    return [side for side in sides if side not in window.resting]


def make_face(window: Window, axis: int, side: int, points: Tensor) -> Face:
    """Return the face that suits the end on this side, seen from points (1 + d, t[, along])."""
    survey, end = window.survey, window.problem.ends[axis][side]
    if end.kind == "unknown":
        return Face(window, axis, side, points)
    if end.kind == "open":
        edge = window.problem.profile(survey.edge_points(axis, side))
        low, high = survey.states.aminmax(dim=1, keepdim=True)
        if ((edge - edge[:, :1]).abs() > UNIFORM * (high - low)).any():
            # In 2D, waves then run along the outside too, and the state there is not known.
            return Face(window, axis, side, points)
    if survey.scalar:
        return ScalarFace(window, axis, side, points)
    return (OpenFace if end.kind == "open" else GivenFace)(window, axis, side, points)


def _scaled(
    law: ScaledSystemLaw, flux: Tensor, waves: Waves, axis: int, like: Tensor
) -> list[Tensor]:
    """Return in scaled units an excess of ``flux`` in the user's, and eta'(U) times it."""
    entropy = (waves.entropy_slopes.to(flux) * flux).sum(0, keepdim=True)
    pairs = zip(law.to_scaled, (flux, entropy), strict=True)
    return [applied(placed(law.ratios[axis] * m, rows), rows).to(like.dtype) for m, rows in pairs]

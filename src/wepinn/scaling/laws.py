"""A law in scaled variables: unit box, unit time, and densities of order one."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor, nn

from wepinn.problems.domain import placed
from wepinn.problems.problem import Problem

Average = Callable[[Tensor], Tensor]


class Balance(NamedTuple):
    """k densities (k, ...), their flux along each space axis, and their source, each (k, ...)."""

    density: Tensor
    fluxes: list[Tensor]
    source: Tensor | None = None
    crossings: dict[tuple[int, int], Tensor] | None = None
    """By (space axis, side), the flux (k, t[, along]) through the sides that waves reach."""
    at_junctions: Tensor | None = None
    """The flux (1, t, 2, n) that should cross each junction, less that on each of its sides."""

    def map(self, function: Callable[[Tensor], Tensor]) -> "Balance":
        source = None if self.source is None else function(self.source)
        return Balance(function(self.density), [function(flux) for flux in self.fluxes], source)

    def stretched(self, widths: Tensor) -> "Balance":
        """For cells that are ``widths`` (x,) times as wide as their test functions take them."""
        source = None if self.source is None else self.source * widths
        return self._replace(density=self.density * widths, source=source)


class Place(nn.Module):
    """What a law with a source or coefficients must know of some points, in the user's units."""

    points: Tensor | None  # (1 + d, ...)
    coefficients: Tensor | None  # (c, ...)
    edges: Tensor | None  # the coefficients at each cell's lower and upper edge: (d, 2, c, ...)
    widths: Tensor | None  # of the cells: (d, ...)
    surplus: Tensor | None  # of the source's mean over a cell: (m, ...)
    turns: Tensor | None  # of a scalar flux, once it has found them: (k, ...)

    def __init__(
        self,
        points: Tensor | None = None,
        coefficients: Tensor | None = None,
        edges: Tensor | None = None,
        widths: Tensor | None = None,
        surplus: Tensor | None = None,
    ) -> None:
        super().__init__()
        names = "points", "coefficients", "edges", "widths", "surplus"
        for name, tensor in zip(names, (points, coefficients, edges, widths, surplus), strict=True):
            self.register_buffer(name, tensor, persistent=False)
        self.register_buffer("turns", None, persistent=False)

    @property
    def slopes(self) -> Tensor | None:
        """The slope of each coefficient across each cell, with shape (d, c, ...).

        It is None if the coefficients are constant.
        """
        if self.edges is None or self.widths is None:
            return None
        return (self.edges[:, 1] - self.edges[:, 0]) / self.widths[:, None]

    def source(self, problem: Problem, state: Tensor) -> Tensor | None:
        """S in the user's units, for primitive states (m, ...) that may also have branches."""
        if self.points is None:
            return None
        source = problem.source(state, aligned(self.points, state).expand(-1, *state.shape[1:]))
        if source is None or self.surplus is None:
            return source
        return source + aligned(self.surplus, source)

    def columns(self, chosen: slice) -> "Place":
        """The points of a part of the last axis. They stand for no cells, so have no surplus."""
        fields = self.points, self.coefficients, self.edges, self.widths
        return Place(*(None if field is None else field[..., chosen] for field in fields))


ANYWHERE = Place()


class ScaledLaw(nn.Module):
    """Takes scaled states z of shape (m, ...); every real z is an admissible state."""

    def averaged(
        self, z: Tensor, average: Average, place: Place = ANYWHERE, with_entropy: bool = True
    ) -> list[Balance]:
        """The balances of the m conserved densities and, if asked for, of the convex entropies.

        ``average`` is a weighted mean over branches, for z of shape (m, B, ...).
        """
        raise NotImplementedError

    def conservation(self, z: Tensor, place: Place = ANYWHERE) -> Balance:
        return self.averaged(z, unchanged, place, with_entropy=False)[0]

    def entropy(self, z: Tensor, place: Place = ANYWHERE) -> Balance:
        return self.averaged(z, unchanged, place)[1]


def unchanged(values: Tensor) -> Tensor:
    return values


def aligned(rows: Tensor, like: Tensor) -> Tensor:
    """Rows (k,) or (k, ...) shaped to broadcast against ``like``, which may also have branches."""
    return placed(rows, like).view(len(rows), *[1] * (like.ndim - rows.ndim), *rows.shape[1:])

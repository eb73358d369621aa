"""A law in scaled variables: unit box, unit time, and densities of order one."""

from collections.abc import Callable
from typing import Any, NamedTuple

from torch import Tensor

from wepinn.problems.problem import Problem
from wepinn.scaling.constants import Constants, aligned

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
        """Return the balance for cells ``widths`` (x,) times as wide as the even grid's."""
        source = None if self.source is None else self.source * widths
        return self._replace(density=self.density * widths, source=source)


class Place(NamedTuple):
    """What a law with a source or coefficients must know of some points, in the user's units."""

    points: Tensor | None = None  # (1 + d, ...)
    coefficients: Tensor | None = None  # (c, ...)
    edges: Tensor | None = None  # the coefficients at each cell's two edges: (d, 2, c, ...)
    widths: Tensor | None = None  # of the cells: (d, ...)
    quadrature_error: Tensor | None = None  # the source's mean over a cell, less its value here
    turns: Tensor | None = None  # the states (k, ...) at which a scalar flux has its extrema

    @property
    def slopes(self) -> Tensor | None:
        """The slope of each coefficient across each cell, with shape (d, c, ...).

        It is None if the coefficients are constant.
        """
        if self.edges is None or self.widths is None:
            return None
        return (self.edges[:, 1] - self.edges[:, 0]) / self.widths[:, None]

    def law(self, problem: Problem) -> Any:
        """Return the problem's law with the parameters that it has here."""
        values = self.coefficients
        return problem.law if values is None else problem.coefficients.law_with(values)

    def source(self, problem: Problem, state: Tensor) -> Tensor | None:
        """Return S in the user's units, for primitive states (m, ...) that may have branches."""
        if self.points is None:
            return None
        points = aligned(self.points, state).expand(-1, *state.shape[1:])
        source = problem.source(state, points, self.law(problem))
        if source is None or self.quadrature_error is None:
            return source
        return source + aligned(self.quadrature_error, source)

    def columns(self, chosen: slice) -> "Place":
        """Return a part of the last axis, as points that stand for no cells."""
        return Place(*(None if field is None else field[..., chosen] for field in self[:4]))


ANYWHERE = Place()


class ScaledLaw(Constants):
    """A law of scaled states z with shape (m, ...). Every real z is an admissible state."""

    keeps_precision = True
    to_scaled: tuple[Tensor, ...]
    """The first is the matrix (m, m) that scales a change of the conserved densities."""
    units: Tensor
    """The change (m,) of each primitive variable that counts as 1."""

    def averaged(
        self, z: Tensor, average: Average, place: Place = ANYWHERE, with_entropy: bool = True
    ) -> list[Balance]:
        """Return the balances of the m conserved densities and, if asked, of the entropies.

        ``average`` is a weighted mean over branches, for z of shape (m, B, ...).
        """
        raise NotImplementedError

    def conservation(self, z: Tensor, place: Place = ANYWHERE) -> Balance:
        return self.averaged(z, unchanged, place, with_entropy=False)[0]

    def entropy(self, z: Tensor, place: Place = ANYWHERE) -> Balance:
        return self.averaged(z, unchanged, place)[1]


def unchanged(values: Tensor) -> Tensor:
    return values

"""The named parameters of a family of problems, and their ranges.

A member of a family is given by p more rows under the coordinates of a point: each parameter's
distance from the family's centre, over half of its range. Every function of points takes those
rows, and without them it is that of the central member.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from wepinn.errors import InputError, did_you_mean


@dataclass(frozen=True)
class Family:
    """One member has values in ``centre`` and no ``ranges``. Such a family is false."""

    centre: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, list[float]] = field(default_factory=dict)
    named: set[str] = field(default_factory=set, compare=False, repr=False)
    """The parameters that some formula or function has been found to take."""

    def __len__(self) -> int:
        return len(self.ranges)

    def values(self, rows: Sequence[Tensor] | Tensor) -> dict[str, Tensor | float]:
        """Return each parameter's value at the members ``rows`` (p, ...), or at the centre."""
        values: dict[str, Tensor | float] = dict(self.centre)
        for (name, (low, high)), row in zip(self.ranges.items(), rows, strict=False):
            values[name] = self.centre[name] + (high - low) / 2 * row.double()
        return values

    def rows(self, values: Mapping[str, Tensor]) -> Tensor:
        """Return the members (p, ...) that have these ``values``, which are of one shape."""
        return torch.stack(
            [
                (values[name] - self.centre[name]) / ((high - low) / 2)
                for name, (low, high) in self.ranges.items()
            ]
        )

    def rows_of(self, member: "Family") -> Tensor:
        """Return the rows (p,) of one ``member``."""
        return self.rows(
            {k: torch.tensor(v, dtype=torch.float64) for k, v in member.centre.items()}
        )

    def check(self, values: Mapping[str, Any]) -> None:
        """Refuse ``values`` unless they give every parameter, and each within its range."""
        for name in values.keys() - self.ranges.keys():
            known = f"Its parameters are {', '.join(self.ranges)}." if self else "It is no family."
            raise InputError(
                f"The problem has no parameter {name}. {known}{did_you_mean(name, self.ranges)}"
            )
        for name, (low, high) in self.ranges.items():
            if name not in values:
                raise InputError(f"Give {name}= a value from {low:g} to {high:g}.")
            try:
                given = torch.as_tensor(values[name], dtype=torch.float64).detach()
            except (TypeError, ValueError, RuntimeError):
                raise InputError(f"{name} must be a number, or an array of numbers.") from None
            # The slack is for single precision.
            slack = 1e-6 * max(high - low, abs(low), abs(high))
            if (outside := ~((low - slack <= given) & (given <= high + slack))).any():
                raise InputError(
                    f"{name} = {given[outside][0]:g} is outside [{low:g}, {high:g}], the range of "
                    "the family."
                )

    def at_shares(self, shares: Tensor) -> Tensor:
        """Return the members (p, ...) that lie these ``shares`` (p, ...) along each range."""
        pairs = zip(self.ranges.items(), shares.double(), strict=True)
        return self.rows({name: low + (high - low) * row for (name, (low, high)), row in pairs})

    def row_ranges(self) -> list[list[float]]:
        """Return the least and the greatest value of each row."""
        return [
            self.at_shares(torch.tensor([[0, 1]] * len(self)))[i].tolist() for i in range(len(self))
        ]

    def member(self, rows: Tensor) -> "Family":
        """Return the one member at ``rows`` (p,). Rounding takes no value out of its range."""
        values = self.values(rows)
        return Family(
            {
                name: min(max(float(f"{values[name]:.14g}"), low), high)
                for name, (low, high) in self.ranges.items()
            }
        )

    def plain(self) -> dict[str, Any]:
        """Return the arguments from which a file rebuilds this family."""
        return {"centre": self.centre, "ranges": self.ranges}

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in self.centre.items())


NO_FAMILY = Family()


def even_shares(parameters: int, count: int, seed: int = 0) -> Tensor:
    """Return ``count`` random points (p, n) that fill the unit cube evenly: Sobol's, scrambled."""
    engine = torch.quasirandom.SobolEngine(parameters, scramble=True, seed=seed)
    return engine.draw(count, dtype=torch.float64).T


def corner_shares(parameters: int, most: int) -> Tensor:
    """Return the corners (p, n) of the unit cube, or the ``most`` that are spread over it evenly.

    ``most`` is a power of two. Each row is the parity of some bits of the corner's number, as in a
    fractional factorial design, so that any two parameters meet at all their ends.
    """
    count = min(2**parameters, most)
    masks = sorted(range(1, count), key=lambda mask: (mask.bit_count() % 2 == 0, mask.bit_count()))
    rows = [[(n & mask).bit_count() % 2 for n in range(count)] for mask in masks * parameters]
    return torch.tensor(rows[:parameters], dtype=torch.float64)


def with_member(points: Tensor, member: Tensor) -> Tensor:
    """Return ``points`` (k, ...) with the rows of one ``member`` (p,) under them."""
    rows = member.to(points).view(-1, *[1] * (points.ndim - 1)).expand(-1, *points.shape[1:])
    return torch.cat([points, rows])

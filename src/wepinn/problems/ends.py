"""The ends of a domain: what each one is, and the state that it shows to the inside."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import torch
from torch import Tensor

from wepinn.problems.laws.base import Law
from wepinn.problems.laws.euler import Euler
from wepinn.problems.laws.shallow_water import ShallowWater

SIDE_NAMES = (("left", "right"), ("bottom", "top"))
DISCHARGE = "q"

History = Callable[..., Tensor]
"""Maps t, x (and y) and any rows of a family's members, each (...), to quantities (k, ...)."""


@dataclass(frozen=True)
class End:
    """One end of one space axis: ``side`` is 0 for the lower end and 1 for the upper."""

    law: Law = field(repr=False)
    axis: int
    side: int
    kind: Literal["open", "wall", "data", "joined", "unknown"]
    """A joined end continues at the opposite one, along the one periodic axis of a plane."""
    names: tuple[str, ...] = ()
    """The given quantities: the law's variables in their order, and then the discharge."""
    history: History | None = field(default=None, repr=False)
    jumps: tuple[float, ...] = ()
    """The times at which the data jump."""
    held: bool = False
    """Whether the data are the initial state at this end, rather than given for it."""
    constant: bool = True
    """Whether the data are the same at all times."""
    middle: tuple[float, ...] = ()
    """The middle of the side, if it has a history."""
    piston: tuple[float, ...] | None = field(default=None, repr=False)
    """If a gas is given its velocity alone: the state in which it begins at this end."""

    @property
    def label(self) -> str:
        return SIDE_NAMES[self.axis][self.side]

    @property
    def inward(self) -> int:
        """The sign of the speed of a wave that enters here."""
        return 1 - 2 * self.side

    @property
    def complete(self) -> bool:
        """Whether the data fix the whole state outside."""
        return len(self.names) == len(self.law.variables)

    def values(self, t: Tensor, places: Tensor | None = None) -> Tensor:
        """Return the given quantities (k, ...) in float64, at times and ``places`` (d, ...)."""
        if self.history is None:
            return t.new_empty((0, *t.shape), dtype=torch.float64)
        arguments, count = [t, *(torch.full_like(t, x) for x in self.middle)], len(self.middle)
        if places is not None:
            arguments += places[count:]
            if count > 1:
                arguments[2 - self.axis] = places[1 - self.axis]
        exact = (part.detach().cpu().double() for part in torch.broadcast_tensors(*arguments))
        return self.history(*exact).to(t.device)

    def outside(self, inside: Tensor, values: Tensor, law: Law | None = None) -> Tensor:
        """Return the primitive state (m, ...) beyond the end, from the state just inside.

        Each row of ``values`` must broadcast against a row of ``inside``. So must the parameters of
        ``law``, if it is another than the end's own.
        """
        law = law or self.law
        if self.kind in ("open", "joined", "unknown"):
            return inside
        if self.kind == "wall":
            normal = law.velocities if law.dimension == 1 else law.velocities[self.axis :][:1]
            named = zip(law.variables, inside, strict=True)
            return torch.stack([-row if name in normal else row for name, row in named])
        given = dict(zip(self.names, values.to(inside), strict=True))
        rows = [given.pop(name, row) for name, row in zip(self.law.variables, inside, strict=True)]
        state = torch.stack(torch.broadcast_tensors(inside[0], *rows)[1:])
        if self.piston is not None:
            assert isinstance(law, Euler)
            rest = torch.stack([inside.new_full((), value) for value in self.piston])
            entering = law.behind_piston(rest, inside, state[1])
            return entering.where(self.inward * state[1] > 0, state)
        if not given:
            return state
        assert isinstance(law, ShallowWater)
        if "h" not in self.names:
            return law.with_discharge(state, given[DISCHARGE], self.axis)
        rows = list(state)
        rows[1 + self.axis] = given[DISCHARGE] / state[0].where(state[0] > 0, torch.inf)
        return torch.stack(rows)

    def outside_at(self, times: Tensor, inside: Tensor, places: Tensor | None = None) -> Tensor:
        """Return the states (m, t, n) beyond the end, if those inside stay ``inside`` (m, n)."""
        inside = inside[:, None].expand(-1, len(times), -1)
        return self.outside(inside, self.values(times[:, None].expand(inside.shape[1:]), places))

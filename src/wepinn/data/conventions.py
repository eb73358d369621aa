"""The units and the clock that all the tables of one run share."""

from dataclasses import dataclass, field

from wepinn.data.times import Times
from wepinn.data.units import Unit


@dataclass
class Conventions:
    """A law's numbers have no units, so the first table to state one settles it for the others.

    Sensors settle one ``length`` and one ``time``, into which everything is converted. Without
    them, each quantity keeps the first unit that is stated for it.
    """

    length: str | None = None
    time: str | None = None
    is_one_pair: bool = False
    units: dict[str, tuple[Unit, str]] = field(default_factory=dict)
    """By meaning, the first unit that was stated, and its text."""
    origin: Times | None = None
    """The clock time from which tables with a clock count."""
    start: float = 0.0
    """The time in the tables that is t = 0."""
    starts_by_clock: bool = False
    """Whether ``start`` counts from ``origin``, or else is a time of tables with plain numbers."""

    def conversion(self, meaning: str, unit: Unit, text: str) -> tuple[float, str] | None:
        """Return the factor into the run's unit, and that unit; or None if there is no factor."""
        if not unit.is_stated:
            return (unit.factor if self.is_one_pair else 1.0), ""
        first, first_text = self.units.setdefault(meaning, (unit, text))
        if (first.powers, first.other, first.per_lane) != (unit.powers, unit.other, unit.per_lane):
            return None
        # A count in time must be in the unit of the law's flux.
        if not unit.other and (self.is_one_pair or unit.powers == (0, -1)):
            length, time = self.length or first.length, self.time or first.time
            return unit.into(length, time), unit.written(length, time)
        return unit.into(first.length, first.time) / first.factor, first_text

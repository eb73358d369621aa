"""The units of length and time in a header's unit, such as km/h, veh/mi or veh/5min."""

import re
from typing import NamedTuple

METRES = {"mm": 1e-3, "cm": 0.01, "m": 1.0, "km": 1e3, "ft": 0.3048, "mi": 1609.344}
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
SPELLINGS = {
    "mi": "mile miles",
    "ft": "feet foot",
    "m": "meter meters metre metres",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "km/h": "kmh kph kmph",
    "mi/h": "mph",
    "m/s": "mps",
    "veh/h": "vph vphpl",
    "veh/km": "vpk vpkm",
    "veh/mi": "vpm vpmpl",
    "veh": "vehs vehicle vehicles cars pcu",
}
SHORT = {word: short for short, words in SPELLINGS.items() for word in words.split()}


class Unit(NamedTuple):
    """``factor`` times length^length_power times time^time_power, with both units by name."""

    factor: float = 1.0
    length: str | None = None
    length_power: int = 0
    time: str | None = None
    time_power: int = 0

    def into(self, length: str | None, time: str | None) -> float:
        """What turns a value in this unit into one in the units ``length`` and ``time``."""
        factor = self.factor
        if self.length and length:
            factor *= (METRES[self.length] / METRES[length]) ** self.length_power
        if self.time and time:
            factor *= (SECONDS[self.time] / SECONDS[time]) ** self.time_power
        return factor


def read_unit(text: str) -> Unit | None:
    """None for a unit that holds anything but a count, one length and one time."""
    words = [word.strip() for word in re.split(r"/| per ", text.casefold())]
    parts = "/".join(SHORT.get(word, word) for word in words).split("/")
    unit = Unit()
    for index, part in enumerate(parts):
        if part in ("", "1", "veh", "lane", "ln"):
            continue
        power = -1 if index else 1
        match = re.fullmatch(r"([1-9]\d*)? ?([a-z]+)", part)
        if match is None:
            return None
        name, factor = SHORT.get(match[2], match[2]), unit.factor * int(match[1] or 1) ** power
        if name in METRES and unit.length is None:
            unit = unit._replace(factor=factor, length=name, length_power=power)
        elif name in SECONDS and unit.time is None:
            unit = unit._replace(factor=factor, time=name, time_power=power)
        else:
            return None
    return unit

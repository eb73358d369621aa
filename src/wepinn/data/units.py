"""The unit in a header, such as km/h, m s-1 or veh/5-min. pint says what each word is.

pint only ever gets single words of letters, since its parser would work out 9**9**9.
"""

import functools
import math
import re
import unicodedata
from typing import Any, NamedTuple

TIMES = ("s", "h", "min", "ms", "d")
NO_UNIT = re.compile(r"-*|1|a\.? ?u\.?|arb.*|none|unitless|fraction|normali[sz]ed|non-?dim.*", re.I)
# Words that pint lacks, or that hide the units of which they are made.
SPELLINGS = {
    "(vp[hm])pl": r"\1/lane",
    "vph": "veh/h",
    "vpm": "veh/mi",
    "vpkm?": "veh/km",
    "km?ph|kmh": "km/h",
    "mph": "mi/h",
    "mps": "m/s",
    "std": "h",
    "pct": "percent",
    "per": "/",
}
SYMBOLS = str.maketrans({"#": " veh ", "%": " percent ", "°": "deg", "\N{MINUS SIGN}": "-"})
VEHICLE = re.compile(r"(v[eé]h|vehicle|car|count|pcu|pce|k?fz|pkw|ped|interval)s?", re.I)
LANE = re.compile(r"lanes?|ln|spur", re.I)
# An amount, a word and a power, as in "5-min", "m2" or "s^-1".
TERM = re.compile(
    r"[\s*.·⋅()]*(?:([1-9]\d{0,5})[ -]?)?([^\W\d_]+)"
    r"(?:(?:\^|\*\*)?[({]?(-?[1-4])(?!\d)[)}]?)?(?:-(?=[^\W\d]))?[\s.)]*"
)


class Unit(NamedTuple):
    """``factor`` times length^length_power times time^time_power, with both units by name.

    A unit that holds anything else, as Pa holds a mass, names that in ``other``. It has no
    ``length`` or ``time`` then, and ``factor`` is its size in pint's base units.
    """

    factor: float = 1.0
    length: str | None = None
    length_power: int = 0
    time: str | None = None
    time_power: int = 0
    other: str = ""
    counts: bool = False  # whether it counts vehicles, or the like
    per_lane: bool = False

    @property
    def powers(self) -> tuple[int, int]:
        return self.length_power, self.time_power

    @property
    def is_stated(self) -> bool:
        return any(self.powers) or bool(self.other)

    def into(self, length: str | None, time: str | None) -> float:
        """Return what turns a value in this unit into one in the units ``length`` and ``time``."""
        lengths = _ratio(self.length, length) ** self.length_power
        return self.factor * lengths * _ratio(self.time, time) ** self.time_power

    def written(self, length: str | None, time: str | None) -> str:
        """Return the unit that `into` gives, such as km/h."""
        parts = [*zip((length or self.length, time or self.time or "t"), self.powers, strict=True)]
        above = [f"{name}{power if power > 1 else ''}" for name, power in parts if power > 0]
        below = [f"{name}{-power if power < -1 else ''}" for name, power in parts if power < 0]
        return "/".join([" ".join(above) or ("veh" if self.counts else "1"), *below])


SECOND = Unit(time="s", time_power=1)


@functools.lru_cache(maxsize=256)
def read_unit(text: str) -> Unit | None:
    """Return the unit, or None if it is not understood. All that follows a slash divides."""
    if NO_UNIT.fullmatch(text.strip()):
        return Unit()
    text = unicodedata.normalize("NFKC", text).translate(SYMBOLS)
    for pattern, spelling in SPELLINGS.items():
        text = re.sub(rf"(?i)\b(?:{pattern})\b", spelling, text)
    parts = re.sub(r"^\s*1?\s*/", "one/", text).split("/")
    if len(text) > 60 or any(TERM.sub("", part) or not part for part in parts):
        return None
    registry, size, usual = _registry(), 1.0, dict[str, str]()
    dimensions = registry.get_dimensionality("")
    terms: list[Any] = [(i, *term) for i, part in enumerate(parts) for term in TERM.findall(part)]
    for is_below, amount, word, digits in terms:
        is_a_count = word == "one" or VEHICLE.fullmatch(word) or LANE.fullmatch(word)
        if not (name := "count" if is_a_count else _symbol(word)):
            return None
        if not name.isidentifier():  # such as % and °C, which are never converted
            return Unit(other=name)
        power, own = int(digits or 1) * (-1 if is_below else 1), registry.get_dimensionality(name)
        size, dimensions = size * (int(amount or 1) * _size(name)) ** power, dimensions * own**power
        usual.setdefault(str(own), name)
    powers = dict(dimensions)
    length_power, time_power = (int(powers.pop(key, 0)) for key in ("[length]", "[time]"))
    if powers:
        return Unit(size, None, length_power, None, time_power, str(sorted(powers.items())))
    length = usual.get("[length]", "m") if length_power else None
    time = usual.get("[time]", "s") if time_power else None
    size /= _ratio(length, "m") ** length_power * _ratio(time, "s") ** time_power
    counts, per_lane = (any(kind.fullmatch(term[2]) for term in terms) for kind in (VEHICLE, LANE))
    factor = 1.0 if math.isclose(size, 1) else size
    return Unit(factor, length, length_power, time, time_power, "", counts, per_lane)


def _symbol(word: str) -> str | None:
    """Return pint's symbol. KM/H holds no henry, Pa is no picoyear, and hh is no hectohour."""
    registry, found = _registry(), []
    for spelling in (word.lower(), word):
        for prefix, stem, _ in registry.parse_unit_name(spelling)[:1]:
            if not prefix or stem not in ("hour", "minute", "day", "year", "mile", "foot"):
                found.append(registry.get_symbol(prefix + stem))
    is_usual = found and found[0] in ("m", "km", "mi", "ft", "cm", "mm", *TIMES)
    return found[0 if is_usual else -1] if found else None


def _ratio(unit: str | None, target: str | None) -> float:
    return _size(unit) / _size(target) if unit and target and unit != target else 1.0


@functools.cache
def _size(name: str) -> float:
    """Return a unit's size, without the error in the last bit that pint's definitions leave."""
    return float(f"{_registry().get_root_units(name, check_nonmult=False)[0]:.15g}")


@functools.cache
def _registry() -> Any:
    import pint  # half a second, which a file without units need not wait

    return pint.UnitRegistry()

"""The unit in a header, such as km/h, m s-1 or veh/5-min. pint says what each word is.

pint only ever looks up single words of letters, since its parser would work out 9**9**9.
"""

import functools
import math
import re
import unicodedata
from itertools import product
from typing import Any, NamedTuple

# The usual units, of which a word such as mph is found to be made.
LENGTHS, TIMES = ("m", "km", "mi", "ft", "cm", "mm"), ("s", "h", "min", "ms", "d")
TRAFFIC_UNITS = (
    "vehicle = count = veh = car = pcu = pce = kfz = fz = pkw = véh = ped = interval",
    "lane = count = ln = spur",
    "vph = vehicle / hour",
    "vpk = vehicle / kilometer = vpkm",
    "vpm = vehicle / mile",
    "vphpl = vph / lane",
    "vpmpl = vpm / lane",
    "@alias kilometer_per_hour = kmh = kmph",
    "@alias hour = std",
    "@alias percent = pct",
)
PER_LANE = ("lane", "vphpl", "vpmpl")
NO_UNIT = re.compile(r"-*|1|a\.? ?u\.?|arb.*|none|unitless|fraction|normali[sz]ed|non-?dim.*", re.I)
SYMBOLS = {"#": " count ", "%": " percent ", "°": "deg", "\N{MINUS SIGN}": "-", " per ": "/"}
# An amount, a word and a power, as in "5-min", "m2" or "s^-1".
TERM = re.compile(
    r"[\s*.·⋅()]*(?:(?P<amount>[1-9]\d{0,5})[ -]?)?(?P<word>[^\W\d_]{1,30})"
    r"(?:(?:\^|\*\*)?[({]?(?P<power>-?[1-4])(?!\d)[)}]?)?(?:-(?=[^\W\d]))?[\s.)]*"
)
MAX_LENGTH = 60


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
        """What turns a value in this unit into one in the units ``length`` and ``time``."""
        lengths = _ratio(self.length, length) ** self.length_power
        return self.factor * lengths * _ratio(self.time, time) ** self.time_power

    def written(self, length: str | None, time: str | None) -> str:
        """The unit that `into` gives, such as km/h."""
        parts = list(
            zip((length or self.length, time or self.time or "t"), self.powers, strict=True)
        )
        above = [f"{name}{power if power > 1 else ''}" for name, power in parts if power > 0]
        below = [f"{name}{-power if power < -1 else ''}" for name, power in parts if power < 0]
        return "/".join([" ".join(above) or ("veh" if self.counts else "1"), *below])


SECOND = Unit(time="s", time_power=1)


class Word(NamedTuple):
    name: str
    size: float  # in pint's base units
    dimensions: dict[str, float]
    length: str | None
    time: str | None


def read_unit(text: str) -> Unit | None:
    """None if the text is not understood. An empty one, "-" or "1" gives ``Unit()``."""
    if NO_UNIT.fullmatch(text.strip()):
        return Unit()
    terms = _terms(text)
    if not terms:
        return None
    powers: dict[str, float] = {}
    for _, word, power in terms:
        for dimension, own in word.dimensions.items():
            powers[dimension] = powers.get(dimension, 0) + own * power
    length_power, time_power = (int(powers.pop(name, 0)) for name in ("[length]", "[time]"))
    size = math.prod((amount * word.size) ** power for amount, word, power in terms)
    words = [word for _, word, _ in terms]
    if other := " ".join(f"{name}{power:g}" for name, power in sorted(powers.items()) if power):
        return Unit(size, None, length_power, None, time_power, other)
    length = next((word.length for word in words if word.length), "m") if length_power else None
    time = next((word.time for word in words if word.time), "s") if time_power else None
    size /= _ratio(length, "m") ** length_power * _ratio(time, "s") ** time_power
    factor = 1.0 if math.isclose(size, 1) else size
    counts = any(word.name.startswith(("vehicle", "count", "vp")) for word in words)
    per_lane = any(word.name in PER_LANE for word in words)
    return Unit(factor, length, length_power, time, time_power, "", counts, per_lane)


def _terms(text: str) -> list[tuple[int, Word, int]] | None:
    """The amount, word and power of each term. All that follows a slash divides."""
    if len(text) > MAX_LENGTH:
        return None
    text = unicodedata.normalize("NFKC", text)
    for symbol, spelling in SYMBOLS.items():
        text = re.sub(symbol, spelling, text, flags=re.I)
    terms = []
    for index, part in enumerate(text.split("/")):
        rest = "" if index == 0 and part.strip() == "1" else part.strip()
        if index and not rest:
            return None
        while rest:
            match = TERM.match(rest)
            if not match or not (word := _word(match["word"])):
                return None
            power = int(match["power"] or 1) * (-1 if index else 1)
            terms.append((int(match["amount"] or 1), word, power))
            rest = rest[match.end() :]
    return terms if len(terms) <= 6 else None


def _word(text: str) -> Word | None:
    """Case counts, but not for lengths and times: KM/H holds no henry, and Pa is no picoyear."""
    lower = _look_up(text.lower())
    is_usual = lower and (lower.length in LENGTHS or lower.time in TIMES)
    return lower if is_usual else _look_up(text) or lower


@functools.lru_cache(maxsize=256)
def _look_up(text: str) -> Word | None:
    import pint

    registry = _registry()
    try:
        name = registry.get_name(text)
        size = _size(name)
    except pint.PintError:
        return None
    dimensions = dict(registry.get_dimensionality(name))
    length_power, time_power = (dimensions.get(key, 0) for key in ("[length]", "[time]"))
    if name.startswith("degree_") or name == "percent":  # neither is a mere multiple of another
        return Word(name, size, {name: 1}, None, None)
    if set(dimensions) <= {"[length]", "[time]"}:
        prefix, stem, _ = registry.parse_unit_name(text)[0]
        if prefix and stem not in ("meter", "second", "liter", "vehicle"):
            return None  # hh is a slip, and no hectohour
        lengths: tuple[str | None, ...] = LENGTHS if length_power else (None,)
        for length, time in product(lengths, TIMES if time_power else (None,)):
            pair = _ratio(length, "m") ** length_power * _ratio(time, "s") ** time_power
            if math.isclose(size, pair):
                return Word(name, size, dimensions, length, time)
    length, time = (name if dimensions == {key: 1} else None for key in ("[length]", "[time]"))
    return Word(name, size, dimensions, length, time)


def _ratio(unit: str | None, target: str | None) -> float:
    return _size(unit) / _size(target) if unit and target and unit != target else 1.0


@functools.cache
def _size(name: str) -> float:
    """In base units, without the error in the last bit that a chain of definitions leaves."""
    return float(f"{_registry().get_root_units(name, check_nonmult=False)[0]:.15g}")


@functools.cache
def _registry() -> Any:
    import pint  # half a second, which a file without units need not wait

    registry: Any = pint.UnitRegistry()
    for definition in TRAFFIC_UNITS:
        registry.define(definition)
    return registry

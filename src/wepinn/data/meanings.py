"""What a column's name means, and the unit that it gives."""

import functools
import re
import unicodedata

# Names are compared without case, spaces or underscores.
NAMES = {
    "time": "t time timestamp datetime times tt tstar tgrid tcoordinate elapsed clock timeofday",
    "date": "date day",
    "x": "x position pos location distance dist xx xc xs xstar xgrid xcoordinate xcoord xposition"
    " xpos positionx coordinate chainage milepost postmile",
    "y": "y yy yc ys ystar ygrid ycoordinate ycoord yposition ypos positiony",
    "density": "rho density dens k",
    "velocity": "u v velocity speed vel vx ux velx xvelocity velocityx",
    "x velocity": "u vx ux velx xvelocity velocityx",
    "y velocity": "v vy uy vely yvelocity velocityy",
    "pressure": "p pressure pres press",
    "depth": "h depth height",
    "saturation": "s sw saturation sat",
    "flow": "q flow discharge flux flowrate hu qx rhou momentum xmomentum",
    "y flow": "hv qy rhov ymomentum",
    "bed": "z b zb bed bottom bathymetry topography elevation bedelevation bedlevel",
    "solution": "u usol uu ustar uref uexact solution sol exact value values",
}
# These count only where no column has one of the names above.
FURTHER_NAMES = {
    "time": "starttime timestart intervalstart interval period begin epoch epochtime unixtime"
    " localtime timelocal utctime timeutc timestamputc datetimeutc hour zeit uhrzeit zeitstempel",
    "date": "datum startdate localdate reportdate sampledate countdate",
    "x": "abspm absolutepostmile milemarker",
    "volume": "volume vol count counts totalvolume totalflow veh vehicles intensity",
    "occupancy": "occupancy occ",
    "station": "station stationid detector detectorid vds vdsid loop loopid sensor sensorid site"
    " siteid",
    "id": "id name",
    "vehicle": "vehicle vehid vehicleid probe probeid trackid tripid carid",
    "lanes": "lanes nlanes numlanes numberoflanes lanecount",
    "direction": "direction dir directionoftravel",
    "road": "road freeway fwy route highway",
    "lane type": "lanetype type",
    "observed": "%observed pctobserved percentobserved",
}
MEANINGS = {meaning: frozenset(names.split()) for meaning, names in NAMES.items()}
FURTHER_MEANINGS = {meaning: frozenset(names.split()) for meaning, names in FURTHER_NAMES.items()}
POSTMILES = ("postmile", "milepost", "abspm", "absolutepostmile", "milemarker")
SYNONYMS = {"t": "time", "speed": "velocity", "discharge": "flow", "position": "x"}

QUALIFIERS = re.compile(
    r"^(initial|init|mean|avg|average|measured|water|traffic|vehicle|gas|fluid|mass|static) "
    r"| (initial|init|mean|avg|average)$|(?<=[a-z]) ?0$"
)
# Which endings of a name are its unit, as in speed_kmh. Too many words are units to ask pint.
UNIT = (
    r"(?:\d*(?:s|sec|seconds|min|minutes|h|hr|hours|days)|mm|cm|km|m|ft|mi|miles?|ms|kmh|km?ph|mph"
    r"|mps|pa|kpa|mpa|bar|atm|psi|kg|veh|vph|vphpl|vpm|vpk|vpkm|pct)[23]?"
)
BARE_UNIT = re.compile(rf"(.+?)[ _,]+(?:in[ _])?({UNIT}(?:(?:[ _]per[ _]|[ _/]){UNIT})*)", re.I)
LAST_BRACKET = re.compile(r".*?(?:\[([^\[\]]*)\]?|\(((?:[^()]|\([^()]*\))*)\)?)")
ARGUMENTS = re.compile(r"[txy0]( ?, ?[txy0](=0)?)*")
MAX_NAME_LENGTH = 200


@functools.lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    """``X [km]``, ``X (km)``, ``X / km`` and ``X_km`` all give ``X`` and ``km``."""
    name = unicodedata.normalize("NFKC", name[:MAX_NAME_LENGTH]).strip().removeprefix("#").strip()
    if match := LAST_BRACKET.fullmatch(name):
        unit = (match[1] or match[2] or "").strip().removeprefix("in ")
        return re.split(r"[(\[]", name)[0].strip(), "" if ARGUMENTS.fullmatch(unit) else unit
    if match := BARE_UNIT.fullmatch(name):
        return match[1].rstrip(" /"), re.sub(r"[ _]per[ _]|[ _]", "/", match[2])
    quantity, _, unit = name.partition("/")
    if quantity.strip().casefold() == "date" and unit:  # as in Date/Time
        return f"{quantity} {unit}", ""
    return quantity.strip(), unit.strip()


def column_key(name: str) -> str:
    """A name without its case or unit: ``X [km]`` gives ``x``."""
    return split_unit(name)[0].casefold().replace("\N{GREEK SMALL LETTER RHO}", "rho")


@functools.lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """A name as the lists above have it: ``Avg_Speed [mph]`` gives ``speed``."""
    words = re.sub(r"[\s_.*$\\-]+", " ", column_key(name)).strip()
    return QUALIFIERS.sub("", words).replace(" ", "")


def means(name: str, meaning: str) -> bool:
    """Whether a column so named may hold ``meaning``, a key of `NAMES` or `SYNONYMS`."""
    return plain_name(name) in MEANINGS.get(SYNONYMS.get(meaning, meaning), ())


def may_mean(name: str, meaning: str) -> bool:
    """As `means`, with `FURTHER_NAMES` too."""
    further = FURTHER_MEANINGS.get(SYNONYMS.get(meaning, meaning), ())
    return means(name, meaning) or plain_name(name) in further


def meanings_of(name: str) -> list[str]:
    return [meaning for meaning in MEANINGS if means(name, meaning)]


def are_numbered(names: list[str]) -> bool:
    """Whether the names only count the columns, as in ``0 1 2``, ``V1 V2`` or ``arr_0 arr_1``."""
    stem = r"(?:v|x|var|col|column|field|arr|f|unnamed:)?[ _]?"
    return any(
        all(re.fullmatch(f"{stem}{i}", name, re.I) for i, name in enumerate(names, first))
        for first in (0, 1)
    )

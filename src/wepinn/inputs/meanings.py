"""What a column's name means, and the unit that it gives."""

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
MEANINGS = {meaning: frozenset(names.split()) for meaning, names in NAMES.items()}
SYNONYMS = {"t": "time", "speed": "velocity", "discharge": "flow", "position": "x"}
COORDINATES = ("time", "x", "y")

QUALIFIERS = re.compile(
    r"^(initial|init|mean|avg|average|measured|water|traffic|vehicle|gas|fluid|mass|static) "
    r"| (initial|init|mean|avg|average)$|(?<=[a-z]) ?0$"
)
# The units that are recognised without brackets, as in speed_kmh.
UNIT = (
    r"(?:mm|cm|km|m|ft|mi|miles?|ms|s|sec|seconds|min|minutes|h|hr|hours|kmh|kph|mph|mps|pa|kpa"
    r"|mpa|bar|atm|psi|kg|veh|vph|vpm|vpk|vpkm)[23]?"
)
BARE_UNIT = re.compile(rf"(.+?)[ _,]+(?:in[ _])?({UNIT}(?:(?:[ _]per[ _]|[ _/]){UNIT})*)", re.I)


def split_unit(name: str) -> tuple[str, str]:
    """``X [km]``, ``X (km)``, ``X / km`` and ``X_km`` all give ``X`` and ``km``."""
    name = unicodedata.normalize("NFKC", name).strip(" #")
    if match := re.fullmatch(r"([^(\[]*)[(\[](.*?)[)\]]?", name):
        return match[1].strip(), match[2].strip()
    if match := BARE_UNIT.fullmatch(name):
        return match[1].rstrip(" /"), re.sub(r"[ _]per[ _]|[ _]", "/", match[2])
    quantity, _, unit = name.partition("/")
    return quantity.strip(), unit.strip()


def column_key(name: str) -> str:
    """A name without its case or unit: ``X [km]`` gives ``x``."""
    return split_unit(name)[0].casefold().replace("\N{GREEK SMALL LETTER RHO}", "rho")


def means(name: str, meaning: str) -> bool:
    """Whether a column so named may hold ``meaning``, a key of `NAMES` or `SYNONYMS`."""
    words = re.sub(r"[\s_.*$\\-]+", " ", column_key(name)).strip()
    key = QUALIFIERS.sub("", words).replace(" ", "")
    return key in MEANINGS[SYNONYMS.get(meaning, meaning)]


def meanings_of(name: str) -> list[str]:
    return [meaning for meaning in MEANINGS if means(name, meaning)]


def are_numbered(names: list[str]) -> bool:
    """Whether the names only count the columns, as in ``0 1 2``, ``V1 V2`` or ``arr_0 arr_1``."""
    stem = r"(?:v|x|var|col|column|field|arr|f|unnamed:)?[ _]?"
    return any(
        all(re.fullmatch(f"{stem}{i}", name, re.I) for i, name in enumerate(names, first))
        for first in (0, 1)
    )

"""What a column's name means, and the unit that it gives."""

import functools
import re
import unicodedata
from dataclasses import dataclass

# By meaning, the usual names. Those after a bar count only if no column has one before it.
NAMES = {
    "time": "t time timestamp datetime times tt tstar tgrid tcoordinate elapsed clock timeofday |"
    " starttime timestart intervalstart begin | endtime timeend intervalend timeperiodending"
    " interval period epoch epochtime unixtime localtime timelocal utctime timeutc timestamputc"
    " datetimeutc hour zeit uhrzeit zeitstempel",
    "date": "date datum startdate localdate reportdate sampledate countdate | day",
    "x": "x position pos location distance dist xx xc xs xstar xgrid xcoordinate xcoord xposition"
    " xpos positionx coordinate chainage milepost postmile | abspm absolutepostmile milemarker",
    "y": "y yy yc ys ystar ygrid ycoordinate ycoord yposition ypos positiony",
    "density": "rho density dens k",
    "velocity": "u v velocity speed vel vx ux velx xvelocity velocityx | speedvalue",
    "x velocity": "u vx ux velx xvelocity velocityx",
    "y velocity": "v vy uy vely yvelocity velocityy",
    "pressure": "p pressure pres press",
    "depth": "h depth height",
    "saturation": "s sw saturation sat",
    "flow": "q flow discharge flux flowrate hu qx rhou momentum xmomentum",
    "y flow": "hv qy rhov ymomentum",
    "bed": "z b zb bed bottom bathymetry topography elevation bedelevation bedlevel",
    "area": "area crosssection crosssectionalarea | width",
    "solution": "u usol uu ustar uref uexact solution sol exact value values tensor",
    "volume": "volume vol totalvolume totalflow totalcarriagewayflow intensity | count counts veh"
    " vehicles",
    "occupancy": "occupancy occ",
    "station": "detector detectorid det detid loop loopid sensor sensorid | station stationid vds"
    " vdsid site siteid",
    "vehicle": "vehicle vehid vehicleid vehicleno probe probeid trackid tripid trajectoryid carid",
    "lane": "lane laneid laneno lanenumber lanenum lanenr spur fahrstreifen",
    "lanes": "lanes nlanes numlanes numberoflanes lanecount lanepoints",
    "direction": "direction dir directionoftravel traveldirection bound carriageway richtung"
    " fahrtrichtung",
    "road": "road roadid roadname freeway fwy route routeid highway highwayid corridor",
    "lane type": "lanetype type",
    "observed": "%observed pctobserved percentobserved",
    "row": "index idx i j id row n no nr cell point unnamed:0",
}
TIERS = {meaning: [t.split() for t in names.split("|")] for meaning, names in NAMES.items()}
POSTMILES = ("postmile", "milepost", "abspm", "absolutepostmile", "milemarker")
QUALIFIERS = re.compile(
    r"^(initial|init|mean|avg|average|measured|water|traffic|vehicle(?! id$)|gas|fluid|mass|static)"
    r" | (initial|init|mean|avg|average)$|(?<=[a-z]) ?0$"
)
# The endings of a name that are its unit, as in speed_kmh. Too many words are units to ask pint.
UNIT = (
    r"(?:\d*(?:s|sec|seconds|min|minutes|h|hr|hours|days)|mm|cm|km|m|ft|mi|miles?|ms|kmh|km?ph|mph"
    r"|mps|pa|kpa|mpa|bar|atm|psi|kg|veh|vph|vphpl|vpm|vpk|vpkm|pct)[23]?"
)
BARE_UNIT = re.compile(rf"(.+?)[ _,]+(?:in[ _])?({UNIT}(?:(?:[ _]per[ _]|[ _/]){UNIT})*)", re.I)
LAST_BRACKET = re.compile(r".*?(?:\[([^\[\]]*)\]?|\(((?:[^()]|\([^()]*\))*)\)?)")
ARGUMENTS = re.compile(r"[txy0]( ?, ?[txy0](=0)?)*")


def split_unit(header: str) -> tuple[str, str]:
    """Return a header's name and unit. ``X [km]``, ``X (km)``, ``X/km`` and ``X_km`` are alike."""
    header = unicodedata.normalize("NFKC", header[:200]).strip().removeprefix("#").strip()
    if match := LAST_BRACKET.fullmatch(header):
        unit = (match[1] or match[2] or "").strip().removeprefix("in ")
        return re.split(r"[(\[]", header)[0].strip(" /"), "" if ARGUMENTS.fullmatch(unit) else unit
    if match := BARE_UNIT.fullmatch(header):
        return match[1].rstrip(" /"), re.sub(r"[ _]per[ _]|[ _]", "/", match[2])
    name, _, unit = re.sub(r"(?i)^(date) ?/", r"\1 ", header).partition("/")
    return name.strip(), unit.strip()


def with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


@functools.lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """Return a name as `NAMES` has it: ``Avg_Speed`` gives ``speed``."""
    words = re.sub(r"[\s_.*$\\-]+", " ", name.casefold()).strip()
    return QUALIFIERS.sub("", words).replace(" ", "").replace("\N{GREEK SMALL LETTER RHO}", "rho")


@dataclass(eq=False)
class Column:
    """The label of a column, with its ``header`` as written and its ``number`` in the file.

    ``role`` is the name that the user gives it in the option ``columns``, or "" to leave it out.
    """

    header: str
    number: int = 0
    role: str | None = None

    def __post_init__(self) -> None:
        self.name, self.unit = split_unit(self.header)

    def __str__(self) -> str:
        return repr(self.header[:40]) if self.header else f"column {self.number}"

    @property
    def plain(self) -> str:
        return plain_name(self.name)

    def rank(self, meaning: str) -> int:
        """Return how well the column fits a key of `NAMES`, or any other name. 0 is not at all."""
        name = self.name if self.role is None else self.role
        tiers = enumerate(TIERS.get(meaning, []))
        found = next((3 - i for i, names in tiers if plain_name(name) in names), 0)
        is_exact = name.casefold().replace("\N{GREEK SMALL LETTER RHO}", "rho") == meaning.lower()
        # Among u, v and speed, the exact letter wins. Among rho and density, neither does.
        return found + 3 if is_exact and (len(meaning) == 1 or not found) else found

    def means(self, *meanings: str) -> bool:
        """Return whether the column fits one of these meanings, or without any, a known one."""
        return any(map(self.rank, meanings or NAMES))

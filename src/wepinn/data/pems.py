"""The exports of PeMS, California's store of freeway detectors, which leave their units unsaid."""

import re

from wepinn.data.columns import Table
from wepinn.data.delimiters import is_value
from wepinn.data.header import Header
from wepinn.data.meanings import column_key, split_unit
from wepinn.data.stamps import is_time

STATION_COLUMNS = (
    *("Timestamp", "Station", "District", "Freeway", "Direction", "Lane Type", "Station Length"),
    *("Samples", "% Observed", "Total Flow", "Avg Occupancy", "Avg Speed"),
)
SIDE_LANES = ("OR", "FR", "HV", "CD", "FF")  # ramps, car pools, collectors and connectors
LANE_TYPES = ("ML", "CH", *SIDE_LANES)
INTERVAL = r"5 minutes|30 seconds"
MARKS = re.compile(rf"% observed|# lane points|abs[ _]pm|postmile \(abs\)|lane type|{INTERVAL}")
# Our name for each of its columns, and the unit where its header has none.
COLUMNS = {
    rf"{INTERVAL}|timestamp|sample time": ("time", "mm/dd/yyyy"),
    r"hour": ("hour", "mm/dd/yyyy"),
    r"abs[ _]pm|postmile \(abs\)": ("postmile", ""),
    r"postmile \(ca\)": ("", ""),
    r"total flow|agg ?flow": ("flow", "veh"),
    r"avg speed|agg ?speed": ("speed", "mph"),
    r"agg ?occupancy": ("occupancy", ""),
}


def pems_header(rows: list[list[str]]) -> Header | None:
    """A series names its times by their interval, and a station file has no header at all.

    In a station file, the totals are followed by the same for each lane.
    """
    count = len(STATION_COLUMNS)
    for index, row in enumerate(rows[:20]):
        if len(row) > 1 and re.fullmatch(INTERVAL, row[0], re.I) and not any(map(is_value, row)):
            return Header(row, index + 1)
        if len(row) >= count and not any(map(is_value, row)) and all(row[:count]):
            return None  # someone has added a header
        if len(row) >= count and is_time(row[0]):
            wide = (later for later in rows[index : index + 20] if len(later) >= count)
            is_pems = any(later[4] in tuple("NSEW") and later[5] in LANE_TYPES for later in wide)
            return Header(list(STATION_COLUMNS), index, width=count) if is_pems else None
    return None


def rename_columns(table: Table) -> None:
    """Give the columns of a table from PeMS our names, and their units."""
    headers = [name.casefold() for name in table.names]
    if not any(map(MARKS.fullmatch, headers)):
        return
    for index, header in enumerate(headers):
        for pattern, (name, unit) in COLUMNS.items():
            is_whole = re.fullmatch(pattern, header)
            if not is_whole and not re.fullmatch(pattern, column_key(header)):
                continue
            if "yyyy" in unit and "/" not in str(table.cells[index][0]):
                unit = ""
            unit = unit if is_whole else split_unit(table.names[index])[1]
            table.rename(index, f"{name} [{unit}]" if unit else name)

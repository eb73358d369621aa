"""The exports of PeMS, California's store of freeway detectors, which leave their units unsaid."""

import re

from wepinn.inputs.columns import Table
from wepinn.inputs.header import Header
from wepinn.inputs.meanings import column_key, split_unit

STATION_COLUMNS = (
    *("Timestamp", "Station", "District", "Freeway", "Direction", "Lane Type", "Station Length"),
    *("Samples", "% Observed", "Total Flow", "Avg Occupancy", "Avg Speed"),
)
LANE_TYPES = ("ML", "OR", "FR", "HV", "CD", "CH", "FF")
INTERVAL = r"5 minutes|30 seconds"
MARKS = re.compile(rf"% observed|# lane points|abs[ _]pm|postmile \(abs\)|lane type|{INTERVAL}")
# Our name for each of its columns, and the unit where its header has none.
COLUMNS = {
    rf"{INTERVAL}|timestamp|hour|sample time": ("time", "mm/dd/yyyy"),
    r"abs[ _]pm|postmile \(abs\)": ("postmile", ""),
    r"postmile \(ca\)": ("", ""),
    r"total flow|agg ?flow": ("flow", "veh"),
    r"avg speed|agg ?speed": ("speed", "mph"),
    r"agg ?occupancy": ("occupancy", ""),
}


def station_file_header(rows: list[list[str]]) -> Header | None:
    """A station file has no header. Its totals are followed by the same for each lane."""
    for start, row in enumerate(rows[:10]):
        if len(row) >= len(STATION_COLUMNS) and row[4] in tuple("NSEW") and row[5] in LANE_TYPES:
            is_named = start and len(rows[start - 1]) == len(row) and all(rows[start - 1][:12])
            return None if is_named else Header(list(STATION_COLUMNS), start, width=12)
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
            if name == "time" and "/" not in str(table.cells[index][0]):
                unit = ""
            unit = unit if is_whole else split_unit(table.names[index])[1]
            table.rename(index, f"{name} [{unit}]" if unit else name)

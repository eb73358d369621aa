"""Splits one line into cells, and tells a row of data from a row of words."""

import csv
import re

from wepinn.data.cells import NUMERIC
from wepinn.data.stamps import is_time

DELIMITERS = (";", "\t", "|", " ", ",")
COMMENT_MARKS = ("#", "%", "!", "//")
# A unit such as "[km]" belongs to the name before it.
WORD = re.compile(r'"[^"]*"|\S+(?:\s[(\[][^)\]]{0,30}[)\]])?')


def split_quickly(line: str, delimiter: str) -> list[str]:
    """Cells that may still have spaces and quotes around them."""
    if delimiter == " ":
        return WORD.findall(line) if '"' in line or "(" in line or "[" in line else line.split()
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def split(line: str, delimiter: str) -> list[str]:
    return [cell.strip(" \t\"'") for cell in split_quickly(line, delimiter)]


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a time."""
    # In "08:30:00,5" the comma more likely ends the cell than marks decimals.
    return bool(NUMERIC.fullmatch(cell) or (is_time(cell) and not re.search(r",\S", cell)))


def is_data(cells: list[str]) -> bool:
    """Whether a row holds two numbers, or a time and a number."""
    if sum(map(is_value, cells)) < 2 or not any(map(NUMERIC.fullmatch, cells)):
        return False
    # A cell such as "0.5," shows that the line was split at the wrong delimiter.
    rests = [cell[:-1] for cell in cells if cell.endswith((",", ";", "|"))]
    return not any(is_value(rest) or not rest for rest in rests)

"""Finds the names of the columns among the titles, comments and units above the numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import median_high
from typing import NamedTuple

from wepinn.data.cells import MISSING
from wepinn.data.delimiters import COMMENT_MARKS, DELIMITERS, is_data, is_value, split
from wepinn.data.meanings import column_key, may_mean, meanings_of, means
from wepinn.errors import InputError

HEAD_ROWS = 1000
COMMENT = re.compile(r"^\s*(?:[#%!]+|//)\s*")
INTRODUCTION = re.compile(r"^(?:columns?|cols|variables|fields|format|header)\s*[:=]\s*", re.I)
UNITS = re.compile(r"[(\[][^)\]]*[)\]]|/\w+")
NUMBERING = re.compile(r"(?:^|(?<=[\s,;]))(?:\[\d+\]=?|\(\d+\)|\d+[:=])\s*(?=[^\W\d])")


@dataclass
class Header:
    names: list[str]  # empty without a header
    start: int  # the first row that may hold data
    units: list[str] | None = None
    width: int | None = None  # if the cells beyond it are of no use
    is_labelled: bool = False  # whether a first column 1, 2, 3 names the rows, and must stay


class Expected(NamedTuple):
    """What a caller knows of a table, by which its header is found."""

    names: tuple[str, ...] = ()  # that the header has
    is_labelled: bool = False  # whether a row may be a name and one number


def find_header(
    rows: list[list[str]],
    lines: list[str] | None = None,
    delimiter: str = "",
    expected: Expected | None = None,
) -> Header:
    """The last row above the numbers that names x or t, or else a row of words as wide as they.

    Given the ``lines`` that were split at ``delimiter``, a header may have another delimiter.
    """
    numeric = [i for i, row in enumerate(rows) if is_data(row) and not _is_comment(row)]
    if header := _expected_header(rows, expected or Expected(), numeric):
        return header
    if not numeric:
        raise InputError("no line holds two numbers. A table needs two or more columns of them.")
    width = median_high(_filled(rows[i]) for i in numeric)
    widest = max(_filled(rows[i]) for i in numeric)

    def readings(index: int) -> list[list[str]]:
        return list(_readings(rows[index], lines[index] if lines else None, delimiter, width))

    def rank(names: list[str]) -> tuple[int, bool]:
        has_every_cell = len(names) == _filled(names) == len(rows[numeric[-1]])
        return _known(names), has_every_cell or width <= _filled(names) <= widest

    named = {}
    for index in range(numeric[:3][-1]):  # a title may hold numbers too
        own, *others = readings(index)
        # One name fewer is how R leaves out the name of its row numbers.
        options = [names for names in others if max(2, width - 1) <= _filled(names) <= widest]
        options.sort(key=_filled)
        is_remark = _is_comment(rows[index]) and not width <= _filled(own) <= widest
        if not is_remark or _names_a_coordinate(own[:1]) or _known(own) == _filled(own):
            options.insert(0, own)
        if options := list(filter(_names_a_coordinate, options)):
            named[index] = max(options, key=rank)
    first = next(i for i in numeric if not named or i > min(named))
    above = [index for index in named if index < first]
    if above:
        # A remark such as "x in km" must not displace a header that fits.
        index = max(above, key=lambda i: (rank(named[i]), i))
        return _with_units(named[index], rows, index + 1, first)

    start = first
    while start and is_value(next(filter(None, rows[start - 1]), "")):
        start -= 1  # a first row with a gap must not pass for a title
    last = next((i for i in reversed(range(start)) if any(rows[i])), None)
    if last is not None:
        own, *others = readings(last)
        for names in [own, *others]:
            # Any words may be a title. They are names if they are set out like the numbers.
            plausible = _known(names) or (names is own and not _is_comment(rows[last]))
            if plausible and _filled(names) == width:
                return Header(names, start)
    return Header([], start)


def _expected_header(
    rows: list[list[str]], expected: Expected, numeric: list[int]
) -> Header | None:
    """A header that has the expected names, or that names a wide table's columns by number."""
    wanted = set(map(column_key, expected.names))
    for index, row in enumerate(rows[: min(numeric[:3][-1] + 1 if numeric else 50, len(rows) - 1)]):
        names = [COMMENT.sub("", row[0]), *row[1:]] if row else []
        is_wide = numeric[:1] == [index] and means(names[0], "time") and _filled(names) > 2
        is_wide = is_wide and all(map(is_value, names[1:])) and len(row) == len(rows[index + 1])
        is_a_list = expected.is_labelled and any(may_mean(name, "x") for name in names)
        has_names = wanted and wanted <= set(map(column_key, names))
        if is_wide or (_filled(names) > 1 and (is_a_list or has_names)):
            first = next((i for i in numeric if i > index), len(rows) - 1)
            header = _with_units(names, rows, index + 1, first)
            return replace(header, is_labelled=expected.is_labelled)
    return None


def _readings(row: list[str], line: str | None, own: str, width: int) -> Iterator[list[str]]:
    """The ways to read a row as names, beginning with the table's ``own`` delimiter."""
    if line is None:
        yield [COMMENT.sub("", row[0]), *row[1:]] if row else row
        return
    bare = NUMBERING.sub("", INTRODUCTION.sub("", COMMENT.sub("", line))).strip(" ")
    is_a_list = False
    for delimiter in (own, *DELIMITERS):
        names = split(bare, delimiter)
        if delimiter == " ":
            names = list(filter(None, (name.strip(",;|\"'") for name in names)))
        is_a_list |= _known(names) >= max(2, _filled(names) - 1) and _filled(names) <= width
        yield names
    # A sentence such as "Sod's tube: x, then p, u and rho".
    words = [word for word in re.findall(r"[\w']+", UNITS.sub("", bare)) if meanings_of(word)]
    if (
        not is_a_list
        and len(set(words)) == len(words) == width > 2
        and _names_a_coordinate(words[:1])
    ):
        yield words


def _with_units(names: list[str], rows: list[list[str]], start: int, first: int) -> Header:
    """Step over the rows of words between the names and the numbers."""
    units = None
    while start < first and not any(map(_is_reading, rows[start])):
        if units is None and len(rows[start]) == len(names) and not _is_comment(rows[start]):
            units = rows[start]
        start += 1
    return Header(names, start, units)


def _is_reading(cell: str) -> bool:
    return is_value(cell) or bool(cell.strip("-") and MISSING.fullmatch(cell))


def _is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].startswith(COMMENT_MARKS)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _known(names: list[str]) -> int:
    return sum(bool(meanings_of(name)) for name in names)


def _names_a_coordinate(names: list[str]) -> bool:
    if _filled(names) > 1 and any(map(is_value, names)) and _known(names) < 2:
        return False  # as in "t = 0.2" or "Time, 0.2"
    return any(may_mean(name, meaning) for name in names for meaning in ("x", "time"))

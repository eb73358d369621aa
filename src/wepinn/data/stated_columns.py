"""The option ``columns``, by which a user says which column holds what, and in which unit."""

import re
from collections.abc import Mapping
from typing import Any

from wepinn.data.columns import Table
from wepinn.data.meanings import SYNONYMS, column_key, split_unit
from wepinn.errors import InputError, did_you_mean

EXAMPLE = '{t:Timestamp,speed:"Avg Speed [mph]"}'


def stated_headers(columns: Any, key: str) -> tuple[str, ...]:
    """The names that ``columns`` expects in the header."""
    if columns is None:
        return ()
    kinds = (str, int, type(None))
    if not isinstance(columns, Mapping) or any(type(v) not in kinds for v in columns.values()):
        raise InputError(f"{key}.columns must be like {EXAMPLE}, and not {columns!r}.")
    names = (column_key(stated) for stated in columns.values() if isinstance(stated, str))
    return tuple(name for name in names if name and not name.isdecimal())


def name_columns(table: Table, columns: Mapping[str, Any] | None) -> Table:
    """Rename each stated column after its key, so that all who look for it find it.

    A column is stated by its name or number, with a unit or without. A unit alone is for the
    column that would be found anyway, and None leaves that column out.
    """
    chosen = {key: _chosen(table, key, stated) for key, stated in (columns or {}).items()}
    for key, (indices, unit) in chosen.items():
        for index in indices:
            if index in table.stated:
                raise table.error(
                    f"{table.key}.columns takes {table.label(index)} for both "
                    f"{table.stated[index]} and {key}. Give each its own column."
                )
            if unit is None:
                table.rename(index, "")
                continue
            unit = unit or table.unit(index)
            table.rename(index, f"{key} [{unit}]" if unit else key)
            table.stated[index] = key
    return table


def _chosen(table: Table, key: str, stated: str | int | None) -> tuple[list[int], str | None]:
    """The columns, and their unit: "" to keep the header's, and None to leave them out."""
    text = "" if stated is None else str(stated).strip()
    match = re.fullmatch(r"(.*?) *\[([^\[\]]*)\]", text)
    name, unit = (match[1], match[2]) if match else (text, "")
    headers = [table.headers.get(i, own) for i, own in enumerate(table.names)]
    if not name:
        found = [i for i, own in enumerate(table.names) if column_key(own) == column_key(key)]
        found = found or table.candidates(SYNONYMS.get(key, key))
        found = found or (table.candidates("volume") if key == "flow" else [])
    else:
        bare, own_unit = split_unit(name)
        found = _alike(headers, text) or _alike(headers, name)
        if not found:
            found, unit = _alike([split_unit(h)[0] for h in headers], bare), unit or own_unit
        if not found and (number := re.fullmatch(r"(?:column )?(\d+)", name)):
            found = [i for i in range(table.width) if table.position(i) == int(number[1])]
    if not found:
        raise table.error(
            f"{table.key}.columns has {key}:{text or 'null'}, but there is no such column among "
            f"{table.listing()}.{did_you_mean(name or key, map(column_key, headers))}"
        )
    if len(found) > 1 and stated is not None:
        labels = " and ".join(map(table.label, found[:6]))
        raise table.error(
            f"{table.key}.columns has {key}:{text}, which fits {labels}. Give the whole name, or "
            "the column's number."
        )
    return found, None if stated is None else unit


def _alike(headers: list[str], name: str) -> list[int]:
    same = [i for i, header in enumerate(headers) if header == name]
    return same or [i for i, header in enumerate(headers) if header.casefold() == name.casefold()]

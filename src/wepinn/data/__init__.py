"""What users type or save: formulas, tables and array files. It knows no law."""

from importlib import import_module
from typing import Any, TypeAlias


class _Pandas:
    """pandas takes a third of a second to import, so it waits until a table is read."""

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module("pandas"), name)


pd = _Pandas()
Frame: TypeAlias = Any  # a DataFrame

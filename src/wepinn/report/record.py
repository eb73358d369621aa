"""``metrics.json``, the record of how a run ended. Light to import."""

import json
from pathlib import Path
from typing import Any

from wepinn.errors import InputError
from wepinn.files import check_format_version

LEVELS = "levels"  # the folder, within a run's own, of the runs by which it met a tolerance


def read_record(path: Path) -> dict[str, Any]:
    """The content of a ``metrics.json``, or nothing if there is none."""
    if not path.exists():
        return {}
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version, _ = int(record["format_version"]), record["status"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Delete it and run the job again.") from None
    check_format_version(path, version)
    return record

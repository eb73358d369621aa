"""The ``wepinn-report`` command."""

import argparse
import sys
from pathlib import Path

from wepinn.errors import InputError
from wepinn.report.writing import write_report


def main() -> None:
    parser = argparse.ArgumentParser("wepinn-report", description="Tables and a page from runs.")
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER", help="runs or sweeps")
    parser.add_argument("-o", "--output", type=Path, help="default: FOLDER, or report/ for several")
    arguments = parser.parse_args()
    default = arguments.folders[0] if len(arguments.folders) == 1 else Path("report")
    output = arguments.output or default
    try:
        write_report(arguments.folders, output)
    except InputError as error:
        _refuse(str(error))
    except OSError as error:
        _refuse(
            f"Cannot use {error.filename or output}: {error.strerror or error}. "
            "To write the report elsewhere, add -o FOLDER."
        )


def _refuse(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)

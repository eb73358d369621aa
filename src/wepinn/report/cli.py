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
    try:
        write_report(arguments.folders, arguments.output or default)
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)

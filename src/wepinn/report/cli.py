"""The ``wepinn-report`` command."""

import argparse
from pathlib import Path

from wepinn.errors import InputError
from wepinn.report.writing import write_report


def main() -> None:
    parser = argparse.ArgumentParser("wepinn-report", description="Tables and a page from runs.")
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER", help="runs or sweeps")
    parser.add_argument("-o", "--output", type=Path, help="default: FOLDER, or report/ for several")
    parser.add_argument(
        "--against",
        metavar="METHOD",
        help="compare the others with this one, named as in the tables; default: yours, or wepinn",
    )
    parser.add_argument(
        "--metric", choices=("rel_l1", "rel_l2"), default="rel_l1", help="the error to compare"
    )
    arguments = parser.parse_args()
    default = arguments.folders[0] if len(arguments.folders) == 1 else Path("report")
    output = arguments.output or default
    try:
        write_report(arguments.folders, output, arguments.against, arguments.metric)
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")
    except OSError as error:
        cause = f"Cannot use {error.filename or output}: {error.strerror or error}."
        parser.exit(2, f"Error: {cause} To write the report elsewhere, add -o FOLDER.\n")

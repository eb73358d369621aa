"""Writes the generated parts of the docs: tables of the stored rows, the keys and the API.

A part stands between the lines ``<!-- name -->`` and ``<!-- end -->``. The rest is written by hand.
"""

import re

from benchmarks import paper_results, plain_tables, tables
from benchmarks.common import RESULTS, ROOT
from benchmarks.paper_cells import PUBLISHED
from scripts import reference

PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    RESULTS / "README.md",
    PUBLISHED / "README.md",
]
PART = re.compile(r"^<!-- (\w+) -->\n.*?^<!-- end -->$", re.DOTALL | re.MULTILINE)


def filled():
    """The text of each page, by its path."""
    parts = paper_results.tables() | tables.all_tables() | plain_tables.all_tables()
    parts |= reference.api() | {"keys": reference.keys()}

    def fill(match):
        return f"<!-- {match[1]} -->\n{parts[match[1]]}\n<!-- end -->"

    return {path: PART.sub(fill, path.read_text(encoding="utf-8")) for path in PAGES}


if __name__ == "__main__":
    for path, text in filled().items():
        path.write_text(text, encoding="utf-8")

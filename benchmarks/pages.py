"""Writes the pages of measurements: the text of ``templates``, with tables of the stored rows."""

from string import Template

from benchmarks import paper_results, plain_tables, tables
from benchmarks.common import RESULTS, ROOT
from benchmarks.paper_cells import BENCHMARKS, PUBLISHED

PAGES = {
    "summary.md": ROOT / "docs" / "benchmarks.md",
    "measurements.md": RESULTS / "README.md",
    "paper.md": PUBLISHED / "README.md",
}


def filled():
    """The text of each page, by its path."""
    parts = paper_results.tables() | tables.all_tables() | plain_tables.all_tables()
    pages = {}
    for name, path in PAGES.items():
        text = (BENCHMARKS / "templates" / name).read_text(encoding="utf-8")
        notice = f"<!-- `make results` writes this page. Edit benchmarks/templates/{name}. -->"
        pages[path] = f"{notice}\n\n{Template(text).substitute(parts)}"
    return pages


if __name__ == "__main__":
    for path, text in filled().items():
        path.write_text(text, encoding="utf-8")

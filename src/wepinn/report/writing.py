"""Writes every file of a report, and prints its tables."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.text import Text

from wepinn.console import shown
from wepinn.files import write_text
from wepinn.report import figures
from wepinn.report.comparison import error_table, paired_table
from wepinn.report.convergence import convergence_curves
from wepinn.report.page import Picture, page
from wepinn.report.progress import progress_curves
from wepinn.report.rows import collect, write_rows
from wepinn.report.shipped import with_shipped
from wepinn.report.spread import spread_maps
from wepinn.report.tables import LEGEND, tables
from wepinn.report.variants import named, yardstick
from wepinn.solution.plots import save


def write_report(
    folders: Sequence[Path], output: Path, against: str | None = None, metric: str = "rel_l1"
) -> None:
    """The variants are compared by ``metric``, each with the one called ``against``."""
    rows = collect(folders)
    joined, notes = with_shipped(rows)
    jobs = named(joined)
    paired = [error_table(jobs, metric), paired_table(jobs, metric, yardstick(jobs, against))]
    # Rows read from kept tables are not written back, where they would later count twice.
    if rows["folder"].notna().any() or not any(
        output.resolve().is_relative_to(f.resolve()) for f in folders
    ):
        write_rows(rows, output / "results.csv")
    wide = tables(rows, ["bc"])
    _write(output / "results.md", [LEGEND, *(table.markdown() for table in wide)])
    _write(output / "results.tex", [table.latex() for table in wide])
    _write(output / "comparison.md", [*notes, *(t.markdown(with_legend=True) for t in paired)])
    _write(output / "comparison.tex", [*(f"% {n}" for n in notes), *(t.latex() for t in paired)])
    print("", *(table.terminal() + "\n" for table in tables(rows, ["bc", "ic"])), LEGEND, sep="\n")
    if jobs["variant"].nunique() > 1:
        print("", *(table.terminal() + "\n" for table in paired), paired[-1].legend, sep="\n")
    for note in notes:
        print(f"Note: {note}")
    curves = _saved(progress_curves(jobs, metric), output, "progress")
    curves += _saved(figures.error_curves(rows), output, "errors")
    curves += _saved(convergence_curves(rows), output, "convergence")
    snapshots = _saved(figures.snapshots(rows), output, "solutions")
    snapshots += _saved(spread_maps(rows), output, "spread")
    write_text(output / "report.html", page(rows, notes, paired, wide, curves, snapshots))
    files = "report.html, results.csv, results.md, results.tex, comparison.md, comparison.tex"
    print(f"Report: {shown(output)} ({files})", flush=True)


def _write(path: Path, paragraphs: list[str]) -> None:
    write_text(path, "\n\n".join(paragraphs) + "\n")


def _saved(drawn: Iterable[tuple[str, Figure]], output: Path, stem: str) -> list[Picture]:
    pictures = []
    for number, (title, figure) in enumerate(drawn, 1):
        path = output / "figures" / f"{stem}-{number}.png"
        _escape_dollars(figure)
        save(figure, path)
        figure.set_layout_engine("none")  # it is laid out now
        with rc_context({"pdf.fonttype": 42}):  # publishers refuse the default, Type 3
            save(figure, path.with_suffix(".pdf"))
        pictures.append((title, path.read_bytes()))
    return pictures


def _escape_dollars(figure: Figure) -> None:
    """To wrap a text, matplotlib reads $...$ in it as mathematics even if told not to."""
    for text in figure.findobj(Text):
        if not text.get_parse_math():
            text.set(text=text.get_text().replace("$", r"\$"), parse_math=True)

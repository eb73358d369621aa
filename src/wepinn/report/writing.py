"""Writes every file of a report, and prints its tables."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from wepinn.console import shown
from wepinn.evaluation.plots import save
from wepinn.files import write_text
from wepinn.report import figures
from wepinn.report.convergence import convergence_curves
from wepinn.report.page import Picture, page
from wepinn.report.rows import collect, write_rows
from wepinn.report.spread import spread_maps
from wepinn.report.tables import LEGEND, tables


def write_report(folders: Sequence[Path], output: Path) -> None:
    rows = collect(folders)
    # Rows read from kept tables are not written back, where they would later count twice.
    if rows["folder"].notna().any() or not any(
        output.resolve().is_relative_to(f.resolve()) for f in folders
    ):
        write_rows(rows, output / "results.csv")
    wide = tables(rows, ["bc"])
    write_text(output / "results.md", "\n\n".join([LEGEND, *(t.markdown() for t in wide)]) + "\n")
    write_text(output / "results.tex", "\n\n".join(table.latex() for table in wide) + "\n")
    print("", *(table.terminal() + "\n" for table in tables(rows, ["bc", "ic"])), LEGEND, sep="\n")
    curves = _saved(figures.error_curves(rows), output, "errors")
    curves += _saved(convergence_curves(rows), output, "convergence")
    snapshots = _saved(figures.snapshots(rows), output, "solutions")
    snapshots += _saved(spread_maps(rows), output, "spread")
    write_text(output / "report.html", page(rows, wide, curves, snapshots))
    print(
        f"Report: {shown(output)} (report.html, results.csv, results.md, results.tex)", flush=True
    )


def _saved(drawn: Iterable[tuple[str, Figure]], output: Path, stem: str) -> list[Picture]:
    pictures = []
    for number, (title, figure) in enumerate(drawn, 1):
        path = output / "figures" / f"{stem}-{number}.png"
        save(figure, path)
        pictures.append((title, path.read_bytes()))
    return pictures

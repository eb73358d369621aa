"""Writes every file of a report, and prints its tables."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from matplotlib.text import Text

from wepinn.console import shown
from wepinn.files import write_text
from wepinn.report import figures
from wepinn.report.comparison import baseline, error_table, named, paired_table
from wepinn.report.rows import collect, describe, flagged, label_columns, write_rows
from wepinn.report.shipped import with_shipped
from wepinn.report.tables import LEGEND, tables
from wepinn.solution.plots import save

HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>wepinn report</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><style>
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 80rem; margin: 2rem auto; padding: 0 1rem }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: 0.2rem 0.7rem; text-align: left }
thead { border-block: 1.5px solid #222 }
th[colspan] { text-align: center; border-left: 1px solid #ccc }
tbody tr:nth-child(even) { background: #f3f4f6 }
img { max-width: 100% }
h3, li { overflow-wrap: anywhere }
</style></head><body><h1>wepinn report</h1>"""


def write_report(
    folders: Sequence[Path], output: Path, against: str | None = None, metric: str = "rel_l1"
) -> None:
    """Report on the runs in ``folders``, comparing each variant's ``metric`` with ``against``."""
    rows = collect(folders)
    joined, notes = with_shipped(rows)
    jobs, wide = named(joined), tables(rows, ["bc"])
    paired = [
        error_table(jobs, metric),
        paired_table(jobs, metric, baseline(jobs, against, metric)),
    ]
    # Rows read from kept tables are not written back, where they would later count twice.
    is_inside = any(output.resolve().is_relative_to(folder.resolve()) for folder in folders)
    if rows["folder"].notna().any() or not is_inside:
        write_rows(rows, output / "results.csv")
    texts = {
        "results.md": [LEGEND, *(table.markdown() for table in wide)],
        "results.tex": [table.latex() for table in wide],
        "comparison.md": [*notes, *(table.markdown(with_legend=True) for table in paired)],
        "comparison.tex": [*(f"% {note}" for note in notes), *(table.latex() for table in paired)],
    }
    for name, paragraphs in texts.items():
        write_text(output / name, "\n\n".join(paragraphs) + "\n")
    print("", *(table.terminal() + "\n" for table in tables(rows, ["bc", "ic"])), LEGEND, sep="\n")
    if jobs["variant"].nunique() > 1:
        print("", *(table.terminal() + "\n" for table in paired), paired[-1].legend, sep="\n")
    for note in notes:
        print(f"Note: {note}")
    unfinished = rows[rows["status"] != "finished"].fillna({"reason": ""})
    doubtful = flagged(rows).fillna({"advice": ""})
    sections = {
        "Jobs that did not finish": _listed(unfinished, "{status}. {reason}"),
        "Jobs that should not be trusted": _listed(doubtful, "fails {failed_checks}. {advice}"),
        "Comparison": [
            *(f"<p><strong>{escape(note)}</strong></p>" for note in notes),
            *(f"{table.html()}<p>{escape(table.legend)}</p>" for table in paired),
        ],
        "Tables": [f"<p>{LEGEND}</p>", *(table.html() for table in wide)],
        "Errors": [
            *_saved(figures.progress_curves(jobs, metric), output, "progress"),
            *_saved(figures.error_curves(rows), output, "errors"),
            *_saved(figures.convergence_curves(rows), output, "convergence"),
        ],
        "Solutions side by side": [
            *_saved(figures.snapshots(joined), output, "solutions"),
            *_saved(figures.spread_maps(rows), output, "spread"),
        ],
    }
    body = [f"<h2>{name}</h2>\n{''.join(parts)}" for name, parts in sections.items() if parts]
    write_text(output / "report.html", "\n".join([HEAD, _opening(rows), *body, "</body></html>\n"]))
    print(f"Report: {shown(output)} (report.html, results.csv, {', '.join(texts)})", flush=True)


def _opening(rows: pd.DataFrame) -> str:
    """Return the page's first paragraph, in HTML. Old runs recorded no version."""
    recorded = rows.reindex(columns=["version"])["version"]
    trained = ", ".join(sorted({"not recorded" if pd.isna(v) else str(v) for v in recorded}))
    return (
        f"<p>{(rows['status'] == 'finished').sum()} of {len(rows)} jobs finished. Version of "
        f"wepinn in the jobs: {escape(trained)}; in this report: {version('wepinn')}.</p>"
    )


def _listed(jobs: pd.DataFrame, remark: str) -> list[str]:
    """Return an HTML list of the jobs, if any, each with ``remark`` filled in from its row."""
    keys = label_columns(jobs)
    lines = [f"{describe(job[keys])}: {remark.format_map(job)}" for _, job in jobs.iterrows()]
    return ["<ul>", *(f"<li>{escape(line)}</li>" for line in lines), "</ul>"] if lines else []


def _saved(drawn: figures.Figures, output: Path, stem: str) -> Iterator[str]:
    """Save each figure as PNG and PDF, and yield HTML that embeds it."""
    for number, (title, figure) in enumerate(drawn, 1):
        # To wrap a text, matplotlib reads $...$ in it as mathematics even if told not to.
        for text in figure.findobj(Text):
            if not text.get_parse_math():
                text.set(text=text.get_text().replace("$", r"\$"), parse_math=True)
        save(figure, path := output / "figures" / f"{stem}-{number}.png")
        figure.set_layout_engine("none")  # it is laid out now
        save(figure, path.with_suffix(".pdf"))
        source = f"data:image/png;base64,{b64encode(path.read_bytes()).decode()}"
        yield f'<h3>{escape(title)}</h3><img alt="{escape(title)}" src="{source}">'

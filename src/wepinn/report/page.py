"""One HTML page that needs no other file."""

from base64 import b64encode
from html import escape
from importlib.metadata import version

import pandas as pd

from wepinn.report.rows import flagged, label_columns
from wepinn.report.tables import LEGEND, Table, describe

STYLE = """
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
"""

Picture = tuple[str, bytes]


def page(
    rows: pd.DataFrame,
    notes: list[str],
    comparison: list[Table],
    tables: list[Table],
    curves: list[Picture],
    snapshots: list[Picture],
) -> str:
    unfinished = rows[rows["status"] != "finished"].fillna({"reason": ""})
    doubtful = flagged(rows).fillna({"advice": ""})
    keys = label_columns(rows)
    sections = {
        "Jobs that did not finish": _listed(unfinished, keys, "{status}. {reason}"),
        "Jobs that should not be trusted": _listed(
            doubtful, keys, "fails {failed_checks}. {advice}"
        ),
        "Comparison": [
            *(f"<p><strong>{escape(note)}</strong></p>" for note in notes),
            *(f"{table.html()}<p>{escape(table.legend)}</p>" for table in comparison),
        ],
        "Tables": [f"<p>{LEGEND}</p>", *(table.html() for table in tables)],
        "Errors": list(map(_picture, curves)),
        "Solutions side by side": list(map(_picture, snapshots)),
    }
    body = "\n".join(
        f"<h2>{name}</h2>\n{''.join(parts)}" for name, parts in sections.items() if parts
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>wepinn report</title><style>{STYLE}</style></head><body>\n<h1>wepinn report</h1>"
        f"<p>{len(rows) - len(unfinished)} of {len(rows)} jobs finished."
        f"{escape(_versions(rows))}</p>\n"
        f"{body}\n</body></html>\n"
    )


def _versions(rows: pd.DataFrame) -> str:
    """Name the versions that trained the jobs and that wrote the page. Old runs recorded none."""
    recorded = rows.reindex(columns=["version"])["version"]
    trained = ", ".join(sorted({"not recorded" if pd.isna(v) else str(v) for v in recorded}))
    return f" Version of wepinn in the jobs: {trained}; in this report: {version('wepinn')}."


def _listed(jobs: pd.DataFrame, keys: list[str], remark: str) -> list[str]:
    items = [
        f"<li>{escape(describe(job[keys].to_dict()))}: {escape(remark.format_map(dict(job)))}</li>"
        for _, job in jobs.iterrows()
    ]
    return [f"<ul>{''.join(items)}</ul>"] if items else []


def _picture(picture: Picture) -> str:
    title, source = escape(picture[0]), b64encode(picture[1]).decode()
    return f'<h3>{title}</h3><img alt="{title}" src="data:image/png;base64,{source}">'

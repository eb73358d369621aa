"""Tables shaped like the paper's: laws and methods down, initial data and metrics across."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape

import pandas as pd

from wepinn.report.rows import METRICS, SEEDS, flagged, groups, label_columns

HEADINGS = {"rel_l1": "L1", "rel_l2": "L2", "s_rate": "S-Rate", "s_acc": "S-Acc"}
LEGEND = (
    "Per cent: mean ± standard deviation over random initial conditions, each averaged over its "
    "seeds first; with only one, over its seeds. Runs: finished jobs, of all jobs. "
    "Flagged: not to be trusted, but counted in the means. "
    "A dash: undefined, as where there is no shock."
)
LATEX = {sign: "\\" + sign for sign in "&%$#_{}"}
LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
LATEX |= {"±": r"$\pm$", "†": r"$^\dagger$"}


@dataclass(frozen=True)
class Table:
    """A table of plain text, which each format escapes in its own way.

    ``header`` has a group, which may be empty, and a heading for each column. ``best`` holds the
    (row, column) of each cell that is marked.
    """

    title: str
    header: list[tuple[str, str]]
    body: list[list[str]]
    legend: str = LEGEND
    best: set[tuple[int, int]] = field(default_factory=set)

    def terminal(self) -> str:
        lines = [[heading for _, heading in self.header], *self._frame(str, "{} *").to_numpy()]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([self.title, *text])

    def markdown(self, with_legend: bool = False) -> str:
        header = [_markdown(f"{group} {heading}") for group, heading in self.header]
        lines = [header, ["---"] * len(header), *self._frame(_markdown, "**{}**").to_numpy()]
        text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        legend = [_markdown(self.legend)] if with_legend else []
        return "\n\n".join([f"## {_markdown(self.title)}", text, *legend])

    def latex(self) -> str:
        frame = self._frame(_latex, r"\textbf{{{}}}")
        keys = [group for group, _ in self.header].count("") if frame.columns.nlevels > 1 else 1
        text = frame.to_latex(
            index=False,
            column_format=("l" * keys).ljust(len(self.header), "r"),
            multicolumn_format="c",
            caption=_latex(f"{self.title}. {self.legend}"),
        )
        text = re.sub(r"\\(top|mid|bottom)rule", r"\\hline", text)  # these would need booktabs
        return text.replace(r"\begin{table}", r"\begin{table}\centering\scriptsize").rstrip()

    def html(self) -> str:
        table = self._frame(escape, "<b>{}</b>").to_html(index=False, escape=False, border=0)
        return f'<h3>{escape(self.title)}</h3><div class="wide">{table}</div>'

    def _frame(self, quote: Callable[[str], str], marked: str) -> pd.DataFrame:
        """Return the table as quoted text, with the best cells in the format ``marked``."""
        columns = pd.MultiIndex.from_tuples([tuple(map(quote, pair)) for pair in self.header])
        frame = pd.DataFrame(self.body, columns=columns).map(quote)
        for place in self.best:
            frame.iat[place] = marked.format(frame.iat[place])
        return frame if any(group for group, _ in self.header) else frame.droplevel(0, axis=1)


def tables(rows: pd.DataFrame, split_by: list[str]) -> list[Table]:
    """Return one table for each value of the columns ``split_by``."""
    return [_table(title, part) for title, part in groups(rows, split_by)]


def _table(title: str, rows: pd.DataFrame) -> Table:
    keys = [
        key
        for key in label_columns(rows)
        if key not in ("ic", "bc", *SEEDS)
        and (key in ("pde", "method") or rows[key].nunique(False) > 1)
    ]
    rows = by_variable(rows).assign(ic=lambda table: table["ic"].astype("string").fillna("unknown"))
    keys += ["variable"] if rows["variable"].nunique() > 1 else []
    families = list(rows["ic"].unique())
    header = [("", key) for key in keys]
    header += [(family, heading) for family in families for heading in [*HEADINGS.values(), "Runs"]]
    body = []
    for values, group in rows.groupby(keys, sort=False, dropna=False):
        cells = [cell for family in families for cell in _cells(group[group["ic"] == family])]
        body.append(["" if pd.isna(value) else str(value) for value in values] + cells)
    laws = list(dict.fromkeys(line[0] for line in body))
    return Table(title, header, sorted(body, key=lambda line: laws.index(line[0])))


def by_variable(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with a column ``variable``. A system's job gets a row for each."""
    variables = [name.removesuffix("/rel_l1") for name in rows if name.endswith("/rel_l1")]
    parts = []
    for _, jobs in rows.groupby("pde", sort=False, dropna=False):
        present = [v for v in variables if jobs[f"{v}/rel_l1"].notna().any()]
        parts += [
            jobs.assign(variable=v, **{m: jobs[f"{v}/{m}"] for m in METRICS}) for v in present
        ]
        parts += [] if present else [jobs.assign(variable="u")]
    return pd.concat(parts).sort_index(kind="stable")


def _cells(jobs: pd.DataFrame) -> list[str]:
    """Return the mean and spread of each metric over ``jobs``, and then their count."""
    if jobs.empty:
        return [""] * (len(METRICS) + 1)
    finished = jobs[jobs["status"] == "finished"]
    cells = []
    for metric in METRICS:
        values = 100 * finished[metric].dropna().astype(float)
        by_problem = values.groupby(finished["ic.seed"][values.index].to_numpy(str)).mean()
        values = by_problem if len(by_problem) > 1 else values
        digits = 1 if metric == "s_rate" else 3 if values.mean() < 0.1 else 2
        spread = f" ± {values.std():.{digits}f}" if len(values) > 1 else ""
        cells.append(f"{values.mean():.{digits}f}{spread}" if len(values) else "-")
    doubtful = len(flagged(finished))
    note = f", {doubtful} flagged" if doubtful else ""
    return [*cells, f"{len(finished)}/{len(jobs)}{note}"]


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*|<>\[\]$&~]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))


def _latex(text: str) -> str:
    return "".join(LATEX.get(sign, sign) for sign in " ".join(text.split()))

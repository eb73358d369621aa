"""Tables shaped like the paper's: laws and methods down, initial data and metrics across."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape

import pandas as pd

from wepinn.report.labels import SEEDS
from wepinn.report.rows import METRICS, flagged, label_columns

HEADINGS = {"rel_l1": "L1", "rel_l2": "L2", "s_rate": "S-Rate", "s_acc": "S-Acc"}
LEGEND = (
    "Per cent: mean ± standard deviation over random initial conditions, each averaged over its "
    "seeds first; with only one, over its seeds. Runs: finished jobs, of all jobs. "
    "Flagged: not to be trusted, but counted in the means. "
    "A dash: undefined, as where there is no shock."
)
LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "±": r"$\pm$",
    "†": r"$^\dagger$",
}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
LATEX |= {sign: "\\" + sign for sign in "&%$#_{}"}


@dataclass(frozen=True)
class Table:
    title: str
    header: list[tuple[str, str]]  # (initial data, heading); no initial data over a key column
    body: list[list[str]]
    legend: str = LEGEND
    best: set[tuple[int, int]] = field(default_factory=set)  # (row, column) of the marked cells

    def terminal(self) -> str:
        lines = [[heading for _, heading in self.header], *self._cells(str, "{} *")]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([self.title, *text])

    def markdown(self, with_legend: bool = False) -> str:
        header = [_markdown(f"{group} {heading}") for group, heading in self.header]
        lines = [header, ["---"] * len(header), *self._cells(_markdown, "**{}**")]
        text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        legend = [_markdown(self.legend)] if with_legend else []
        return "\n\n".join([f"## {_markdown(self.title)}", text, *legend])

    def latex(self) -> str:
        groups = [rf"\multicolumn{{{span}}}{{c}}{{{_latex(name)}}}" for name, span in self._spans()]
        lines = [[_latex(h) for _, h in self.header], *self._cells(_latex, r"\textbf{{{}}}")]
        headings, *body = (" & ".join(line) + r" \\" for line in lines)
        keys = [group for group, _ in self.header].count("") if groups else 1
        columns = "l" * keys + "r" * (len(self.header) - keys)
        return "\n".join(
            [
                r"\begin{table}\centering\scriptsize",
                rf"\caption{{{_latex(f'{self.title}. {self.legend}')}}}",
                rf"\begin{{tabular}}{{{columns}}}\hline",
                *([" & ".join(groups) + r" \\"] if groups else []),
                headings + r" \hline",
                *body,
                r"\hline\end{tabular}\end{table}",
            ]
        )

    def html(self) -> str:
        groups = "".join(
            f'<th colspan="{span}">{escape(name)}</th>' for name, span in self._spans()
        )
        headings = "".join(f"<th>{escape(heading)}</th>" for _, heading in self.header)
        body = "".join(
            f"<tr>{''.join(f'<td>{cell}</td>' for cell in line)}</tr>"
            for line in self._cells(escape, "<strong>{}</strong>")
        )
        return (
            f'<h3>{escape(self.title)}</h3><div class="wide"><table><thead><tr>{groups}</tr>'
            f"<tr>{headings}</tr></thead><tbody>{body}</tbody></table></div>"
        )

    def _cells(self, quote: Callable[[str], str], marked: str) -> list[list[str]]:
        """The body as quoted text, with the best cells in the format ``marked``."""
        return [
            [
                marked.format(quote(cell)) if (row, column) in self.best else quote(cell)
                for column, cell in enumerate(line)
            ]
            for row, line in enumerate(self.body)
        ]

    def _spans(self) -> list[tuple[str, int]]:
        """Each group of columns with their number, if any group has a name."""
        groups = [group for group, _ in self.header]
        return [(name, groups.count(name)) for name in dict.fromkeys(groups) if any(groups)]


def tables(rows: pd.DataFrame, split_by: list[str]) -> list[Table]:
    """One table for each value of the columns ``split_by``."""
    return [
        _table(describe(dict(zip(split_by, values, strict=True))), part)
        for values, part in rows.groupby(split_by, sort=False, dropna=False)
    ]


def describe(labels: dict[str, object]) -> str:
    return ", ".join(f"{key}={value}" for key, value in labels.items() if not pd.isna(value))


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
    """A system's job becomes one row for each of its variables."""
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

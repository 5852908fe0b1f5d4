"""A table, and its spelling as CSV and HTML. Users' text stays text in both."""

import csv
import io
import re
from collections.abc import Sequence, Set
from dataclasses import dataclass
from html import escape
from math import ceil, isinf, isnan, log10
from typing import NamedTuple

from pipeline._report.statistics.ratios import Ratio


class Spread(NamedTuple):
    """A mean with its standard deviation."""

    mean: float
    sd: float


Cell = str | int | float | Ratio | Spread | None


@dataclass(frozen=True)
class Table:
    """A table of the report, whose files have the stem `name`.

    A column holds cells of one kind, or None.
    """

    name: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    group: int = 0
    """The number of rows in each group, or 0. With groups, the first two columns name the rows."""
    data: "Table | None" = None
    """The same numbers laid out for a program, if this table is laid out for a reader."""
    has_tex: bool = False
    """Whether the user has asked for the formulas in the headings to be typeset."""
    title: str = ""
    spans: Sequence[tuple[str, int]] = ()
    """A line of headings above the others, each with the number of columns that it spans."""
    bold: Set[tuple[int, int]] = frozenset()
    """The row and the column of each cell in bold."""
    is_for_a_column: bool = False
    """Whether the LaTeX is to fit one column of a two-column page."""

    def is_numeric(self, column: int) -> bool:
        is_number = (isinstance(row[column], int | float | Ratio | Spread) for row in self.rows)
        return any(is_number) or bool(self.spans and column)


def as_text(cell: Cell) -> str:
    """A cell rounded for reading."""
    if cell is None:
        return ""
    if isinstance(cell, Spread):
        # The deviation gets the decimals of its mean, as far as they say anything.
        mean = f"{cell.mean:#.3g}" if 1e-4 <= abs(cell.mean) < 99.95 else as_text(cell.mean)
        decimals = len(mean.partition(".")[2])
        is_plain = "e" not in mean and round(cell.sd, decimals) > 0
        return f"{mean} ± {cell.sd:,.{decimals}f}" if is_plain else f"{mean} ± {cell.sd:.1g}"
    if isinstance(cell, float):
        if isnan(cell) or isinf(cell):
            return "–" if isnan(cell) else "∞"
        if cell < 1 and f"{cell:.3g}" == "1":  # A share of 0.9998 is not all.
            return f"{cell:.{min(ceil(-log10(1 - cell)) + 1, 7)}g}"
        return f"{cell:,.0f}" if 100 <= abs(cell) < 1e10 else f"{cell:.3g}"
    return f"{cell:,}" if isinstance(cell, int) else str(cell)


def as_csv(table: Table) -> str:
    """The table as CSV, unrounded. A ratio takes three columns: its value, low and high."""
    table = table.data or table
    is_ratio = [
        any(isinstance(row[column], Ratio) for row in table.rows)
        for column in range(len(table.columns))
    ]
    lines: list[list[Cell]] = [[]]
    for name, split in zip(table.columns, is_ratio, strict=True):
        lines[0] += [name, f"{name} low", f"{name} high"] if split else [name]
    for row in table.rows:
        lines.append([])
        for cell, split in zip(row, is_ratio, strict=True):
            if isinstance(cell, Ratio):
                lines[-1] += [cell.value, cell.low, cell.high]
            else:
                lines[-1] += [cell, None, None] if split else [cell]
    text = io.StringIO()
    csv.writer(text).writerows([_csv_cell(cell) for cell in line] for line in lines)
    return text.getvalue()


def _csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, float) and isnan(cell):
        return None
    # A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def unbroken(text: str) -> str:
    """Text as HTML, in which no line ends inside a short equation, an interval or a deviation."""
    whole = r"(?<!\S)\S{1,16} [=≥≤±] \S{1,16}(?!\S)|\[\S+, \S+\]"
    marked, count = re.subn(whole, r'<span class="whole">\g<0></span>', escape(text))
    return f"<span>{marked}</span>" if count else marked


def as_html(table: Table, most_rows: int | None = None) -> str:
    """The table as an HTML element.

    On a narrow screen, a row of the class `cards` is stacked by its cells' `data-label`.
    """
    kinds = [' class="number"' * table.is_numeric(i) for i in range(len(table.columns))]
    columns = list(zip(map(escape, table.columns), kinds, strict=True))
    titles = zip(map(unbroken, table.columns), kinds, strict=True)
    heads = "".join(f'<th scope="col"{kind}>{title}</th>' for title, kind in titles)
    spans = "".join(f'<th colspan="{n}">{escape(title)}</th>' for title, n in table.spans)
    lines = [
        f'<table class="{"groups" if table.group or spans else "cards"}">',
        f"<thead>{spans and f'<tr>{spans}</tr>'}<tr>{heads}</tr></thead>",
    ]
    rows = table.rows[:most_rows]
    for start in range(0, len(rows), step := table.group or len(rows) or 1):
        lines.append("<tbody>")
        for i, row in enumerate(rows[start : start + step], start):
            texts = (unbroken(as_text(cell)) for cell in row)
            marked = (f"<b>{t}</b>" if (i, j) in table.bold else t for j, t in enumerate(texts))
            cells = (
                f'<td data-label="{name}"{kind}>{text}</td>'
                for text, (name, kind) in zip(marked, columns, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        lines.append("</tbody>")
    note = [f'<p class="quiet">{escape(table.note)}</p>'] * bool(table.note)
    return "\n".join([*lines, "</table>", *note]) + "\n"


def as_html_page(table: Table) -> str:
    head = f'<!DOCTYPE html>\n<meta charset="utf-8">\n<title>{escape(table.name)}</title>\n'
    style = (
        "td, th { padding: 0 .5em } tbody { border-top: 1px solid } .number { text-align: right }"
    )
    return f"{head}<style>table {{ border-collapse: collapse }} {style}</style>\n{as_html(table)}"

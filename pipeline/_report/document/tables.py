"""A table, and its spelling as CSV and LaTeX. Users' text stays text in both."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from math import isinf, isnan

from pipeline._report.statistics.ratios import Ratio

Cell = str | int | float | Ratio | None

_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        # After a row's \\, a leading [ or * would be read as part of that command.
        **{character: "{" + character + "}" for character in "[]*`"},
        **dict.fromkeys(map(chr, range(32)), " "),
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "–": "--",
        "−": "$-$",
        "₁": "$_1$",
        "₂": "$_2$",
        **{
            symbol: f"$\\{name}$"
            for symbol, name in zip(
                "τθγωκ×÷≈≤≪∞",
                "tau theta gamma omega kappa times div approx leq ll infty".split(),  # noqa: SIM905
                strict=True,
            )
        },
    }
)
_PAGE_ROWS = 45


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its files. A column holds cells of one kind, or None."""

    name: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], int | float | Ratio) for row in self.rows)


def as_text(cell: Cell) -> str:
    """A cell rounded for reading."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        if isnan(cell) or isinf(cell):
            return "–" if isnan(cell) else "∞"
        return f"{cell:,.0f}" if 100 <= abs(cell) < 1e10 else f"{cell:.3g}"
    return f"{cell:,}" if isinstance(cell, int) else str(cell)


def as_csv(table: Table) -> str:
    """Numbers in full. A column of ratios becomes three: the value and its interval's ends."""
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


def _latex_text(text: str) -> str:
    escaped = unicodedata.normalize("NFC", text).translate(_LATEX)
    # pdfLaTeX stops at a character that it has no glyph for.
    return re.sub(r"[^ -~À-ſ]", lambda found: f"U+{ord(found[0]):04X}", escaped)


def as_latex(table: Table) -> str:
    """For \\input. Needs the booktabs package, and longtable when it is longer than a page."""

    def line(cells: Sequence[Cell]) -> str:
        return " & ".join(_latex_text(as_text(cell)) for cell in cells) + r" \\"

    is_long = len(table.rows) > _PAGE_ROWS
    environment = "longtable" if is_long else "tabular"
    alignment = "".join("r" if table.is_numeric(i) else "l" for i in range(len(table.columns)))
    lines = [
        rf"\begin{{{environment}}}{{{alignment}}}",
        r"\toprule",
        line(table.columns),
        r"\midrule\endhead" if is_long else r"\midrule",
        *map(line, table.rows),
        r"\bottomrule",
        rf"\end{{{environment}}}",
    ]
    return "\n".join(lines) + "\n"

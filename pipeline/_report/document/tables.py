"""A table, and its spelling as CSV and LaTeX. Users' text stays text in both."""

import csv
import io
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, isinf, isnan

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
"""Lines of text that fit a page."""
_PAGE_CHARACTERS = 62
"""Those that fit a line of the class `article` in normal type, padding included."""
_SIZES = {"": 1.0, r"\footnotesize": 1.2, r"\scriptsize": 1.3, r"\tiny": 1.55}
"""With how many more characters each fits."""
_PADDING = 1.2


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


def _layout(texts: list[list[str]]) -> tuple[str, list[float]]:
    """The largest type in which no word is too long for its column, and each column's share."""
    columns = list(zip(*texts, strict=True))
    least = [
        max(len(word) for text in c for word in [*text.split(), " "]) + _PADDING for c in columns
    ]
    wanted = [
        max(own, max(map(len, c[1:]), default=0) + _PADDING)
        for own, c in zip(least, columns, strict=True)
    ]
    needed = sum(least) + _PADDING * sum(
        high > low for low, high in zip(least, wanted, strict=True)
    )
    size = next((s for s, gain in _SIZES.items() if needed <= gain * _PAGE_CHARACTERS), r"\tiny")
    room = _SIZES[size] * _PAGE_CHARACTERS
    part = min(max(room - sum(least), 0) / (sum(wanted) - sum(least) or 1), 1)
    widths = [low + part * (high - low) for low, high in zip(least, wanted, strict=True)]
    return size, [width / sum(widths) for width in widths]


def as_latex(table: Table) -> str:
    """For \\input, as wide as the text. Needs booktabs and, beyond a page, longtable."""
    texts = [[as_text(cell) for cell in row] for row in (table.columns, *table.rows)]
    size, shares = _layout(texts)
    room = [
        max(int(share * _SIZES[size] * _PAGE_CHARACTERS - _PADDING + 0.5), 1) for share in shares
    ]

    alignments = [
        r"\raggedleft " if table.is_numeric(i) else r"\raggedright " for i in range(len(room))
    ]

    def cell(text: str, column: int) -> str:
        # TeX breaks no name, so one that is too long for its column is given places to break.
        words = (textwrap.wrap(word, room[column]) for word in text.split())
        body = " ".join(r"\allowbreak{}".join(map(_latex_text, word)) for word in words)
        return alignments[column] + body

    def line(cells: Sequence[str]) -> str:
        return " & ".join(cell(text, i) for i, text in enumerate(cells)) + r" \tabularnewline"

    heights = (
        max(ceil(len(text) / most) for text, most in zip(row, room, strict=True)) for row in texts
    )
    is_long = sum(heights) > _PAGE_ROWS
    environment = "longtable" if is_long else "tabular"
    columns = "".join(rf"p{{\dimexpr{share - 1e-4:.4f}\linewidth-2\tabcolsep}}" for share in shares)
    lines = [
        rf"{{{size}\setlength{{\tabcolsep}}{{2pt}}" + ("%" if is_long else r"\noindent"),
        rf"\begin{{{environment}}}{{{columns}}}",
        r"\toprule",
        line(texts[0]),
        r"\midrule\endhead" if is_long else r"\midrule",
        *map(line, texts[1:]),
        r"\bottomrule",
        rf"\end{{{environment}}}}}",
    ]
    return "\n".join(lines) + "\n"

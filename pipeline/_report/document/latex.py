"""A table as LaTeX that fits a page of the class `article`."""

import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil

from pipeline._report.document.tables import Table, as_text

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
        "†": r"$\dagger$",
        "‖": r"$\|$",
        "₀": "$_0$",
        "⁺": "$^+$",
        "≥": r"$\geq$",
        "\N{NO-BREAK SPACE}": "~",
        **{
            symbol: f"$\\{name}$"
            for symbol, name in zip(
                "τθγωκλ×÷≈≤≪∞",
                "tau theta gamma omega kappa lambda times div approx leq ll infty".split(),  # noqa: SIM905
                strict=True,
            )
        },
    }
)
_PAGE_ROWS = 42
"""The number of lines of normal type that fit a page, with a caption."""
_GROUP_COLUMNS = 8
"""A table with groups of rows is continued below if it has more columns of numbers than this."""
_TIED = re.compile(" ([=×]) ")
_PAGE_CHARACTERS = 62
"""The characters that fit a line of the class `article` in normal type, padding included."""
_SIZES = {"": 1.0, r"\footnotesize": 1.2, r"\scriptsize": 1.3, r"\tiny": 1.55}
"""For each type size, the factor by which more characters fit, and at least as many more lines."""
_PADDING = 1.2


def _latex_text(text: str) -> str:
    escaped = unicodedata.normalize("NFC", text).translate(_LATEX)
    # pdfLaTeX stops at a character that it has no glyph for.
    return re.sub(r"[^ -~À-ſ]", lambda found: f"U+{ord(found[0]):04X}", escaped)


def _layout(texts: list[list[str]], lines: float) -> tuple[str, list[float]]:
    """The largest type in which no word is too long for its column, and each column's share."""
    columns = list(zip(*texts, strict=True))
    least = [
        max(len(word) for text in c for word in [*text.split(" "), " "]) + _PADDING for c in columns
    ]
    wanted = [
        max(own, max(map(len, c[1:]), default=0) + _PADDING)
        for own, c in zip(least, columns, strict=True)
    ]
    needed = sum(least) + _PADDING * sum(
        high > low for low, high in zip(least, wanted, strict=True)
    )
    # A table that is only a little too long for a page is set smaller.
    lines = lines if lines <= _SIZES[r"\scriptsize"] * _PAGE_ROWS else 0
    gain = max(needed / _PAGE_CHARACTERS, lines / _PAGE_ROWS)
    size = next((size for size, most in _SIZES.items() if gain <= most), r"\tiny")
    room = _SIZES[size] * _PAGE_CHARACTERS
    part = min(max(room - sum(least), 0) / (sum(wanted) - sum(least) or 1), 1)
    widths = [low + part * (high - low) for low, high in zip(least, wanted, strict=True)]
    return size, [width / sum(widths) for width in widths]


def as_latex(table: Table) -> str:
    """The table as LaTeX for \\input, as wide as the text.

    It needs the package booktabs and, if it is longer than a page, longtable.
    """
    count = len(table.columns) - 2
    if not table.group or count <= _GROUP_COLUMNS:
        return _tabular(table)
    step = ceil(count / ceil(count / _GROUP_COLUMNS))
    parts = []
    for start in range(2, len(table.columns), step):
        head, *rows = (
            [*row[:2], *row[start : start + step]] for row in (table.columns, *table.rows)
        )
        parts.append(_tabular(replace(table, columns=list(map(str, head)), rows=rows)))
    return "\n\\bigskip\n".join(parts)


def _tabular(table: Table) -> str:
    tie = "\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}"
    texts = [[_TIED.sub(tie, as_text(c)) for c in row] for row in (table.columns, *table.rows)]
    # The note, and the gaps between groups.
    extra = len(table.note) / _PAGE_CHARACTERS / 1.5 + (
        table.group and len(texts) / table.group / 4
    )
    size, shares = _layout(texts, len(texts) + extra)
    room = [
        max(int(share * _SIZES[size] * _PAGE_CHARACTERS - _PADDING + 0.5), 1) for share in shares
    ]

    alignments = [
        r"\raggedleft " if table.is_numeric(i) else r"\raggedright " for i in range(len(room))
    ]

    def cell(text: str, column: int) -> str:
        # TeX breaks no name, so one that is too long for its column is given places to break.
        words = (textwrap.wrap(word, room[column]) for word in text.split(" ") if word)
        body = " ".join(r"\allowbreak{}".join(map(_latex_text, word)) for word in words)
        return alignments[column] + body

    def heading(text: str, column: int) -> str:
        pieces = re.split(r"(\$[^$]+\$)", text)
        spelled = (piece if i % 2 else _latex_text(piece) for i, piece in enumerate(pieces))
        return alignments[column] + "".join(spelled)

    def line(cells: Sequence[str], spell: Callable[[str, int], str] = cell) -> str:
        return " & ".join(spell(text, i) for i, text in enumerate(cells)) + r" \tabularnewline"

    heights = (
        max(ceil(len(text) / most) for text, most in zip(row, room, strict=True)) for row in texts
    )
    is_long = sum(heights) + extra > _SIZES[size] * _PAGE_ROWS
    environment = "longtable" if is_long else "tabular"
    columns = "".join(rf"p{{\dimexpr{share - 1e-4:.4f}\linewidth-2\tabcolsep}}" for share in shares)
    note = table.note and rf"\par\smallskip\noindent\raggedright {_latex_text(table.note)}\par"
    lines = [
        rf"{{{size}\setlength{{\tabcolsep}}{{2pt}}" + ("%" if is_long else r"\noindent"),
        rf"\begin{{{environment}}}{{{columns}}}",
        r"\toprule",
        line(table.columns, heading) if table.has_tex else line(texts[0]),
        r"\midrule\endhead" if is_long else r"\midrule",
        *(
            r"\addlinespace[2pt]" * bool(i and table.group and i % table.group == 0) + line(row)
            for i, row in enumerate(texts[1:])
        ),
        r"\bottomrule",
        rf"\end{{{environment}}}{note}}}",
    ]
    return "\n".join(lines) + "\n"

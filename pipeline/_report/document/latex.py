"""A table as LaTeX that fits a page of the class `article`, or one of its two columns."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain
from math import ceil, inf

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
        "“": "``",
        "”": "''",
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
                "τθγωκλ×÷≈≤≪∞±",
                "tau theta gamma omega kappa lambda times div approx leq ll infty pm".split(),  # noqa: SIM905
                strict=True,
            )
        },
    }
)
_PAGE_ROWS = 42
"""The number of lines of normal type that fit a page, with a caption."""
_GROUP_COLUMNS = 8
"""A table with groups of rows is continued below if it has more columns of numbers than this."""
_TIED = re.compile(" ([=×±]) ")
_NUMBER = r"\d+(?:[.,]\d+)*(?:e[-+]?\d+)?"
# Widths are in points, for Computer Modern at 10 pt. Times is narrower.
_PAGE_WIDTH = 345
_COLUMN_WIDTH = 229
"""The width of a column of the class `article` with the option `twocolumn`."""
_PADDING = 4
_GLYPHS = {
    **dict.fromkeys(" .,:;'!il[]\N{NO-BREAK SPACE}", 3.0),
    **dict.fromkeys("fjrst-()Iecz", 4.1),
    **dict.fromkeys("0123456789agov–", 5.0),
    **dict.fromkeys("mMW%&@∞", 9.2),
}
"""The widths of some characters. Other small letters are taken as 5.6, and the rest as 7.8."""
_BOLD = 1.16
_SIZES = {"": 1.0, r"\footnotesize": 1.17, r"\scriptsize": 1.25, r"\tiny": 1.46}
"""For each type size, the factor by which more characters fit."""
_LINES = {"": 1.0, r"\footnotesize": 1.26, r"\scriptsize": 1.5, r"\tiny": 2.0}
"""For each type size, the factor by which more lines fit."""
_LEAST_LEGIBLE = r"\scriptsize"


def _latex_text(text: str) -> str:
    escaped = unicodedata.normalize("NFC", text).translate(_LATEX)
    # pdfLaTeX stops at a character that it has no glyph for.
    escaped = re.sub(r"[^ -~À-ſ]", lambda found: f"U+{ord(found[0]):04X}", escaped)
    return re.sub(r"[\d.]+e-\d+", r"\\mbox{\g<0>}", escaped)  # TeX may break at any hyphen.


def _width(text: str) -> float:
    return sum(_GLYPHS.get(c, 5.6 if c.islower() and c != "w" else 7.8) for c in text)


def _longest_word(text: str) -> float:
    return max(map(_width, text.split(" ")))


def _texts(table: Table) -> list[list[str]]:
    tie = "\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}"
    return [[_TIED.sub(tie, as_text(c)) for c in row] for row in (table.columns, *table.rows)]


def _span_ranges(table: Table) -> list[tuple[str, range]]:
    ends = accumulate(count for _, count in table.spans)
    return [(text, range(end - n, end)) for (text, n), end in zip(table.spans, ends, strict=True)]


@dataclass(frozen=True)
class _Layout:
    """A type size, and the room that it leaves each column, in points of normal type."""

    size: str
    rooms: Sequence[float]
    shares: Sequence[float]
    """Each column's share of the line."""
    lines: float
    is_wide: bool
    """Whether some word is too long for its column."""

    @property
    def is_long(self) -> bool:
        return self.lines > _LINES[self.size] * _PAGE_ROWS


def _layout(table: Table, width: float, size: str) -> _Layout:
    """Give each column room for its longest word, and share what is left among longer cells."""
    texts, count = _texts(table), len(table.columns)
    least, wanted = [1.0] * count, [1.0] * count
    for i, row in enumerate(texts):
        for j, text in enumerate(row):
            factor = _BOLD if (i - 1, j) in table.bold else 1.0
            least[j] = max(least[j], factor * _longest_word(text))
            wanted[j] = max(wanted[j], least[j], factor * _width(text) * bool(i))
    for text, spanned in _span_ranges(table):
        lack = _longest_word(text) - sum(least[j] for j in spanned) - _PADDING * (len(spanned) - 1)
        for j in spanned:
            least[j] += max(lack, 0) / len(spanned)
            wanted[j] = max(wanted[j], least[j])
    room = _SIZES[size] * max(width - _PADDING * count, count)
    part = min(max(room - sum(least), 0) / (sum(wanted) - sum(least) or 1), 1)
    rooms = [low + part * (high - low) for low, high in zip(least, wanted, strict=True)]
    rooms = [own * room / sum(rooms) for own in rooms]
    outer = [own / _SIZES[size] + _PADDING for own in rooms]
    heights = (
        max(ceil(_width(text) / own - 1e-6) for text, own in zip(row, rooms, strict=True))
        for row in texts
    )
    gaps = table.group and len(texts) / table.group / 4
    lines = sum(heights) + gaps + 2 * bool(table.spans) + _width(table.note) / _SIZES[size] / width
    return _Layout(size, rooms, [own / sum(outer) for own in outer], lines, sum(least) > room)


def _fitting(table: Table, width: float) -> _Layout | None:
    """The layout in the largest legible type that fits this width and one page."""
    sizes = list(_SIZES)[: list(_SIZES).index(_LEAST_LEGIBLE) + 1]
    layouts = (_layout(table, width, size) for size in sizes)
    return next((one for one in layouts if not (one.is_wide or one.is_long)), None)


def _for_a_page(table: Table) -> _Layout:
    layouts = [_layout(table, _PAGE_WIDTH, size) for size in _SIZES]
    return _fitting(table, _PAGE_WIDTH) or next((o for o in layouts if not o.is_wide), layouts[-1])


def misfit(table: Table) -> str:
    """A notice that the table is meant for one column of a two-column page and cannot fit it."""
    if not (table.is_for_a_column and table.rows) or _fitting(table, _COLUMN_WIDTH):
        return ""
    if _layout(table, _COLUMN_WIDTH, _LEAST_LEGIBLE).is_wide:
        fault, remedy = "wide", "Put it in table*, or show fewer methods or costs."
    else:
        fault, remedy = "long", "Put it in a one-column page, or show fewer matrices or costs."
    return f"The LaTeX table is too {fault} for one column of a two-column page. {remedy}"


def as_latex(table: Table) -> str:
    """The table as LaTeX for \\input, as wide as the line that it stands in.

    It needs the package booktabs and, if it is longer than a page, longtable.
    """
    if table.is_for_a_column and (layout := _fitting(table, _COLUMN_WIDTH)):
        # On a line that is wide enough, the same shares hold larger type.
        wide = _fitting(table, _PAGE_WIDTH) or layout
        switch = rf"{wide.size}\ifdim\linewidth<{_PAGE_WIDTH}pt{layout.size}\fi"
        return _tabular(table, layout, layout.size if wide.size == layout.size else switch)
    layouts = ((part, _for_a_page(part)) for part in _parts(table))
    text = "\n\\bigskip\n".join(_tabular(part, layout, layout.size) for part, layout in layouts)
    return f"% {notice}\n{text}" if (notice := misfit(table)) else text


def _parts(table: Table) -> list[Table]:
    """Cut a table of methods that is too wide for a page into parts that stand below each other."""
    if table.spans:
        lead, methods = 1, [spanned for _, spanned in _span_ranges(table)[1:]]
    elif table.group:
        lead, methods = 2, [range(j, j + 1) for j in range(2, len(table.columns))]
    else:
        return [table]
    parts = [table]
    for count in range(ceil(len(methods) / _GROUP_COLUMNS), len(methods) + 1):
        step = ceil(len(methods) / count)
        parts = [_part(table, lead, methods[i : i + step]) for i in range(0, len(methods), step)]
        if not any(_layout(part, _PAGE_WIDTH, _LEAST_LEGIBLE).is_wide for part in parts):
            break
    return [replace(part, note="") for part in parts[:-1]] + parts[-1:]


def _part(table: Table, lead: int, methods: Sequence[range]) -> Table:
    kept = [*range(lead), *chain(*methods)]
    return replace(
        table,
        columns=[table.columns[j] for j in kept],
        rows=[[row[j] for j in kept] for row in table.rows],
        spans=[(text, len(own)) for text, own in _span_ranges(table) if own[0] in kept],
        bold={(i, kept.index(j)) for i, j in table.bold if j in kept},
    )


def _breakable(text: str, room: float) -> str:
    """Text as LaTeX. TeX breaks no name, so one that is too long is given places to break."""
    words = []
    for word in filter(None, text.split(" ")):
        pieces = [""]
        for atom in re.findall(f"{_NUMBER}|.", word, re.DOTALL):
            if pieces[-1] and _width(pieces[-1] + atom) > room + 1e-6:
                pieces.append("")
            pieces[-1] += atom
        words.append(r"\allowbreak{}".join(map(_latex_text, pieces)))
    return " ".join(words)


def _tabular(table: Table, layout: _Layout, size: str) -> str:
    heads, *rows = _texts(table)
    sides = [r"\raggedleft" if table.is_numeric(j) else r"\raggedright" for j in range(len(heads))]

    def heading(text: str, room: float) -> str:
        if not table.has_tex:
            return _breakable(text, room)
        pieces = re.split(r"(\$[^$]+\$)", text)
        return "".join(piece if i % 2 else _latex_text(piece) for i, piece in enumerate(pieces))

    def cell(text: str, i: int, j: int) -> str:
        body = (_breakable if j else heading)(text, layout.rooms[j])
        return rf"\textbf{{{body}}}" if (i, j) in table.bold else body

    def line(cells: Iterable[str]) -> str:
        return " & ".join(map("{} {}".format, sides, cells)) + r" \tabularnewline"

    def box(columns: Iterable[int]) -> str:
        share = sum(layout.shares[j] - 1e-4 for j in columns)
        return rf"p{{\dimexpr{share:.4f}\linewidth-2\tabcolsep}}"

    spans = [
        rf"\multicolumn{{{len(own)}}}{{{box(own)}}}{{\centering "
        f"{heading(text, sum(layout.rooms[j] + _PADDING for j in own) - _PADDING)}}}"
        for text, own in _span_ranges(table)
    ]
    rules = (rf"\cmidrule(l){{{own[0] + 1}-{own[-1] + 1}}}" for _, own in _span_ranges(table)[1:])
    environment = "longtable" if layout.is_long else "tabular"
    note = table.note and rf"\par\smallskip\noindent\raggedright {heading(table.note, inf)}\par"
    lines = [
        rf"{{{size}\setlength{{\tabcolsep}}{{2pt}}" + ("%" if layout.is_long else r"\noindent"),
        rf"\begin{{{environment}}}{{{''.join(box([j]) for j in range(len(heads)))}}}",
        r"\toprule",
        *[" & ".join(spans) + r" \tabularnewline" + "".join(rules)] * bool(spans),
        line(map(heading, table.columns if table.has_tex else heads, layout.rooms)),
        r"\midrule\endhead" if layout.is_long else r"\midrule",
        *(
            r"\addlinespace[2pt]" * bool(i and table.group and i % table.group == 0)
            + line(cell(text, i, j) for j, text in enumerate(row))
            for i, row in enumerate(rows)
        ),
        r"\bottomrule",
        rf"\end{{{environment}}}{note}}}",
    ]
    return "\n".join(lines) + "\n"

"""CSV, TSV and whitespace text: from lines to cells, and from cells to an array."""

import csv
import math
import re
from array import array
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import IO

import numpy as np

from storage._formats import clean
from storage._formats.cells import BOOLEANS, EMPTY_CELL, decimal_mark, is_number, is_word, to_number
from storage._formats.separators import SEPARATORS, find_separator, split
from storage._formats.source import FormatError, Matrix, Source, quote
from storage._formats.table_evidence import Row
from storage._formats.table_layout import Layout, find_layout
from storage._formats.table_meaning import interpret
from storage._formats.text import lines

_SAMPLE_ROWS = 200
_TOTALS = "total", "totals", "sum"
# A comment, a ruled line or Excel's "sep=;", but not a row whose first cell is #N/A, #### or #.
_SKIPPED = re.compile(
    r"""\s*(
        \#(?! N/A | NV\b | [A-Z/0]+[!?] | \#{3,}[,;\t][-+\d] | [,;\t|]\w )
        | % | // | ``` | [-=_]{3}[-=_\s,;|]*$ | "?sep=."?[,;\s]*$
    )""",
    re.VERBOSE,
)


def read(text: str, source: Source) -> Matrix:
    separator, _, layout = _survey(text, source)

    def body() -> Iterator[tuple[int, list[str]]]:
        return _body(_without_footer(_rows(text, separator, source), source), layout, source)

    # Most tables are plain and need no second look at each cell, but "1.234;5" only seems so.
    values = None if separator == ";" or source.options.decimal else _plain(body(), ".", source)
    if values is None:
        mark = decimal_mark(body(), separator == ";", source)
        values = _plain(body(), mark, source)
        if values is None:
            values = _spelled(body(), mark, layout, source)
    if source.options.footer:
        source.notes.append(f"without its last {source.options.footer} row(s)")
    return _interpret(values.reshape(-1, layout.width), separator, layout, source)


def read_clean(head: str, stream: IO[bytes], source: Source) -> Matrix | None:
    """`head` is the stream's first lines. None unless all below the header is plain numbers."""
    try:
        separator, sample, layout = _survey(head, source)
        mark = decimal_mark(_body(iter(sample), layout, source), separator == ";", source)
    except FormatError:
        return None  # The rest of the file may settle it.
    if layout.margin or layout.remarks or source.options.footer or mark == separator:
        return None
    if separator == ";" and not any(mark in cell for row in sample[1:] for cell in row.cells):
        return None
    for _ in range(layout.first_line - 1):
        stream.readline()
    values = clean.table(stream, separator, mark, layout.labels, layout.width, source)
    return None if values is None else _interpret(values, separator, layout, source)


def _survey(text: str, source: Source) -> tuple[str, list[Row], Layout]:
    separator = find_separator(list(islice(_content(text, source), _SAMPLE_ROWS)), source)
    rows = _without_footer(_rows(text, separator, source), source)
    sample = list(islice(rows, _SAMPLE_ROWS))
    return separator, sample, find_layout(sample, separator, source)


def _interpret(values: np.ndarray, separator: str, layout: Layout, source: Source) -> Matrix:
    is_open = source.options.target is None and not source.options.separator
    if source.vector and is_open and separator == "," and layout.width == 2 and values.size > 2:
        raise source.error(
            "the comma may separate two columns or mark decimals; pass "
            f"{source.option('target', 2)} for the second column, or "
            f"{source.option('decimal', 'comma')}",
            layout.first_line,
        )
    if source.options.skip:
        source.notes.append(f"without its first {source.options.skip} line(s)")
    return interpret(values, layout, source)


def _without_footer(rows: Iterator[Row], source: Source) -> Iterator[Row]:
    held: deque[Row] = deque()
    for row in rows:
        held.append(row)
        if len(held) > (source.options.footer or 0):
            yield held.popleft()


def _content(text: str, source: Source) -> Iterator[tuple[int, str]]:
    for number, line in lines(text):
        if number > (source.options.skip or 0) and not _SKIPPED.match(line):
            yield number, re.sub(r"(?<=\d)\s+#\s.*", "", line) if "#" in line else line


def _rows(text: str, separator: str, source: Source) -> Iterator[Row]:
    for number, line in _content(text, source):
        if line == '""':  # In a single column, this is how a missing value differs from a gap.
            yield Row(number, [""])
            continue
        try:
            cells = split(line, separator)
        except csv.Error as error:
            raise source.error(str(error), number) from None
        if cells and line.strip(SEPARATORS):
            quoted = line.startswith('"') and separator not in cells[0]
            yield Row(number, cells, quoted, line.rstrip(SEPARATORS).endswith('"'))


def _body(rows: Iterator[Row], layout: Layout, source: Source) -> Iterator[tuple[int, list[str]]]:
    """The cells that belong to the matrix, row by row."""
    for row in rows:
        if row.line < layout.first_line:
            continue
        if row.cells == [""]:
            if layout.width > 1:
                continue
            raise source.error(EMPTY_CELL, row.line)
        cells = row.cells[layout.first_column :]
        if layout.remarks and len(cells) > layout.width and not is_number(cells[-1]):
            cells.pop()
        if len(cells) != layout.width or any(row.cells[: layout.margin]):
            found = len(cells) + sum(map(bool, row.cells[: layout.margin]))
            raise source.error(
                f"expected {layout.width} values as on line {layout.first_line}, found {found}: "
                f"{quote(' | '.join(row.cells))}; {_ways_out(row, layout, source)}",
                row.line,
            )
        if layout.labels and row.cells[layout.margin].lower() in _TOTALS:
            cause = f"a row of totals is no part of a matrix; pass {source.option('footer', 1)}"
            raise source.error(cause, row.line)
        yield row.line, cells


def _ways_out(row: Row, layout: Layout, source: Source) -> str:
    skip, footer = (source.option(name, 1).removesuffix("1") + "N" for name in ("skip", "footer"))
    ways = (
        f"{skip} leaves out lines at the top, {footer} rows at the end, "
        f"and {source.prefix}separator=NAME says what parts the cells"
    )
    if {len(row.cells), layout.width} == {1, 2} and row.cells[-1].removeprefix("-").isdecimal():
        ways += f"; if commas mark decimals, pass {source.option('decimal', 'comma')}"
    return ways


def _plain(body: Iterator[tuple[int, list[str]]], mark: str, source: Source) -> np.ndarray | None:
    """The values, if every cell is a finite real number whose only mark is the decimal one."""
    values = array("d")
    for _, cells in body:
        source.allow(8 * (len(values) + len(cells)), "the matrix")
        joined = "".join(cells)
        if "_" in joined or (mark == "," and "." in joined):  # Python reads 1_0 as 10.
            return None
        try:
            row = [float(cell.replace(mark, ".")) for cell in cells]
        except ValueError:
            return None
        if not math.isfinite(sum(row)):
            return None
        values.extend(row)
    return np.frombuffer(values)


def _spelled(
    body: Iterator[tuple[int, list[str]]], mark: str, layout: Layout, source: Source
) -> np.ndarray:
    rows: list[np.ndarray] = []
    logical: set[int] = set()  # A column is so in its first row and throughout, or not at all.
    for line, cells in body:
        source.allow(8 * layout.width * (len(rows) + 1), "the matrix")
        row = []
        for column, cell in enumerate(cells, layout.first_column + 1):
            if not rows and cell.lower() in BOOLEANS:
                logical.add(column)
            try:
                if column in logical and cell.lower() not in BOOLEANS:
                    raise ValueError(f"{quote(cell)} stands below true or false")
                row.append(BOOLEANS[cell.lower()] if column in logical else to_number(cell, mark))
            except ValueError as error:
                hint = _hint(cell, line, column, layout, source)
                raise source.error(f"in column {column}, {error}{hint}", line) from None
        rows.append(np.array(row))
    return np.array(rows)


def _hint(cell: str, line: int, column: int, layout: Layout, source: Source) -> str:
    if cell.lower() in _TOTALS:
        return f"; to leave out a last row, pass {source.option('footer', 1)}"
    if line != layout.first_line:
        return ""
    hints = ""
    if is_word(cell) and not layout.names:
        hints += f"; if this row is a header, pass {source.option('header', True)}"
    if column == layout.first_column + 1 and layout.begins_with_text and layout.width > 1:
        count = layout.labels + 1 if layout.labels else True
        hints += f"; if this column labels the rows, pass {source.option('index', count)}"
    return hints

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

from storage._formats import clean, triplets
from storage._formats.cells import (
    BOOLEANS,
    EMPTY_CELL,
    TOTAL,
    decimal_mark,
    is_number,
    is_word,
    to_number,
)
from storage._formats.separators import SEPARATORS, find_separator, split
from storage._formats.source import FormatError, Matrix, Source, quote
from storage._formats.table_columns import TableLayout, find_layout
from storage._formats.table_header import Row, find_head
from storage._formats.text import lines

SAMPLE_ROWS = 200
"""The layout of a table is found from this many of its first rows."""
# A comment, a ruled line or Excel's "sep=;", but not a row whose first cell is #N/A, #### or #.
_COMMENT = re.compile(
    r"""\s*(
        \#(?! N/A | NV\b | [A-Z/0]+[!?] | \#{3,}[,;\t][-+\d] | [,;\t|]\w )
        | % | // | ``` | [-=_]{3}[-=_\s,;|]*$ | "?sep=."?[,;\s]*$
    )""",
    re.VERBOSE,
)
_OPEN_QUOTE = re.compile(r'[,;\t|]"(?:[^"]|"")*+$')
_Cells = Iterator[tuple[int, list[str]]]


def read(text: str, source: Source) -> Matrix:
    table = _ParsedTable(text, source)
    layout, values = table.layout, None
    # Most tables are plain and need no second look at each cell, but "1.234;5" only seems so.
    if table.separator != ";" and not source.options.decimal and layout.kept == layout.numeric:
        values = _plain(table.body(layout.kept), ".", source)
    if values is None:
        mark = decimal_mark(table.body(layout.numeric), table.separator == ";", source)
        values = _plain(table.body(layout.kept), mark, source)
        if values is None:
            values = _spelled(table.body(layout.kept), mark, layout, source)
    return table.finish(values.reshape(-1, len(layout.kept)))


def read_clean(head: str, stream: IO[bytes], source: Source) -> Matrix | None:
    """Read a table with pandas, or return None unless all below the header is plain numbers.

    `head` is the stream's first lines.
    """
    try:
        table = _ParsedTable(head, source)
        layout, separator = table.layout, table.separator
        mark = decimal_mark(table.body(layout.numeric), separator == ";", source)
    except FormatError:
        return None  # The rest of the file may settle what its first lines cannot.
    if layout.margin or source.options.footer or mark == separator:
        return None
    if separator == ";" and not any(mark in "".join(row) for _, row in table.body(layout.numeric)):
        return None
    for _ in range(layout.first_line - 1):
        stream.readline()
    values = clean.table(stream, separator, mark, layout.kept, len(layout.names), source)
    return None if values is None else table.finish(values)


class _ParsedTable:
    """A text, with the separator and the layout that its first lines show."""

    def __init__(self, text: str, source: Source) -> None:
        self._text, self._source = text, source
        self._comments: dict[int, str] = {}
        self._shape: list[bool] = []
        """In a table with row labels, which cells of a row are numbers."""
        self.separator = find_separator(list(islice(self._lines(), SAMPLE_ROWS)), source)
        self._sample = list(islice(self._rows(), SAMPLE_ROWS))
        shape = list(map(is_number, self._sample[-1].cells)) if self._sample else []
        if any(shape) and not shape[0]:
            self._shape, self._comments = shape, {}
            self._sample = list(islice(self._rows(), SAMPLE_ROWS))
        head = find_head(self._sample, self._comments, self.separator, source)
        self.layout = find_layout(head, source)

    def _lines(self) -> Iterator[tuple[int, str]]:
        numbered = lines(self._text)
        for number, line in numbered:
            if number <= (self._source.options.skip or 0):
                continue
            if _COMMENT.match(line) and not self._is_row(number, line):
                self._comments[number] = line
                continue
            while line.count('"') % 2 and _OPEN_QUOTE.search(line):  # The cell has several lines.
                if len(line) > csv.field_size_limit() or not (more := next(numbered, None)):
                    raise self._source.error("a quotation mark is never closed", number)
                line += f" {more[1]}"
            yield number, re.sub(r"(?<=\d)\s+#\s.*", "", line) if "#" in line else line

    def _is_row(self, number: int, line: str) -> bool:
        """Whether a line that begins like a comment has the table's shape, as "% fat" may."""
        source = self._source
        if source.options.comments or not self._shape:
            return False
        cells = self._split(number, line)
        shape = list(map(is_number, cells))
        is_alike = self.separator != " " and len(shape) == len(self._shape) and any(shape)
        if not (cells and cells[0].strip("#%/") and (shape == self._shape or is_alike)):
            return False
        if not cells[0].startswith("%") and source.options.comments is None:
            other = f"it is a comment, pass {source.option('comments', True)}"
            source.doubt(f"{quote(line)} is read as a row", other, ("comments", False), number)
        return True

    def _split(self, number: int, line: str) -> list[str]:
        try:
            return split(line, self.separator)
        except csv.Error as error:
            raise self._source.error(str(error), number) from None

    def _rows(self) -> Iterator[Row]:
        """All rows but the footer."""
        held: deque[Row] = deque()
        for number, line in self._lines():
            cells = self._split(number, line)
            span = len(cells)
            while cells and not cells[-1]:
                cells.pop()
            if line == '""':  # In a single column, this is how a missing value differs from a gap.
                held.append(Row(number, [""], 1))
            elif cells and line.strip(SEPARATORS):
                quoted = line.startswith('"') and self.separator not in cells[0]
                held.append(Row(number, cells, span, quoted, line.rstrip(SEPARATORS)[-1] == '"'))
            if len(held) > (self._source.options.footer or 0):
                yield held.popleft()

    def body(self, columns: list[int]) -> _Cells:
        """The cells in these columns, for each row of the matrix."""
        layout, source = self.layout, self._source
        margin, width = layout.margin, len(layout.names)
        is_run = columns == list(range(columns[0], columns[-1] + 1))
        is_labelled = margin not in layout.numeric and source.options.footer is None
        # A remark at the end of a row may be missing.
        fewest = width - (
            width - 1 not in layout.numeric and not is_number(self._sample[-1].cells[-1])
        )
        for row in self._rows():
            cells = row.cells
            if row.line < layout.first_line or (cells == [""] and len(layout.numeric) > 1):
                continue
            if cells == [""]:
                raise source.error(EMPTY_CELL, row.line)
            if len(cells) != width and fewest <= row.span and len(cells) < width:
                cells = cells + [""] * (width - len(cells))
            if len(cells) != width or any(cells[:margin]):
                raise self._misfit(row)
            if is_labelled and TOTAL.search(cells[margin]):
                self._note_total(cells[margin], row.line)
            some = cells[columns[0] : columns[-1] + 1] if is_run else [cells[j] for j in columns]
            yield row.line, some

    def _note_total(self, label: str, line: int) -> None:
        source = self._source
        remedy = f"pass {source.option('footer', 1)}"
        if TOTAL.fullmatch(label):
            cause = f"a row of totals is no part of a matrix; to leave out the last row, {remedy}"
            raise source.error(f"{cause}, and to keep it, {source.option('footer', 0)}", line)
        cause = f"{quote(label)} is read as a row of the matrix"
        source.doubt(cause, f"it is a last row of totals, {remedy}", ("footer", 0), line)

    def _misfit(self, row: Row) -> FormatError:
        layout, source = self.layout, self._source
        width = len(layout.names) - layout.margin
        found = len(row.cells[layout.margin :]) + sum(map(bool, row.cells[: layout.margin]))
        ways = (
            f"{source.prefix}skip=N leaves out lines at the top, {source.prefix}footer=N rows at "
            f"the end, and {source.prefix}separator=NAME says what parts the cells"
        )
        if {found, width} == {1, 2} and row.cells[-1].removeprefix("-").isdecimal():
            ways += f"; if commas mark decimals, pass {source.option('decimal', 'comma')}"
        if found == width + 1 and row.line == layout.first_line + 1 and not layout.has_header:
            ways += (
                f"; if line {layout.first_line} is a header, pass {source.option('header', True)}"
            )
        return source.error(
            f"expected {width} values as on line {layout.first_line}, found {found}: "
            f"{quote(' | '.join(row.cells))}; {ways}",
            row.line,
        )

    def finish(self, values: np.ndarray) -> Matrix:
        layout, source, options = self.layout, self._source, self._source.options
        if self.separator == "," and not options.separator and values.shape[1] == 2:
            self._check_decimal_commas(len(values))
        for count, what in [
            (options.skip, "its first {} line(s)"),
            (len(self._comments), "{} comment line(s)"),
            (options.footer, "its last {} row(s)"),
        ]:
            source.notes.extend([f"without {what.format(count)}"] * bool(count))
        names = [layout.names[j] for j in layout.kept] if layout.has_header else []
        return triplets.interpret(values, names, layout.first_line, source)

    def _check_decimal_commas(self, rows: int) -> None:
        """Warn or raise if two comma-separated columns may be one column with decimal commas."""
        source, line = self._source, self.layout.first_line
        one_column = source.option("decimal", "comma")
        if source.vector and rows > 1:
            raise source.error(
                "the comma may separate two columns or mark decimals; pass "
                f"{source.option('target', -1)} for the last column, or {one_column}",
                line,
            )
        texts = [",".join(row.cells) for row in self._sample if row.line >= line]
        is_paired = all(re.fullmatch(r"-?\d+,\d+([eE][-+]\d+)?", text) for text in texts)
        is_odd = any(re.search(r"^-0,[^0]|,0\d|,\d{15}", text) for text in texts)  # As in -0,05.
        if is_paired and is_odd and not self.layout.has_header:
            cause, other = (
                "the comma is read as a separator",
                f"it marks decimals, pass {one_column}",
            )
            source.doubt(cause, other, ("separator", "comma"), line)


def _plain(body: _Cells, mark: str, source: Source) -> np.ndarray | None:
    """The values, if every cell is a finite real number whose only mark is the decimal one."""
    values = array("d")
    for _, cells in body:
        source.allow(8 * (len(values) + len(cells)), "the matrix")
        joined = "".join(cells)
        if "_" in joined or (mark == "," and "." in joined):  # Python reads 1_0 as 10.
            return None
        try:
            row = list(map(float, cells if mark == "." else [c.replace(",", ".") for c in cells]))
        except ValueError:
            return None
        if not math.isfinite(sum(row)):
            return None
        values.extend(row)
    return np.frombuffer(values)


def _spelled(body: _Cells, mark: str, layout: TableLayout, source: Source) -> np.ndarray:
    rows: list[np.ndarray] = []
    logical: set[int] = set()  # Columns of true and false. The first row decides which they are.
    for line, cells in body:
        source.allow(8 * len(cells) * (len(rows) + 1), "the matrix")
        row = []
        for j, cell in zip(layout.kept, cells, strict=True):
            if not rows and cell.lower() in BOOLEANS:
                logical.add(j)
            try:
                if j in logical and cell.lower() not in BOOLEANS:
                    raise ValueError(f"{quote(cell)} stands below true or false")
                row.append(BOOLEANS[cell.lower()] if j in logical else to_number(cell, mark))
            except ValueError as error:
                hint = _hint(cell, line, j, layout, source)
                raise source.error(f"in column {j + 1}, {error}{hint}", line) from None
        rows.append(np.array(row))
    return np.array(rows)


def _hint(cell: str, line: int, j: int, layout: TableLayout, source: Source) -> str:
    if TOTAL.search(cell):
        return f"; to leave out a last row, pass {source.option('footer', 1)}"
    if line == layout.first_line and is_word(cell) and not layout.has_header:
        hint = f"; if this row is a header, pass {source.option('header', True)}"
        labels = f", and if this column labels the rows, {source.option('index', True)}"
        return hint + labels * (j == layout.margin and len(layout.kept) > 1)
    dropped = source.option("drop", [*(source.options.drop or []), layout.names[j] or j + 1])
    return f"; to leave out the column, pass {dropped}" * (len(layout.kept) > 1)

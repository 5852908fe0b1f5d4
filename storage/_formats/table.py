"""CSV, TSV and whitespace text: from lines to cells, and from cells to an array."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np

from storage._formats.cells import EMPTY_CELL, decimal_mark, is_number, to_number
from storage._formats.separators import SEPARATORS, find_separator, split
from storage._formats.source import Source, quote
from storage._formats.table_layout import Layout, Row, find_layout
from storage._formats.text import lines

_SAMPLE_ROWS = 200
# A comment, a ruled line or Excel's "sep=;", but not a row whose first cell is #N/A, #### or #.
_SKIPPED = re.compile(
    r"""\s*(
        \#(?! N/A | NV\b | [A-Z/0]+[!?] | \#{3,}[,;\t][-+\d] | [,;\t|]\w )
        | % | // | ``` | [-=_]{3}[-=_\s,;|]*$ | "?sep=."?[,;\s]*$
    )""",
    re.VERBOSE,
)


def read(text: str, source: Source) -> np.ndarray:
    octave_types = re.findall(r"^# type: (.*)", text, re.MULTILINE)
    if octave_types not in ([], ["matrix"], ["scalar"]) and "# Created by Octave" in text[:99]:
        raise source.error("Octave's text format is read for one dense matrix only; use save -v7")
    separator = find_separator(list(islice(_content(text), _SAMPLE_ROWS)), source)
    sample = list(islice(_rows(text, separator, source), _SAMPLE_ROWS))
    layout = find_layout(sample, separator, source)

    def body() -> Iterator[tuple[int, list[str]]]:
        return _body(_rows(text, separator, source), layout, source)

    # Most tables are plain and need no second look at each cell, but "1.234;5" only seems so.
    values = None if separator == ";" else _plain(body(), ".", source)
    if values is None:
        mark = decimal_mark(body(), separator == ";", source)
        values = _plain(body(), mark, source)
        if values is None:
            values = _spelled(body(), mark, layout, source)
    if source.vector and separator == "," and layout.width == 2 and values.size > 2:
        cause = "the comma may separate two columns or mark decimals; write one column, with points"
        raise source.error(cause, layout.first_line)
    return values.reshape(-1, layout.width)


def _content(text: str) -> Iterator[tuple[int, str]]:
    for number, line in lines(text):
        if not _SKIPPED.match(line):
            yield number, re.sub(r"(?<=\d)\s+#\s.*", "", line) if "#" in line else line


def _rows(text: str, separator: str, source: Source) -> Iterator[Row]:
    for number, line in _content(text):
        if line == '""':  # In a single column, this is how a missing value differs from a gap.
            raise source.error(EMPTY_CELL, number)
        try:
            cells = split(line, separator)
        except csv.Error as error:
            raise source.error(str(error), number) from None
        if cells and line.strip(SEPARATORS):
            yield Row(number, cells, line.startswith('"'))


def _body(rows: Iterator[Row], layout: Layout, source: Source) -> Iterator[tuple[int, list[str]]]:
    """The cells that belong to the matrix, row by row."""
    for row in rows:
        if row.line < layout.first_line:
            continue
        cells = row.cells[layout.first_column :]
        if layout.remarks and len(cells) > layout.width and not is_number(cells[-1]):
            cells.pop()
        if len(cells) != layout.width or any(row.cells[: layout.margin]):
            found = len(cells) + sum(map(bool, row.cells[: layout.margin]))
            raise source.error(
                f"expected {layout.width} values as on line {layout.first_line}, found {found}: "
                f"{quote(' | '.join(row.cells))}",
                row.line,
            )
        if layout.labelled and row.cells[layout.margin].lower() in ("total", "totals", "sum"):
            raise source.error("a row of totals is no part of a matrix; remove it", row.line)
        yield row.line, cells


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
    for line, cells in body:
        source.allow(8 * layout.width * (len(rows) + 1), "the matrix")
        row = []
        for column, cell in enumerate(cells, layout.first_column + 1):
            try:
                row.append(to_number(cell, mark))
            except ValueError as error:
                raise source.error(f"in column {column}, {error}", line) from None
        rows.append(np.array(row))
    return np.array(rows)

"""CSV, TSV and whitespace text: from lines to cells, and from cells to an array."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np

from storage._formats.cells import EMPTY_CELL, decimal_mark, is_number, to_number
from storage._formats.source import Source, quote
from storage._formats.table_layout import Layout, Row, find_layout
from storage._formats.text import lines

# In order of preference; " " stands for any run of white space.
_SEPARATORS = "\t;|, "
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
    separator = _separator([line for _, line in islice(_content(text), _SAMPLE_ROWS)], source)
    sample = list(islice(_rows(text, separator, source), _SAMPLE_ROWS))
    layout = find_layout(sample, separator, source)

    def body() -> Iterator[tuple[int, list[str]]]:
        return _body(_rows(text, separator, source), layout, source)

    # Most tables are plain and need no second look at each cell, but "1.234;5" only seems so.
    values = None if separator == ";" else _plain(body(), source)
    if values is not None:
        return values.reshape(-1, layout.width)
    cells = ((line, cell) for line, row in body() for cell in row)
    return _spelled(body(), decimal_mark(cells, separator == ";", source), layout, source)


def _content(text: str) -> Iterator[tuple[int, str]]:
    for number, line in lines(text):
        if not _SKIPPED.match(line):
            yield number, re.sub(r"(?<=\d)\s+#\s.*", "", line) if "#" in line else line


def _split(line: str, separator: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    if separator == " ":
        # Only ASCII space separates: a no-break space stands between thousands.
        plain = line.isascii() and '"' not in line
        cells = line.split() if plain else re.findall(r'"[^"]*"|[^ \t]+', line.strip())
        return cells if plain else [cell.strip('"').strip() for cell in cells]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(text: str, separator: str, source: Source) -> Iterator[Row]:
    for number, line in _content(text):
        if line == '""':  # In a single column, this is how a missing value differs from a gap.
            raise source.error(EMPTY_CELL, number)
        try:
            cells = _split(line, separator)
        except csv.Error as error:
            raise source.error(str(error), number) from None
        if cells and line.strip(_SEPARATORS):
            yield Row(number, cells, line.startswith('"'))


def _separator(sample: list[str], source: Source) -> str:
    """The separator under which most lines are numbers, perhaps after a label."""
    # The first cells of a long line say enough; the cut falls before a separator.
    cuts = [re.match(r".{200}[^\t;|, ]{0,99}", line) for line in sample]
    sample = [cut[0] if cut else line for cut, line in zip(cuts, sample, strict=True)]

    def fit(line: str, separator: str) -> int:
        if separator != " " and separator not in line:
            return 0
        cells = [cell for cell in _split(line, separator) if cell]
        # In "1,5 200,5" the space separates; it does not group the digits of 5200.
        numeric = [is_number(cell) and not (separator == "," and " " in cell) for cell in cells]
        return 0 if not any(numeric) or not all(numeric[1:]) else 1 + numeric[0]

    present = [s for s in _SEPARATORS if s == " " or any(s in line for line in sample)]
    best = max(present, key=lambda separator: sum(fit(line, separator) for line in sample))
    # "1,2" above "3" is a column with a decimal comma only where one column is expected.
    single = [line.strip() for line in sample if len(line.split()) == 1 and fit(line, " ") == 2]
    if not source.vector:
        return "," if best == " " and "," in "".join(single) else best
    # No second column is written 05, so "1,05" is one number.
    return " " if best == "," and any(re.search(r",0\d", line) for line in single) else best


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


def _plain(body: Iterator[tuple[int, list[str]]], source: Source) -> np.ndarray | None:
    """The values, if every cell is a finite real number as C would write it."""
    values = array("d")
    for _, cells in body:
        source.allow(8 * (len(values) + len(cells)), "the matrix")
        try:
            row = list(map(float, cells))
        except ValueError:
            return None
        if not math.isfinite(sum(row)) or "_" in "".join(cells):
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

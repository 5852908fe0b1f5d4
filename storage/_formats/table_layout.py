"""Where in a table the matrix lies: below titles and a header, and right of row labels."""

from itertools import pairwise
from typing import NamedTuple

from storage._formats.cells import EMPTY_CELL, is_number, is_word
from storage._formats.source import Source, quote
from storage._formats.table_evidence import (
    Row,
    are_names,
    index_columns,
    indices_from,
    is_header,
    may_be_one_column,
)
from storage._formats.triplets import names_triplets


class Layout(NamedTuple):
    first_line: int
    margin: int  # Empty columns on the left.
    labels: int
    width: int
    remarks: bool  # A last column of words.
    names: list[str]  # Those of the matrix's columns, if there is a header.
    left_out: list[str]  # In words.
    begins_with_text: bool  # Whether the matrix's first column has no number.

    @property
    def first_column(self) -> int:
        return self.margin + self.labels


def find_layout(sample: list[Row], separator: str, source: Source) -> Layout:
    """The layout that the first rows of a table show."""
    start = _first_with_numbers(sample, source)
    margin = min(next((i for i, c in enumerate(row.cells) if c), 0) for row in sample[start:])
    rows = [row._replace(cells=row.cells[margin:]) for row in sample]
    above, rows = rows[:start], rows[start:]
    if _starts_with_header(above, rows, separator, source):
        above.append(rows.pop(0))
    if not rows:
        raise source.error("there are no rows below the header", above[-1].line)
    count, header = len(rows[0].cells), above[-1] if above else None
    if header and header.cells == [""] and count == 1:
        raise source.error(EMPTY_CELL, header.line)
    header = None if source.options.header is False else header
    is_open = separator == "," and not source.options.separator
    if is_open and not (header and len(header.cells) == 2) and may_be_one_column(rows):
        raise source.error(
            "the comma may mark decimals or separate two columns; pass "
            f"{source.option('decimal', 'comma')} or {source.option('separator', 'comma')}",
            rows[0].line,
        )
    labels = _labels(header, rows, separator, source)
    is_named = header is not None and count - len(header.cells) in (0, labels, min(labels, 1))
    remarks = (
        header is not None
        and len(header.cells) == count
        and len(rows) > 1
        and are_names([row.cells[-1] for row in rows if row.cells])
    )
    width = count - labels - remarks
    if width < 1:
        raise source.error(f"{quote(' '.join(rows[0].cells))} is not a number", rows[0].line)
    # Too few names are the only sign of decimal commas between commas, too many of a lost column.
    is_adjacent = header and separator != " " and header.line + 1 == rows[0].line
    if header and is_adjacent and not is_named and sum(map(bool, header.cells)) > 1:
        is_short = len(header.cells) == count - 1
        raise source.error(
            f"the header has {len(header.cells)} cells, but line {rows[0].line} has {count}; "
            f"if it is a title, pass {source.option('header', False)}"
            + f", and if the rows begin with an index, {source.option('index', True)}"
            * is_short,
            header.line,
        )
    cells = [""] * (count - len(header.cells)) + header.cells if header and is_named else []
    dropped = [*range(labels), *[count - 1] * remarks]
    left_out = [
        f"line {row.line} ({quote(separator.join(row.cells))})" for row in above if any(row.cells)
    ] + [
        f"column {margin + j + 1} ({quote(cells[j]) if cells and cells[j] else 'row labels'})"
        for j in dropped
    ]
    is_text = not any(is_number(cell) for row in rows for cell in row.cells[labels : labels + 1])
    names = cells[labels:][:width]
    return Layout(rows[0].line, margin, labels, width, remarks, names, left_out, is_text)


def _first_with_numbers(sample: list[Row], source: Source) -> int:
    numeric = [row for row in sample if any(map(is_number, row.cells))]
    if not numeric:
        if not sample:
            raise source.error("the file holds no numbers")
        first = next((r for r in sample if not any(map(is_word, r.cells))), sample[0])
        found = quote(" | ".join(first.cells))
        raise source.error(f"expected a row of numbers, found {found}", first.line)
    filled = [row for row in sample if any(row.cells)]
    gaps = [below.line - row.line for row, below in pairwise(filled)] or [1]
    return next(
        sample.index(row)
        for row, gap in zip(filled, [*gaps, 0], strict=False)
        if not _is_title(row, numeric[-1], set_apart=gap > gaps[-1])
    )


def _is_title(row: Row, typical: Row, set_apart: bool) -> bool:
    """Whether a row above the numbers is text, and not a first row with a fault in it."""
    cells, usual = list(filter(None, row.cells)), list(filter(None, typical.cells))
    words = sum(map(is_word, cells))
    if not any(map(is_number, cells)):
        return words > 0 or len(cells) != len(usual)
    if set_apart and words and not is_number(cells[0]) and is_number(usual[0]):
        return True
    if is_number(cells[0]) or len(cells) == len(usual):
        return False
    # "about 5" could be a value in a single column, and "a, 5" a labelled row cut short.
    return words > (0 if is_number(usual[0]) and len(usual) > 1 else 1)


def _starts_with_header(above: list[Row], rows: list[Row], separator: str, source: Source) -> bool:
    width, said = len(rows[-1].cells), source.options.header
    names = len(above[-1].cells) if above else 0
    is_adjacent = bool(above) and above[-1].line + 1 == rows[0].line
    has_names = names == width or (is_adjacent and names == width - 1 and names > 1)
    if said is not None:
        return said and not has_names
    if has_names and is_adjacent and (separator != " " or width == 1):
        return False
    return is_header(rows, separator, source)


def _labels(header: Row | None, rows: list[Row], separator: str, source: Source) -> int:
    options, count = source.options, len(rows[0].cells)
    if options.index is not None:
        return int(options.index)
    if header and names_triplets(header.cells[-3:]) and not any(header.cells[:-3]):
        return max(count - 3, 0)
    if count == 3 and options.triplets:
        return 0
    if not header or len(header.cells) != count - 1:
        return index_columns(header, rows, separator, source)
    if not (options.header or index_columns(header, rows, separator, source)):
        return 0
    return indices_from(1, header._replace(cells=["", *header.cells]), rows, source)

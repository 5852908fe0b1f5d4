"""Where in a table the matrix lies: below titles and a header, and right of row labels.

A wrong guess here would drop or add a row without a sign, so what is in doubt is refused.
"""

import re
from itertools import pairwise
from typing import NamedTuple

from storage._formats.cells import is_number, is_word
from storage._formats.source import Source, quote

_INDEX_NAMES = re.compile(r"|#|i|id|idx|index|no\.?|nr\.?|row|unnamed: 0|\.\.\.1", re.IGNORECASE)
_ENTRY_NAMES = re.compile(r"(i|rows?) (j|cols?|columns?) (v|x|val|values?|data)", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]
    quoted: bool


class Layout(NamedTuple):
    first_line: int
    margin: int  # Empty columns on the left.
    labelled: bool
    width: int
    remarks: bool  # A last column of words.

    @property
    def first_column(self) -> int:
        return self.margin + self.labelled


def find_layout(sample: list[Row], separator: str, source: Source) -> Layout:
    """The layout that the first rows of a table show."""
    numeric = [row for row in sample if any(map(is_number, row.cells))]
    if not numeric:
        if not sample:
            raise source.error("the file holds no numbers")
        first = next((r for r in sample if not any(map(is_word, r.cells))), sample[0])
        found = quote(" | ".join(first.cells))
        raise source.error(f"expected a row of numbers, found {found}", first.line)
    gaps = [below.line - row.line for row, below in pairwise(sample)] or [1]
    start = next(
        i
        for i, (row, gap) in enumerate(zip(sample, [*gaps, 0], strict=False))
        if not _is_title(row, numeric[-1], set_apart=gap > gaps[-1])
    )
    above, rows = sample[:start], sample[start:]
    margin = min(next((i for i, cell in enumerate(row.cells) if cell), 0) for row in rows)
    above = [row._replace(cells=row.cells[margin:]) for row in above]
    rows = [row._replace(cells=row.cells[margin:]) for row in rows]
    if _numbers_the_columns(rows, separator, source):
        above.append(rows.pop(0))
    header = above[-1] if above else None
    labelled = _has_labels(header, rows, source)
    count = len(rows[0].cells)
    remarks = (
        header is not None
        and len(header.cells) == count
        and len(rows) > 1
        and _are_names([row.cells[-1] for row in rows])
    )
    width = count - labelled - remarks
    if width < 1:
        raise source.error(f"{quote(' '.join(rows[0].cells))} is not a number", rows[0].line)
    if header and _ENTRY_NAMES.fullmatch(" ".join(header.cells)):
        raise source.error("this lists entries, not rows; save it as Matrix Market", header.line)
    # Too few names are the only sign of decimal commas between commas, too many of a lost column.
    if header and separator != " " and header.line + 1 == rows[0].line:
        names = len(header.cells)
        if sum(map(bool, header.cells)) > 1 and names not in (count, count - labelled):
            raise source.error(
                f"the header has {names} cells, but line {rows[0].line} has {count}; "
                "fill in what is missing, or put a # before this line if it is a title",
                header.line,
            )
    return Layout(rows[0].line, margin, labelled, width, remarks)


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


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in starts)


def _are_names(cells: list[str]) -> bool:
    # "150 kg" is a word, but as a label it would vanish from the matrix.
    return all(is_word(cell) and cell[0].isalpha() for cell in cells)


def _first_column(rows: list[Row]) -> list[str]:
    return [row.cells[0] for row in rows]


def _numbers_the_columns(rows: list[Row], separator: str, source: Source) -> bool:
    """Whether the first row is a header of numbers, as pandas writes for unnamed columns."""
    top, *rest = rows
    if not rest or len(top.cells) < 2:
        return False
    corner, *names = top.cells
    labels = _first_column(rest)
    named_rows = _are_names(labels)
    if named_rows and not corner:
        return True
    if _INDEX_NAMES.fullmatch(corner) and _counts(names) and (named_rows or _counts(labels)):
        return True
    if named_rows and is_word(corner):
        doubtful = len(names) > 1 and re.fullmatch(r"\d{1,9}", names[0]) is not None
        doubtful = doubtful and _counts(names, (int(names[0]),))
    elif _counts(top.cells, (0,)):
        values = [cell for row in rest for cell in row.cells]
        # What writes 150.0 for a whole number would not write 0,1,2 for a row of the matrix.
        decimals = not any(re.fullmatch(r"[-+]?\d+", cell) for cell in values)
        if decimals and len(names) > 1 and any(cell.endswith((".0", ",0")) for cell in values):
            return True
        doubtful = decimals or (separator != " " and max(len(rows), len(top.cells)) > 2)
    else:
        return False
    if doubtful:
        raise source.error(
            f"{quote(separator.join(top.cells))} may be column numbers or the first row; remove "
            f"it if it is a header, or else write its last value as {names[-1]}.0",
            top.line,
        )
    return False


def _has_labels(header: Row | None, rows: list[Row], source: Source) -> bool:
    """Whether the first column names or numbers the rows."""
    labels, width = _first_column(rows), len(rows[0].cells)
    if width == 1:
        return False
    if _are_names(labels) and (header is not None or len(rows) > 1):
        return True
    if header is None:
        return False
    if len(header.cells) == width and all(header.cells[1:]):
        corner = header.cells[0]
        return not corner or bool(_INDEX_NAMES.fullmatch(corner) and _counts(labels))
    # R's write.table gives its row numbers no name, and quotes them.
    if len(header.cells) == width - 1 and header.line + 1 == rows[0].line and _counts(labels):
        if header.quoted and rows[0].quoted:
            return True
        raise source.error(
            "the first column counts the rows, and this line has one cell fewer than they do; "
            "remove the column if it is an index, or put a # before this line if it is a title",
            header.line,
        )
    return False

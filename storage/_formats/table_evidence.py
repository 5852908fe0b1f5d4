"""Whether a row of numbers is a header, and whether a column of them is an index.

A wrong guess here would drop or add a row without a sign, so what is in doubt is refused.
"""

import re
from itertools import dropwhile, pairwise
from typing import NamedTuple

from storage._formats.cells import is_number, is_word
from storage._formats.source import Source, quote

_UNNAMED = re.compile(r"|unnamed: \d+(\.\d+)*|\.\.\.\d+|__index_level_\d+__", re.IGNORECASE)
_INDEX = re.compile(r"#|id|idx|index|level_0|row|row[._ ]?(id|names?)", re.IGNORECASE)
_PERHAPS_INDEX = re.compile(r"i|no\.?|nr\.?", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d\S*)?")
_WHOLE = re.compile(r"[-+]?\d+")
_COLUMNS = 50
"""So many of a wide table are looked at."""
_TELLING = 4
"""Fewer cells can all have decimals by chance."""


class Row(NamedTuple):
    line: int
    cells: list[str]
    quoted: bool = False
    """Whether its first cell is in quotes that it has no need of."""
    ends_quoted: bool = False


def are_names(cells: list[str]) -> bool:
    # "150 kg" is a word, but as a label it would vanish from the matrix.
    return all((is_word(cell) and cell[0].isalpha()) or _DATE.fullmatch(cell) for cell in cells)


def names_index(name: str) -> bool:
    return bool(name and (_UNNAMED.fullmatch(name) or _INDEX.fullmatch(name)))


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in starts)


def _are_keys(cells: list[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)


def _are_shuffled(cells: list[str]) -> bool:
    return len(cells) >= _TELLING and set(cells) == set(map(str, range(len(cells))))


def _are_stacked(cells: list[str]) -> bool:
    """The indices of several frames, one below the other."""
    if len(cells) < _TELLING or not _counts(cells[:_TELLING], (0,)):
        return False
    return all(b == "0" or b == str(int(a) + 1) for a, b in pairwise(cells))


def _are_decimals(cells: list[str]) -> bool:
    return bool(cells) and not any(map(_WHOLE.fullmatch, cells))


def _are_floats(cells: list[str]) -> bool:
    """What writes 150.0 for a whole number would not write 150 in the same column."""
    return _are_decimals(cells) and any(re.search(r"[.,]0+$", cell) for cell in cells)


def _column(rows: list[Row], j: int) -> list[str]:
    return [row.cells[j] for row in rows if j < len(row.cells)]


def _cells(rows: list[Row], first: int) -> list[str]:
    return [cell for row in rows for cell in row.cells[first : first + _COLUMNS]]


def _is_scale(names: list[str], values: list[str]) -> bool:
    """Such as wavelengths, far above all that was measured at them."""
    try:
        marks, largest = list(map(float, names)), max(abs(float(value)) for value in values)
    except ValueError:
        return False
    steps = {b > a for a, b in pairwise(marks)}
    is_long = len(set(marks)) == len(marks) >= _TELLING and len(values) > len(marks[:_COLUMNS])
    return is_long and len(steps) == 1 and min(marks) > 10 * largest


def may_be_one_column(rows: list[Row]) -> bool:
    """Whether pairs of whole numbers show signs of being halves of decimals, such as -0,05."""
    texts = [",".join(row.cells) for row in rows]
    is_paired = all(re.fullmatch(r"-?\d+,\d+([eE][-+]\d+)?", text) for text in texts)
    return is_paired and any(re.search(r"^-0,[^0]|,0\d|,\d{15}", text) for text in texts)


def is_header(rows: list[Row], separator: str, source: Source) -> bool:
    """Whether the first of these rows, which has numbers in it, names the columns."""
    top, *rest = rows
    if not rest:
        return False
    corner, labels, width = top.cells[0], _column(rest, 0), len(rest[0].cells)
    if top.quoted and top.ends_quoted and not any(row.ends_quoted for row in rest):
        return True
    named, keyed = width > 1 and are_names(labels), width > 1 and _are_keys(labels)
    is_short = len(top.cells) == width - 1 and (named or keyed)
    has_corner = width > 1 and not is_short and not is_number(corner)
    first = int(has_corner or is_short)
    names, values = top.cells[has_corner:], _cells(rest, first)
    if not names:
        return False
    numbered, decimals = _counts(names, (0,)), _are_decimals(values)
    has_floats = any(_are_floats(_column(rest, first + j)) for j in range(min(width, _COLUMNS)))
    stands_out = _are_keys(names) and (has_floats or (decimals and len(values) >= _TELLING))
    if has_corner and not corner:
        is_sure = named or (keyed and (numbered or decimals or _counts(labels)))
        is_sure = is_sure or (numbered and all(map(str.isdecimal, labels)))
        is_sure = is_sure or (all(labels) and _UNNAMED.fullmatch(names[0]) is not None)
        is_doubtful = False
    elif has_corner:
        is_index = any(name.fullmatch(corner) for name in (_UNNAMED, _INDEX, _PERHAPS_INDEX))
        is_sure = (named or keyed) and is_index and (_counts(names) or stands_out)
        is_sure = is_sure or (named and _are_keys(names) and has_floats and len(names) > 1)
        in_a_row = len(names) > 1 and _are_keys(names) and _counts(names, (int(names[0][:18]),))
        is_doubtful = named and (in_a_row or stands_out or _is_scale(names, values))
    elif len(top.cells) != width and not is_short:
        return False
    elif is_short:
        is_sure, is_doubtful = (
            numbered and (decimals or len(names) > 1),
            decimals and _are_keys(names),
        )
    else:
        is_telling = len(values) >= _TELLING and len(names) > 1
        is_sure = numbered and decimals and (has_floats or is_telling)
        is_long = len(names) > 1 and separator != " " and max(len(rows), len(names)) > 2
        is_doubtful = stands_out or (numbered and is_long) or _is_scale(names, values)
        is_doubtful |= decimals and _counts(names, (0, 1) if len(names) > 1 else (0,))
    if is_doubtful and not is_sure:
        found = quote(separator.join(top.cells))
        raise source.ask(f"{found} may be column numbers or the first row", "header", top.line)
    return is_sure


def index_columns(header: Row | None, rows: list[Row], separator: str, source: Source) -> int:
    """The leading columns that name or number the rows. `header` may be a mere title."""
    labels, width = _column(rows, 0), len(rows[0].cells)
    if width == 1:
        return 0
    is_named = are_names(labels) and (header is not None or len(rows) > 1)
    is_named |= all(row.quoted and not row.ends_quoted for row in rows) and len(set(labels)) == len(
        labels
    )
    if header and len(header.cells) == width:
        return indices_from(int(is_named), header, rows, source)
    if is_named:
        return 1
    is_short = bool(header and len(header.cells) == width - 1 and header.line + 1 == rows[0].line)
    if not (_are_keys(labels) or _are_stacked(labels)):
        return 0
    values = _cells(rows, 1)
    decimals, in_order = _are_decimals(values), _counts(labels) or _are_shuffled(labels)
    if header and is_short and (in_order or decimals):
        if header.quoted or is_number(header.cells[0]) or (separator != " " and width > 2):
            return 1
        cause = "this line has one cell fewer than the rows, and the first column counts the rows"
        raise source.ask(f"{cause} or is part of the matrix", "index", header.line)
    from_zero = _counts(labels, (0,)) or _are_shuffled(labels) or _are_stacked(labels)
    has_floats = any(_are_floats(_column(rows, j)) for j in range(1, min(width, _COLUMNS)))
    if (
        (decimals and (has_floats or len(values) >= _TELLING))
        or (from_zero and (decimals or has_floats or (separator != " " and len(rows) > 2)))
    ) and not (source.vector and width == 2 and len(rows) == 1):
        cause = "the first column counts the rows or is part of the matrix"
        raise source.ask(cause, "index", rows[0].line)
    return 0


def indices_from(count: int, header: Row, rows: list[Row], source: Source) -> int:
    """`count` columns are labels. With those that follow them under the name of an index."""
    while count < len(header.cells) - 1 and _is_index(header, count, _column(rows, count), source):
        count += 1
    return count


def _is_index(header: Row, j: int, cells: list[str], source: Source) -> bool:
    name = header.cells[j]
    if _UNNAMED.fullmatch(name):
        # Empty names lead the header. Among others, they belong to a merged cell.
        return bool(name) or all(dropwhile(lambda cell: not cell, header.cells[j:]))
    is_read_back = j > 0 and name == "X"  # R's name for an index that it has read.
    if not (_INDEX.fullmatch(name) or _PERHAPS_INDEX.fullmatch(name) or is_read_back):
        return False
    cells = [re.sub(r"[.,]0+$", "", cell) for cell in cells]
    if not all(map(_WHOLE.fullmatch, cells)):
        return are_names(cells)
    if (_counts(cells) and not is_read_back) or (_INDEX.fullmatch(name) and _are_keys(cells)):
        return True
    if _INDEX.fullmatch(name) or _are_keys(cells):
        cause = f"the column {quote(name)} may number the rows or be part of the matrix"
        raise source.ask(cause, "index", header.line, (j + 1, j) if j else (True, False))
    return False

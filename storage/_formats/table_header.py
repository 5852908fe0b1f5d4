"""Which rows at the top of a table are titles and names, and which is the first of its numbers."""

import re
from itertools import pairwise
from typing import NamedTuple

from storage._formats import cells as kinds
from storage._formats.cells import EMPTY_CELL, is_number, is_word
from storage._formats.source import Source, quote


class Row(NamedTuple):
    line: int
    cells: list[str]
    """The row's cells, without the empty ones at its end."""
    span: int = 0
    """The number of cells, with the empty ones."""
    starts_quoted: bool = False
    ends_quoted: bool = False


class Head(NamedTuple):
    """The first rows of a table, without the `margin` of empty columns on its left."""

    above: list[Row]
    """The titles and headers. The last is the one that may name the columns."""
    rows: list[Row]
    margin: int = 0
    separator: str = "\t"
    commented_names: tuple[str, ...] = ()
    """The names in a comment right above the numbers, which is where `savetxt` puts them."""


def column(rows: list[Row], j: int) -> list[str]:
    return [row.cells[j] if j < len(row.cells) else "" for row in rows]


def find_head(sample: list[Row], comments: dict[int, str], separator: str, source: Source) -> Head:
    """Split the first rows of a table. `comments` has the comment lines by their numbers."""
    start = _first_with_numbers(sample, source)
    margin = min(next((i for i, c in enumerate(row.cells) if c), 0) for row in sample[start:])
    rows = [row._replace(cells=row.cells[margin:], span=row.span - margin) for row in sample]
    above, rows = rows[:start], rows[start:]
    width, said = len(rows[-1].cells), source.options.header
    names, are_separated = _names_in(comments.get(rows[0].line - 1, ""), width)

    # A first row of numbers can only be the header if no line above it names the columns.
    count = len(above[-1].cells) if above else 0
    is_adjacent = bool(above) and above[-1].line + 1 == rows[0].line
    has_names = count == width or (is_adjacent and count == width - 1 > 1)
    is_below_names = is_adjacent and width in (len(row.cells) for row in above)
    has_units = is_below_names and above[-1].span == width
    has_names = has_names or has_units or (is_below_names and bool(said))
    is_commented = bool(names) and all(map(is_word, names)) and is_number(rows[0].cells[0])
    if said is not None:
        is_header = said and not (has_names or (is_commented and not kinds.are_keys(rows[0].cells)))
    else:
        is_named = has_names and is_adjacent and (separator != " " or width == 1)
        is_named = is_named or (is_commented and (are_separated or separator == " "))
        is_header = not is_named and len(rows) > 1 and _is_header(rows, separator, source)
    if is_header:
        above.append(rows.pop(0))
    if not rows:
        raise source.error("there are no rows below the header", above[-1].line)
    if above and above[-1].cells == [""] and width == 1:
        raise source.error(EMPTY_CELL, above[-1].line)
    for row in filter(lambda row: any(row.cells), above):
        source.notes.append(f"without line {row.line} ({quote(separator.join(row.cells))})")
    if not (said or is_header) and is_adjacent:
        numbers, usual = (sum(map(is_number, row.cells)) for row in (above[-1], rows[-1]))
        has_split_label = usual <= numbers < count and usual < width < count  # As "New York 1.5".
        if (has_units and count < width) or has_split_label:
            cause = f"{quote(separator.join(above[-1].cells))} is left out as a part of the header"
            other = f"it is a row, give it {width} cells"
            source.doubt(cause, other, ("header", True), above[-1].line)
    return Head([] if said is False else above, rows, margin, separator, tuple(names))


def _names_in(comment: str, width: int) -> tuple[list[str], bool]:
    """The column names in a comment, and whether more than spaces separate them.

    There are no names unless the comment has one for each of the `width` columns.
    """
    parts = re.split(r"\s*[,;|\t]\s*", comment.strip("#%/ \t"))
    names = parts if len(parts) == width else parts[0].split()
    return [name.strip('"') for name in names if len(names) == width], len(parts) == width


def _first_with_numbers(sample: list[Row], source: Source) -> int:
    typical = next((row for row in reversed(sample) if any(map(is_number, row.cells))), None)
    if typical is None:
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
        if not _is_title(row, typical, set_apart=gap > gaps[-1])
    )


def _is_title(row: Row, typical: Row, set_apart: bool) -> bool:
    """Whether a row above the numbers is text, and not a first row with a fault in it."""
    cells, usual = list(filter(None, row.cells)), list(filter(None, typical.cells))
    words = sum(map(is_word, cells))
    if not any(map(is_number, cells)):
        pairs = zip(cells, usual, strict=False)
        if len(cells) == len(usual) and all(kinds.is_missing(a) for a, b in pairs if is_number(b)):
            return False
        return words > 0 or len(cells) != len(usual)
    if set_apart and words and not is_number(cells[0]) and is_number(usual[0]):
        return True
    has_gaps = row.span == typical.span and 2 * len(cells) > len(usual) and any(map(is_word, usual))
    if is_number(cells[0]) or len(cells) == len(usual) or has_gaps:
        return False
    # "about 5" could be a value in a single column, and "a, 5" a labelled row cut short.
    return words > (0 if is_number(usual[0]) and len(usual) > 1 else 1)


def _is_name(cell: str, below: str) -> bool:
    return is_word(cell) and is_number(below)


def _doubt(top: Row, separator: str, source: Source, *, is_header: bool) -> None:
    taken = "left out as a header" if is_header else "read as a row"
    other = "is the first row" if is_header else "names the columns"
    other = f"it {other}, pass {source.option('header', not is_header)}"
    cause = f"{quote(separator.join(top.cells))} is {taken}"
    source.doubt(cause, other, ("header", is_header), top.line)


def _is_header(rows: list[Row], separator: str, source: Source) -> bool:
    """Whether the first of these rows, which has numbers in it, names the columns."""
    top, *rest = rows
    if top.starts_quoted and top.ends_quoted and not any(row.ends_quoted for row in rest):
        return True
    labels, width = column(rest, 0), len(rest[0].cells)
    is_short = len(top.cells) == width - 1
    corner = top.cells[0] if width > 1 and not (is_short or is_number(top.cells[0])) else None
    names = top.cells[corner is not None :]
    below = kinds.Spelling.of([row.cells[is_short or corner is not None :] for row in rest])
    is_labelled, are_default_names = kinds.are_labels(labels), kinds.count_from(names, 0)
    is_indexed = is_labelled or kinds.number_rows(labels)
    is_indexed = is_indexed or (
        kinds.are_keys(labels) and (below.all_decimals or are_default_names)
    )
    if corner == "" and names:
        return is_indexed or (all(labels) and (are_default_names or kinds.names_index(names[0])))
    if len(top.cells) == width and any(map(_is_name, top.cells, rest[0].cells)):
        numbers = list(filter(is_number, top.cells))
        if kinds.count_from(numbers, 0) and (len(numbers) > 1 or below.mostly_decimals):
            return True  # Columns with names, added to those that pandas has numbered.
        if not corner:
            _doubt(top, separator, source, is_header=False)
    if not kinds.are_keys(names) or len(top.cells) + is_short != width:
        return False
    if is_short:  # A lone 0 above 5,7 is a column of decimals.
        return is_indexed and kinds.count_from(names, 0, 1) and (width > 2 or below.all_decimals)
    stand_out = below.has_floats or below.all_decimals
    if corner and kinds.names_index(corner) and (stand_out or kinds.count_from(names, 0, 1)):
        return is_labelled or kinds.are_keys(labels)
    if corner and not is_labelled:
        return False

    # What remains is a rectangle of numbers, whose first row has distinct whole ones.
    is_wide = len(names) > 1
    is_header = are_default_names and below.all_decimals and (is_wide or below.has_floats)
    is_header = is_wide and below.has_floats if corner else is_header
    are_counted = is_wide and kinds.count_from(names, int(names[0][:18]) if corner else 0)
    looks_so = below.has_floats or (below.mostly_decimals and (is_wide or are_default_names))
    if looks_so := looks_so or is_header or (are_counted and max(len(rows), width) > 2):
        _doubt(top, separator, source, is_header=is_header)
    if looks_so or below.all_decimals or names == ["0"]:
        source.first_row.append((top.cells, is_header))
    return is_header

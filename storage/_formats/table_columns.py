"""Which columns of a table make up the matrix: those that the user chooses, or all but labels."""

import re
from collections.abc import Iterator
from itertools import dropwhile
from typing import NamedTuple

from storage._formats import cells as kinds
from storage._formats.cells import is_number
from storage._formats.choice import chosen_columns
from storage._formats.source import Source, quote
from storage._formats.table_header import Head, Row, column
from storage._formats.triplets import names_triplets


class TableLayout(NamedTuple):
    """Where a table's matrix lies. Columns count from 0 in the file, empty ones included."""

    first_line: int
    margin: int
    """The number of empty columns on the left."""
    names: list[str]
    """The name of each column, empty where the file has none."""
    kept: list[int]
    numeric: list[int]
    """The columns that are neither labels nor dropped, which share one decimal mark."""
    has_header: bool


class _Guess(NamedTuple):
    """A column that may be no part of the matrix."""

    column: int
    is_left_out: bool
    is_sure: bool = False
    is_text: bool = False


def find_layout(head: Head, source: Source) -> TableLayout:
    rows, margin, options = head.rows, head.margin, source.options
    width, header = len(rows[0].cells), head.above[-1] if head.above else None
    is_adjacent = header is not None and header.line + 1 == rows[0].line
    if header and is_adjacent and width < len(header.cells) <= rows[0].span:
        width = len(header.cells)  # The first row ends in empty cells.
    full = [row.cells for row in head.above if len(row.cells) == width]
    if header and full and len(header.cells) < width == header.span:  # Such as units, with gaps.
        header = header._replace(cells=full[-1])
    if header and full and len(header.cells) == width:
        header = header._replace(cells=_with_names_above(header.cells, full[0], column(rows, 0)))
    guesses = list(_guesses(head, header, width, has_names=bool(full), source=source))
    if header and full and full[0][0] and header.cells[:1] == [""] and options.index is None:
        guesses = [guess._replace(is_sure=guess.is_sure and guess.column > 0) for guess in guesses]
    left_out = [guess.column for guess in guesses if guess.is_left_out]
    labels = next(j for j in range(width + 1) if j not in left_out)

    is_named = header is not None and width - len(header.cells) in (0, labels, min(labels, 1))
    # Too few names are the only sign of decimal commas between commas, too many of a lost column.
    if header and is_adjacent and not is_named and head.separator != " ":
        _check_title(header, width, source)
    headers = [row.cells for row in head.above if header and len(row.cells) == len(header.cells)]
    headers = full or (headers if is_named else [list(head.commented_names)])
    headers = [[""] * (margin + width - len(names)) + names for names in headers]
    names = max(headers, key=lambda names: len(set(names) - {""}))
    guesses = [guess._replace(column=margin + guess.column) for guess in guesses]
    left_out = [guess.column for guess in guesses if guess.is_left_out]
    choice = chosen_columns([names, *headers], margin, left_out, source)

    is_chosen = options.columns is not None or (source.vector and choice.targets)
    for guess in guesses:
        if guess.column not in choice.named and not is_chosen:
            _report(guess, names[guess.column], rows[0].line, source)
    kept = choice.kept
    if not kept:
        raise source.error(f"{quote(' '.join(rows[0].cells))} is not a number", rows[0].line)
    for j in choice.targets:
        if _is_text(cells := column(rows, j - margin)):
            cause = f"the target, column {j + 1}, holds words such as {quote(cells[0])}"
            raise source.error(cause, rows[0].line)
    texts = [j for j in kept if _is_text(column(rows, j - margin))]
    if texts and (is_named or len(rows) > 1):
        raise _text_error(texts, names, rows[0].line, rows[0].cells[texts[0] - margin], source)
    return TableLayout(rows[0].line, margin, names, kept, choice.numeric, is_named)


def _with_names_above(last: list[str], first: list[str], labels: list[str]) -> list[str]:
    """The last header row with its gaps filled from the first, as a column may have no unit.

    A lone gap above distinct whole `labels` stays: pandas writes an index under two levels so.
    """
    names = [own or above for own, above in zip(last, first, strict=True)]
    may_be_index = names[1:] == last[1:] and kinds.are_keys(labels)
    return last if may_be_index and not kinds.names_index(names[0]) else names


def _is_text(cells: list[str]) -> bool:
    has_text = any(map(kinds.is_word, cells)) or kinds.are_labels(cells)  # Labels may be dates.
    return bool(cells[0]) and has_text and not any(map(is_number, cells))


def _text_error(
    texts: list[int], names: list[str], line: int, cell: str, source: Source
) -> Exception:
    handles = [names[j] if names[j] and names.count(names[j]) == 1 else j + 1 for j in texts]
    cause = f"in column {texts[0] + 1}, {quote(cell)} is not a number"
    dropped = [*(source.options.drop or []), *handles]
    return source.error(
        f"{cause}; to leave out the columns of text, pass {source.option('drop', dropped)}, "
        f"or list the columns that you want in {source.prefix}columns=[…]",
        line,
    )


def _check_title(header: Row, width: int, source: Source) -> None:
    if sum(map(bool, header.cells)) > 1:
        is_short = len(header.cells) == width - 1
        raise source.error(
            f"the header has {len(header.cells)} cells, but line {header.line + 1} has {width}; "
            f"if it is a title, pass {source.option('header', False)}"
            + f", and if the rows begin with an index, {source.option('index', True)}"
            * is_short,
            header.line,
        )


def _guesses(
    head: Head, header: Row | None, width: int, *, has_names: bool, source: Source
) -> Iterator[_Guess]:
    rows, options, last = head.rows, source.options, width - 1
    count = len(header.cells) if header else 0
    is_full, is_short = count == width, count == last > 0
    names = [""] * is_short + header.cells if header and (is_full or is_short) else [""] * width
    lists_entries = names_triplets(names[-3:]) and not any(names[:-3])
    fixed = width - 3 if lists_entries or (options.triplets and width == 3) else None
    fixed = fixed if options.index is None else int(options.index)
    is_leading = True
    """Whether only an index stands to the left, so that this is the table's first column."""
    for j, name in enumerate(names):
        is_leading = is_leading and j < last
        if not (is_leading or j == last or j < (fixed or 0) or kinds.names_index(name)):
            continue
        cells, guess = column(rows, j), None
        may_label = (j == 0 < last and (header or len(rows) > 1)) or kinds.names_index(name)
        is_remark = j == last > 0 and has_names and len(rows) > 1
        if fixed is not None and j < fixed:
            guess = _Guess(j, True, True)
        elif (is_remark or (may_label and fixed is None)) and kinds.are_labels(cells):
            guess = _Guess(j, True, not name or len(set(cells)) == len(cells), is_text=True)
        elif fixed is None and j == 0 < last and (not is_full or _are_quoted(rows, cells)):
            guess = _unnamed_index(head, header if is_short else None, source)
        elif fixed is None and (is_full or is_short):
            # Empty names lead the header. Among others, they belong to a merged cell.
            is_merged = not name and not all(dropwhile(lambda name: not name, names[j:]))
            guess = None if is_merged else _named_index(j, name, cells, is_leading)
        yield from [guess] if guess else []
        if not (guess and guess.is_left_out) and is_short and j == 0:
            return  # The header is a title.
        is_leading = is_leading and bool(
            guess and guess.is_left_out and not (guess.is_text and name)
        )


def _are_quoted(rows: list[Row], labels: list[str]) -> bool:
    """Whether the first column is distinct row names as R writes them: quoted, unlike numbers."""
    is_quoted = all(row.starts_quoted and not row.ends_quoted for row in rows)
    return is_quoted and len(set(labels)) == len(labels)


def _unnamed_index(head: Head, short: Row | None, source: Source) -> _Guess | None:
    """Guess whether the first column is an index, if there is no header or it is a cell `short`."""
    rows, cells = head.rows, column(head.rows, 0)
    if _are_quoted(rows, cells) or (short and source.options.header):
        return _Guess(0, True, True)
    beside = kinds.Spelling.of([row.cells[1:] for row in rows])
    are_keys, is_numbered = kinds.are_keys(cells), kinds.number_rows(cells)
    if short and short.line + 1 == rows[0].line and (are_keys or is_numbered):
        # One word, or some between spaces, could as well be a title.
        is_header = short.starts_quoted or is_number(short.cells[0])
        is_header = is_header or (head.separator != " " and len(short.cells) > 1)
        is_index = is_header and (is_numbered or beside.all_decimals)
        may_be_halves = head.separator == "," and not beside.mostly_decimals  # As in 1,5.
        is_counted = kinds.count_from(cells, 0, 1) and not may_be_halves
        return _Guess(0, is_index or is_counted, is_index)
    stand_out = are_keys and len(rows) > 1 and (beside.mostly_decimals or beside.has_floats)
    return _Guess(0, False) if stand_out or (is_numbered and len(rows) > 2) else None


def _named_index(j: int, name: str, cells: list[str], is_leading: bool) -> _Guess | None:
    """Guess whether column `j` is an index: it is unnamed, named as one, or counts the rows."""
    if not (kinds.names_index(name) or not name):
        return (
            _Guess(j, False) if is_leading and len(cells) > 2 and kinds.number_rows(cells) else None
        )
    cells = [re.sub(r"[.,]0+$", "", cell) for cell in cells]
    are_keys, is_surely_named = kinds.are_keys(cells), kinds.INDEX.fullmatch(name)
    if kinds.UNNAMED.fullmatch(name):
        return _Guess(j, True, is_leading) if is_leading or (name and are_keys) else None
    if is_leading and all(map(str.isdecimal, cells)):
        return _Guess(j, are_keys if is_surely_named else kinds.count_from(cells, 0, 1))
    return _Guess(j, False) if is_surely_named and are_keys else None


def _report(guess: _Guess, name: str, line: int, source: Source) -> None:
    j, options = guess.column + 1, source.options
    what, handle = f"column {j}" + (f" ({quote(name)})" if name else ""), name or j
    if not guess.is_left_out:
        if options.drop is None and not options.triplets:
            confirming = ("index", False) if j == 1 else ("drop", [])
            other = source.option(*(("index", True) if j == 1 else ("drop", [handle])))
            cause = f"{what} is read as a part of the matrix"
            source.doubt(cause, f"it only numbers the rows, pass {other}", confirming, line)
        return
    source.notes.append(f"without {what if name else f'column {j} (row labels)'}")
    if guess.is_sure:
        return
    if guess.is_text:
        other = f"it is a category, code it as numbers, or choose with {source.prefix}columns=[…]"
    else:
        keeping = source.option("index", False) if j == 1 else f"it in {source.prefix}columns=[…]"
        other = f"it belongs to the matrix, pass {keeping}"
    cause = f"{what} is left out as {'text' if guess.is_text else 'an index'}"
    source.doubt(cause, other, ("drop", [*(options.drop or []), handle]), line)

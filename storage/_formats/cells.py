"""What cells of a table hold: numbers, as some spreadsheet spells them, words or an index."""

import cmath
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from storage._formats.options import MARK_NAMES
from storage._formats.source import Source, quote
from storage._formats.text import to_float

EMPTY_CELL = "the cell is empty; write 0 for a zero"
_SPACES = " '’\N{NO-BREAK SPACE}\N{THIN SPACE}\N{NARROW NO-BREAK SPACE}"
# For each decimal mark, the pattern of a number with its digits in groups of three.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(\1\d{{3}})*([{mark}]\d+)?")
    for mark, other in (".,", ",.")
}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DIGITS = r"(?>\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d++)?"
_COMPLEX = re.compile(rf"\(?(?:[-+]?{_DIGITS} ?(?=[-+]))?[-+]{{0,2}} ?{_DIGITS}(?:im|[ijIJ])\)?")
BOOLEANS = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none|missing|true|false|#.+", re.I)
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d\S*)?")
_PLAIN = re.compile(r"-?\d{1,99}(\.\d+)?", re.ASCII)
_WHOLE = re.compile(r"[-+]?\d+")
_COLUMNS = 50
"""The spelling of a wide table is judged by this many of its first columns."""
TOTAL = re.compile(r"\b((sub)?totals?|sum)\b", re.I)
"""A word that marks a row of totals in its label."""
UNNAMED = re.compile(r"|unnamed: \d+(\.\d+)*|\.\.\.\d+|__index_level_\d+__", re.I)
"""What pandas and R call a column that has no name."""
INDEX = re.compile(r"#|id|idx|index|level_0|row|row[._ ]?(id|names?)", re.I)
_PERHAPS_INDEX = re.compile(r"i|no\.?|nr\.?", re.I)


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if _PLAIN.fullmatch(cell) or cell.lower() in BOOLEANS:
        return True
    if _COMPLEX.fullmatch(cell) or any(pattern.fullmatch(cell) for pattern in _GROUPED.values()):
        return True
    try:
        to_float(cell)
    except ValueError:
        return False
    return not cell.endswith(",")


def is_word(cell: str) -> bool:
    """Whether the cell is a name, rather than a number, a mistyped one or a missing one."""
    return bool(re.search(r"^[^\w.]*[^\W\d]|[^\W\d]{2}", cell)) and not _MISSING.fullmatch(cell)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def names_index(name: str) -> bool:
    return bool(name) and any(p.fullmatch(name) for p in (UNNAMED, INDEX, _PERHAPS_INDEX))


def are_labels(cells: list[str]) -> bool:
    """Whether no cell is a number, and most are names or dates. "150 kg" is not a name."""
    names = (
        (is_word(re.sub("^#(?=[ a-z])", "", cell)) and not cell[0].isdigit())
        or _DATE.fullmatch(cell)
        for cell in cells
    )
    return not any(map(is_number, cells)) and 2 * sum(map(bool, names)) > len(cells)


def are_keys(cells: list[str]) -> bool:
    """Whether the cells are distinct whole numbers without a sign."""
    return bool(cells) and all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def count_from(cells: list[str], *starts: int) -> bool:
    return bool(cells) and any(all(c == str(i) for i, c in enumerate(cells, s)) for s in starts)


def number_rows(cells: list[str]) -> bool:
    """Whether the cells count from 0 or 1, or are such a count from 0, shuffled or repeated."""
    if count_from(cells, 0, 1) or len(cells) < 4:
        return count_from(cells, 0, 1)
    if count_from(cells[:4], 0) and all(map(str.isdecimal, cells)):
        return all(b in ("0", str(int(a) + 1)) for a, b in pairwise(cells)) or are_keys(cells)
    return set(cells) == set(map(str, range(len(cells))))


class Spelling(NamedTuple):
    """How the cells beside or below some whole numbers are written."""

    all_decimals: bool
    mostly_decimals: bool
    has_floats: bool
    """Whether a column writes whole numbers as 150.0. A plain 150 would be foreign to it."""

    @classmethod
    def of(cls, rows: list[list[str]]) -> "Spelling":
        columns = list(zip(*(row[:_COLUMNS] for row in rows), strict=False))
        counts = [sum(not _WHOLE.fullmatch(cell) for cell in column) for column in columns]
        decimals, size = sum(counts), len(rows) * len(columns)
        floats = (c for c, count in zip(columns, counts, strict=True) if count == len(rows))
        has_floats = any(re.search(r"[.,]0+$", cell) for column in floats for cell in column)
        return cls(0 < decimals == size, 2 * decimals >= max(size, 3), has_floats)


def decimal_mark(rows: Iterable[tuple[int, list[str]]], semicolons: bool, source: Source) -> str:
    """The decimal mark that all cells use. A cell like 1,234 fits either, so others must decide."""
    if said := source.options.decimal:
        return MARK_NAMES.get(said, said)
    proven: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    thousands = set()
    for line, cells in rows:
        joined = "".join(cells)
        if all(mark in proven or mark not in joined for mark in ".,"):
            continue
        for cell in cells:
            marks = re.findall("[.,]", cell)
            if _AMBIGUOUS.fullmatch(cell):
                doubtful.setdefault(marks[0], (line, cell))
            elif marks and is_number(cell):
                mark = next((mark for mark in ".," if _GROUPED[mark].fullmatch(cell)), marks[-1])
                proven.setdefault(mark, (line, cell))
                thousands |= set(marks) - {mark}
    if len(proven) == 2:
        (first_line, first), (line, cell) = proven.values()
        cause = (
            f"{quote(cell)} and {quote(first)} on line {first_line} have different decimal marks"
        )
        raise source.error(f"{cause}; use a point or a comma throughout", line)
    # Without proof, 1.234 has a decimal point, unless semicolons hint at decimal commas.
    presumed = [] if proven or semicolons else ["."]
    for mark, (line, cell) in doubtful.items():
        if mark not in (*proven, *thousands, *presumed):
            names = ("point", "comma") if mark == "." else ("comma", "point")
            cause = f"the {names[0]} in {quote(cell)} may mark decimals or thousands"
            raise source.ask(cause, "decimal", line, names)
    return next(iter(proven), ".")


def to_number(cell: str, mark: str) -> float | complex:
    """The value of a cell. The `ValueError` says why it has none."""
    if not cell:
        raise ValueError(EMPTY_CELL)
    if grouped := _GROUPED[mark].fullmatch(cell):
        return to_float(cell.replace(grouped[1], "").replace(mark, "."))
    if _COMPLEX.fullmatch(cell):
        # NumPy once wrote a negative imaginary part as "+-", MATLAB writes i, and Julia im.
        plain = re.sub("im|[iI]", "j", cell).replace(" ", "").replace("+-", "-").replace(mark, ".")
        try:
            if cmath.isfinite(value := complex(plain)):
                return value
        except ValueError:
            pass
        raise ValueError(f"{quote(cell)} is not a finite number")
    if {".": ",", ",": "."}[mark] in cell and is_number(cell):
        raise ValueError(f"{quote(cell)} has another decimal mark than {quote(mark)}")
    is_spelled = is_number(cell) or _AMBIGUOUS.fullmatch(cell)
    return to_float(cell.replace(mark, ".") if is_spelled else cell)

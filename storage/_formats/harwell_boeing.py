"""Harwell-Boeing and Rutherford-Boeing files. SciPy reads only the real unsymmetric kind."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from storage._formats.assemble import assemble, to_indices
from storage._formats.source import Matrix, Source, quote
from storage._formats.text import lines, records

# The third line: the type, the rows, the columns and the entries. Fortran formats follow it.
HEADER = re.compile(
    r"^[ \t]*([RCPIQ][SUHZR][AE])((?:[ \t]+\d{1,30}){3})[ \t\d]*\n\s*(?=\()",
    re.IGNORECASE | re.MULTILINE,
)
_FORMAT = re.compile(
    r"""\( (?:(?P<indent>\d{1,3})X,)? (?:(?P<scale>[-+]?\d{1,2})P,?)? (?P<count>\d{0,4})
    (?: \( (?:(?P<inner_scale>[-+]?\d{1,2})P,?)? (?:(?P<gap>\d{1,3})X,)? (?P<inner_count>\d{0,4}) )?
    (?:[IFDG]|E[SN]?) (?P<width>\d{1,3}) (?:\.(?P<decimals>\d{1,3}))? (?:E\d)?
    (?:,\d{1,3}X)? \)?\)""",
    re.VERBOSE,
)
_SYMMETRIES = {"S": "symmetric", "Z": "skew-symmetric", "H": "hermitian"}
_LINES_AT_ONCE = 2**14


class _CardLayout(NamedTuple):
    """A Fortran format such as (1P,4E20.12)."""

    scale: int
    per_line: int
    width: int
    decimals: int
    indent: int


class _Section(NamedTuple):
    numbers: np.ndarray
    line_of: Callable[[int], int]


def read(text: str, header: re.Match[str], source: Source) -> Matrix:
    type_line = text.count("\n", 0, header.start()) + 1
    field, symmetry, storage = list(header[1].upper())
    m, n, count = map(int, header[2].split())
    if storage == "E":
        raise source.error("the matrix is in element form; only assembled ones are read", type_line)
    source.allow_sparse(m, n, count, mirrored=symmetry in _SYMMETRIES)

    body = lines(text, header.end())
    format_line, formats = next(body)
    layouts = _layouts(formats, format_line, source)
    # Only Harwell-Boeing has a fifth line count, for right-hand sides, and then a fifth line.
    line_counts = text[: header.start()].rstrip().rpartition("\n")[2].split()
    has_rhs = len(line_counts) > 4 and line_counts[4].strip("0") != ""
    rhs_line, rhs_type = next(body, (None, "")) if has_rhs else (None, "")

    def section(position: int, size: int, what: str) -> _Section:
        if position >= len(layouts):
            raise source.error(f"the Fortran format of the {what} is missing", format_line)
        return _section(body, layouts[position], size, what, source)

    def values(position: int, size: int, what: str) -> np.ndarray:
        if field != "C":
            return section(position, size, what).numbers
        return section(position, 2 * size, what).numbers.view(complex)

    pointers = section(0, n + 1, "column pointers")
    indptr = to_indices(pointers.numbers, count + 1, "pointer", source, pointers.line_of)
    if indptr[0] != 0 or indptr[-1] != count or (np.diff(indptr) < 0).any():
        cause = f"the column pointers must rise from 1 to {count + 1}, for {count} entries"
        raise source.error(cause, pointers.line_of(0))
    indices = section(1, count, "row indices")
    rows = to_indices(indices.numbers, m, "row", source, indices.line_of)
    data = None if field in "PQ" else values(2, count, "values")
    if source.vector and has_rhs:
        if not re.match(r"\s*F\D*1\b", rhs_type.upper()):
            raise source.error("only a single, full right-hand side is read", rhs_line)
        return values(max(len(layouts) - 1, 2), m, "right-hand side values")[:, None]
    if not has_rhs and (extra := next(body, None)):
        raise source.error(f"{quote(extra[1])} follows the {count} entries promised", extra[0])
    columns = np.repeat(np.arange(n), np.diff(indptr))
    kind = _SYMMETRIES.get(symmetry, "general")
    return assemble(rows, columns, data, (m, n), kind, source, indices.line_of)


def _layouts(formats: str, line: int, source: Source) -> list[_CardLayout]:
    layouts = []
    for text in re.split(r"(?<=\))(?=\()", "".join(formats.upper().split())):
        match = _FORMAT.fullmatch(text)
        given = {name: int(v) for name, v in match.groupdict().items() if v} if match else {}
        per_line = given.get("count", 1) * given.get("inner_count", 1)
        if not per_line or not given.get("width"):
            raise source.error(f"the Fortran format {quote(text)} is not understood", line)
        scale, width = given.get("inner_scale", given.get("scale", 0)), given["width"]
        decimals = 0 if "I" in text else given.get("decimals", 0)
        layouts.append(
            _CardLayout(
                scale, per_line, width + given.get("gap", 0), decimals, given.get("indent", 0)
            )
        )
    return layouts


def _section(
    body: Iterator[tuple[int, str]], layout: _CardLayout, size: int, what: str, source: Source
) -> _Section:
    """The next `size` numbers, which begin on a line of their own."""
    line_numbers: list[int] = []
    pieces = [np.empty(0)]

    def line_of(k: int, offset: int = 0) -> int:
        return line_numbers[(offset + k) // layout.per_line]

    done = 0
    while done < size:
        tokens: list[str] = []
        for number, line in islice(body, min(_LINES_AT_ONCE, -((done - size) // layout.per_line))):
            expected = min(layout.per_line, size - done - len(tokens))
            fields = _fields(line, layout, expected)
            if len(fields) != expected or "" in fields:
                raise source.error(f"expected {expected} {what}, found {quote(line)}", number)
            line_numbers.append(number)
            tokens += fields
        if not tokens:
            raise source.error(f"{size} {what} promised, {done} found")
        numbers = records(tokens, ("number",), source, partial(line_of, offset=done))[:, 0]
        for k in np.flatnonzero(numbers).tolist() if layout.decimals or layout.scale else ():
            token = tokens[k]
            if layout.decimals and "." not in token:
                raise source.error(
                    f"{quote(token)} has no decimal point, so Fortran would read its last "
                    f"{layout.decimals} digits as decimals and other readers would not; add one",
                    line_of(done + k),
                )
            # The scale factor kP applies only to a value without an exponent.
            if layout.scale and token.lstrip("+-").replace(".", "").isdigit():
                numbers[k] /= 10.0**layout.scale
        pieces.append(numbers)
        done += len(tokens)
    return _Section(np.concatenate(pieces), line_of)


def _fields(line: str, layout: _CardLayout, expected: int) -> list[str]:
    """Split a line into its fields, at spaces or else by the format's width.

    Some writers keep spaces but not the width; Fortran keeps the width, and may fill it.
    """
    fields = line.split()
    if len(fields) == expected and not any(field.endswith(("E", "D")) for field in fields):
        return fields
    line, width = line.rstrip()[layout.indent :], layout.width
    if len(line) % width:  # Fields are right-aligned, so this line does not keep the width.
        return fields
    return ["".join(line[i : i + width].split()) for i in range(0, len(line), width)]

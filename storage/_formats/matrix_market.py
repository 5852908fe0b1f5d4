"""Matrix Market files.

`scipy.io.mmread` stops at the first character of a value that it does not expect, and so reads
1.5D+02 as 1.5 and 0,5 as 0. Here every value goes through NumPy's strict parser.
"""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from storage._formats.assemble import MIRRORS, assemble, to_indices
from storage._formats.source import Matrix, Source, quote
from storage._formats.text import blocks, lines, records

BANNER = re.compile(r"^[^\S\n]*%+ ?MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_SEPARATED_SIZES = re.compile(r"(?:[\s,;]|%.*+)*+\d+ *([,;]) *\d")
_VALUES = {
    **dict.fromkeys(("real", "double", "integer", "unsigned-integer"), ("value",)),
    "complex": ("real", "imaginary"),
    "pattern": (),
}
_BANNER_WORDS = (("matrix",), ("coordinate", "array"), tuple(_VALUES), ("general", *MIRRORS))


def read(text: str, source: Source) -> Matrix:
    banner = BANNER.search(text)
    if banner is None:
        raise source.error(
            "the Matrix Market header is missing; it reads like "
            "'%%MatrixMarket matrix coordinate real general'",
            line=1,
        )
    # After a trip through a spreadsheet, the size line shows the separator beyond doubt.
    if separator := _SEPARATED_SIZES.match(text, banner.end()):
        text = text.replace(separator[1], " ")
    banner_line = text.count("\n", 0, banner.start()) + 1
    layout, field, symmetry = _header(banner[1], banner_line, source)
    dense = layout == "array"

    def content() -> Iterator[tuple[int, str]]:
        stripped = ((number, _uncommented(line)) for number, line in lines(text, banner.end()))
        return ((number, line) for number, line in stripped if line)

    def line_of(entry: int, offset: int = 0) -> int:
        return next(islice(content(), offset + entry + 1, None))[0]

    size_line, sizes = next(content(), (banner_line + 1, ""))
    names = ("rows", "columns") if dense else ("rows", "columns", "entries")
    if not re.fullmatch(r"\s+".join([r"\+?\d{1,30}"] * len(names)), sizes):
        raise source.error(f"expected '{' '.join(names)}', found {quote(sizes)}", size_line)
    m, n, *entries = map(int, sizes.split())
    if dense:
        source.allow(8 * len(_VALUES[field]) * max(m, 1) * max(n, 1), f"a dense {m} × {n} matrix")
        triangle = n * (n - 1) // 2 + (0 if symmetry == "skew-symmetric" else n)
        promised = m * n if symmetry == "general" else triangle
    else:
        promised = entries[0]
        source.allow_sparse(m, n, promised * (1 if symmetry == "general" else 2))

    fields = _VALUES[field] if dense else ("row", "column", *_VALUES[field])
    tables, found = [], 0
    for first, piece in blocks(text, banner.end()):
        texts = list(filter(None, map(_uncommented, piece[max(size_line + 1 - first, 0) :])))
        tables.append(records(texts, fields, source, partial(line_of, offset=found)))
        found += len(texts)
    if found != promised and not (dense and found == m * n):  # It may store both triangles.
        raise source.error(f"{promised} entries promised, {found} found", size_line)

    table = np.concatenate(tables)
    values = table[:, -2] + 1j * table[:, -1] if field == "complex" else table[:, -1]
    if not dense:
        rows = to_indices(table[:, 0], m, "row", source, line_of)
        columns = to_indices(table[:, 1], n, "column", source, line_of)
        stored = None if field == "pattern" else values
        return assemble(rows, columns, stored, (m, n), symmetry, source, line_of)
    if symmetry == "general":
        return values.reshape((m, n), order="F")
    if found == m * n:
        columns, rows = np.divmod(np.arange(found), max(m, 1))
    elif m == n:
        columns, rows = np.triu_indices(n, k=int(symmetry == "skew-symmetric"))
    else:
        raise source.error(f"the header says {symmetry}, but {m} × {n} is not square", size_line)
    return assemble(rows, columns, values, (m, n), symmetry, source, line_of).toarray()


def _header(rest: str, line: int, source: Source) -> list[str]:
    words = re.findall(r"[^\s,;]+", rest.lower())
    if len(words) != len(_BANNER_WORDS):
        raise source.error(
            "the header needs four words, such as 'matrix coordinate real general', "
            f"found {quote(rest.strip())}",
            line,
        )
    for word, known in zip(words, _BANNER_WORDS, strict=True):
        if word not in known:
            raise source.error(f"the header has {quote(word)} for one of: {', '.join(known)}", line)
    if words[1:3] == ["array", "pattern"]:
        raise source.error("the header says array, which a pattern cannot be", line)
    return words[1:]


def _uncommented(line: str) -> str:
    # A comment after the values needs a space before it, so that 5% is not read as 5.
    if "%" in line:
        line = re.split(r"(?:^|\s)%", line, maxsplit=1)[0]
    return line.strip()

"""Matrix Market files: clean ones through SciPy, and the others through NumPy's strict parser."""

import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import IO

import numpy as np

from storage._formats import clean
from storage._formats.assemble import MIRRORS, assemble, to_indices
from storage._formats.plain_lines import plain_lines
from storage._formats.source import Matrix, Source, quote
from storage._formats.text import blocks, lines, records

BANNER = re.compile(r"^[^\S\n]*%+ ?MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_SEPARATED_SIZES = re.compile(r"(?:[\s,;]|%.*+)*+\d+ *([,;]) *\d")
_VALUES = {
    **dict.fromkeys(("real", "double", "float", "integer", "unsigned-integer"), ("value",)),
    "complex": ("real", "imaginary"),
    "pattern": (),
}
_BANNER_WORDS = (("matrix",), ("coordinate", "array"), tuple(_VALUES), ("general", *MIRRORS))
_CLEAN_HEAD = re.compile(
    rb"%%MatrixMarket matrix (?:coordinate (real|integer|pattern) (general|symmetric)\r?\n"
    rb"(?:%[^\r\n]*\r?\n)* *(\d{1,18}) +(\d{1,18}) +(\d{1,18})"
    rb"|array real general\r?\n(?:%[^\r\n]*\r?\n)* *(\d{1,18}) +(\d{1,18})) *\r?\n"
)


def read_clean(head: bytes, stream: IO[bytes], source: Source) -> Matrix | None:
    """Read the file with SciPy's fast parser, or return None if that might misread it."""
    if not (match := _CLEAN_HEAD.match(head)):
        return None
    field, mirrored = match[1] or b"real", match[2] == b"symmetric"
    m, n, *listed = (int(size) for size in match.groups()[2:] if size)
    count, indices = (listed[0], 2) if listed else (m * n, 0)
    if not m * n * count or (mirrored and m != n):
        return None
    if listed:
        source.allow_sparse(m, n, count, mirrored=mirrored)
    source.allow((32 if listed else 8) * count, f"reading {count} entries")
    stream.seek(-1, io.SEEK_END)
    if stream.read() != b"\n":  # SciPy can crash on a last line without its end.
        return None
    stream.seek(match.end())
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Until then, the
    # arrays of each piece come as fresh pages, which doubles the time of the check.
    np.empty(2**22, np.uint8)
    for piece in clean.pieces(stream):
        if (found := plain_lines(piece, indices, field)) is None:
            return None
        count -= found
    stream.seek(0)
    # SciPy reads a file quicker by its name, but then infers the compression from the suffix.
    name = str(getattr(stream, "name", ".gz"))
    entries = (
        None if count else clean.matrix_market(stream if name.endswith((".gz", ".bz2")) else name)
    )
    if entries is None or not np.isfinite(entries.data if listed else entries).all():
        return None
    if not listed:
        return entries
    entries.data = entries.data.astype(float, copy=False)
    A = entries.tocsr()
    # Repeats mean something else in a pattern, or where both triangles are stored.
    return None if A.nnz < entries.nnz and (mirrored or field == b"pattern") else A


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
        source.allow_sparse(m, n, promised, mirrored=symmetry != "general")

    fields = _VALUES[field] if dense else ("row", "column", *_VALUES[field])
    tables, found = [], 0
    for first, piece in blocks(text, banner.end()):
        texts = list(filter(None, map(_uncommented, piece[max(size_line + 1 - first, 0) :])))
        tables.append(records(texts, fields, source, partial(line_of, offset=found)))
        found += len(texts)
    if found != promised and not (dense and found == m * n):  # Both triangles may be stored.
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

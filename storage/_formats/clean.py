"""Text that holds nothing but plain numbers, for SciPy's compiled Matrix Market parser.

That parser is quick and rounds correctly, but it stops at the first character of a value that it
does not expect, and so reads 1.5D+02 as 1.5 and 0,5 as 0. It gets only what was checked here. For
anything else these functions return None, and the readers that can explain a fault take over.
"""

import io
import re
from array import array
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.io

from storage._formats.source import Source

LEAST_BYTES = 2**16
"""A smaller file gains nothing."""
_PIECE_BYTES = 2**20
_SPACE, _LINE_END, _FOREIGN = 0, 4, 5
_RANKS = {" ": _SPACE, "\t": _SPACE, "-": 1, ".": 2, "e": 3, "E": 3, "\n": _LINE_END}
"""Between its digits, a line has these marks in rising order, but for an exponent's sign."""
_TO_RANKS = bytes((_RANKS | {"+": 1}).get(chr(code), _FOREIGN) for code in range(256))


def pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """Whole lines, each ended by a line feed alone."""
    while piece := stream.read(_PIECE_BYTES) + stream.readline():
        if b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n")
        yield piece if piece[-1:] == b"\n" and piece[-2:-1] > b" " else piece.rstrip() + b"\n"


def plain_lines(piece: bytes, per_line: int, *, whole: bool = False) -> int | None:
    """The number of lines, if they average `per_line` numbers, all digits but for the last."""
    ranks = np.frombuffer(b"\4" + piece.translate(_TO_RANKS, b"0123456789"), np.uint8)
    before, after = ranks[:-1], ranks[1:]
    is_sign = (before == 3) & (after == 1)
    rises = (after > before) | (before == _LINE_END) | (before == _SPACE) | is_sign
    if (
        ranks.max() == _FOREIGN
        or not rises.all()
        or (is_sign[:-1] & (after[1:] != _LINE_END)).any()
    ):
        return None
    if whole and ((after == 2) | (after == 3)).any():
        return None
    text = np.frombuffer(piece, np.uint8)
    is_blank, is_digit = text <= ord(" "), text - np.uint8(ord("0")) < 10
    may_end = is_digit | (text == ord("."))
    is_sign = ~(is_blank | may_end) & (text < ord("."))
    if (may_end[:-1] & is_sign[1:]).any() or (is_blank[1:] & ~(is_blank | may_end)[:-1]).any():
        return None
    lines = int(np.count_nonzero(after == _LINE_END))
    return lines if np.count_nonzero(is_blank[1:] > is_blank[:-1]) == per_line * lines else None


def parsed(file: Any) -> Any:
    try:
        return scipy.io.mmread(file, spmatrix=False)
    except (ValueError, OverflowError, OSError, RuntimeError):
        return None


def table(
    stream: IO[bytes], separator: str, mark: str, labels: int, width: int, source: Source
) -> np.ndarray | None:
    """The rest of the stream, each line of which has `labels` cells before its values."""
    between, values = separator.encode(), array("d")
    others = bytes(set(range(256)) - {ord(separator), ord("\n")})
    to_column = bytes.maketrans(between + mark.encode(), b"\n.")
    label = re.compile(rb"\n(?:[^\n%s]*+%s){%d}" % (re.escape(between), re.escape(between), labels))
    for piece in pieces(stream):
        if separator == " " and (b"  " in piece or b"\n " in piece or piece[:1] == b" "):
            piece = b"".join(b" ".join(line.split()) + b"\n" for line in piece.splitlines())
        frame, row = piece.translate(None, others), between * (labels + width - 1) + b"\n"
        if frame != row * (lines := len(frame) // len(row)) or (mark != "." and b"." in piece):
            return None
        if labels:
            if re.search(rb'\n\W*?(?:[#%/]|"?(?i:total|sum))', piece := b"\n" + piece):
                return None
            piece = label.sub(b"\n", piece)[1:]
        column, count = piece.translate(to_column), lines * width
        source.allow(8 * (len(values) + count), "the matrix")
        header = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % count
        if plain_lines(column, 1) != count or (part := parsed(io.BytesIO(header + column))) is None:
            return None
        if not np.isfinite(part).all():
            return None
        values.frombytes(part.tobytes())
    return np.frombuffer(values).reshape(-1, width)

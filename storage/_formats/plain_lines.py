"""A fast check, on all lines at once, that a text holds nothing but plain numbers.

Each class of characters is a bit string, and so are the cursors, one for each line. Adding a
cursor to a run of ones carries it to the end of that run. A cursor that meets anything unexpected
is lost, and is then missed at the end of its line.
"""

from functools import reduce
from operator import or_

import numpy as np

_ONE, _LAST = np.uint64(1), np.uint64(63)


def plain_lines(piece: bytes, indices: int, value: bytes) -> int | None:
    """Count the lines, or return None unless each has `indices` indices and then a value.

    `value` is the Matrix Market field: b"real", b"integer", or b"pattern" for no value.
    """
    text = np.frombuffer(piece + bytes(64 - len(piece) % 64), np.uint8)
    flags = np.empty(len(text), bool)

    def where(test: np.ufunc, code: int) -> np.ndarray:
        return np.packbits(test(text, code, out=flags), bitorder="little").view("<u8")

    def any_of(characters: bytes) -> np.ndarray:
        found = [where(np.equal, code) for code in characters if code in piece]
        return reduce(or_, found) if found else np.zeros_like(digits)

    digits = where(np.greater_equal, ord("0")) & where(np.less_equal, ord("9"))
    blanks, ends = any_of(b" \t"), any_of(b"\n")
    at = _step(ends)
    at[0] |= _ONE
    at = _skip(at, blanks)
    for _ in range(indices - (value == b"pattern")):
        at = _skip(_skip(at & digits, digits) & blanks, blanks)
    if value != b"pattern":
        signs = any_of(b"-+")
        at = _step_over(at, signs)
    whole = _skip(at & digits, digits)
    if value == b"real":
        points, exponents = any_of(b"."), any_of(b"eE")
        at = _skip(_step_over(whole, points) | (_step(at & points) & digits), digits)
        powers = _step_over(_step(at & exponents), signs)
        whole = (at & ~exponents) | _skip(powers & digits, digits)
    is_plain = piece.endswith(b"\n") and np.array_equal(_skip(whole, blanks), ends)
    return int(np.bitwise_count(ends).sum()) if is_plain else None


def _step(cursors: np.ndarray) -> np.ndarray:
    moved = cursors << _ONE
    moved[1:] |= cursors[:-1] >> _LAST
    return moved


def _step_over(cursors: np.ndarray, optional: np.ndarray) -> np.ndarray:
    return _step(cursors & optional) | (cursors & ~optional)


def _skip(cursors: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Move each cursor past its run of ones. It is lost in a run that fills a whole 64-bit word."""
    total = cursors + runs
    total[1:] += (total[:-1] < runs[:-1]).astype(np.uint64)
    total &= ~runs
    return total

"""Bytes to lines, and lines to numbers, for every text format."""

import codecs
import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from storage._formats.source import FormatError, Source, quote

_MARKS = (  # UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 2**20
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_FORTRAN = re.compile(r"([-+]?\d?\.\d{4,})([-+]\d{3})")
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def decode(data: bytes, name: str, *, legacy: str = "cp1252") -> str:
    """The text of a file, with "\\n" line ends and without invisible marks.

    What is not Unicode is read as `legacy`, with U+FFFD for what that lacks.
    """
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:1024]
    if encoding == "utf-8" and 3 * head.count(0) > len(head):  # UTF-16 that lacks its mark
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # All code pages agree on digits, and a stray character in a number is refused later.
        text = data.decode(legacy if encoding == "utf-8" else encoding, errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.isascii():
        text = re.sub("[\ufeff\u200b\u200e\u200f]", "", text)
        text = re.sub("[\x85\u2028\u2029]", "\n", text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FormatError(f"{name}, line {line}: binary data of no known format, or damaged text")
    return text


def blocks(text: str, start: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The first line number and the lines of each piece of `text[start:]`, to bound memory."""
    number = text.count("\n", 0, start) + 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK)
        end = len(text) if end < 0 else end
        piece = text[start:end].split("\n")
        yield number, piece
        number, start = number + len(piece), end + 1


def lines(text: str, start: int = 0) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers."""
    for first, piece in blocks(text, start):
        yield from ((number, line) for number, line in enumerate(piece, first) if line.strip())


def to_float(token: str) -> float:
    """A finite number in C's or Fortran's notation. The `ValueError` says what else it is."""
    if _THOUSANDS_OR_DECIMAL.fullmatch(token):
        raise ValueError(
            f"the comma in {quote(token)} may mark decimals or thousands; "
            "write a decimal point and no thousands separator"
        )
    plain = token.replace(",", ".").lower().replace("d", "e")
    if fortran := _FORTRAN.fullmatch(plain):
        plain = "e".join(fortran.groups())
    try:
        if "_" in plain:  # Python alone reads 1_0 as 10.
            raise ValueError
        value = float(plain)
    except ValueError:
        raise ValueError(f"{quote(token)} is not a number") from None
    if not math.isfinite(value):
        raise ValueError(f"{quote(token)} is not a finite number")
    return value


def records(
    texts: list[str],
    fields: tuple[str, ...],
    source: Source,
    line_of: Callable[[int], int],
    separator: str | None = None,
) -> np.ndarray:
    """One row of numbers per text, one column per field; `line_of(i)` is where text i stands."""
    if not texts:
        return np.empty((0, len(fields)))
    try:
        table = np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)
        if table.shape == (len(texts), len(fields)) and np.isfinite(table).all():
            return table
    except ValueError:
        pass
    # NumPy's parser is quick and strict. What it refuses is read again, to accept or to explain.
    table = np.empty((len(texts), len(fields)))
    for i, text in enumerate(texts):
        tokens = text.split(separator)
        if len(tokens) != len(fields):
            expected = (separator or " ").join(fields)
            raise source.error(f"expected '{expected}', found {quote(text)}", line_of(i))
        try:
            table[i] = [to_float(token) for token in tokens]
        except ValueError as error:
            raise source.error(str(error), line_of(i)) from None
    return table

"""Text that holds nothing but plain numbers, for the compiled parsers of SciPy and pandas.

SciPy's parser stops at the first character of a value that it does not expect, and so reads 1.5D+02
as 1.5 and 0,5 as 0. It gets only what `plain_lines` has passed. For anything else these functions
return None, and the readers that can explain a fault take over.
"""

import inspect
import io
import re
from array import array
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.io

from storage._formats.cells import TOTAL
from storage._formats.source import Source, warnings_handled

LEAST_BYTES = 2**18
"""The smallest file for the compiled parsers. Below it, importing pandas does not pay off."""
_PIECE_BYTES = 2**19
_COLUMN_BYTES, _MOST_TABLE_BYTES = 2**14, 2**25
"""The bytes that each column adds to a piece of a table, and the size of the largest piece.

Wide tables get longer pieces because each column of a piece costs pandas a call.
"""
_NO_LABEL = re.compile(r"^\s*([#%/`]|[-=_]{3}|sep=)|" + TOTAL.pattern, re.IGNORECASE)


def pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield the stream in pieces of whole lines, with CRLF line ends changed to line feeds."""
    while piece := stream.read(_PIECE_BYTES) + stream.readline():
        if b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n")
        yield piece.rstrip(b"\n") + b"\n" if piece.endswith(b"\n\n") else piece


def matrix_market(file: Any) -> Any:
    try:
        return scipy.io.mmread(file, spmatrix=False)
    except (ValueError, OverflowError, OSError, RuntimeError):
        return None


def table(
    stream: IO[bytes], separator: str, mark: str, kept: list[int], width: int, source: Source
) -> np.ndarray | None:
    """The columns `kept` of the rest of the stream, each line of which has `width` cells."""
    import pandas as pd

    options: dict[str, Any] = {
        "sep": r"\s+" if separator == " " else separator,
        "decimal": mark,
        "header": None,
        "na_filter": False,
        "encoding_errors": "replace",
        "low_memory": False,
    }
    if "float_precision" in inspect.signature(pd.read_csv).parameters:
        options["float_precision"] = "round_trip"  # Older versions are off by a bit without it.
    values = array("d")
    size = min(4 * _PIECE_BYTES + _COLUMN_BYTES * width, _MOST_TABLE_BYTES)
    # Each piece is parsed alone. In its own chunks, pandas 2 cuts a long first line in silence.
    while piece := stream.read(size) + stream.readline():
        if b"\0" in piece:  # pandas would end a cell there.
            return None
        try:
            with warnings_handled("ignore"):
                frame = pd.read_csv(io.BytesIO(piece), **options)
        except (ValueError, OverflowError):
            return None
        if (part := _numbers(frame, kept, width)) is None:
            return None
        source.allow(8 * (len(values) + part.size), "the matrix")
        values.frombytes(part.tobytes())
    return np.frombuffer(values).reshape(-1, len(kept))


def _numbers(frame: Any, kept: list[int], width: int) -> np.ndarray | None:
    is_numeric = [kind.kind in "if" for kind in frame.dtypes]
    if len(is_numeric) != width or not all(is_numeric[j] for j in kept):
        return None
    if not is_numeric[0] and any(map(_NO_LABEL.search, map(str, frame[0].tolist()))):
        return None
    last = frame[width - 1]  # The last column is empty in a line that lacks a cell.
    if last.isna().any() or not (is_numeric[-1] or (last != "").all()):
        return None
    part = (frame if kept == list(range(width)) else frame.iloc[:, kept]).to_numpy(float)
    return part if np.isfinite(part).all() else None

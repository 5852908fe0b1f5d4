"""Text that holds nothing but plain numbers, for the compiled parsers of SciPy and pandas.

SciPy's stops at the first character of a value that it does not expect, and so reads 1.5D+02 as 1.5
and 0,5 as 0. It gets only what `plain_lines` has passed. For anything else these functions return
None, and the readers that can explain a fault take over.
"""

import inspect
import re
import warnings
from array import array
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.io

from storage._formats.source import Source, TooLarge

LEAST_BYTES = 2**18
"""A smaller file gains less than importing pandas costs."""
_PIECE_BYTES, _PIECE_CELLS = 2**19, 2**18
_NO_LABEL = re.compile(r"\s*([#%/`]|[-=_]{3}|total|sum|sep=)", re.IGNORECASE)


def pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """Whole lines, each ended by a line feed alone."""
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
    stream: IO[bytes], separator: str, mark: str, labels: int, width: int, source: Source
) -> np.ndarray | None:
    """The rest of the stream, each line of which has `labels` cells before its values."""
    import pandas as pd

    start = stream.tell()
    if any(b"\0" in piece for piece in pieces(stream)):  # pandas would end a cell there.
        return None
    stream.seek(start)
    options: dict[str, Any] = {
        "sep": r"\s+" if separator == " " else separator,
        "decimal": mark,
        "header": None,
        "na_filter": False,
        "encoding_errors": "replace",
        "dtype": dict.fromkeys(range(labels), object),
        "chunksize": max(_PIECE_CELLS // (width + 8 * labels), 1),
        "low_memory": False,
    }
    if "float_precision" in inspect.signature(pd.read_csv).parameters:
        options["float_precision"] = "round_trip"  # Older versions are off by a bit without it.
    values = array("d")
    try:
        with warnings.catch_warnings(action="ignore"), pd.read_csv(stream, **options) as frames:
            for frame in frames:
                cells = frame.iloc[:, labels:]
                if cells.shape[1] != width or any(kind.kind not in "if" for kind in cells.dtypes):
                    return None
                if labels and any(map(_NO_LABEL.match, frame[0].tolist())):
                    return None
                source.allow(8 * (len(values) + cells.size), "the matrix")
                if not np.isfinite(part := cells.to_numpy(float)).all():
                    return None
                values.frombytes(part.tobytes())
    except TooLarge:
        raise
    except (ValueError, OverflowError):
        return None
    return np.frombuffer(values).reshape(-1, width)

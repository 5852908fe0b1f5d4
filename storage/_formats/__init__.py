"""Matrix and vector files."""

from storage._formats.chunked import is_zarr, open_chunked
from storage._formats.lengths import Reading, matched
from storage._formats.options import ReadOptions
from storage._formats.reader import read, read_matrix, read_vector, summary
from storage._formats.source import DEFAULT_LIMIT, FormatError, Matrix, ReadWarning, Source
from storage._formats.text import decode
from storage._formats.writer import write_vector

__all__ = [
    "DEFAULT_LIMIT",
    "FormatError",
    "Matrix",
    "ReadOptions",
    "ReadWarning",
    "Reading",
    "Source",
    "decode",
    "is_zarr",
    "matched",
    "open_chunked",
    "read",
    "read_matrix",
    "read_vector",
    "summary",
    "write_vector",
]

"""Matrix and vector files."""

from storage._formats.chunked import is_zarr, open_chunked
from storage._formats.options import ReadOptions
from storage._formats.reader import read, read_matrix, read_vector
from storage._formats.source import DEFAULT_LIMIT, Ambiguous, FormatError, Matrix, Source
from storage._formats.text import decode
from storage._formats.writer import write_vector

__all__ = [
    "DEFAULT_LIMIT",
    "Ambiguous",
    "FormatError",
    "Matrix",
    "ReadOptions",
    "Source",
    "decode",
    "is_zarr",
    "open_chunked",
    "read",
    "read_matrix",
    "read_vector",
    "write_vector",
]

"""Recognise a file by its content, read it, and check what came out."""

import os
import re
from pathlib import Path
from typing import IO

import numpy as np
from scipy import sparse

from storage._formats import harwell_boeing, libsvm, matlab, matrix_market, numpy_files, table
from storage._formats.chunked import is_zarr, read_zarr
from storage._formats.source import Matrix, Source
from storage._formats.text import decode
from storage._formats.unpack import head_of, unpacked

_HEAD = 2**16


def read_matrix(path: str | os.PathLike[str], *, limit: int | None = None) -> Matrix:
    """Read the matrix in a file, whose format is recognised by its content.

    Reads Matrix Market, LIBSVM, MATLAB, Harwell-Boeing, Rutherford-Boeing, `.npy`, `.npz` and
    delimited text, also from `.gz`, `.bz2`, `.xz` and SuiteSparse `.tar.gz` files.

    Args:
        path: The file.
        limit: The most bytes that the file, its decompressed content or the matrix may take.
            The default is `$SKETCHSOLVE_READ_LIMIT`, or 4 GiB.

    Returns:
        A C-ordered array from a dense format, a CSR array from a sparse one. The values are
        finite, and float64 or complex128.

    Raises:
        ValueError: The file is damaged, ambiguous or over the limit. The message names the file,
            the line and the cause.
        OSError: The file cannot be opened.
    """
    return _read(Source.named(os.fspath(path), limit))


def read_vector(path: str | os.PathLike[str], *, limit: int | None = None) -> np.ndarray:
    """Read one row or column, or the right-hand side of a file that holds a whole system."""
    source = Source.named(os.fspath(path), limit, vector=True)
    matrix = _read(source)
    if 1 not in matrix.shape:
        rows, columns = matrix.shape
        raise source.error(f"expected one row or one column, found {rows} × {columns}")
    return (matrix if isinstance(matrix, np.ndarray) else matrix.toarray()).ravel()


def _read(source: Source) -> Matrix:
    path = Path(source.name).expanduser()
    if is_zarr(path):
        return _checked(read_zarr(path, source), source)
    with unpacked(path, source) as (stream, source):
        return _checked(_parse(stream, source), source)


def _parse(stream: IO[bytes], source: Source) -> Matrix:
    # The suffix only decides which format's error a file gets that is of no format.
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", source.name.lower())).suffix
    start = head_of(stream)
    if start.startswith(numpy_files.NPY_MAGIC):
        return numpy_files.read_npy(stream, source)
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        return numpy_files.read_npz(stream, source)
    data = stream.read()
    if matlab.is_matlab(data):
        return matlab.read(data, source)
    if matlab.is_version_4(data):
        return matlab.read_version_4(data, source)
    if re.match(b"\x80[\2-\5]", data):
        raise source.error("a pickle can run code and is never loaded; save it with numpy.save")

    text = decode(data, source.name).replace("\N{MINUS SIGN}", "-")
    head = text[:_HEAD]
    if matrix_market.BANNER.search(head):
        return matrix_market.read(text, source)
    if header := harwell_boeing.HEADER.search(head):
        return harwell_boeing.read(text, header, source)
    if libsvm.ROW.search(head) or suffix in (".libsvm", ".svm"):
        return libsvm.read(text, source)
    if suffix == ".mtx":
        return matrix_market.read(text, source)
    if re.fullmatch(r"\.(hb|rb|[rcpi][suhzr]a)", suffix):
        raise source.error("expected a Harwell-Boeing header: a type such as RUA, and sizes", 3)
    return table.read(text, source)


def _checked(matrix: Matrix, source: Source) -> Matrix:
    """The same values in the one form that callers get, whatever the format."""
    if 0 in matrix.shape:
        raise source.error(f"the matrix is empty ({matrix.shape[0]} × {matrix.shape[1]})")
    dtype = np.dtype(complex if matrix.dtype.kind == "c" else float)
    if isinstance(matrix, np.ndarray):
        source.allow(matrix.size * dtype.itemsize, "the matrix in double precision")
        with np.errstate(over="ignore", invalid="ignore"):
            values = matrix = np.require(matrix, dtype, ["C", "W", "A"])
    else:
        matrix = sparse.csr_array(matrix, dtype=dtype)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if max(matrix.nnz, *matrix.shape) < 2**31:
            matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix, np.int32)
        values = matrix.data
    if not np.isfinite(values).all():
        entries = sparse.coo_array(matrix)
        k = np.isfinite(entries.data).argmin()
        where = f"row {entries.row[k] + 1}, column {entries.col[k] + 1}"
        raise source.error(f"the value in {where} is {entries.data[k]}, not a finite number")
    return matrix

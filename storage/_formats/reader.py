"""Recognise a file by its content, read it, and check what came out."""

import io
import logging
import os
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from storage._formats import (
    choice,
    clean,
    harwell_boeing,
    hdf5,
    libsvm,
    matlab,
    matrix_market,
    numpy_files,
    octave,
    parquet,
    table,
    workbook,
)
from storage._formats.chunked import is_zarr, read_zarr
from storage._formats.options import OF_TABLES, ReadOptions, check_options
from storage._formats.signatures import refusal
from storage._formats.source import Matrix, ReadWarning, Source, TooLarge
from storage._formats.text import decode
from storage._formats.unpack import ZIP_MAGIC, unpacked, zip_kind

_HEAD = 2**16
_HEAD_LINES = 12
_LOG = logging.getLogger("storage")
_TAKEN = {
    "mtx": ("Matrix Market",),
    "hb": ("Harwell-Boeing",),
    "octave": ("a file of variables", "variable", *choice.OPTIONS),
    "libsvm": ("LIBSVM", "base"),
    "table": ("a table", *OF_TABLES, *choice.OPTIONS),
}


def read_matrix(
    path: str | os.PathLike[str], *, limit: int | None = None, **options: Any
) -> Matrix:
    """Read the matrix in a file, whose format is recognised by its content.

    Reads Matrix Market, LIBSVM, MATLAB, Octave, HDF5, Harwell-Boeing, Rutherford-Boeing, NumPy,
    Zarr, Excel, Parquet and delimited text, also compressed or alone in an archive.

    What is left out of a table, such as its header, goes to the logger "storage" as one line.
    If the file also has another plausible reading, a `ReadWarning` names that and its option.

    Args:
        path: The file.
        limit: The most bytes that reading may take. The default is `$SKETCHSOLVE_READ_LIMIT`,
            or 4 GiB.

    Keyword Args:
        header: Whether a table has a row that names the columns.
        index: Whether a table has a column that labels the rows, or how many leading ones do.
        skip: The number of lines to leave out at a table's top.
        footer: The number of rows to leave out at a table's end.
        comments: Whether a line that begins with #, % or // is a comment even if it has the
            shape of a labelled row.
        separator: "comma", "semicolon", "tab", "bar" or "space", or the character itself.
        decimal: "point" or "comma", or the character itself.
        columns: The columns to take, in their order. Each is a name, or a number that counts the
            file's own columns from 1, or from -1 for the last.
        drop: The columns to leave out, in the same form.
        target: The column that is the right-hand side. `read_vector` gives it.
        triplets: Whether each row lists an entry as row, column, value. A fourth column has
            imaginary parts.
        base: 0 or 1, the first index of triplets and of LIBSVM. Without it, they count from 0
            only if a 0 occurs.
        shape: The rows and columns of triplets and LIBSVM, whose last ones may be empty. Any other
            matrix is checked against it.
        variable: The array of a container ("group/name" in HDF5), the sheet of a workbook, or the
            member of a zip.

    Returns:
        A C-ordered array from a dense format, a CSR array from a sparse one. The values are
        finite, and float64 or complex128.

    Raises:
        ValueError: The file is damaged, ambiguous or over the limit. The message names the file,
            the line and the cause, and the option that settles a doubt.
        OSError: The file cannot be opened.
    """
    return _reported(replace(Source.named(os.fspath(path), limit), options=ReadOptions(**options)))


def read_vector(
    path: str | os.PathLike[str], *, limit: int | None = None, **options: Any
) -> np.ndarray:
    """Read a vector from a file: one row or column, or the right-hand side of a whole system.

    Args:
        path: The file, in any format that `read_matrix` reads.
        limit: The most bytes that reading may take. The default is `$SKETCHSOLVE_READ_LIMIT`,
            or 4 GiB.
        **options: The options of `read_matrix`. `target` chooses a column of a table.

    Returns:
        A 1-D array of finite values, float64 or complex128.

    Raises:
        ValueError: The file is damaged, ambiguous or over the limit, or holds no vector.
        OSError: The file cannot be opened.
    """
    source = Source.named(os.fspath(path), limit, vector=True)
    return _reported(replace(source, options=ReadOptions(**options)))


def _reported(source: Source) -> Any:
    found = read(source)
    _LOG.info("%s", summary(found, source))
    for doubt in source.doubts:
        warnings.warn(doubt.message, ReadWarning, stacklevel=3)
    return found


def summary(found: Any, source: Source) -> str:
    """One line on what has been read from the source, and on what was left out."""
    size = f"{len(found):,} values" if source.vector else "{:,} × {:,}".format(*found.shape)
    return f"Read {Path(source.name).name}: {', '.join([size, *source.notes])}."


def read(source: Source) -> Any:
    """Read the file of `source` as a matrix or, if `source.vector` is set, as a vector."""
    check_options(source.options, source.prefix)
    path = Path(source.name).expanduser()
    try:
        if is_zarr(path):
            matrix = _checked(_chosen(partial(read_zarr, path), source), source)
        else:
            with unpacked(path, source) as (stream, source):
                matrix = _checked(_parse(stream, source), source)
    except MemoryError:
        raise TooLarge(f"{source.name}: reading it takes more memory than is free") from None
    if not source.vector:
        return matrix
    if 1 not in matrix.shape:
        rows, columns = matrix.shape
        raise source.error(
            f"expected one row or one column, found {rows} × {columns}; "
            f"for the last column of a table, pass {source.option('target', -1)}"
        )
    return (matrix if isinstance(matrix, np.ndarray) else matrix.toarray()).ravel()


def _chosen(read_array: Callable[[Source], Matrix], source: Source) -> Matrix:
    """An array from a format without column names, less the columns that the options leave out."""
    if source.options.given().keys().isdisjoint(choice.OPTIONS):
        return read_array(source)
    options = replace(source.options, columns=None, drop=None, target=None)
    array = read_array(replace(source, options=options, vector=False))
    return choice.select(sparse.csr_array(array) if sparse.issparse(array) else array, source)


def _parse(stream: IO[bytes], source: Source) -> Matrix:
    head, size = stream.read(_HEAD), stream.seek(0, io.SEEK_END)
    stream.seek(0)
    if head.startswith(numpy_files.NPY_MAGIC):
        source.takes("a .npy file", *choice.OPTIONS)
        return _chosen(partial(numpy_files.read_npy, stream), source)
    zipped = zip_kind(stream, source) if head.startswith(ZIP_MAGIC) else None
    if zipped == "archive":
        raise source.error("an archive within an archive is not read; unpack the outer one")
    if zipped == "workbook" or head.startswith(workbook.OLD_EXCEL):
        source.takes("a workbook", "variable", *set(OF_TABLES) - {"separator"}, *choice.OPTIONS)
        return workbook.read(stream, source)
    if head.startswith(parquet.MAGIC) and b"\0" in head:
        source.takes("Parquet", "index", "triplets", "base", *choice.OPTIONS)
        return parquet.read(stream, source)
    is_hdf5 = hdf5.is_hdf5(stream, size) or matlab.is_version_7_3(head)
    if not (zipped or is_hdf5 or matlab.is_matlab(head)):
        if cause := refusal(head):
            raise source.error(cause)
        if not matlab.is_version_4(head):
            return _parse_text(stream, size, source)
    source.takes("a file of variables", "variable", *choice.OPTIONS)
    return _chosen(partial(_parse_variables, stream, head, bool(zipped), is_hdf5), source)


def _parse_variables(
    stream: IO[bytes], head: bytes, is_zip: bool, is_hdf5: bool, source: Source
) -> Matrix:
    if is_zip:
        return numpy_files.read_npz(stream, source)
    if is_hdf5:
        return hdf5.read(stream, source, is_matlab=matlab.is_matlab(head))
    return (matlab.read if matlab.is_matlab(head) else matlab.read_version_4)(stream.read(), source)


def _parse_text(stream: IO[bytes], size: int, source: Source) -> Matrix:
    if size >= clean.LEAST_BYTES:
        if (matrix := _parse_clean(stream, source)) is not None:
            return matrix
        source.forget()
    stream.seek(0)
    text = decode(stream.read(), source.name).replace("\N{MINUS SIGN}", "-")
    match _text_format(text[:_HEAD], source):
        case "mtx":
            return matrix_market.read(text, source)
        case "hb":
            if header := harwell_boeing.HEADER.search(text[:_HEAD]):
                return harwell_boeing.read(text, header, source)
            raise source.error("expected a Harwell-Boeing header: a type such as RUA, and sizes", 3)
        case "libsvm":
            return libsvm.read(text, source)
        case "octave":
            return _chosen(partial(octave.read, text), source)
    return table.read(text, source)


def _parse_clean(stream: IO[bytes], source: Source) -> Matrix | None:
    data = stream.read(_HEAD) + b"".join(stream.readline() for _ in range(_HEAD_LINES))
    stream.seek(0)
    if b"\0" in data:
        return None
    head = decode(data, source.name)
    if head.count("\n") != data.count(b"\n"):
        return None
    match _text_format(head[:_HEAD], source):
        case "mtx":
            return matrix_market.read_clean(data, stream, source)
        case "table":
            return table.read_clean(head, stream, source)
    return None


def _text_format(head: str, source: Source) -> str:
    # The suffix counts only if the content fits no format, and then decides whose error is raised.
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", source.name.lower())).suffix
    if matrix_market.BANNER.search(head):
        kind = "mtx"
    elif harwell_boeing.HEADER.search(head):
        kind = "hb"
    elif octave.VARIABLE.search(head):
        kind = "octave"
    elif (":" in head and libsvm.ROW.search(head)) or suffix in (".libsvm", ".svm"):
        kind = "libsvm"
    elif suffix == ".mtx" and not source.options.triplets:
        kind = "mtx"
    else:
        kind = "hb" if re.fullmatch(r"\.(hb|rb|[rcpi][suhzr]a)", suffix) else "table"
    source.takes(*_TAKEN[kind])
    return kind


def _checked(matrix: Matrix, source: Source) -> Matrix:
    """Check the shape and the values, and convert the matrix to the form `read_matrix` returns."""
    if 0 in matrix.shape:
        raise source.error(f"the matrix is empty ({matrix.shape[0]} × {matrix.shape[1]})")
    if (shape := source.options.shape) and tuple(shape) != matrix.shape:
        raise source.error(f"its shape is {matrix.shape}, and not {source.option('shape', shape)}")
    dtype = np.dtype(complex if matrix.dtype.kind == "c" else float)
    if isinstance(matrix, np.ndarray):
        source.allow(matrix.size * dtype.itemsize, "the matrix in double precision")
        with np.errstate(over="ignore", invalid="ignore"):
            values = matrix = np.require(matrix, dtype, ["C", "W", "A"])
    else:
        if not isinstance(matrix, sparse.csr_array) or matrix.dtype != dtype:
            matrix = sparse.csr_array(matrix, dtype=dtype)
        matrix.sum_duplicates()
        if not matrix.data.all():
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

"""NumPy's `.npy` and `.npz` files, and SciPy's sparse `.npz`. Nothing is unpickled."""

import io
import math
import zipfile
from typing import IO

import numpy as np
from scipy import sparse

from storage._formats.source import Matrix, Source
from storage._formats.variables import check_compressed, check_dense, choose, reporting_damage

NPY_MAGIC = b"\x93NUMPY"
_NUMERIC = "biufc"


def read_npy(file: IO[bytes], source: Source) -> np.ndarray:
    with reporting_damage("NumPy", source):
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        return _dense(file, size, source)


def read_npz(file: IO[bytes], source: Source) -> Matrix:
    with reporting_damage("zip", source), zipfile.ZipFile(file) as archive:
        members = {member.filename: member for member in archive.infolist()}
        shapes = {}
        for name, member in members.items():
            with archive.open(member) as stream:
                shape, dtype = checked_header(stream, member.file_size, source)
            if dtype.kind in _NUMERIC:
                shapes[name.removesuffix(".npy")] = shape
        if "format.npy" in members and "shape" in shapes:
            source.takes("a sparse .npz file")
            return _sparse(file, source)
        member = members[choose(shapes, source) + ".npy"]
        with archive.open(member) as stream:
            return _dense(stream, member.file_size, source)


def checked_header(
    stream: IO[bytes], size: int, source: Source
) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and dtype in an array's header, checked against the file's size and the limit.

    NumPy allocates whatever the header promises before it reads the values.
    """
    npy = np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    reader = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = reader(stream)
    if dtype.hasobject:
        raise source.error(
            "it holds pickled Python objects, which are never loaded; "
            "save a numeric array, or a sparse one with scipy.sparse.save_npz"
        )
    promised, found = math.prod(shape) * dtype.itemsize, size - stream.tell()
    source.allow(promised, f"an array of shape {shape}")
    if promised != found:
        raise source.error(f"{promised} bytes of values promised, {found} found")
    return shape, dtype


def _dense(stream: IO[bytes], size: int, source: Source) -> np.ndarray:
    shape, dtype = checked_header(stream, size, source)
    if dtype.kind not in _NUMERIC:
        raise source.error(f"its values have the type {dtype}, which is not a number")
    check_dense(shape, source)
    stream.seek(0)
    return np.atleast_2d(np.lib.format.read_array(stream, allow_pickle=False))


def _sparse(file: IO[bytes], source: Source) -> sparse.csr_array:
    file.seek(0)
    A = sparse.load_npz(file)
    if A.dtype.kind not in _NUMERIC or (A.ndim != 2 and not (source.vector and A.ndim == 1)):
        raise source.error(f"a sparse array of {A.dtype} with shape {A.shape} is not a matrix")
    source.allow_sparse(A.shape[0], A.shape[-1], A.data.size)
    if A.format in ("csr", "csc", "bsr"):
        width = A.blocksize[1] if A.format == "bsr" else 1
        size = A.shape[0] if A.format == "csc" else A.shape[-1] // width
        check_compressed(A.indptr, A.indices, size, source)
    # Repeated entries are summed on the way to CSR, which would overflow a small integer type.
    A.data = A.data.astype(complex if A.dtype.kind == "c" else float, copy=False)
    return sparse.csr_array(A.reshape(1, -1) if A.ndim == 1 else A)

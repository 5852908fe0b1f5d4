"""MATLAB files up to version 7, SuiteSparse's `Problem` structure included.

Versions 5 to 7 are read here, not by `scipy.io.loadmat`: one wrong byte in a type tag crashes
its compiled reader, and it inflates and allocates whatever a file asks for.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.io
from scipy import sparse

from storage._formats.source import Matrix, Source, warnings_handled
from storage._formats.variables import check_compressed, check_dense, choose, reporting_damage

# A file is a sequence of elements: a type tag, a length, and bytes. An array element holds further
# elements: its class and flags, its shape, its name, and its values or fields.
_DTYPES = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 9: "d", 12: "q", 13: "Q"}
_BYTES, _ARRAY, _COMPRESSED = 2, 14, 15
_STRUCT, _SPARSE, _NUMERIC = 2, 5, range(5, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_CHUNK = 2**10  # Deflate expands at most about a thousandfold.


class _Element(NamedTuple):
    tag: int
    content: memoryview
    order: str

    def numbers(self) -> np.ndarray:
        if self.tag not in _DTYPES:
            raise ValueError(f"{self.tag} is not a numeric type tag")
        return np.frombuffer(self.content, self.order + _DTYPES[self.tag])


class _Array(NamedTuple):
    flags: int
    shape: tuple[int, ...]
    parts: list[_Element]

    @property
    def kind(self) -> int:
        return self.flags & 0xFF


def is_matlab(data: bytes) -> bool:
    return data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def is_version_7_3(data: bytes) -> bool:
    return is_matlab(data) and 2 in data[124:126]


def is_version_4(data: bytes) -> bool:
    """Whether `data` begins as a MATLAB file of version 4 does.

    That version has no magic bytes, but a type code, a shape and a flag for complex values.
    """
    if len(data) < 20:
        return False
    headers = (struct.unpack_from(order + "5I", data) for order in "<>")
    return any(code < 2000 and flag < 2 and size for code, _, _, flag, size in headers)


def read(data: bytes, source: Source) -> Matrix:
    with reporting_damage("MATLAB", source):
        order = "<" if data[126:128] == b"IM" else ">"
        arrays = dict(_variables(memoryview(data)[128:], order, source))
        array = arrays[choose({name: array.shape for name, array in arrays.items()}, source)]
        return _matrix(array, source)


def read_version_4(data: bytes, source: Source) -> Matrix:
    """Read version 4 with SciPy, whose reader is Python and takes no more memory than the file."""
    with reporting_damage("MATLAB", source), warnings_handled("error"):
        # Each type code below 2000 has a zero byte, by which SciPy too knows this version.
        variables = scipy.io.loadmat(io.BytesIO(data), spmatrix=False)
        shapes = {name: A.shape for name, A in variables.items() if A.dtype.kind in "iufc"}
        A = variables[choose(shapes, source)]
        if isinstance(A, np.ndarray):
            return A
        source.allow_sparse(A.shape[0], A.shape[1], A.nnz)
        return A.tocsr()


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    position = 0
    while position < len(data):
        tag, size = struct.unpack_from(order + "II", data, position)
        start, end = position + 8, position + 8 + size
        if tag >> 16:  # Up to four bytes share the tag's own eight.
            tag, size, start, end = tag & 0xFFFF, tag >> 16, position + 4, position + 8
        elif tag != _COMPRESSED:
            end += -size % 8
        if start + size > min(end, len(data)):
            raise ValueError(f"{size} bytes promised, {min(end, len(data)) - start} found")
        yield _Element(tag, data[start : start + size], order)
        position = end


def _variables(data: memoryview, order: str, source: Source) -> Iterator[tuple[str, _Array]]:
    """The numeric variables, and the numeric fields of plain structures as `name.field`."""
    inflated = 0
    for element in _elements(data, order):
        if element.tag == _COMPRESSED:
            for piece in _inflate(element.content):  # Measured first, and kept only if it fits.
                inflated += len(piece)
                source.allow(inflated, "the decompressed file")
            element = next(_elements(memoryview(b"".join(_inflate(element.content))), order))
        name, array = _array(element)
        if array.kind in _NUMERIC and name:  # MATLAB's own bookkeeping has no name.
            yield name, array
        elif array.kind == _STRUCT and math.prod(array.shape) == 1:
            width, names, *fields = array.parts
            for label, field in zip(_names(names, int(width.numbers()[0])), fields, strict=True):
                inner = _array(field)[1]
                if inner.kind in _NUMERIC:
                    yield f"{name}.{label}", inner


def _inflate(data: memoryview) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for start in range(0, len(data), _CHUNK):
        yield inflater.decompress(data[start : start + _CHUNK])
    if not inflater.eof:
        raise ValueError("a compressed variable ends early")


def _names(element: _Element, width: int) -> list[str]:
    text = str(element.content, "latin-1")
    return [text[i : i + width].partition("\0")[0] for i in range(0, len(text), max(width, 1))]


def _array(element: _Element) -> tuple[str, _Array]:
    if element.tag != _ARRAY:
        raise ValueError(f"type tag {element.tag} stands where a variable should")
    parts = _elements(element.content, element.order)
    flags = int(next(parts).numbers()[0]) if element.content else 0
    if flags & 0xFF not in (_STRUCT, *_NUMERIC):
        return "", _Array(flags, (), [])
    shape, name, *rest = parts
    return str(name.content, "latin-1"), _Array(flags, tuple(shape.numbers().tolist()), rest)


def _matrix(array: _Array, source: Source) -> Matrix:
    value_parts = 2 if array.flags & _COMPLEX_FLAG else 1
    if len(array.parts) != value_parts + (2 if array.kind == _SPARSE else 0):
        raise ValueError("a variable's flags do not match its content")
    if min(array.shape) < 0:
        raise ValueError(f"a variable has the shape {array.shape}")
    if array.kind != _SPARSE:
        check_dense(array.shape, source)
        values = _values([part.numbers() for part in array.parts], math.prod(array.shape))
        return values.reshape(array.shape, order="F")
    rows, columns = array.shape
    indices, indptr = (part.numbers() for part in array.parts[:2])
    source.allow_sparse(rows, columns, len(indices))
    check_compressed(indptr, indices, rows, source)
    count = int(indptr[-1])
    # MATLAB writes logical entries as single bytes, but tags them as doubles.
    mistagged = array.flags & _LOGICAL_FLAG and len(array.parts[2].content) < 8 * count
    parts = [array.parts[2]._replace(tag=_BYTES)] if mistagged else array.parts[2:]
    values = _values([part.numbers()[:count] for part in parts], count)
    structure = indices[:count].astype(np.int64), indptr.astype(np.int64)
    return sparse.csc_array((values, *structure), shape=array.shape).tocsr()


def _values(parts: list[np.ndarray], count: int) -> np.ndarray:
    """Doubles from a real and perhaps an imaginary part, each stored in its own smallest type."""
    for part in parts:
        if len(part) != count:
            raise ValueError(f"{count} values promised, {len(part)} found")
    with np.errstate(invalid="ignore"):  # What is not finite is reported later.
        real = parts[0].astype(float)
        return real if len(parts) == 1 else real + 1j * parts[1].astype(float)

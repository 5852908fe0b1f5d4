"""HDF5 files, of which MATLAB's version 7.3 is one kind."""

import importlib
import posixpath
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import numpy as np
from scipy import sparse

from storage._formats.signatures import not_read
from storage._formats.source import Matrix, Source
from storage._formats.variables import (
    check_compressed,
    check_dense,
    choose,
    optional,
    reporting_damage,
)

MAGIC = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {"pandas_type": "a pandas HDFStore", "OCTAVE_NEW_FORMAT": "in Octave's HDF5 format"}
"""Kinds of HDF5 file that are refused, by an attribute that marks each.

Their arrays are transposed, or only parts of the table.
"""
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_DEPTH = 16


def is_hdf5(stream: IO[bytes], size: int) -> bool:
    """Look for HDF5's signature at the start, and after a user block of 512 · 2ᵏ bytes."""
    found = False
    for offset in [0, *(2**power for power in range(9, size.bit_length()))]:
        stream.seek(offset)
        found = found or stream.read(len(MAGIC)) == MAGIC
    stream.seek(0)
    return found


def read(stream: IO[bytes], source: Source, *, is_matlab: bool) -> Matrix:
    h5py = optional("h5py", "HDF5 and MATLAB 7.3", source)
    if stream.read(16).startswith((b"HDF5-based Julia", b"Julia data")):
        raise source.error(not_read("a Julia JLD file"))
    with (
        reporting_damage("MATLAB" if is_matlab else "HDF5", source),
        h5py.File(stream, "r") as file,
    ):
        found = {
            name.replace("/", ".") if is_matlab else name: node
            for name, node in _variables(file, "", h5py, source)
        }
        wanted = (source.options.variable or ("b" if source.vector else "A")).removeprefix("/")
        if not is_matlab and (target := _link_target(file, wanted, h5py)) in found:
            found[wanted] = found[target]
        shapes = {name: _shape(node, is_matlab) for name, node in found.items()}
        name = choose(shapes, source)
        node, shape = found[name], shapes[name]
        if isinstance(node, h5py.Group):
            return _sparse(node, shape, source)
        check_dense(shape, source)
        if {"scale_factor", "add_offset"} & set(node.attrs):
            raise source.error(not_read("a netCDF variable of packed values"))
        values = np.atleast_2d(_values(node, source))
        _check_filled(values, node, source)
        return values.T if is_matlab else values


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _variables(group: Any, path: str, h5py: Any, source: Source) -> Iterator[tuple[str, Any]]:
    """Yield the path and node of each numeric array in `group`, without following links."""
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink) or name.startswith("#"):
            continue
        node = group[name]
        for attribute in _FOREIGN.keys() & set(node.attrs):
            raise source.error(not_read(_FOREIGN[attribute]))
        if isinstance(node, h5py.Group):
            if "MATLAB_sparse" in node.attrs or {"data", "indices", "indptr"} <= set(node):
                yield path + name, node
            elif path.count("/") < _DEPTH:
                yield from _variables(node, f"{path}{name}/", h5py, source)
        elif isinstance(node, h5py.Dataset) and node.shape is not None:
            is_number = _text(node.attrs.get("MATLAB_class", "double")).startswith(_MATLAB_NUMBERS)
            is_typed = node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag")
            if is_number and is_typed and "MATLAB_empty" not in node.attrs:
                yield path + name, node


def _link_target(file: Any, name: str, h5py: Any) -> str:
    """The path that a name stands for, with the soft links in it resolved."""
    path, rest = "/", name.split("/")
    for _ in range(_DEPTH**2):
        if not rest:
            break
        here = posixpath.normpath(posixpath.join(path, rest.pop(0)))
        is_group = isinstance(file.get(path), h5py.Group)
        link = file.get(here, getlink=True) if is_group and here != "/" else h5py.HardLink()
        if isinstance(link, h5py.SoftLink):
            path = "/" if link.path.startswith("/") else path
            rest = [*filter(None, link.path.split("/")), *rest]
        elif isinstance(link, h5py.HardLink):
            path = here
        else:
            return ""
    return path[1:]


def _check_filled(values: np.ndarray, node: Any, source: Source) -> None:
    """Refuse values that netCDF's attributes mark as missing. A mark of 0 is taken as a zero."""
    for attribute in {"_FillValue", "missing_value"} & set(node.attrs):
        marks = np.ravel(node.attrs[attribute])
        if marks.dtype.kind in "iuf" and (found := np.isin(values, marks[marks != 0])).any():
            i, j = np.argwhere(found)[0]
            where = f"row {i + 1}, column {j + 1}"
            raise source.error(
                f"the value in {where} is missing: {values[i, j]} is its {attribute}"
            )


def _check_filters(node: Any, source: Source) -> None:
    h5py, plan = importlib.import_module("h5py"), node.id.get_create_plist()
    for number, *_, name in map(plan.get_filter, range(plan.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")  # The import registers its filters.
        if not h5py.h5z.filter_avail(number):
            raise source.error(
                f"{node.name} is compressed with the HDF5 filter {number} {_text(name)}".rstrip()
                + ", which is not installed; the package hdf5plugin has the common ones"
            )


def _shape(node: Any, is_matlab: bool) -> tuple[int, ...]:
    if hasattr(node, "dtype"):
        return node.shape[::-1] if is_matlab else node.shape
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    sizes = node.attrs.get("shape", node.attrs.get("h5sparse_shape"))
    return tuple(map(int, node["shape"][:2] if sizes is None else sizes))


def _values(node: Any, source: Source) -> np.ndarray:
    if node.external or node.is_virtual or node.file.id != node.parent.file.id:
        raise source.error(f"{node.name} lies in another file; read that one")
    source.allow(node.size * max(node.dtype.itemsize, 8), f"an array of shape {node.shape}")
    try:
        values = np.asarray(node[()])
    except OSError:
        _check_filters(node, source)
        values = np.asarray(node[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse(group: Any, shape: tuple[int, ...], source: Source) -> sparse.csr_array:
    is_matlab = "MATLAB_sparse" in group.attrs
    names = ("data", "ir", "jc") if is_matlab else ("data", "indices", "indptr")
    data, indices, indptr = (
        _values(group[name], source).ravel() if name in group else np.empty(0, int)
        for name in names
    )
    m, n = shape
    source.allow_sparse(m, n, len(data))
    said = " ".join(
        _text(group.attrs.get(key)) for key in ("encoding-type", "h5sparse_format", "format")
    )
    if m == n and not (is_matlab or "csr" in said or "csc" in said):
        raise source.error(f"{group.name} does not say whether it is stored by rows or by columns")
    by_rows = "csr" in said or (m != n and len(indptr) == m + 1 and not is_matlab)
    check_compressed(indptr, indices, n if by_rows else m, source)
    count, kind = int(indptr[-1]), complex if data.dtype.kind == "c" else float
    parts = data[:count].astype(kind), indices[:count].astype(np.int64), indptr.astype(np.int64)
    return (sparse.csr_array if by_rows else sparse.csc_array)(parts, shape=shape).tocsr()

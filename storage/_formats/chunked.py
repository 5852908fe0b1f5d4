"""Zarr arrays and `.npy` files as Dask arrays, whose blocks the workers read themselves."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from storage._formats.numpy_files import NPY_MAGIC, checked_header
from storage._formats.options import ReadOptions
from storage._formats.source import Source
from storage._formats.variables import check_dense, choose, reporting_damage

_BLOCK_BYTES = 2**27


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def open_chunked(path: Path, *, vector: bool = False, variable: str | None = None) -> Any:
    """None for any other file."""
    import dask.array as da

    path, source = (
        path.resolve(),
        Source(os.fspath(path), 2**62, vector, ReadOptions(variable=variable)),
    )
    if is_zarr(path):
        array = _zarr_array(path, source)
        shape, dtype, step = array.shape, array.dtype, array.chunks[:1]
    elif path.is_file() and _starts_as_npy(path):
        source.takes("a .npy file")
        with reporting_damage("NumPy", source), path.open("rb") as file:
            shape, dtype = checked_header(file, path.stat().st_size, source)
        array, step = None, (1,)
    else:
        return None
    is_vector = len(shape) == 1 or (len(shape) == 2 and 1 in shape)
    if dtype.kind not in "biufc" or 0 in shape or not (is_vector if vector else len(shape) == 2):
        wanted = "vector" if vector else "matrix"
        raise source.error(f"an array of {dtype} with shape {shape} is not a {wanted} of numbers")
    rows = max(_BLOCK_BYTES // (8 * int(np.prod(shape[1:]))) // step[0], 1) * step[0]
    chunks = da.core.normalize_chunks((rows, *shape[1:]), shape)
    if array is None:
        meta = np.empty((0,) * len(shape), dtype)
        lazy = da.map_blocks(partial(_npy_rows, str(path), rows), chunks=chunks, meta=meta)
    else:
        lazy = da.from_zarr(array, chunks=chunks, inline_array=True)
    return lazy.ravel() if vector else lazy


def read_zarr(path: Path, source: Source) -> np.ndarray:
    source.takes("Zarr", "variable")
    array = _zarr_array(path, source)
    if array.dtype.kind not in "biufc":
        raise source.error(f"its values have the type {array.dtype}, which is not a number")
    check_dense(array.shape, source)
    source.allow(array.nbytes, f"an array of shape {array.shape}")
    with reporting_damage("Zarr", source):
        return np.atleast_2d(array[...])


def _starts_as_npy(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(NPY_MAGIC)) == NPY_MAGIC


def _npy_rows(path: str, rows: int, block_id: Any = None) -> np.ndarray:
    first = rows * block_id[0]
    return np.asarray(np.load(path, mmap_mode="r")[first : first + rows])


def _zarr_array(path: Path, source: Source) -> Any:
    import zarr

    with reporting_damage("Zarr", source):
        found = zarr.open(path, mode="r")
        if isinstance(found, zarr.Group):
            arrays = {name: one for name, one in found.arrays() if one.dtype.kind in "biufc"}
            return arrays[choose({name: one.shape for name, one in arrays.items()}, source)]
        return found

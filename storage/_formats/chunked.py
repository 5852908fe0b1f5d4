"""Zarr arrays and `.npy` files as Dask arrays, whose blocks the workers read themselves."""

import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from storage._formats.blocks import npy_blocks, zarr_blocks
from storage._formats.numpy_files import NPY_MAGIC, checked_header
from storage._formats.options import ReadOptions
from storage._formats.source import Source
from storage._formats.variables import check_dense, choose, reporting_damage

_BLOCK_BYTES = 2**27


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def open_chunked(path: Path, *, vector: bool = False, variable: str | None = None) -> Any:
    """Open a Zarr array or a `.npy` file as a Dask array. Returns None for any other file."""
    import dask.array as da

    path, source = (
        path.resolve(),
        Source(os.fspath(path), 2**62, vector, ReadOptions(variable=variable)),
    )
    if is_zarr(path):
        array = _zarr_array(path, source)
        shape, dtype = array.shape, array.dtype
    elif path.is_file() and _starts_as_npy(path):
        source.takes("a .npy file")
        with reporting_damage("NumPy", source), path.open("rb") as file:
            shape, dtype = checked_header(file, path.stat().st_size, source)
        array = None
    else:
        return None
    is_vector = len(shape) == 1 or (len(shape) == 2 and 1 in shape)
    if dtype.kind not in "biufc" or 0 in shape or not (is_vector if vector else len(shape) == 2):
        wanted = "vector" if vector else "matrix"
        raise source.error(f"an array of {dtype} with shape {shape} is not a {wanted} of numbers")
    rows = max(_BLOCK_BYTES // (8 * int(np.prod(shape[1:]))), 1)
    blocks = npy_blocks(path, shape[0], rows) if array is None else zarr_blocks(path, array, rows)
    name, across = f"read-{uuid.uuid4().hex}", (0,) * (len(shape) - 1)
    graph = {(name, i, *across): (block.read,) for i, block in enumerate(blocks)}
    chunks = (tuple(len(block.rows) for block in blocks), *((size,) for size in shape[1:]))
    lazy = da.Array(graph, name, chunks, meta=np.empty((0,) * len(shape), dtype))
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


def _zarr_array(path: Path, source: Source) -> Any:
    import zarr

    with reporting_damage("Zarr", source):
        found = zarr.open(path, mode="r")
        if isinstance(found, zarr.Group):
            arrays = {name: one for name, one in found.arrays() if one.dtype.kind in "biufc"}
            return arrays[choose({name: one.shape for name, one in arrays.items()}, source)]
        return found

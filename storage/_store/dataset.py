"""The store as an xarray Dataset."""

import math
from os import PathLike
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasMultiIndex

from storage._store import schema, vectors
from storage._store.chunks import find_root
from storage._store.selection import RunSet

Runs = TypeVar("Runs", xr.Dataset, xr.DataArray)
_CUBE_AXES = ("dataset", "rule", "tau", "theta", "gamma", "seed")


def load(output: str | PathLike[str], *, superseded: bool = False) -> xr.Dataset:
    """Read a sweep's results into memory, also while it runs.

    Args:
        output: The output folder, or the ``traces.zarr`` in it.
        superseded: Include runs made with an earlier tolerance, matrix, source code or revision
            of their method. Their `version`, which tells them apart, then joins the index.

    Returns:
        The runs sorted and indexed by their parameters, so ``.sel(dataset="nos4", gamma=0.4)``
        works. The manual's page on the store lists the variables.

    Raises:
        StoreError: If there is no store, or it is foreign, damaged or of a newer format.
    """
    root = find_root(output)
    # Status first: a row that a live writer is retrying then reads as the error that it was.
    status = root.read("status")
    table = {
        name: status if name == "status" else root.read(name)
        for name, column in root.columns.items()
        if not column.row_shape
    }
    further = sorted(table.keys() - schema.RESERVED - schema.PARAMETERS.keys())
    levels = [*schema.PARAMETERS, *further, *(["version"] if superseded else [])]
    current = root.current(table["version"], table["method"])
    rows = np.flatnonzero(current | superseded)
    index = pd.MultiIndex.from_arrays([table[name][rows] for name in levels], names=levels)
    order = np.lexsort(index.codes[::-1])
    order = order[~index[order].duplicated(keep="last")]
    rows, index = rows[order], index[order]

    runs = RunSet(coords=_coordinates(index))
    failed = status[rows] == schema.ERROR
    curves = *schema.CURVES, *schema.OPTIONAL_CURVES, *root.metrics
    for name in (*schema.LABELS, *schema.RESULTS, *curves):
        if name in root.columns and name not in levels:
            column = root.columns[name]
            values = (table[name] if name in table else root.read(name))[rows]
            if column.kind is not schema.Kind.TEXT and name not in schema.LABELS:
                values[failed] = column.blank(1)
            runs[name] = ("run", "checkpoint")[: values.ndim], values
    arrays = {name: root.read(name) for name in root.names(schema.Kind.VECTOR)}
    for name, values in vectors.padded(arrays, rows).items():
        values[failed] = np.nan
        runs[name] = ("run", "unknown"), values
    runs.attrs = {key: value for key, value in root.attrs.items() if key != "coordinates"}
    return runs.set_coords(list(schema.LABELS))


def _coordinates(index: pd.MultiIndex) -> xr.Coordinates:
    # xarray compares the runs as tuples, in which NaN equals only the very same object. Levels of
    # objects share one NaN; with levels of floats, a Dataset would differ from its own copy.
    dtypes = {level.name: np.asarray(level).dtype for level in index.levels}
    levels = [
        level.astype(object) if (codes < 0).any() else level
        for level, codes in zip(index.levels, index.codes, strict=True)
    ]
    shared_nan = pd.MultiIndex(levels, index.codes, names=index.names)
    wrapped = PandasMultiIndex(shared_nan, "run", level_coords_dtype=dtypes)
    return xr.Coordinates(wrapped.create_variables(), dict.fromkeys(["run", *dtypes], wrapped))


def cube(runs: Runs, *, limit: int = 2**31) -> Runs:
    """Unstack `load`'s result, or one variable of it, to dataset × rule × τ × θ × γ × seed.

    Any other parameter that is needed to tell the runs apart becomes an axis too. NaN labels the
    place on an axis for runs without that parameter, and fills the cells that have no run.

    Args:
        runs: The Dataset that `load` returns, a selection from it, or one of its variables.
        limit: The most bytes that the cube may take. The default is 2 GiB.

    Returns:
        A Dataset or a DataArray, like `runs`, with those axes in place of the dimension `run`.

    Raises:
        ValueError: If the cube would take more than `limit` bytes.
    """
    if not isinstance(index := runs.indexes.get("run"), pd.MultiIndex):
        raise ValueError("cube needs runs indexed by their parameters, as storage.load gives them")
    frame = index.to_frame(index=False)
    axes: list[Any] = [name for name in _CUBE_AXES if name in frame]
    for name in index.names:
        if name not in axes and _distinct(frame, [*axes, name]) > _distinct(frame, axes):
            axes.append(name)
    axes.sort(key=lambda name: name == "seed")
    codes, labels = zip(
        *(pd.factorize(frame[name], sort=True, use_na_sentinel=False) for name in axes), strict=True
    )
    shape = tuple(len(axis) for axis in labels)
    flat = runs.reset_index("run", drop=True).drop_vars(list(schema.LABELS), errors="ignore")
    if (size := math.prod(shape) * flat.nbytes // max(len(frame), 1)) > limit:
        raise ValueError(
            f"a cube of shape {dict(zip(axes, shape, strict=True))} takes {size / 2**30:.1f} GiB; "
            "select runs or one variable first, as in cube(runs.iterations), or raise limit"
        )
    # Unstack by position, because a NaN label has no place of its own in a pandas index.
    places = pd.MultiIndex([range(n) for n in shape], codes, names=axes)
    stacked = flat.assign_coords(xr.Coordinates.from_pandas_multiindex(places, "run"))
    named = {name: np.asarray(axis) for name, axis in zip(axes, labels, strict=True)}
    return stacked.unstack("run").assign_coords(named).transpose(*axes, ...)


def _distinct(frame: pd.DataFrame, names: list[str]) -> int:
    return len(frame[names].drop_duplicates()) if names else 0

"""A Dataset and a DataArray that make up for what xarray cannot do with a multi-index."""

import json
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_INEXACT = (None, "nearest", "pad", "ffill", "backfill", "bfill")
"""The values that xarray's own keyword `method` of `sel` can have."""


class _RunMethods:
    __slots__ = ()

    def sel(
        self: Any,
        indexers: Mapping[Any, Any] | None = None,
        method: Any = None,
        tolerance: Any = None,
        drop: bool = False,
        **labels: Any,
    ) -> Any:
        """Select as xarray does, but also by lists and slices, and by the parameter `method`."""
        wanted, runs = {**(indexers or {}), **labels}, self
        if not isinstance(method, str | None) or method not in _INEXACT:
            wanted["method"], method = method, None
        if isinstance(wanted.get("gamma"), str):  # As in a grid. The store has it as momentum.
            wanted["momentum"] = wanted.pop("gamma")
        for name, label in list(wanted.items()):
            if name in _levels(runs):
                wanted[name] = label = _as_stored(label, runs[name])
            if name in _levels(runs) and (isinstance(label, slice) or np.ndim(label) == 1):
                runs = runs.isel({runs[name].dims[0]: _matches(runs[name], wanted.pop(name))})
        return super(_RunMethods, runs).sel(wanted, method, tolerance, drop)  # type: ignore[misc]

    def groupby(self: Any, group: Any = None, *arguments: Any, **options: Any) -> Any:
        is_several = group is None or (isinstance(group, list | tuple) and len(group) > 1)
        runs = _unindexed(self) if is_several else self
        return super(_RunMethods, runs).groupby(group, *arguments, **options)  # type: ignore[misc]

    def to_netcdf(self: Any, *arguments: Any, **options: Any) -> Any:
        """Write netCDF, with the parameters as plain coordinates and nested attributes as JSON."""
        runs = _exported(self)
        runs.attrs = {
            key: json.dumps(value) if isinstance(value, dict | list | None) else value
            for key, value in runs.attrs.items()
        }
        return super(_RunMethods, runs).to_netcdf(*arguments, **options)  # type: ignore[misc]

    def to_zarr(self: Any, *arguments: Any, **options: Any) -> Any:
        """Write Zarr, with the parameters as plain coordinates."""
        return super(_RunMethods, _exported(self)).to_zarr(*arguments, **options)  # type: ignore[misc]


class RunArray(_RunMethods, xr.DataArray):  # type: ignore[misc]
    __slots__ = ()


class RunSet(_RunMethods, xr.Dataset):  # type: ignore[misc]
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return RunArray(found) if type(found) is xr.DataArray else found


def _stacked(runs: Any) -> dict[Hashable, pd.MultiIndex]:
    indexes = {dim: runs.indexes.get(dim) for dim in runs.dims}
    return {dim: index for dim, index in indexes.items() if isinstance(index, pd.MultiIndex)}


def _levels(runs: Any) -> list[Hashable]:
    return [name for index in _stacked(runs).values() for name in index.names]


def _as_stored(label: Any, coordinate: xr.DataArray) -> Any:
    """The label with each full path of a file cut to the ending under which the store has it."""
    if isinstance(label, list | tuple):
        return [_as_stored(one, coordinate) for one in label]
    if not (isinstance(label, str) and "/" in label):
        return label
    values = set(coordinate.values.tolist())
    for path in re.findall(r"(?:^|(?<==))~?/[^,)]*", label) if label not in values else ():
        endings = (path.split("/", count)[-1] for count in range(1, path.count("/") + 1))
        label = next((short for e in endings if (short := label.replace(path, e)) in values), label)
    return label


def _matches(coordinate: xr.DataArray, label: Any) -> np.ndarray:
    """The mask of the runs that match a list or a slice. As in xarray, slices include both ends."""
    values = pd.Index(coordinate.values.tolist())
    if isinstance(label, slice):
        if label.step is not None:
            raise ValueError(f"a slice of {coordinate.name} takes no step: list the values")
        low = values.notna() if label.start is None else values >= label.start
        return np.asarray(low if label.stop is None else low & (values <= label.stop))
    labels = pd.Index(np.asarray(label, dtype=object).tolist())
    if (absent := ~labels.isin(values)).any():
        raise KeyError(f"no run has {coordinate.name}={labels[absent].tolist()[0]!r}")
    return values.isin(labels)


def _unindexed(runs: Any) -> Any:
    levels = _levels(runs)
    runs = runs.reset_index(list(_stacked(runs)))
    plain = {name: pd.Index(runs[name].values.tolist()).to_numpy() for name in levels}
    return runs.assign_coords({name: (runs[name].dims, plain[name]) for name in levels})


def _exported(runs: Any) -> Any:
    """A copy to export: no multi-index, and no `format` attribute, as it lacks a store's layout."""
    runs = _unindexed(runs).copy()
    runs.attrs = {key: value for key, value in runs.attrs.items() if key != "format"}
    return runs

"""A report on a part of a store."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline._axes import AXES, NAMED_MOMENTA
from pipeline._errors import UsageError


def filtered(store: xr.Dataset, only: Mapping[str, Sequence[Any]]) -> xr.Dataset:
    """Keep the runs with the values in `only`. As in a grid, runs that lack an axis pass it."""
    if not only:
        return store
    keep = np.ones(store.sizes["run"], bool)
    for axis, wanted in only.items():
        if axis == "per_seed":
            wanted = ["true" if is_on else None for is_on in wanted]
        values = _values(store, axis)
        if axis == "rule" and "uniform" in wanted and "greedy" not in wanted:
            values = values.mask((values == "greedy") & (_values(store, "tau") == 1), "uniform")
        matches = values.isin(wanted) | (values.isna() & (None in wanted))
        if axis == "dataset":
            matrices = store.attrs.get("matrices", {})
            matches |= values.isin([n for n in matrices if matrices[n].get("family") in wanted])
        if not matches.any():
            raise UsageError(f"no stored run has {axis} in {list(wanted)}, so there is no report.")
        keep &= (matches | values.isna() | (values == "none")).to_numpy()
    if not keep.any():
        raise UsageError("no stored run passes all the grid. filters, so there is no report.")
    return store.isel(run=keep).assign_attrs(only=dict(only), planned=0, other_runs=0)


def _values(store: xr.Dataset, axis: str) -> pd.Series:
    stored = store[axis].values.tolist() if axis in store.coords else [None] * store.sizes["run"]
    values = pd.Series([None if value == "" else value for value in stored], dtype=object)
    if axis == "gamma":
        momenta = _values(store, "momentum")
        return values.mask(momenta.isin([*NAMED_MOMENTA]), momenta)
    neutral = AXES[axis].neutral if axis in AXES else None
    return values if neutral is None else values.where(values.notna(), neutral)

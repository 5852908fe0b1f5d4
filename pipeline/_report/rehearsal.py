"""Find the mistakes in a sweep's `report` keys before any run is computed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline._errors import UsageError
from pipeline._report.statistics.columns import check_axes
from pipeline._report.statistics.lineup import columns_for
from pipeline._report.statistics.results import Results
from storage import load
from storage._store import RunKey, peek


def rehearse(runs: Sequence[RunKey], attributes: Mapping[str, Any], output: Path) -> None:
    """Lay out the report's table for the planned runs, as if all of them had finished."""
    planned = pd.DataFrame([run.parameters for run in runs])
    try:
        _lay_out(planned, attributes)
    except UsageError:
        # The report covers the earlier runs in the folder too, and a key may name one of those.
        if not peek(output).current - {run.run_id for run in runs}:
            raise
        store = load(output)
        earlier = Results(store)
        names = ["dataset", "seed", *earlier.parameters]
        stored = pd.DataFrame({name: earlier.variable(name) for name in names})
        matrices = {**store.attrs.get("matrices", {}), **attributes["matrices"]}
        _lay_out(pd.concat([planned, stored]), {**attributes, "matrices": matrices})


def _lay_out(runs: pd.DataFrame, attributes: Mapping[str, Any]) -> None:
    ones = "run", np.ones(len(runs))
    outcomes = {"setup_time": ones, "solve_time": ones, "status": ("run", ["accurate"] * len(runs))}
    coordinates = {name: ("run", column.to_numpy()) for name, column in runs.items()}
    results = Results(xr.Dataset(outcomes, coordinates, attributes))
    check_axes("report.compare", results.report.compare, results.settings)
    if results.report.has_table:
        columns_for(results, results.report)

"""Made-up runs whose every value follows from their number."""

import warnings

import numpy as np
import xarray as xr

from storage._store import RunKey, RunRecord, Writer


def run(number, versions=None, **parameters):
    defaults = {"dataset": "nos4", "method": "cd", "rule": "greedy", "tau": 5, "seed": number}
    label = f"{number} {sorted(parameters.items())} {versions}"
    return RunKey(label, defaults | parameters, versions or {})


def record(number, *extra_curves):
    curve = number + np.arange(1 + number % 128)
    names = ("iteration", "time", "residual", "relative_error", *extra_curves)
    return RunRecord(
        "converged", number, 0.5, 0.25, 1 / (1 + number), "", dict.fromkeys(names, curve)
    )


def write(output, finished, versions=None):
    with Writer(output) as writer:
        writer.describe({}, versions)
        for pair in finished:
            writer.add(*pair)


def plain(output, **options):
    """The store as someone without this package opens it; a warning is a failure."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(output / "traces.zarr", **options).load()


def assert_rows_are_whole(runs):
    good = runs.isel(run=np.flatnonzero(runs.status.values != "error"))
    seeds = good.seed.values
    steps = np.arange(128)
    expected = np.where(steps <= seeds[:, None] % 128, seeds[:, None] + steps, np.nan)
    assert set(good.status.values) <= {"converged"}
    assert set(good.error.values) <= {""}
    np.testing.assert_array_equal(good.iterations, seeds)
    np.testing.assert_array_equal(good.final_residual, 1 / (1 + seeds))
    for name in ("iteration", "time", "residual", "relative_error"):
        np.testing.assert_array_equal(good[name], expected)

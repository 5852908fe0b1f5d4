import json

import numpy as np
import pytest
import xarray as xr

from storage._store import cube, load

from .samples import record, run, write

GRID = [
    {"method": method, "tau": tau, "gamma": gamma, "seed": seed}
    for method in ("cd", "kaczmarz")
    for tau in (1, 5, 20, None)
    for gamma in (0.0, 0.4)
    for seed in range(2)
]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    output = tmp_path_factory.mktemp("store")
    write(output, [(run(i, **point), record(i)) for i, point in enumerate(GRID)], {"x0": "0"})
    return load(output)


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("labels", "test"),
    [
        ({"method": "cd"}, lambda p: p["method"] == "cd"),
        ({"method": ["cd"], "seed": 1}, lambda p: (p["method"], p["seed"]) == ("cd", 1)),
        ({"tau": [1, 5]}, lambda p: p["tau"] in (1, 5)),
        ({"tau": [1, np.nan]}, lambda p: p["tau"] in (1, None)),
        ({"tau": slice(5, 20)}, lambda p: p["tau"] in (5, 20)),
        ({"tau": slice(None, 5), "gamma": 0.4}, lambda p: p["tau"] in (1, 5) and p["gamma"]),
    ],
)
def test_selection(runs, labels, test):
    expected = [i for i, point in enumerate(GRID) if test(point)]
    for found in (
        runs.sel(**labels).iterations,
        runs.iterations.sel(**labels),
        (1 * runs["iterations"]).sel(dataset="nos4").sel(**labels),
        runs[["iterations"]].sel(labels).iterations,
    ):
        assert sorted(found.values) == expected


@pytest.mark.parametrize("labels", [{"method": "dc"}, {"tau": [1, 7]}])
def test_a_label_that_no_run_has_is_an_error(runs, labels):
    with pytest.raises(KeyError):
        runs.sel(**labels)


def test_a_cube_selects_a_method_too_and_keeps_xarrays_own_keyword(runs):
    cd = cube(runs.iterations).sel(method="cd")
    assert cd.max() == 15
    assert cd.sel(gamma=0.3, method="nearest").gamma == 0.4


def test_grouping_by_two_parameters(runs):
    expected = np.mean([i for i, p in enumerate(GRID) if (p["tau"], p["gamma"]) == (5, 0.4)])
    for means in (
        runs.iterations.groupby(["tau", "gamma"]).mean(),
        runs.groupby(["tau", "gamma"]).mean().iterations,
    ):
        assert means.sel(tau=5, gamma=0.4) == expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
def test_copies_in_other_formats(runs, tmp_path):
    runs.to_netcdf(tmp_path / "a.nc")
    runs.to_zarr(tmp_path / "a.zarr")
    runs.sel(method="cd").residual.to_netcdf(tmp_path / "b.nc")
    with xr.open_dataset(tmp_path / "a.nc") as netcdf, xr.open_zarr(tmp_path / "a.zarr") as zarr:
        for copy in (netcdf, zarr):
            for name in set(runs.variables) - {"run"}:
                np.testing.assert_equal(copy[name].values.tolist(), runs[name].values.tolist())
        assert json.loads(netcdf.attrs["latest"]) == zarr.attrs["latest"] == {"x0": "0"}

import itertools

import numpy as np
import pytest
import xarray as xr

from storage._store import RunRecord, StoreError, Writer, cube, load, peek

from .samples import assert_rows_are_whole, plain, record, run, write

RULES = [
    {"rule": "greedy", "tau": 1},
    {"rule": "greedy", "tau": 5},
    {"rule": "max_distance", "tau": None},
    {"rule": "capped", "tau": None, "theta": 0.5, "tau1": 1},
]
GRID = [
    {"dataset": dataset, **rule, "gamma": gamma, "seed": seed}
    for dataset, rule, gamma, seed in itertools.product(["b", "a"], RULES, [0, 0.4], range(3))
]
FINISHED = [(run(i, **parameters), record(i)) for i, parameters in enumerate(GRID)]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    output = tmp_path_factory.mktemp("grid")
    write(output, FINISHED)
    return load(output)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "labels", [{"dataset": "a", "gamma": 0.4}, {"tau": 5}, {"rule": "capped", "seed": 2}]
)
def test_selection_by_parameter(runs, labels):
    expected = [i for i, parameters in enumerate(GRID) if labels.items() <= parameters.items()]
    assert sorted(runs.sel(labels).iterations.values) == expected
    assert runs.sel(labels).theta.values.dtype == float


def test_the_order_of_arrival_does_not_show(runs, tmp_path):
    write(tmp_path, FINISHED[::-1])
    xr.testing.assert_identical(load(tmp_path / "traces.zarr"), runs)


def test_the_cube_has_each_run_once_at_its_labels(runs):
    block = cube(runs)
    assert block.iterations.dims == ("dataset", "rule", "tau", "theta", "gamma", "seed")
    assert block.iterations.count() == len(GRID)
    for number, parameters in enumerate(GRID):
        labels = {axis: parameters.get(axis) for axis in block.iterations.dims}
        cell = block.sel({axis: np.nan if v is None else v for axis, v in labels.items()})
        assert cell.iterations == cell.residual[0] == number
    xr.testing.assert_equal(
        cube(runs.sel(dataset="a").iterations), block.iterations.sel(dataset="a")
    )


def test_the_cube_grows_an_axis_rather_than_overwrite(tmp_path):
    write(tmp_path, [(run(i, seed=0, omega=w), record(i)) for i, w in enumerate([1.5, 1.0])])
    assert cube(load(tmp_path).iterations).squeeze().to_series().to_dict() == {1.0: 1, 1.5: 0}


def test_a_huge_cube_is_refused(runs):
    with pytest.raises(ValueError, match="one variable"):
        cube(runs, limit=10_000)


def test_only_runs_of_the_latest_versions_are_loaded_and_none_is_deleted(tmp_path):
    def sweep(tolerance, matrices, seeds):
        latest = {"tolerance": tolerance} | matrices
        finished = [
            (run(i, {"tolerance": tolerance, name: content}, dataset=name), record(i))
            for name, content in matrices.items()
            for i in range(seeds)
        ]
        write(tmp_path, finished, latest)
        runs = load(tmp_path)
        assert peek(tmp_path).current == set(runs.run_id.values)
        return "".join(runs.dataset.values)

    assert sweep("1e-6", {"a": "1", "b": "1"}, 3) == "aaabbb"
    assert sweep("1e-6", {"a": "1"}, 1) == "aaabbb"
    assert sweep("1e-6", {"a": "edited"}, 1) == "abbb"
    assert sweep("1e-9", {"a": "edited"}, 2) == "aa"
    assert sweep("1e-6", {"a": "1"}, 1) == "aaabbb"
    assert plain(tmp_path).sizes["run"] == load(tmp_path, superseded=True).sizes["run"] == 9


def test_a_run_that_would_be_hidden_at_once_is_refused(tmp_path):
    with pytest.raises(StoreError, match="two values of tolerance"), Writer(tmp_path) as writer:
        writer.describe({}, {"tolerance": "1e-6"})
        writer.declare([run(0, {"tolerance": "1e-9"})])


def test_a_retry_replaces_an_error_and_nothing_replaces_a_result(tmp_path):
    failure = RunRecord("error", error="ValueError: no")
    write(tmp_path, [(run(0), failure), (run(1), record(1))])
    seen = peek(tmp_path)
    assert [seen.is_done(run(i).run_id) for i in range(3)] == [False, True, False]
    assert seen.errors == {run(0).run_id: "ValueError: no"}
    write(tmp_path, [(run(0), record(0)), (run(1), failure), (run(0), failure)])
    assert plain(tmp_path).status.values.tolist() == ["converged"] * 2
    assert_rows_are_whole(plain(tmp_path))


def test_no_store_yet(tmp_path):
    assert peek(tmp_path / "new").statuses == {}
    with pytest.raises(StoreError, match="no results"):
        load(tmp_path / "new")
    assert not (tmp_path / "new").exists()

import json
import warnings

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from storage._store import RunKey, RunRecord, StoreError, Writer, load, peek

from .samples import assert_rows_are_whole, plain, record, run, write

TEXT = "dataset method rule G momentum run_id version status error".split()  # noqa: SIM905
NUMBERS = "tau theta tau1 tau2 gamma omega block_size solve_time setup_time final_residual".split()  # noqa: SIM905
CURVES = ["iteration", "time", "residual", "relative_error"]


def test_plain_xarray_reads_runs_across_chunks_and_calls(tmp_path):
    for numbers in (range(500), range(500, 4200)):
        write(tmp_path, [(run(i), record(i)) for i in numbers])
    for options in ({}, {"consolidated": False}):
        runs = plain(tmp_path, **options)
        assert runs.sizes == {"run": 4200, "checkpoint": 128}
        assert_rows_are_whole(runs)
    assert {"dataset", "method", "rule", "tau", "theta", "gamma", "seed"} <= set(runs.coords)
    assert runs.attrs["format_version"] == 3
    assert_rows_are_whole(load(tmp_path))
    assert sum(path.is_file() for path in tmp_path.rglob("*")) < 150


def test_an_empty_store_opens(tmp_path):
    write(tmp_path, [])
    assert plain(tmp_path).sizes["run"] == load(tmp_path).sizes["run"] == 0


@pytest.mark.parametrize("argument", [None, "work", "CPU"])
def test_a_version_1_store_made_from_the_manual_is_read_and_extended(tmp_path, argument):
    """A user's argument may have had a name that format 2 takes. zarr-python writes this one."""
    group = zarr.create_group(tmp_path / "traces.zarr")
    group.attrs.update(
        format="sketchsolve-traces",
        format_version=1,
        coordinates=" ".join([*TEXT[:7], *NUMBERS[:7], "seed"]),
        versions={"v": {}},
        latest={},
        current_versions=["v"],
    )
    values = {"run_id": "first", "version": "v", "status": "converged", "dataset": "ü"}
    values |= {"final_residual": 1.0, argument: 4.0} | {
        name: np.r_[0, np.full(127, np.nan)] for name in CURVES
    }
    for name in [*TEXT, *NUMBERS, *CURVES, "seed", "iterations", *filter(None, [argument])]:
        dtype, fill = "float64", np.nan
        if name in TEXT or name in ("seed", "iterations"):
            dtype, fill = (str, "") if name in TEXT else ("int64", 0)
        array = group.create_array(
            name,
            shape=(1, 128) if name in CURVES else (1,),
            chunks=(512, 128) if name in CURVES else (4096,),
            dimension_names=("run", "checkpoint") if name in CURVES else ("run",),
            dtype=dtype,
            fill_value=fill,
            chunk_key_encoding={"name": "default", "separator": "."},
            compressors=zarr.codecs.ZstdCodec(level=1, checksum=True),
            config={"write_empty_chunks": True},
        )
        array[0] = values.get(name, fill)
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(group.store)

    assert peek(tmp_path).is_done("first")
    write(tmp_path, [(run(7), record(7))])
    for runs in (plain(tmp_path), load(tmp_path)):
        assert sorted(runs.dataset.values) == ["nos4", "ü"]
        assert_rows_are_whole(runs)
        assert runs.revision.values.tolist() == [1, 1] and runs.work.isnull().all()
        assert not argument or np.nanmax(runs[f"argument_{argument}"].values.tolist()) == 4


@pytest.mark.slow
@settings(max_examples=6)
@given(st.lists(st.tuples(st.text(), st.floats(), st.integers(0, 2**63 - 1)), min_size=1))
def test_any_text_and_number_comes_back(tmp_path_factory, rows):
    output = tmp_path_factory.mktemp("store")
    parameters = [dict(zip(("dataset", "size", "seed"), row, strict=True)) for row in rows]
    parameters.append({"dataset": "", "size": 0.0, "seed": 0})
    write(output, [(RunKey(f"r{i}", p), RunRecord("maxiter")) for i, p in enumerate(parameters)])
    runs = plain(output)
    for name in parameters[0]:
        np.testing.assert_equal(runs[name].values.tolist(), [p[name] for p in parameters])


def test_a_column_added_later_is_blank_for_earlier_runs(tmp_path):
    write(tmp_path, [(run(i), record(i)) for i in range(600)])
    write(tmp_path, [(run(600, quantile=0.7, flavour="x"), record(600, "loss"))])
    for runs in (plain(tmp_path), load(tmp_path)):
        assert runs.flavour.values.tolist() == [""] * 600 + ["x"]
        np.testing.assert_array_equal(runs["quantile"], [np.nan] * 600 + [0.7])
        assert np.isnan(runs.loss[:600]).all()
        assert runs.loss[600, 0] == 600


def test_attributes_are_strict_json_and_matrices_accumulate(tmp_path):
    with Writer(tmp_path) as writer:
        writer.describe({"planned": 1, "matrices": {"a": {"condition": np.inf}}})
        writer.describe({"planned": np.int64(2), "matrices": {"b": {"shape": (2, 3)}}})
    json.loads((tmp_path / "traces.zarr/zarr.json").read_text(), parse_constant=pytest.fail)
    attrs = plain(tmp_path).attrs
    assert attrs["planned"] == 2
    assert attrs["matrices"] == {"a": {"condition": None}, "b": {"shape": [2, 3]}}


def test_an_undecodable_file_name_does_not_stop_the_writer(tmp_path):
    write(tmp_path, [(run(0), RunRecord("error", error="no caf\udce9.mtx"))])
    assert load(tmp_path).error.item() == "no caf\\udce9.mtx"


@pytest.mark.parametrize(
    "parameters",
    [
        {"../up": 1},
        {"status": "x"},
        {"g": 1},
        {"tau": "all"},
        {"seed": 0.5},
        {"seed": 2**63},
        {"x": [1]},
    ],
    ids=str,
)
def test_a_parameter_that_does_not_fit_is_refused_beforehand(tmp_path, parameters):
    with pytest.raises(StoreError, match=next(iter(parameters))), Writer(tmp_path) as writer:
        writer.declare([run(0, **parameters)])
    assert plain(tmp_path).sizes["run"] == 0


@pytest.mark.parametrize(
    "trace", [{"time": np.ones(129)}, {"time": [1], "residual": [1, 2]}, {"tmie": [1]}, {"time": 1}]
)
def test_a_malformed_trace_fails_its_own_record(trace):
    with pytest.raises(ValueError, match="curve"):
        RunRecord("converged", trace=trace)

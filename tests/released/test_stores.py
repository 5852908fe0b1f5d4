"""A store that a release wrote opens, whole. Each folder has its sweep and its format's store."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray

import storage
from pipeline._cli import main
from solvers.registry import METHODS

FROZEN = Path(__file__).parent / "format_1"


@pytest.fixture
def output(tmp_path):
    shutil.copytree(FROZEN / "traces.zarr", tmp_path / "out" / "traces.zarr")
    return tmp_path / "out"


def assert_holds_every_frozen_value(output):
    frozen = xarray.open_zarr(FROZEN / "traces.zarr", chunks=None)
    runs = storage.load(output, superseded=True)
    rows = [list(runs.run_id.values).index(run) for run in frozen.run_id.values]
    assert (len(rows), len(frozen.variables)) == (15, 34)
    for name, variable in frozen.variables.items():
        np.testing.assert_equal(runs[name].values[rows].tolist(), variable.values.tolist(), name)


def test_it_opens_whole(output):
    assert_holds_every_frozen_value(output)
    runs = storage.load(output)
    assert runs.sizes["run"] == 10
    one = runs.sel(rule="greedy", gamma=0.0, seed=1)
    assert (one.iterations.item(), one.status.item()) == (12, "maxiter")
    assert one.final_residual.item() == pytest.approx(22.32211628)
    assert storage.cube(runs.iterations).sum() == 120
    assert runs.attrs["provenance"]["git_commit"].startswith("9f205e7")


def test_it_reports_and_takes_new_runs(output, capsys, monkeypatch):
    sweep = [f"+sweep={FROZEN / 'sweep.yaml'}", f"output={output}", "cluster=serial"]
    assert main([*sweep, "action=status"]) == 0
    assert "10 of 10 runs are stored" in capsys.readouterr().out
    # As if kaczmarz had had no revision since, so that old and new runs stand side by side.
    monkeypatch.setitem(METHODS, "kaczmarz", replace(METHODS["kaczmarz"], revision=1))
    assert main([*sweep, "grid.seeds=3", "report.figures=[ranking]"]) == 0
    printed = capsys.readouterr().out
    assert "15 runs, 8 done, 7 to do" in printed  # scipy_lsqr has had a revision since.
    assert "pooled from 2 CPUs: not recorded (8 runs)" in printed
    assert storage.load(output).sel(method="scipy_lsqr").revision.values.tolist() == [2] * 3
    assert "gaussian_60x20" in (output / "report.html").read_text(encoding="utf-8")
    assert_holds_every_frozen_value(output)


@pytest.mark.parametrize("is_extended", [False, True])
def test_format_2_opens_whole_and_takes_new_runs(tmp_path, capsys, is_extended):
    store = FROZEN.with_name("format_2")
    frozen = xarray.open_zarr(store / "traces.zarr", chunks=None)
    shutil.copytree(store / "traces.zarr", tmp_path / "traces.zarr")
    sweep = [f"+sweep={store / 'sweep.yaml'}", f"output={tmp_path}", "cluster=serial"]
    if is_extended:
        assert main([*sweep, "grid.seeds=2", "report.figures=[ranking]"]) == 0
        printed = capsys.readouterr().out  # kaczmarz has had a revision since.
        assert "6 runs, 1 done" in printed and "from an earlier release" in printed
        assert main([*sweep, "metrics=[rse]", "trace.x=true", "report.figures=[images]"]) == 0
    runs = storage.load(tmp_path, superseded=True)
    assert runs.attrs["format_version"] == 2 + is_extended
    rows = [list(runs.run_id.values).index(run) for run in frozen.run_id.values]
    assert (len(rows), frozen.attrs["format_version"]) == (3, 2)
    for name, variable in frozen.variables.items():
        np.testing.assert_equal(runs[name].values[rows].tolist(), variable.values.tolist(), name)
    assert (runs.sel(method="scipy_lsqr").revision == 2).all() and (runs.total_work > 0).all()


def test_format_3_opens_whole():
    store = FROZEN.with_name("format_3")
    frozen = xarray.open_zarr(store / "traces.zarr", chunks=None)
    runs = storage.load(store)
    rows = [list(runs.run_id.values).index(run) for run in frozen.run_id.values]
    assert (len(rows), frozen.attrs["format_version"]) == (2, 3)
    for name, variable in frozen.variables.items():
        found = runs[name.removesuffix(".3")].values[rows]
        np.testing.assert_equal(found.tolist(), variable.values.tolist(), name)
    error = np.linalg.norm(runs.final_x - runs.x_true, axis=1) / np.linalg.norm(runs.x_true, axis=1)
    np.testing.assert_allclose(runs.rse[:, 5], error**2)

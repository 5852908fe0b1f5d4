"""Metrics, epochs, logarithmic checkpoints and fixed budgets, the same for every kind of solver."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import pipeline
import storage
from solvers._run.watching.spacing import Logarithmic

RNG = np.random.default_rng(0)
A, X = RNG.standard_normal((60, 20)), RNG.standard_normal(20)
B = A @ X


def cyclic(A, b, x0, omega=1.0):
    while True:
        for i in range(len(b)):
            x0 += omega * (b[i] - A[i] @ x0) / (A[i] @ A[i]) * A[i]
            yield x0, 2 * len(x0)


def iterates(count, omega=1.0):
    steps = cyclic(A, B, np.zeros(20), omega)
    return np.array([np.zeros(20), *(next(steps)[0].copy() for _ in range(count))])


def psnr(x, x_true):
    return -10 * np.log10(np.mean((x - x_true) ** 2))


def run(grid=(), **keys):
    grid = {
        "dataset": "own",
        "method": ["kaczmarz", "mine"],
        "rule": "cyclic",
        "seeds": 1,
        **dict(grid),
    }
    keys = {
        "cluster": "serial",
        "report": False,
        "output": "out",
        "datasets": {"own": {"A": A, "x_true": X}},
        "solvers": {"mine": {"_target_": cyclic, "_epoch_": "rows"}},
    } | keys
    return pipeline.run({"grid": grid}, **keys)


@pytest.mark.parametrize("log_steps", [False, True])
def test_each_metric_is_a_curve_of_the_iterates(log_steps):
    metrics = {"psnr": psnr, "rse": True, "gradient": "normal_residual", "epochs": True}
    solver, xs = {"rtol": 0, "maxiter": 3000}, iterates(3000, 0.01)
    runs = run({"omega": 0.01}, metrics=metrics, solver=solver, trace={"log_steps": log_steps})
    for row in range(2):
        one = runs.isel(run=row).dropna("checkpoint", subset=["iteration"])
        steps = one.iteration.values.astype(int)
        assert steps[-1] == 3000 and (steps[:9].tolist() == list(range(9))) == log_steps
        np.testing.assert_allclose(one.psnr, [psnr(x, X) for x in xs[steps]])
        np.testing.assert_allclose(one.rse, ((xs[steps] - X) ** 2).sum(axis=1) / (X @ X))
        np.testing.assert_allclose(one.gradient, np.linalg.norm((xs[steps] @ A.T - B) @ A, axis=1))
        np.testing.assert_allclose(one.epochs, steps / 60)
    assert xarray.open_zarr("out/traces.zarr").psnr.dims == ("run", "checkpoint")


def test_a_long_iterate_is_measured_as_it_comes():
    wide = {"A": np.eye(3, 70_000), "b": [1.0, 2, 3]}
    keys = {"datasets": {"own": wide}, "metrics": {"total": lambda x: x.sum()}}
    runs = run({"method": "auto"}, **keys)
    assert runs.total[0, 0] == 0 and runs.total.max() == pytest.approx(6)


@pytest.mark.parametrize("goal", [3, 12])
def test_a_metric_ends_every_solver_at_the_same_step(goal):
    values = [psnr(x, X) for x in iterates(3000, 0.02)]
    first = next(k for k, v in enumerate(values) if v >= goal and k in Logarithmic(128))
    assert first <= 1.01 * next(k for k, v in enumerate(values) if v >= goal)
    grid = {"method": ["kaczmarz", "mine", "scipy_lsqr", "cg_ls", "auto"], "omega": 0.02}
    runs = run(grid, metrics={"psnr": psnr}, solver={"rtol": 0, "stop_above": {"psnr": goal}})
    steps = dict(zip(runs["method"].values, runs.iterations.values, strict=True))
    assert steps["kaczmarz"] == steps["mine"] == first and steps["cg_ls"] == steps["scipy_lsqr"]
    assert (runs.status == "accurate").all()
    table = pipeline.table(runs)
    assert (table.filter(regex=": psnr$") >= goal).all(axis=None)


def test_a_ready_made_metric_stops_a_run_unannounced():
    by_metric = run(solver={"rtol": 0, "stop_below": {"rse": 1e-2}})
    by_error = run(solver={"rtol": 0, "error_tol": 0.1})
    assert by_metric.iterations.values.tolist() == by_error.iterations.values.tolist()


def test_metrics_are_off_the_clock():
    def slow(x):
        began = time.thread_time()
        while time.thread_time() - began < 0.01:
            pass
        return x[0]

    keys = {"solver": {"rtol": 0, "maxiter": 30, "time_limit": 0.15}, "timing": {"repeats": 1}}
    runs = run(metrics={"slow": slow}, **keys)
    assert (runs.iterations == 30).all() and (runs.solve_time < 0.1).all()


@pytest.mark.parametrize("solver", [{"rtol": 0, "error_tol": 1e-3}, {"rtol": 0, "maxiter": 900}])
def test_the_same_steps_are_the_same_work(solver):
    runs = run({"implementation": ["compiled", "numpy"]}, solver=solver)
    assert runs.sizes["run"] == 3
    np.testing.assert_allclose(runs.total_work, A.size + 40 * runs.iterations[0].item())


def test_a_budget_in_epochs_fills_the_tables_and_figures(capsys):
    methods = ["kaczmarz", "mine", "cd_ls", "block_kaczmarz", "extended_kaczmarz", "cg_ls", "auto"]
    grid = {"method": methods, "block_size": 10, "noise": 0.1, "omega": [0.5, 1], "seeds": 2}
    runs = run(grid, solver={"rtol": 0, "epochs": 2}, metrics={"psnr": psnr}, report=True)
    steps = dict(zip(runs["method"].values, runs.iterations.values, strict=True))
    assert steps == dict(zip(methods, [120, 120, 40, 12, 30, 2], strict=False))
    assert "auto has no fixed number of steps in an epoch" in capsys.readouterr().out
    ours = runs.sel(method="cg_ls")
    summary = pd.read_csv("out/summary.csv").set_index("method")
    assert summary.final_residual_mean["cg_ls"] == pytest.approx(ours.final_residual.mean().item())
    assert summary.metric_psnr_mean["cg_ls"] == pytest.approx(ours.psnr[:, 2].mean().item())
    table = pipeline.table(runs).iloc[0]
    assert table["cg_ls: error"] == pytest.approx(ours.euclidean_error[:, 2].mean().item())
    assert "Where the runs got to" in Path("out/report.html").read_text(encoding="utf-8")
    axes = pipeline.plot(runs, "against", "psnr", over="omega").axes[0]
    assert axes.get_yscale() == "linear" and len(axes.get_legend().get_texts()) == 6
    curves = pipeline.plot(runs, "curves", "psnr-epochs").axes[0]
    assert {np.nanmax(line.get_xdata()) for line in curves.lines} == {2}


def test_a_changed_metric_is_computed_again_and_merges(cli):
    assert run(metrics={"first": lambda x: x[0]}, trace={"x": True}).first[0, 0] == 0
    runs = run(metrics={"first": lambda x: x[0] + 1}, trace={"x": True})
    assert runs.first[0, 0] == 1
    assert cli("action=merge", "sources=[out]", "output=both", "cluster=serial").status == 0
    merged = storage.load("both")
    np.testing.assert_array_equal(merged.first, runs.first)
    np.testing.assert_array_equal(merged.final_x, runs.final_x)


def test_solutions_of_any_length_and_type_share_a_store():
    sets = {
        "own": {"A": A, "x_true": X},
        "other": {"A": 1j * np.eye(25), "x_true": 1j + np.arange(25)},
    }
    grid = {"dataset": list(sets), "method": "direct"}
    other, own = run(grid, datasets=sets, trace={"x": True}).final_x.values
    np.testing.assert_allclose(other, 1j + np.arange(25))
    np.testing.assert_allclose(own, np.r_[X, [np.nan] * 5])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"metrics": {"m": lambda y: 0}}, "has the parameter y, and a metric gets x, A"),
        ({"metrics": ["rsse"]}, "Did you mean 'rse'"),
        ({"metrics": {"residual": psnr}}, "the store uses itself"),
        ({"metrics": {"a/b": psnr}}, "letters, digits"),
        ({"metrics": {"m": psnr, "M": psnr}}, "another metric"),
        ({"metrics": {"noise": psnr}, "grid": {"noise": 0.1}}, "name of a parameter"),
        ({"metrics": {"psnr": psnr}, "solver": {"stop_above": {"pnsr": 3}}}, "mean 'psnr'"),
        ({"solvers": {"mine": {"_target_": cyclic, "_epoch_": "row"}}}, "rows, columns or a"),
    ],
)
def test_a_faulty_metric_is_refused_before_any_run(keys, message):
    with pytest.raises(ValueError, match=message):
        run(**keys)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (lambda x: x, "one real number"),
        (lambda b: b.fill(0), "read-only"),
        (lambda x: 1 / 0, "zero"),
    ],
)
def test_a_metric_that_misbehaves_fails_its_runs(metric, message):
    with pytest.warns(UserWarning, match=f"2 runs failed.*{message}"):
        run(metrics={"m": metric})

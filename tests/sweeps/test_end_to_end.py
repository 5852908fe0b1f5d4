import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import lsqr

import storage
from solvers import Capped, solve

ROOT = Path(__file__).parents[2]
A = np.random.default_rng(1).standard_normal((40, 8))
RESULTS = ["status", "iterations", "final_residual", "iteration", "residual", "relative_error"]


def own_system(b):
    Path("data").mkdir()
    np.save("data/A.npy", A)
    np.savetxt("data/b.txt", b)
    Path("data/mine.yaml").write_text("path: A.npy\nrhs: b.txt", encoding="utf-16")
    return "grid.dataset=[data/mine.yaml]"


@pytest.mark.slow
def test_workers_give_the_results_of_a_serial_run_and_a_report(sweep):
    name = "a folder/<b>a$_{&=1 ü.mtx"
    Path(name).parent.mkdir()
    with Path(name).open("wb") as file:
        scipy.io.mmwrite(file, sparse.coo_array(A))
    arguments = [f"+sweep={ROOT}/examples/own_rule.yaml", f"grid.dataset=[{name}]", "grid.seeds=2"]
    assert sweep(*arguments).status == 0
    done = subprocess.run(
        [sys.executable, "-m", "pipeline", *arguments, "cluster.workers=2"],
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    output = Path("results/own_rule")
    serial, parallel = storage.load("out"), storage.load(output)
    assert serial[RESULTS].equals(parallel[RESULTS])
    assert set(parallel.status.values) == {"converged"}
    assert set(parallel.rule.values) == {"greedy", "runner_up", "proportional"}
    assert str(output / "report.html") in done.stdout
    assert "proportional" in (output / "report.html").read_text(encoding="utf-8")
    with (output / "summary.csv").open(encoding="utf-8-sig") as file:
        assert all(Path(name).name in row for row in list(csv.reader(file))[1:])


def test_the_command_takes_the_smoke_sweep_to_its_report():
    Path("solvers.py").write_text("raise SystemExit('A file of the user was imported.')")
    done = subprocess.run(
        [sys.executable, "-m", "pipeline", "+sweep=smoke", "cluster.workers=2"],
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert storage.load("results/smoke").status.values.tolist() == ["converged"] * 32
    assert "data:image/png" in Path("results/smoke/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_workers_do_not_share_numpys_global_random_numbers():
    Path("mine.py").write_text(
        "import os, time, numpy as np\n"
        "def draw(A, b, x0, seed):\n"
        "    with open('draws', 'a') as file:\n"
        "        print(os.getpid(), np.random.random(), file=file)\n"
        "    time.sleep(0.1)\n"
        "    yield x0\n"
    )
    keys = ["+solvers.draw._target_=mine.draw", "grid.method=[draw]", "grid.dataset=[gram_60x20]"]
    subprocess.run(
        [sys.executable, "-m", "pipeline", *keys, "cluster.workers=2"],
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        check=True,
    )
    workers, draws = np.loadtxt("draws").T
    assert len(set(workers)) == 2 and len(set(draws)) == len(draws)


def test_only_what_is_missing_is_computed_and_nothing_is_deleted(sweep):
    assert "32 runs, 0 done, 32 to do" in sweep("+sweep=smoke").out
    first = storage.load("out")
    assert "32 done, 0 to do" in sweep("+sweep=smoke", "grid.gamma=[0.3,0]").out
    assert "48 runs, 32 done, 16 to do" in sweep("+sweep=smoke", "grid.seeds=3").out
    assert "8 done, 0 to do" in sweep("+sweep=smoke", "grid.seeds=1", "grid.gamma=0").out
    grown = storage.load("out")
    assert grown.sizes["run"] == 48
    assert np.array_equal(grown.solve_time[grown.seed.values < 2], first.solve_time)
    assert "8 of 8 runs are stored" in sweep("action=status").out
    assert "64 runs, 48 done" in sweep("+sweep=smoke", "grid.seeds=4", "action=plan").out
    assert grown.attrs["config"]["grid"]["seeds"] == 1
    assert grown.attrs["provenance"]["packages"]["numpy"] == np.__version__


@pytest.mark.slow
def test_a_changed_tolerance_or_matrix_is_never_answered_with_old_results(sweep):
    np.save("A.npy", A)
    arguments = ["grid.dataset=[A.npy]", "grid.seeds=2", "solver.rtol=0"]
    sweep(*arguments, "solver.atol=1e-3")
    assert "0 done" in sweep(*arguments, "solver.atol=1e-9").out
    tight = storage.load("out")
    assert tight.sizes["run"] == 2
    assert tight.final_residual.max() <= 1e-9
    assert "2 done" in sweep(*arguments, "solver.atol=1e-3").out
    assert storage.load("out").final_residual.min() > 1e-9
    np.save("A.npy", A[:30])
    assert "0 done" in sweep(*arguments, "solver.atol=1e-3").out
    assert storage.load("out").attrs["matrices"]["A.npy"]["shape"] == [30, 8]


@pytest.mark.slow
def test_missing_data_is_named_and_filled_in_later(sweep, monkeypatch, tmp_path):
    monkeypatch.setenv("SKETCHSOLVE_DATA", str(tmp_path))
    Path("later.yaml").write_text("file: later.npy")
    assert sweep("grid.dataset=[later.yaml]").status == 1
    assert not Path("out").exists()
    arguments = ["grid.dataset=[gaussian_60x20,later.yaml]", "grid.seeds=2"]
    assert sweep(*arguments, "action=fetch").status == 1
    result = sweep(*arguments)
    assert result.status == 0
    assert str(tmp_path / "later.npy") in result.out
    assert list(storage.load("out").attrs["missing"]) == ["later"]
    np.save("later.npy", A)
    assert sweep(*arguments, "action=fetch").status == 0
    assert "2 done, 2 to do" in sweep(*arguments).out
    assert storage.load("out").attrs["missing"] == {}


def test_a_stored_run_is_the_solve_call_that_its_parameters_name(sweep):
    b = A @ np.arange(8.0)
    axes = ["grid.rule=capped", "grid.theta=0.2", "grid.gamma=0.1", "grid.omega=1.2"]
    whole = "timing.whole_call=true"  # Otherwise the run ends at the first step with the answer.
    sweep(own_system(b), *axes, "grid.G=jacobi", "problem.x0=3", "grid.seeds=2", whole)
    run = storage.load("out").isel(run=1)
    G, x0 = (A**2).sum(axis=0), np.full(8, 3.0)
    direct = solve(
        A, b, method="kaczmarz", rule=Capped(0.2), gamma=0.1, omega=1.2, G=G, x0=x0, seed=1
    )
    assert (run.iterations, run.final_residual) == (direct.iterations, direct.residual)


def test_compare_judges_scipy_by_the_same_residual(sweep):
    b = A @ np.arange(8.0)
    few_kernels = ["grid.gamma=0", "grid.method=[auto,kaczmarz,cd,scipy_lsqr,scipy_lsmr,scipy_cg]"]
    assert sweep("+sweep=compare", own_system(b), "grid.seeds=1", *few_kernels).status == 0
    runs = storage.load("out")
    assert {"auto", "kaczmarz", "scipy_lsqr", "scipy_lsmr"} <= set(runs.method.values)
    assert not {"cd", "scipy_cg"} & set(runs.method.values)
    assert set(runs.status.values) == {"converged"}
    assert runs.final_residual.max() <= 1e-10 * np.linalg.norm(b)
    baseline = runs.sel({"method": "scipy_lsqr"}).squeeze()
    x, _, steps, *_ = lsqr(A, b, atol=0, btol=1e-10)
    assert baseline.iterations == steps
    assert baseline.final_residual == pytest.approx(np.linalg.norm(A @ x - b), abs=1e-13)


def test_an_inconsistent_system_ends_at_its_least_squares_residual(sweep):
    b = np.cos(np.arange(40.0))
    sweep(own_system(b), "grid.method=[auto,scipy_lsqr,scipy_lsmr]", "grid.seeds=1")
    runs = storage.load("out")
    assert set(runs.status.values) == {"least_squares"}
    np.testing.assert_allclose(runs.final_residual, np.sqrt(np.linalg.lstsq(A, b)[1][0]))


def test_scipy_is_not_believed_below_the_rounding_floor(sweep):
    methods = "grid.method=[scipy_cg,scipy_lsqr,scipy_lsmr]"
    sweep("grid.dataset=gram_60x20", methods, "solver.rtol=1e-19", "grid.seeds=1")
    assert set(storage.load("out").status.values) == {"precision_floor"}


def test_the_theory_sweep_stores_bounds_that_lie_above_the_mean(sweep):
    one_setting = ["grid.method=kaczmarz", "grid.rule=uniform", "grid.gamma=0", "grid.seeds=8"]
    assert sweep("+sweep=theory", *one_setting).status == 0
    runs = storage.load("out")
    for curve in ("relative_error", "cesaro_error"):
        measured, bound = ((runs[name] ** 2).mean("run") for name in (curve, f"bound_{curve}"))
        last = int(bound.notnull().sum()) - 1
        assert 0 < measured[last] < bound[last] < np.inf


def test_someone_elses_folder_is_left_alone(sweep):
    Path("out").mkdir()
    Path("out/thesis.tex").touch()
    assert sweep("+sweep=smoke").status == 1
    assert list(Path("out").iterdir()) == [Path("out/thesis.tex")]
    assert "no results" in sweep("action=report", "output=elsewhere").err


def test_direct_solvers_and_named_preconditioners_are_swept(sweep):
    methods = "[direct,cg,cg_ls,scipy_pcg,scipy_splu,scipy_lu,scipy_cholesky,scipy_lstsq]"
    axes = [f"grid.method={methods}", "grid.G=[jacobi,sketch,normal]", "grid.seeds=1"]
    result = sweep("grid.dataset=[gram_60x20,gaussian_2000x100]", *axes)
    assert result.status == 0
    assert "needs a square matrix" in result.out
    runs = storage.load("out")
    assert (runs.sizes["run"], set(runs.status.values)) == (14, {"converged"})
    assert float(runs.relative_error.min("checkpoint").max()) < 1e-8


@pytest.mark.slow
def test_a_setting_far_behind_the_leader_is_cut_short(sweep):
    np.save("hard.npy", scipy.linalg.hilbert(8))
    axes = ["grid.dataset=[hard.npy]", "grid.method=[kaczmarz,direct]", "grid.seeds=1"]
    assert sweep(*axes, "solver.maxiter=1e18", "solver.cutoff=2").status == 0
    assert list(storage.load("out").status.values) == ["converged", "time_limit"]


def test_a_factorisation_that_would_outlast_the_time_limit_is_left_out(sweep):
    axes = ["grid.dataset=[gaussian_5000x200]", "grid.method=[scipy_lstsq,cg_ls]", "action=plan"]
    assert "scipy_lstsq would take longer" in sweep(*axes, "solver.time_limit=1e-4").out


def test_a_users_solver_and_file_keep_names_that_became_ours(sweep):
    Path("own.py").write_text("def direct(A, b):\n    return 0 * A[0]")
    Path("mine.yaml").write_text("solvers: {direct: {_target_: own.direct}}")
    np.savetxt("normal", np.ones(20))
    axes = ["grid.dataset=[gram_60x20]", "grid.method=[direct,cg]", "grid.G=normal", "grid.seeds=1"]
    assert sweep("+sweep=mine.yaml", *axes).status == 0
    runs = storage.load("out")
    assert list(zip(runs.G.values, runs.status.values, strict=True)) == [
        ("./normal", "converged"),
        ("B", "stopped"),
    ]

"""The habits that a new user brings along from Python, NumPy, SciPy and pandas."""

import copy
import os
import pickle
import pty
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds
from scipy.sparse.linalg import aslinearoperator

import pipeline
import sketchsolve
import solvers
import storage
from sketchsolve import Kernel, Solver, fit, read_vector, solve

A = np.random.default_rng(0).standard_normal((30, 3))
B = A @ [1, -2, 3]
FRAME = pd.DataFrame(A, columns=["area", "<b>rooms</b>", "age"], index=np.arange(30) * 2)
LINE = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(40, 40))
GRID = sp.kronsum(LINE, LINE).tocsr()


def python(code, folder, **options):
    environment = os.environ | {"PYTHONPATH": str(Path(sketchsolve.__file__).parents[1])}
    options = {"capture_output": "stderr" not in options, "env": environment, **options}
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, text=True, **options)
    assert done.returncode == 0, done.stderr


def test_one_module_has_every_public_name():
    from sketchsolve.theory import analyze

    theirs = {
        name: getattr(one, name) for one in (pipeline, solvers, storage) for name in one.__all__
    }
    assert {name: getattr(sketchsolve, name) for name in sketchsolve.__all__} == theirs
    assert analyze is solvers.theory.analyze and sketchsolve.__version__[0].isdigit()


def test_importing_it_loads_nothing(tmp_path):
    python("import sketchsolve, sys; assert not {'numpy', 'solvers'} & {*sys.modules}", tmp_path)


@pytest.mark.first_case
@pytest.mark.parametrize("first", ["import solvers, storage", ""])
def test_a_users_own_files_keep_their_names(first, tmp_path):
    for name in ("solvers", "storage", "pipeline"):
        (tmp_path / f"{name}.py").write_text("mine = True")
    (tmp_path / "A.csv").write_text("2,0\n0,4\n")
    code = f"""{first}
import pickle, dask.array as da, sketchsolve as ss
assert ss.solve(ss.read_matrix("A.csv"), [2, 4]).x.round(9).tolist() == [1, 1]
assert pickle.loads(pickle.dumps(ss.solve(da.ones((4, 1)), [1] * 4))).solved and callable(ss.load)
from sketchsolve import *
import solvers, storage
assert solvers.mine and storage.mine
try:
    ss.run('smoke')
except ImportError as error:
    assert "Rename that file" in str(error)
else:
    raise AssertionError
"""
    python(code, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["serial", "local"])
def test_a_sweep_runs_beside_scripts_that_have_our_names_and_runs_none(cluster, tmp_path):
    for name in ("solvers", "storage", "pipeline"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('It has run')")
    code = f"""import sketchsolve as ss
assert ss.solve([[2]], [4]).solved
runs = ss.run(grid=dict(dataset="gaussian_60x20", seeds=2), cluster="{cluster}", report=False)
assert (runs.status == "converged").all()"""
    python(code, tmp_path)


@pytest.mark.slow
def test_compiling_is_announced_once_and_only_on_a_terminal(tmp_path):
    code = "import os; os.environ['NUMBA_CACHE_DIR'] = 'cache'\nimport sketchsolve as ss\n"
    code += "ss.solve([[2, 1], [1, 3.0], [0, 1]], [1, 2, 3])"
    for is_expected in (True, False):  # The second process finds the code on disk.
        ours, theirs = pty.openpty()
        python(code, tmp_path, stderr=theirs)
        os.write(theirs, b"end")
        assert os.read(ours, 9999).count(b"is compiling") == is_expected
        os.close(ours), os.close(theirs)
    python(
        code.replace("'cache'", "'other'"), tmp_path, stderr=(log := (tmp_path / "log").open("w"))
    )
    log.close()
    assert (tmp_path / "log").read_text() == ""


def test_a_result_prints_its_verdict_and_x_in_short_lines():
    for result in (solve(np.eye(500), np.arange(500) / 7), solve(A, np.column_stack([B, B]))):
        assert "solved:         True (converged)" in repr(result)
        assert max(map(len, repr(result).splitlines())) < 100
    assert "[0, 0.142857, 0.285714" in str(solve(np.eye(500), np.arange(500) / 7))
    assert "(maxiter in 1 of 2 columns)" in repr(solve(A, np.column_stack([B, 0 * B]), maxiter=0))
    assert "False (maxiter)" in repr(solve(A, B, maxiter=0)) and "damp:" in repr(fit(A, B, damp=2))


@pytest.mark.parametrize(
    "call", [solve, lambda A, b: Solver(A).solve(b), lambda A, b: fit(A, b, damp=0)]
)
def test_a_frames_names_stay_with_x_and_its_order_is_checked(call):
    b = pd.Series(B, FRAME.index)
    with warnings.catch_warnings(action="error"):
        result, both = call(FRAME, b), call(FRAME, np.column_stack([B, -B]))
        call(FRAME, b.rename(str))
    assert isinstance(result.x, np.ndarray) and result.to_pandas()["age"] == pytest.approx(3)
    assert both.to_pandas().loc["age"].tolist() == pytest.approx([3, -3])
    assert "area: -1" in repr(both.columns[1])
    assert "&lt;b&gt;rooms" in result._repr_html_() and "<b>" not in result._repr_html_()
    with pytest.warns(UserWarning, match="b has labels of the rows of A in other places") as caught:
        call(FRAME, b[::-1])
    assert caught[0].filename == __file__


def test_any_label_out_of_place_is_warned_of_and_a_column_of_text_is_named():
    b, w = pd.Series(B, FRAME.index), pd.Series([0.0, 1, 2], FRAME.columns[::-1])
    for name, call in {
        "b has": lambda: solve(FRAME[1:], b[:-1]),
        "weights has labels of b": lambda: fit(A, b, weights=b.abs()[::-1], damp=1),
        "x0 has": lambda: Solver(FRAME).solve(b, x0=w),
        r"bounds\[1\] has": lambda: solve(FRAME, b, bounds=(None, w)),
        r"bounds\[0\] has": lambda: Solver(FRAME, bounds=(w, None)),
        "penalty has labels of the columns": lambda: fit(FRAME, b, penalty=w, damp=1),
    }.items():
        with pytest.warns(UserWarning, match=name):
            call()
    with pytest.raises(TypeError, match=r"A\['town'\]"):
        solve(FRAME.assign(town="Ulm"), b)


def test_generators_floats_and_bounds_are_taken():
    def steps(seed):
        return solve(A, B, method="kaczmarz", maxiter=4, seed=seed, memory=4e9).x

    rng = np.random.default_rng(1)
    assert_array_equal(steps(rng), steps(np.random.default_rng(1)))
    assert not np.array_equal(steps(rng), steps(np.random.default_rng(1)))
    assert fit(A, B, damp=1, seed=rng, memory=np.inf, bounds=Bounds(0)).x[1] == 0
    expected = solve(A, B, bounds=(0, [2, 2, 1])).x
    assert_array_equal(solve(A, B, bounds=Bounds(0, [2, 2, 1])).x, expected)


@pytest.mark.parametrize(("theirs", "ours"), [("lsqr", "'cg_ls'"), ("GMRES", "'bicgstab'")])
def test_another_librarys_method_is_answered_with_ours(theirs, ours):
    with pytest.raises(ValueError, match=f"Ours for that job is {ours}"):
        solve(A, B, method=theirs)


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (A, {"damp": 0.1}),
        (A, {"method": "kaczmarz", "seed": np.random.default_rng(0)}),
        (GRID, {"G": "amg"}),
        (GRID, {"method": "direct"}),
        (aslinearoperator(A), {"bounds": (0, None)}),
        (Kernel(A, shift=1), {}),
    ],
)
def test_a_solver_can_be_copied_before_and_after_a_solve(matrix, options):
    solver, b = Solver(matrix, **options), matrix @ np.ones(matrix.shape[1])
    fresh, x = copy.deepcopy(solver), solver.solve(b).x
    for other in (fresh, pickle.loads(pickle.dumps(solver))):
        assert_allclose(other.solve(b).x, x, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("G", ["amg", "ilu", "approx_cholesky", None])
def test_solves_in_threads_never_touch_the_warning_filters(G):
    def job(_):
        return solve(GRID, np.ones(1600), G=G).solved and warnings.filters == before

    solve(GRID, np.ones(1600), G=G)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(job, range(60)))


@pytest.mark.parametrize(
    "content",
    [
        {"Problem": {"A": sp.eye_array(5).tocsc(), "id": 77.0}},
        {"Problem": {"A": sp.eye_array(5).tocsc(), "id": 77.0, "x": np.ones(5)}},
        {"K": np.eye(5), "n": 5.0},
    ],
)
def test_no_other_number_in_a_matrix_file_is_read_as_b(content, tmp_path):
    scipy.io.savemat(tmp_path / "p.mat", content)
    with pytest.raises(ValueError, match=r"without a right-hand side|no numeric vector"):
        read_vector(tmp_path / "p.mat")


@pytest.mark.slow
def test_a_folder_of_results_may_have_the_name_of_the_sweep_sparse(tmp_path):
    (tmp_path / "sparse").mkdir()
    python("import sketchsolve as ss; ss.run('smoke', output='sparse')", tmp_path)
    assert (tmp_path / "sparse/report.html").exists()

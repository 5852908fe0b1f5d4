"""Sweeps from Python: the user's functions, generated matrices, and stopping on the error."""

import os
import subprocess
import sys
import threading
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from numba import njit
from scipy import sparse
from scipy.sparse.linalg import cg, lsqr

import pipeline
from pipeline._grid.catalogue import BASELINES
from pipeline._work import numpy_methods
from solvers import Cyclic, MaxDistance, solve
from solvers.registry import METHODS

GRID = {"dataset": "gram_40x10", "seeds": 1}


def run(sweep=None, **keys):
    quick = {"cluster": "serial", "report": False, "timing": {"repeats": 1}, "output": "out"}
    return pipeline.run(sweep, **(quick | keys))


def landweber(A, b, x0, step=1.0):
    x, size = x0, (A * A).sum()
    while True:
        x = x + step / size * (A.T @ (b - A @ x))
        yield x, 2 * A.size


def test_a_name_a_file_and_a_dictionary_are_the_same_sweep():
    Path("mine.yaml").write_text("defaults: [smoke]")
    keys = {
        "grid": {"seeds": np.int64(1), "gamma": np.zeros(1), "tau": range(1, 3)},
        "parts": {"cd": None},
    }
    found = [run(sweep, **keys) for sweep in ("smoke", Path("mine.yaml"), {"defaults": ["smoke"]})]
    assert found[0].sizes["run"] == 4
    assert all(runs.run_id.values.tolist() == found[0].run_id.values.tolist() for runs in found)
    assert run("smoke", grid={"seeds": 1, "rule": "capped", "gamma": 0}).sizes["run"] == 2


SCRIPT = """
import numpy as np, pipeline, helper
{padding}
SCALE = np.array([{scale}])

def richardson(A, b, x0):
    x = x0
    while True:
        x = x + SCALE * helper.step(A) * (b - A @ x)
        yield x

runs = pipeline.run(
    solvers={{"mine": richardson}},
    grid={{"dataset": "gram_40x5", "method": "mine", "seeds": 1}},
    cluster={cluster},
    report=False,
)
print("steps", runs.iterations.item())
"""


@pytest.mark.slow
def test_a_script_needs_no_guard_and_only_a_change_of_meaning_computes_again():
    def call(scale=1.0, padding="", cluster="'serial'"):
        Path("script.py").write_text(SCRIPT.format(**locals()))
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "script.py"], capture_output=True, text=True, env=environment
        )
        assert done.returncode == 0 and done.stdout.count("to do") == 1, done.stderr
        return "1 to do" in done.stdout, int(done.stdout.split("steps")[-1])

    Path("helper.py").write_text("def step(A):\n    return 1 / A.trace()")
    is_new, steps = call(cluster="{'workers': 1}")
    assert is_new and call(padding="\n\n# A remark.") == (False, steps)
    is_new, halved = call(scale=0.5)
    assert is_new and halved > steps
    Path("helper.py").write_text("def step(A):\n    return 0.5 / A.trace()")
    assert call() == (True, halved)


@pytest.mark.slow
def test_rules_and_data_sets_can_be_passed_too():
    def bidiagonal(n, seed=0):
        return sparse.eye_array(n) + sparse.eye_array(n, k=1) / 2, np.ones(n)

    rules = {"first": njit(lambda losses, u, k: losses.argmax()), "second": MaxDistance()}
    datasets = {"band": {"_target_": bidiagonal, "n": [5, 9], "seed": 4}, "plain": [[2, 0], [0, 1]]}
    grid = {"dataset": list(datasets), "rule": list(rules), "seeds": 1}
    runs = run(rules=rules, datasets=datasets, grid=grid)
    expected = solve(*bidiagonal(9), method="kaczmarz", rule=MaxDistance())
    first, second = runs.sel(n=9, dataset_seed=4).iterations.values
    # A sweep counts to the first step with the answer, and `solve` to the check that saw it.
    assert 0.97 * expected.iterations < first == second <= expected.iterations
    assert runs.sizes["run"] == 6 and runs.attrs["layout"]["compiled_rules"] == list(rules)


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"grid": {"seedz": 1}}, "grid.seeds"),
        ({"action": "plan"}, "command line"),
        ({"grid": {"dataset": "gram"}}, "needs grid.rows"),
        ({"grid": {**GRID, "rank": 11}}, r"gram_40x10\(rank=11\): rank is 11"),
        ({"grid": {"dataset": "d"}, "datasets": {"d": lambda: [1, 2]}}, "must give A or"),
        ({"grid": {"dataset": "d"}, "datasets": {"d": lambda: [[np.nan]]}}, "is nan"),
        ({"grid": {"dataset": "d"}, "datasets": {"d": lambda: (np.eye(2), [1])}}, "2 rows"),
        ({"grid": {"dataset": "d"}, "datasets": {"d": lambda: 1 / 0}}, "ZeroDivisionError"),
        ({"grid": {"dataset": "suitesparse:No/where"}}, "nothing can run"),
        (
            {"grid": {**GRID, "method": "m"}, "solvers": {"m": lambda A, b, s=threading.Lock(): b}},  # noqa: B008
            "cannot be sent",
        ),
    ],
)
def test_mistakes(keys, cause):
    with pytest.raises(ValueError, match=cause):
        run(**keys)


def test_failed_runs_are_kept_and_warned_of():
    with pytest.warns(UserWarning, match="1 runs failed.*ZeroDivisionError"):
        runs = run(solvers={"m": lambda A, b: 1 / 0}, grid={**GRID, "method": "m"})
    assert runs.status.item() == "error"


def test_the_axes_of_generated_matrices_become_coordinates():
    def with_rank(A, b, rank):
        return np.linalg.lstsq(A, b)[0]

    axes = {"rows": [30, 60], "columns": 8, "condition": [None, 1e3], "rank": 6}
    grid = {"dataset": ["gaussian", "gram_9x7"], "method": ["mine"], "seeds": 1, **axes}
    runs = run(grid=grid, solvers={"mine": {"_target_": with_rank, "rank": 2}})
    one = runs.sel(rows=60, condition=1e3, rank=6, method_rank=2)
    facts = runs.attrs["matrices"][one.dataset.item()]
    assert runs.sizes["run"] == 6 and facts["shape"] == [60, 8]
    assert facts["condition"] == pytest.approx(1e3)
    assert len(pipeline.table(runs)) == 6


def test_a_file_and_a_solver_keep_names_that_we_took_later():
    Path("gaussian_7x3").write_text("1 0\n0 2\n")
    grid = {"dataset": "gaussian_7x3", "method": "fdbk", "seeds": 1}
    runs = run(solvers={"fdbk": lambda A, b: np.linalg.solve(A, b)}, grid=grid)
    assert runs.attrs["matrices"]["gaussian_7x3"]["shape"] == [2, 2] and runs.iterations == 1


@pytest.mark.slow
def test_every_kind_of_solver_stops_at_its_first_accurate_step():
    A = np.random.default_rng(0).standard_normal((300, 40))
    A, x = A.T @ A * np.outer(*[np.linspace(1, 3, 40)] * 2), np.ones(40)
    b = A @ x
    methods = [*METHODS, *BASELINES, "mine"]
    runs = run(
        datasets={"d": (A, b)},
        solvers={"mine": {"_target_": landweber, "step": 3.0}},
        grid={"dataset": "d", "method": methods, "rule": "uniform", "seeds": 1},
        solver={"error_tol": 1e-2, "rtol": 0},
    )
    assert set(runs.method.values) == set(methods) and (runs.status == "accurate").all()

    def first(iterates):
        return next(k for k, y in enumerate(iterates, 1) if np.linalg.norm(y - x) <= 1e-2 * 40**0.5)

    jacobi, limits = np.diag(1 / A.diagonal()), range(1, 999)
    expected = {
        "mine": first(y for y, _ in landweber(A, b, 0 * x, 3.0)),
        "scipy_lsqr": first(lsqr(A, b, atol=0, btol=0, iter_lim=k)[0] for k in limits),
        "scipy_cg": first(cg(A, b, rtol=0, maxiter=k)[0] for k in limits),
        "scipy_pcg": first(cg(A, b, rtol=0, maxiter=k, M=jacobi)[0] for k in limits),
    }
    assert {name: runs.sel(method=name).iterations.item() for name in expected} == expected
    assert expected["mine"] > 256  # Beyond the steps that are all checkpoints.
    assert runs.sel(method="mine").total_work.item() == (expected["mine"] * 2 + 1) * A.size


def test_an_unknown_solution_is_an_error_and_no_other_stop():
    grid = {"dataset": "gaussian_5x9", "lower": 0, "seeds": 1}
    with pytest.warns(UserWarning, match=r"error_tol needs x\*"):
        run(grid=grid, solver={"error_tol": 0.1})


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("rule", [Cyclic(), MaxDistance(), None], ids=repr)
def test_the_numpy_baselines_take_the_steps_of_the_compiled_ones(form, rule):
    rng = np.random.default_rng(0)
    A = form(rng.standard_normal((50, 9)) * (rng.random((50, 9)) < 0.5))
    b, options = A @ np.ones(9), {"gamma": 0.2, "omega": 1.1, **({"rule": rule} if rule else {})}
    method = "kaczmarz" if rule else "fdbk"
    x, _ = next(islice(numpy_methods.METHODS[method](A, b, np.zeros(9), 0, **options), 19, None))
    assert x == pytest.approx(solve(A, b, method=method, rtol=0, maxiter=20, **options).x)


@pytest.mark.slow
@pytest.mark.parametrize("density", [None, 0.2])
def test_the_random_ones_take_as_many(density):
    grid = {
        "dataset": "gaussian_300x30",
        "density": density,
        "implementation": ["compiled", "numpy"],
    }
    steps = pipeline.table(run("literature", grid={**grid, "seeds": 20})).iloc[0]
    for label in ("RK", "GRK", "FDBK", "RABK", "GK", "GKM"):
        assert steps[f"{label}, NumPy †: steps"] == pytest.approx(steps[f"{label}: steps"], rel=0.1)

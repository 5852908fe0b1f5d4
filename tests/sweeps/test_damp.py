"""Damping as an axis of a sweep, and as a key of action=solve."""

import numpy as np
import pytest

import pipeline
from pipeline._report.statistics.results import Results
from solvers import differences, fit

QUICK = {"cluster": "serial", "report": False, "timing": {"repeats": 1}}


def ridge(A, b, damp):
    return np.linalg.solve(A.T @ A + damp**2 * np.eye(A.shape[1]), A.T @ b)


@pytest.mark.slow
def test_every_kind_of_solver_meets_the_same_damped_optimum(capsys):
    methods = ["auto", "kaczmarz", "cg_ls", "scipy_lsqr", "scipy_lsmr", "ridge"]
    runs = pipeline.run(
        solvers={"ridge": ridge, "plain": lambda A, b: b},
        grid={
            "dataset": "gaussian_60x40",
            "method": [*methods, "plain", "gaussian"],
            "damp": [1, 5],
            "noise": 0.1,
            "seeds": 1,
        },
        problem={"x0": 2},
        **QUICK,
    )
    assert set(runs.method.values) == set(methods) and (runs.status == "least_squares").all()
    assert (np.nanmin(runs.euclidean_error, axis=1) < 1e-7).all()
    assert "plain has no parameter damp" in capsys.readouterr().out
    steps = runs.sel(damp=5).iterations
    assert steps.sel(method="scipy_lsqr").item() == pytest.approx(
        steps.sel(method="cg_ls").item(), abs=2
    )
    assert list(pipeline.table(runs).index) == [
        f"gaussian_60x40, noise = 0.1, damp = {d}" for d in (1, 5)
    ]


def test_an_argument_named_damp_stays_the_solvers_own():
    runs = pipeline.run(
        solvers={"ridge": {"_target_": ridge, "damp": [0, 1]}},
        grid={"dataset": "gaussian_9x4", "method": "ridge", "seeds": 1},
        **QUICK,
    )
    assert runs.sel(damp=[0, 1]).status.values.tolist() == ["converged", "stopped"]
    assert Results(runs).datasets == ["gaussian_9x4"] and len(Results(runs).settings) == 2


@pytest.mark.slow
@pytest.mark.parametrize("key", ["damp=2", "grid.damp=2"])
def test_action_solve(cli, key):
    np.save("A.npy", np.diag([1.0, 2]))
    np.save("b.npy", [5.0, -8])
    files = "action=solve", "matrix=A.npy", "rhs=b.npy", "output=x.npy"
    assert "damp²" in cli(*files, key).out and np.load("x.npy").ravel() == pytest.approx([1, -2])
    assert cli(*files, key, "grid.lower=0").status == 0
    assert np.load("x.npy").ravel() == pytest.approx([1, 0])
    assert "swept" in cli(*files, "solver.sweeps=1", "grid.method=kaczmarz", "grid.omega=0.5").out
    assert np.load("x.npy").ravel() == pytest.approx([2.5, -2])
    for wrong in (key.replace("2", "-1"), key.replace("2", "nan")):
        assert cli(*files, wrong).status == 2
    assert "grid.damp" in cli("+sweep=smoke", "damp=1").err


def test_action_solve_chooses_the_damping_as_fit_does(cli):
    rng = np.random.default_rng(0)
    A, weights = rng.standard_normal((40, 6)), rng.uniform(1, 2, 40)
    b = A @ np.arange(6) + rng.standard_normal(40)
    for name, array in {"A": A, "b": b, "w": weights, "L": np.arange(6.0)}.items():
        np.savetxt(f"{name}.txt", array)
    files = "action=solve", "matrix=A.txt", "rhs=b.txt", "output=x.npy"
    for keys, arguments in [
        ("damp=auto", {}),
        ("damp=auto fit.noise=8 grid.lower=1", {"noise": 8, "bounds": (1, None)}),
        ("damp=auto fit.differences=[2,3]", {"penalty": differences((2, 3))}),
        ("damp=2 fit.penalty=L.txt", {"damp": 2, "penalty": np.arange(6)}),
        ("fit.weights=w.txt", {"damp": 0, "weights": weights}),
    ]:
        printed, expected = cli(*files, *keys.split()).out, fit(A, b, **arguments)
        assert np.load("x.npy").ravel() == pytest.approx(expected.x)
        assert (f"damp: {expected.damp:.6g}" in printed) == ("auto" in keys)
    for keys, words in {
        "damp=often": "a number or auto",
        "damp=auto grid.method=cd": "grid.method does not go",
        "damp=auto grid.damp=1": "grid.damp does not go",
        "damp=auto fit.noise=0.01": "residual is still",
        "damp=auto fit.weights=L.txt": "40 rows",
        "fit.noise=1": "needs damp=auto",
        "fit.differences=6": "no effect without damping",
    }.items():
        refusal = cli(*files, *keys.split())
        assert refusal.status and words in refusal.err and "Traceback" not in refusal.err

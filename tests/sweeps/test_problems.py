"""A data set says what the problem is: its true x, its start, its inequalities, and its draws."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import pipeline
import storage
from solvers import Cyclic, solve
from storage import problems
from storage._datasets import DatasetSpec, Gaussian, obtain

RNG = np.random.default_rng(0)
WIDE, TALL = RNG.standard_normal((20, 40)), RNG.standard_normal((60, 8))
SPARSE_X = np.r_[3.0, -2.0, np.zeros(38)]


def run(data, grid=(), **keys):
    grid = {"dataset": "own", "rule": "cyclic", "seeds": 1, **dict(grid)}
    keys = {"cluster": "serial", "report": False, "output": "out"} | keys
    return pipeline.run({"grid": grid}, datasets={"own": data}, **keys)


def last(runs, name):
    return runs[name].to_pandas().ffill(axis=1).iloc[:, -1].to_numpy()


def test_the_error_is_measured_from_the_true_x():
    data, solver = {"A": WIDE, "x_true": SPARSE_X}, {"rtol": 0, "error_tol": 1e-6, "maxiter": 9000}
    runs = run(data, {"l1": [0, 10]}, solver=solver)
    by_l1 = dict(zip(np.nan_to_num(runs["l1"].values.astype(float)), range(2), strict=True))
    assert runs.status.values[by_l1[10]] == "accurate" != runs.status.values[by_l1[0]]
    least_norm = np.linalg.pinv(WIDE) @ WIDE @ SPARSE_X
    expected = np.linalg.norm(least_norm - SPARSE_X) / np.linalg.norm(SPARSE_X)
    assert last(runs, "relative_error")[by_l1[0]] == pytest.approx(expected)


def test_without_a_true_x_a_sparse_solution_has_no_error():
    assert run((WIDE, WIDE @ SPARSE_X), {"l1": [10]}).relative_error.isnull().all()


def motzkin(A, b, x0, inequalities):
    while True:
        r = np.where(inequalities, np.maximum(A @ x0 - b, 0), A @ x0 - b)
        i = np.argmax(r * r / (A * A).sum(axis=1))
        x0 -= r[i] / (A[i] @ A[i]) * A[i]
        yield x0


def test_a_start_and_a_mask_reach_every_solver(capsys):
    mask, x0 = np.arange(60) >= 3, np.full(8, 5.0)
    b = TALL @ np.ones(8) + mask * RNG.random(60)
    runs = run(
        {"A": TALL, "b": b, "x0": x0, "inequalities": mask},
        {"method": ["kaczmarz", "mine", "blind", "scipy_lsqr", "cd_ls"], "rule": "max_distance"},
        solvers={"mine": motzkin, "blind": lambda A, b: b[:8]},
        solver={"rtol": 1e-8},
        trace={"x": True},
    )
    assert runs["method"].values.tolist() == ["kaczmarz", "mine"]
    assert capsys.readouterr().out.count("Left out") >= 2 and (runs.status == "converged").all()
    first = np.where(mask, np.maximum(TALL @ x0 - b, 0), TALL @ x0 - b)
    np.testing.assert_allclose(runs.residual[:, 0], np.linalg.norm(first))
    for x in runs.final_x.values:
        assert (TALL @ x <= b + 1e-6).all() and np.allclose(TALL[:3] @ x, b[:3], atol=1e-6)


def test_a_users_solver_never_solves_what_has_no_solution():
    data = {"A": np.array([[1.0], [-1.0]]), "b": [-1, -1], "inequalities": True}
    runs = run(data, {"method": "mine"}, solvers={"mine": motzkin}, solver={"maxiter": 500})
    assert runs.status.item() == "maxiter"


def test_each_seed_draws_its_own_and_they_are_one_data_set(capsys):
    def drawn(seed, scale=1):
        return {"A": TALL, "x_true": np.full(8, scale * (seed + 1.0))}

    entry = {"_target_": drawn, "per_seed": True}
    runs = run(entry, {"seeds": 3}, trace={"x": True})
    assert set(runs.dataset.values) == {"own"} and len(pipeline.table(runs)) == 1
    np.testing.assert_allclose(runs.final_x[:, 0], [1, 2, 3])
    run(entry, {"seeds": 4}, trace={"x": True})
    assert "4 runs, 3 done, 1 to do" in capsys.readouterr().out
    run({"_target_": lambda: drawn(7)}, {"seeds": 2}, trace={"x": True})
    np.testing.assert_allclose(storage.load("out").final_x[:, 0], [8, 8])


def test_generated_matrices_take_per_seed(plan_of):
    grid = ["grid.dataset=gaussian_30x5", "grid.seeds=2"]
    first, second = plan_of(*grid, "grid.per_seed=true").problems.values()
    (fixed,) = plan_of(*grid, "grid.per_seed=false").problems.values()
    assert np.array_equal(first.A, fixed.A) and not np.allclose(first.A, second.A)
    Path("g.yaml").write_text("gaussian: {rows: 30, columns: 5}\nper_seed: true")
    assert np.array_equal(plan_of("grid.dataset=g.yaml", grid[1]).problems["g", 1].A, second.A)


@pytest.mark.parametrize("options", [{}, {"gram": True}, {"density": 0.3}])
def test_a_uniform_spectrum(options):
    made = Gaussian(300, 200, condition=50, spectrum="uniform", **options)
    A = obtain(DatasetSpec(gaussian=made)).matrix
    values = np.linalg.svd(A.toarray() if sp.issparse(A) else A, compute_uv=False)
    assert values[[0, -1]] == pytest.approx([50, 1])
    assert abs(values - np.linspace(50, 1, 200)).max() < 6


def test_a_yaml_file_names_the_same_for_a_sweep_and_a_solve(cli, sweep):
    b, x0 = TALL @ np.ones(8) + 1, np.full(8, 3.0)
    for name, values in {"A": TALL, "b": b, "x0": x0, "true": np.ones((2, 4))}.items():
        np.save(name, values)
    Path("p.yaml").write_text(
        "A: A.npy\nb: b.npy\nx0: x0.npy\nx_true: true.npy\ninequalities: true"
    )
    expected = solve(TALL, b, x0=x0, inequalities=True, method="kaczmarz", rule=Cyclic()).x
    assert sweep("grid.dataset=p.yaml", "grid.rule=cyclic", "trace.x=true").status == 0
    runs = storage.load("out")
    np.testing.assert_allclose(runs.final_x[0], expected)
    error = np.linalg.norm(expected - 1) / np.linalg.norm(x0 - 1)
    assert last(runs, "euclidean_error")[0] == pytest.approx(error)
    how = "action=solve", "grid.method=kaczmarz", "grid.rule=cyclic", "output=x.npy"
    assert cli(*how, "matrix=p.yaml").status == 0
    np.testing.assert_allclose(np.load("x.npy"), expected)
    keys = "matrix=A.npy", "rhs=b.npy", "problem.x0=3", "problem.inequalities=true"
    assert cli(*how[:-1], *keys, "output=y.npy").status == 0
    np.testing.assert_allclose(np.load("y.npy"), expected)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
def test_labels_become_a_separation(kind):
    labels = np.where(TALL[:, 0] > 0.5, 4, 2)
    (sp.save_npz if kind is sp.csr_array else np.save)("A", kind(TALL))
    np.save("y", labels)
    data = obtain(DatasetSpec(path=str(next(Path().glob("A.*"))), rhs="y.npy", labels=True))
    x = RNG.standard_normal(9)
    np.testing.assert_allclose(data.matrix @ x, -(labels - 3) * (TALL @ x[:8] + x[8]))
    assert (data.rhs == -1).all() and data.inequalities.all()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"A": TALL, "xtrue": 1}, "Did you mean 'x_true'"),
        ({"_target_": lambda: {"b": [1]}}, "without the key 'A'"),
        ({"A": TALL, "x_true": np.ones(9)}, "x_true has 9 values, and the matrix has 8 columns"),
        ({"A": TALL, "x0": np.nan}, "x0 holds NaN"),
        ({"A": TALL, "inequalities": [0, 5] * 30}, "true or false"),
        ({"A": 1j * TALL, "inequalities": True}, "real numbers"),
        ({"_target_": lambda: TALL, "per_seed": True}, "seed"),
        ({"_target_": lambda seed: TALL, "per_seed": True, "seed": 3}, "Leave seed out"),
    ],
)
def test_a_faulty_data_set_is_named(data, message):
    with pytest.raises(ValueError, match=message):
        run(data)


def test_the_standard_problems():
    assert np.count_nonzero(problems.sparse_recovery(5, 30, 4)["x_true"]) == 4
    points = problems.separable_points(200, 5, margin=0.3)
    assert solve(points["A"], points["b"], inequalities=True, seed=0).converged
    scan = problems.tomography(16, 4)
    views = (scan["A"] @ scan["x_true"]).reshape(4, 16)
    np.testing.assert_allclose(views[0], scan["x_true"].reshape(16, 16).sum(axis=0))
    np.testing.assert_allclose(views.sum(axis=1), scan["x_true"].sum(), rtol=0.02)


@pytest.mark.slow
def test_the_tomography_sweep_shows_the_error_fall_and_rise(cli):
    small = "+datasets.phantom.side=16", "+datasets.phantom.views=16", "grid.noise=0.1"
    done = cli("+sweep=tomography", *small, "grid.seeds=1", "cluster=serial", "output=out")
    assert done.status == 0 and "ω = 0.2, x ≥ 0 ends with the least mean relative" in done.out
    runs = storage.load("out")
    errors = runs.euclidean_error.min("checkpoint").values
    assert (errors < 0.5).all() and (last(runs, "euclidean_error") > errors).all()
    nearest = np.linalg.norm(runs.closest_x - runs.x_true, axis=1) / np.linalg.norm(runs.x_true[0])
    np.testing.assert_allclose(nearest, errors)
    assert Path("out/figures/images.png").exists()
    shown = pipeline.plot(runs, "images", "final-LSQR").axes[0].images[0].get_array()
    np.testing.assert_array_equal(shown.ravel(), runs.sel(method="scipy_lsqr").final_x[0])
    again = cli("action=report", "output=out", "cluster=serial", "report.image=[2,2]")
    assert "256 entries, which is no image of 2 × 2" in again.out


def test_the_sparse_sweep_meets_lorenz_and_winkler():
    grid = {"l1": [5], "gamma": [0.5, 0.9], "seeds": 20}
    keys = {"cluster": "serial", "report": False, "solver": {"maxiter": 1500}}
    runs = pipeline.run("sparse", grid=grid, **keys)
    relative = (runs.final_residual / runs.residual[:, 0]).groupby("gamma").mean()
    assert relative.values == pytest.approx([0.44, 0.045], rel=0.3)


def test_the_feasibility_sweep_solves_inequalities():
    grid = {"dataset": "separable_points", "tau": 100, "omega": 1.6, "gamma": 0, "seeds": 2}
    runs = pipeline.run("feasibility", grid=grid, cluster="serial", report=False)
    assert (runs.status == "converged").all() and (last(runs, "share_satisfied") > 0.98).all()
    assert (runs.share_satisfied[:, 0] == 0).all()


def sparse_kaczmarz(A, b, x0, l1):
    while True:
        for i in range(len(b)):
            x0 += (b[i] - A[i] @ (x0 - x0.clip(-l1, l1))) / (A[i] @ A[i]) * A[i]
            yield x0 - x0.clip(-l1, l1)


def test_a_users_sparse_solver_is_measured_as_ours_is():
    grid, own = {"method": ["kaczmarz", "mine"], "l1": 10}, {"mine": sparse_kaczmarz}
    data, solver = {"A": TALL, "x_true": np.ones(8), "x0": 10}, {"rtol": 0, "error_tol": 1e-2}
    assert len(set(run(data, grid, solvers=own, solver=solver).iterations.values)) == 1
    unknown = run((WIDE, WIDE @ SPARSE_X), grid, solvers=own, solver={"maxiter": 9})
    assert unknown.relative_error.isnull().all()


def test_scipy_is_stopped_where_its_error_is_briefly_small():
    t = np.linspace(0, 1, 80)
    data = {"A": np.exp(-(((t[:, None] - t) / 0.05) ** 2)), "x_true": np.sin(9 * t) + (t > 0.5)}
    grid = {"method": ["cg_ls", "scipy_lsqr"], "noise": 0.03}
    least = run(data, grid, solver={"rtol": 0, "maxiter": 60}).euclidean_error[0].min().item()
    runs = run(data, grid, solver={"rtol": 0, "maxiter": 60, "error_tol": 1.001 * least})
    assert (runs.status == "accurate").all() and len(set(runs.iterations.values)) == 1

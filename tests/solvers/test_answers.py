"""No x is called solved for being huge, and an x in doubt is worked on or warned of."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.linalg import LinAlgWarning
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

import pipeline
from solvers import Quantile, Solver, solve
from tests.solvers import random_singular
from tests.solvers.problems import conditioned, laplacian

pytestmark = pytest.mark.filterwarnings("error::scipy.linalg.LinAlgWarning")


@pytest.mark.first_case
@pytest.mark.parametrize("first", range(0, 400, 100))
def test_singular_systems_agree_with_a_dense_svd(first):
    for seed in range(first, first + 100):
        outcome, words = random_singular.audit(seed)
        assert outcome not in random_singular.FAULTS, words


@pytest.mark.parametrize("seed", [6070, 7976, 19004, 19891])
def test_draws_that_once_owed_their_status_to_a_long_x(seed):
    outcome, words = random_singular.audit(seed)
    assert outcome not in random_singular.FAULTS, words


@pytest.mark.parametrize("method", ["cg", "bicgstab"])
def test_no_tolerance_is_met_by_the_rounding_of_a_grown_x(method):
    """The least residual is just below the tolerance, so x runs off before it gets there."""
    for seed in range(150):
        rng = np.random.default_rng(seed)
        A = random_singular.laplacian(rng, "normalised")
        b, null = A @ rng.standard_normal(len(A)), np.linalg.eigh(A)[1][:, 0]
        b += rng.uniform(0.8, 0.99) * 1e-10 * norm(b) * null
        result = solve(A, b, method=method, rtol=1e-10, maxiter=1000)
        if result.status == "converged":
            assert random_singular.judged(A, b, result.x)[0] <= 1.02e-10 * norm(b), seed


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.parametrize("seed", range(24))
def test_sparse_factors_drop_no_direction_that_lstsq_keeps(seed):
    """Nearly singular grids with a repeated row or column, whose normal equations break down."""
    rng = np.random.default_rng([seed, 36])
    shape, G = [("square", "normal"), ("square", "sketch"), ("tall", None), ("wide", None)][
        seed % 4
    ]
    A = laplacian(
        *rng.integers(*(10, 16) if G else (24, 28), 2), shift=10 ** rng.uniform(-11.5, -9.5)
    )
    A = {"square": A, "tall": sp.vstack([A, A[:1]]), "wide": sp.hstack([A, A[:, :1]])}[shape]
    noise = 1 + rng.standard_normal(A.shape[0])
    b = A @ (1e6 + rng.standard_normal(A.shape[1])) if seed % 3 == 0 else noise
    result, dense = solve(sp.csr_array(A), b, G=G, seed=seed), A.toarray()
    least, rounding = random_singular.judged(dense, b, np.linalg.lstsq(dense, b)[0])
    assert result.solved and result.residual <= 1.05 * least + 100 * rounding + 1e-10 * norm(b)


def test_auto_answers_under_a_diagonal_G_and_says_that_x_is_not_nearest_in_it():
    A, b = np.vander(np.linspace(0, 1, 60), 25), np.sign(np.linspace(-1, 1, 60))
    with pytest.warns(LinAlgWarning, match="not in G's"):
        result = solve(A, b, G="columns", seed=0)
    assert result.solved and result.residual <= 1.05 * norm(A @ np.linalg.lstsq(A, b)[0] - b)


def test_a_floor_is_still_granted_to_an_x_that_must_be_long():
    A = laplacian(3000)  # Singular, and its solution is a million times as long as b.
    b = np.cos(np.pi * (np.arange(3000) + 0.5) / 3000) + np.cos(np.arange(3000))
    for given in (A, aslinearoperator(A)):
        result = solve(given, b - b.mean(), method="minres", rtol=1e-16)
        assert result.status == "precision_floor" and result.residual < 1e-7 * norm(b)


def penalised(seed):
    """A chain or a grid whose ends are held by long rows, and its solution."""
    rng = np.random.default_rng(seed)
    A = laplacian(*rng.integers(15, 40, 2))
    x, held = np.cumsum(rng.random(A.shape[0])), rng.random(A.shape[0]) < 0.05
    A = sp.csr_array(A + sp.diags_array(10.0 ** rng.integers(11, 16) * held))
    return A, A @ x, x


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{}, {"memory": 0}, {"G": "amg"}, {"G": "jacobi"}], ids=str)
def test_long_rows_hide_no_error(seed, options):
    A, b, x = penalised(seed)
    result = solve(A, b, seed=seed, **options)
    assert result.converged and norm(result.x - x) < 1e-6 * norm(x)


def test_a_doubt_that_stays_is_a_warning_at_the_callers_line():
    A, b, x = penalised(0)
    with pytest.warns(LinAlgWarning, match="long rows .* Divide each row") as caught:
        result = Solver(A, memory=0).solve(b, maxiter=6)
    assert result.converged and norm(result.x - x) > 1e-3 * norm(x)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("form", [np.array, aslinearoperator])
@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("weight", [1e12, 1e16, 1e30])
@pytest.mark.parametrize("is_homogeneous", [False, True])
def test_a_heavy_row_gives_the_right_x_or_a_warning(form, bounds, weight, is_homogeneous):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        A, x = rng.standard_normal((60, 12)), rng.random(12)
        A[0] = weight * (A[0] - is_homogeneous * (A[0] @ x) / (x @ x) * x)
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = solve(form(A), A @ x, bounds=bounds, seed=0, maxiter=3000)
        assert caught or not result.solved or norm(result.x - x) < 1e-3 * norm(x)


def test_an_x_without_a_correct_digit_is_a_warning():
    t = np.linspace(0, 1, 200)
    b = np.sin(4 * t) + 0.1 * np.random.default_rng(0).standard_normal(200)
    with pytest.warns(LinAlgWarning, match="no correct digit"):
        assert solve(np.vander(t, 40), b).solved
    assert solve(np.vander(t, 40), b, damp=1e-4).solved and solve(np.vander(t, 8), b).solved


def blur(n):
    taps = np.hanning(15) / np.hanning(15).sum()
    return sp.diags_array(taps, offsets=range(-7, 8), shape=(n, n)).tocsr()


def noisy_fit(seed, n=800):
    rng = np.random.default_rng(seed)
    A = sp.vstack([blur(n), rng.uniform(0.01, 0.05) * sp.eye_array(n)]).tocsr()
    noise = 0.02 * rng.standard_normal(2 * n)
    return A, A @ np.maximum(np.sin(np.arange(n) / 20), 0) + noise, norm(noise)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("damp", [0, 1e-3])
def test_atol_ends_a_bounded_run_at_once(seed, damp):
    A, b, noise = noisy_fit(seed)
    options = {"bounds": (0, None), "damp": damp, "memory": 0}
    result = solve(A, b, atol=1.1 * noise, **options)
    assert result.converged
    assert solve(A, b, rtol=0, maxiter=result.iterations // 2, **options).residual > 1.1 * noise


@pytest.mark.parametrize("share", [1.0, 0.01])
def test_hidden_single_precision_ends_a_run_soon_and_is_named(share):
    A, b, _ = noisy_fit(0)

    def rough(M):
        single = (share * M).astype("float32")
        return lambda v: single @ v.astype("float32") + (1 - share) * (M @ v)

    operator = LinearOperator(A.shape, rough(A), rough(A.T), dtype=float)
    with pytest.warns(LinAlgWarning, match="single precision"):
        result = solve(operator, b)
    assert result.solved and result.iterations < 3000
    assert result.residual == pytest.approx(solve(A, b).residual, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_huge_row_excuses_no_other(seed):
    rng = np.random.default_rng(seed)
    a, length, distance = rng.standard_normal(3), *10.0 ** rng.uniform([0, 5], [9, 12])
    A = np.array([[-length, 0, 0, 0], [0, *a], [0, *-a]])
    for gap in (-1, 1):  # The last two rows contradict each other, and then leave room.
        b = np.array([-length * distance, -1, 1 + gap])
        result = solve(A, b, inequalities=True, seed=seed, maxiter=3000)
        assert result.solved == (gap > 0)
        assert gap < 0 or (A @ result.x - b)[1:].max() < 1e-4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gtol", [1e-3, 1e-6])
def test_gtol_stops_about_where_lsqr_does(seed, gtol):
    A, b, _ = noisy_fit(seed)
    result = solve(A, b, method="cg_ls", gtol=gtol)
    r = A @ result.x - b
    assert result.status == "least_squares"
    assert norm(A.T @ r) <= gtol * sp.linalg.norm(A) * norm(r)
    assert result.iterations == pytest.approx(lsqr(A, b, atol=gtol, btol=0)[2], rel=0.3)


@pytest.mark.parametrize("options", [{}, {"damp": 0.01}, {"bounds": (0, None)}], ids=str)
def test_gtol_saves_steps_under_every_least_squares_objective(options):
    A, b, _ = noisy_fit(0)
    rough, exact = (solve(A, b, memory=0, gtol=gtol, **options) for gtol in (1e-4, 0))
    assert rough.status == "least_squares" and rough.iterations < 0.7 * exact.iterations
    assert rough.residual < 1.01 * exact.residual


@pytest.mark.parametrize("options", [{"l1": 1}, {"inequalities": True}, {"rule": Quantile()}])
def test_gtol_is_refused_where_no_fit_is_sought(options):
    with pytest.raises(ValueError, match="leave out gtol"):
        solve(np.eye(3), np.ones(3), gtol=1e-3, **options)


def sweep(folder, data, methods, solvers=None, grid=None, **keys):
    return pipeline.run(
        datasets={"d": {"_target_": data}},
        solvers=solvers or {},
        grid={"dataset": "d", "method": methods, "seeds": 1, **(grid or {})},
        cluster="serial",
        report=False,
        output=folder,
        **keys,
    )


def test_another_solvers_x_gets_no_credit_for_its_size(tmp_path):
    def data():
        A, rng = laplacian(8, 8).toarray(), np.random.default_rng(0)
        return {"A": A, "b": A @ rng.standard_normal(64) + 1e-6}

    def far_off(A, b):
        return np.linalg.pinv(A) @ b + 1e10

    def nearest(A, b):
        return np.linalg.pinv(A) @ b

    own = {"far_off": far_off, "nearest": nearest}
    runs = sweep(tmp_path, data, [*own, "scipy_lu"], own)
    statuses = dict(zip(runs.method.values, runs.status.values, strict=True))
    assert statuses == {"far_off": "stopped", "nearest": "least_squares", "scipy_lu": "stopped"}


def test_another_solvers_bounded_optimum_and_gtol_are_recognised(tmp_path):
    def data():
        A, b, _ = noisy_fit(0, 40)
        return {"A": A.toarray(), "b": b}

    def bvls(A, b, bounds):
        return lsq_linear(A, b, bounds, "bvls", tol=1e-15).x.clip(*bounds)

    def clipped(A, b, bounds):
        return np.linalg.lstsq(A, b)[0].clip(*bounds)

    own = {"bvls": bvls, "clipped": clipped}
    runs = sweep(tmp_path / "a", data, list(own), own, {"lower": 0})
    assert runs.sortby("method").status.values.tolist() == ["least_squares", "stopped"]
    runs = sweep(tmp_path / "b", data, ["cg_ls", "scipy_lsqr"], solver={"gtol": 1e-3})
    assert set(runs.status.values) == {"least_squares"} and np.ptp(runs.iterations.values) <= 1


@pytest.mark.parametrize("seed", range(8))
def test_a_stall_in_single_precision_ends_soon_on_any_ill_conditioned_fit(seed):
    rng = np.random.default_rng(seed)
    m, n = sorted(rng.integers(10, 60, 2))[::-1]
    A = conditioned(rng, m, n, 10 ** rng.uniform(7, 16)).astype("float32")
    products = (lambda v, M=M: (M @ v.astype("float32")).astype(float) for M in (A, A.T))
    with pytest.warns(LinAlgWarning, match="single precision"):
        result = solve(LinearOperator(A.shape, *products, dtype=float), rng.standard_normal(m))
    assert result.iterations < 200 * (n + 20)


@pytest.mark.parametrize("seed", range(30))
def test_a_steep_spectrum_that_falls_below_the_cutoff_is_a_warning(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(7, 25)
    A, x = conditioned(rng, n, n, 10 ** rng.uniform(15, 20)), rng.standard_normal(n)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = solve(A, A @ x)
    assert caught or norm(result.x - x) < 0.1 * norm(x)


@pytest.mark.parametrize("size", 10.0 ** np.arange(0, 15, 2))
def test_a_floor_that_a_huge_x0_has_raised_is_a_warning(size):
    rng = np.random.default_rng(0)
    A, b = 1e4 * conditioned(rng, 80, 20, 10, rank=15), rng.standard_normal(80)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = solve(A, b, x0=size * rng.standard_normal(20))
    is_right = result.residual <= 1.05 * norm(A @ np.linalg.lstsq(A, b)[0] - b)
    assert is_right or "x0 is so large" in str(caught[0].message)


def test_another_solvers_fit_is_recognised_at_any_condition_number_and_a_rough_one_is_not(tmp_path):
    rng = np.random.default_rng(0)
    data = {
        f"k{k}": (conditioned(rng, 100, 20, 10.0**k, rank), rng.standard_normal(100))
        for k, rank in ((2, 20), (4, 15), (6, 20), (8, 15), (10, 20))
    }
    own = {
        "exact": lambda A, b: np.linalg.lstsq(A, b, 1e-13)[0],
        "rough": lambda A, b: 1.001 * np.linalg.lstsq(A, b, 1e-13)[0],
    }
    grid = {"dataset": list(data), "method": [*own, "scipy_lstsq"], "seeds": 1}
    keys = {"cluster": "serial", "report": False, "output": tmp_path}
    runs = pipeline.run(grid=grid, datasets=data, solvers=own, **keys)
    expected = np.where(runs.method == "rough", "stopped", "least_squares")
    assert runs.status.values.tolist() == expected.tolist()


def test_a_short_x0_is_not_blamed_for_the_rounding_of_a_long_x():
    rng = np.random.default_rng(0)
    for condition in np.geomspace(1e10, 1e15, 12):
        with warnings.catch_warnings(record=True, action="always") as caught:
            solve(conditioned(rng, 60, 60, condition), rng.random(60), x0=np.ones(60))
        assert not any("x0 is so large" in str(one.message) for one in caught)


def test_a_block_that_is_solved_by_a_huge_x_gives_no_floor():
    for seed in (640, 6359, *range(60)):
        A, b, *_ = random_singular.draw(seed)
        result = solve(A, b, method="greedy_block", seed=seed, maxiter=50)
        least, floor = random_singular.judged(A, b, np.linalg.lstsq(A, b, 1e-14)[0])
        assert result.status != "precision_floor" or result.residual <= least + 500 * floor, seed

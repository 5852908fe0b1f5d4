"""`direct` and the named preconditioners, against LAPACK and the formulas."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import cond, lstsq, norm, pinv
from numpy.testing import assert_allclose
from scipy.linalg import hilbert, invhilbert

from solvers import Greedy, solve
from solvers.theory import analyze
from tests.solvers import problems
from tests.solvers.problems import conditioned, laplacian

stores = pytest.mark.parametrize("store", [np.array, sp.csr_array])


@stores
@pytest.mark.parametrize("method", ["cg", "cg_ls", "kaczmarz", "cd"])
def test_a_named_diagonal_is_that_matrix(method, store):
    rng = np.random.default_rng(0)
    A = problems.positive_definite(rng, 20)
    squares = (A * A).sum(axis=0)
    jacobi = A.diagonal() if method in ("cg", "cd") else squares
    options = {"method": method, "rtol": 0, "maxiter": 4, "seed": 0}
    for name, G in {"jacobi": jacobi, "columns": squares, "identity": np.ones(20)}.items():
        named, given = (solve(store(A), A[0], G=value, **options) for value in (name, G))
        assert_allclose(named.x, given.x, atol=1e-14)
        assert (named.preconditioner, given.preconditioner) == (name, None)


@stores
@pytest.mark.parametrize("condition", [1, 1e5, 1e11])
def test_a_sketch_takes_few_steps_and_is_as_accurate_as_lapack(condition, store):
    rng = np.random.default_rng(0)
    Q, x = np.linalg.qr(rng.standard_normal((6000, 41)))[0], rng.standard_normal(40)
    A = Q[:, :40] @ conditioned(rng, 40, 40, condition)
    b = A @ x + 1e-4 * Q[:, 40]
    result, best = solve(store(A), b, method="cg_ls", G="sketch", seed=0), lstsq(A, b, 1e-15)[0]
    assert (result.status, result.preconditioner) == ("least_squares", "sketch")
    assert result.iterations < 40
    assert norm(result.x - x) < 30 * norm(best - x)
    assert norm(A.T @ (A @ result.x - b)) < 1e-14 * norm(result.x)
    assert condition / 4 < result.condition < 4 * condition


@pytest.mark.parametrize("seed", range(5))
def test_a_sketch_keeps_rows_that_alone_carry_a_direction(seed):
    rng = np.random.default_rng(seed)
    A = sp.vstack([sp.eye_array(60), sp.csr_array((3000, 60))]).tocsr()
    b = rng.standard_normal(3060)
    assert_allclose(solve(A, b, method="cg_ls", G="sketch", seed=seed).x, b[:60], atol=1e-13)


@stores
@pytest.mark.parametrize("shape", [(3000, 30), (30, 3000)])
@pytest.mark.parametrize(
    "options",
    [{"method": "direct"}, *({"method": "cg_ls", "G": G} for G in ("sketch", "normal"))],
    ids=str,
)
def test_the_null_space_is_left_as_it_is_in_x0(options, shape, store):
    rng = np.random.default_rng(0)
    A = conditioned(rng, *shape, 1e3, rank=22) * rng.uniform(0.01, 1, shape[1])
    A[:, 3] = A[5] = 0
    b, x0 = rng.standard_normal(shape[0]), rng.standard_normal(shape[1])
    result = solve(store(A), b, x0=x0, seed=0, **options)
    expected = x0 + pinv(A, 1e-12) @ (b - A @ x0)
    assert result.status == "least_squares"
    assert norm(result.x - expected) < 1e-9 * norm(expected)


@pytest.mark.parametrize("G", ["sketch", "normal"])
def test_a_factored_G_serves_the_sampled_methods_and_the_theory(G):
    rng = np.random.default_rng(0)
    A = conditioned(rng, 900, 12, 1e4, rank=10)
    b, setting = A @ rng.standard_normal(12), {"method": "kaczmarz", "rule": Greedy(5), "seed": 0}
    result = solve(A, b, G=G, rtol=1e-13, **setting)
    assert result.iterations < 1000
    assert_allclose(result.x, pinv(A, 1e-12) @ b, atol=1e-6)
    assert 1 - analyze(A, G=G, **setting).rate() > 1e3 * (1 - analyze(A, **setting).rate())


def test_a_large_sparse_problem_goes_through_sparse_normal_equations():
    edges = sp.eye_array(19_999, 20_000) - sp.eye_array(19_999, 20_000, k=1)
    A, rng = sp.vstack([edges, edges]).tocsr(), np.random.default_rng(0)
    b = rng.standard_normal(A.shape[0])
    heights = np.append(0, -np.cumsum(b.reshape(2, -1).mean(axis=0)))
    result = solve(A, b, method="direct")
    assert (result.status, result.preconditioner) == ("least_squares", "normal")
    assert_allclose(result.x, heights - heights.mean(), atol=1e-7)


@pytest.mark.first_case
@pytest.mark.parametrize("kind", ["symmetric", "unsymmetric", "empty lines", "complex"])
def test_a_singular_sparse_matrix_is_deflated(kind):
    rng = np.random.default_rng(0)
    A = sp.block_diag([laplacian(300), laplacian(20, 20)]).tolil()
    if kind == "empty lines":
        A[7], A[:, 400] = 0, 0
    if kind != "symmetric":
        A = sp.diags_array(rng.uniform(1, 2, 700) * (1 + 1j if kind == "complex" else 1)) @ A
    b = rng.standard_normal(700)
    result = solve(A, b, method="direct", memory=10**6)
    assert result.status == "least_squares"
    assert_allclose(result.x, pinv(A.toarray(), 1e-12) @ b, atol=1e-6)


@stores
def test_a_badly_scaled_matrix_is_not_taken_for_a_singular_one(store):
    rng = np.random.default_rng(0)
    B, x = np.eye(300) + np.eye(300, k=1) / 2 + np.eye(300, k=-7) / 3, rng.uniform(1, 2, 300)
    rows, columns = 10 ** rng.uniform(-12, 12, (2, 300))
    result = solve(store(rows[:, None] * B * columns), rows * (B @ x), method="direct")
    assert_allclose(result.x * columns, x, rtol=1e-6)


@pytest.mark.parametrize("n", [4, 7, 10])
def test_the_estimates_show_what_a_small_residual_hides(n):
    A = hilbert(n)
    result, x = solve(A, np.ones(n)), invhilbert(n, exact=True).sum(axis=1).astype(float)
    assert cond(A) / 3 < result.condition < 1.1 * cond(A)
    assert norm(result.x - x) / norm(x) < result.error_estimate < 100 * np.spacing(1) * cond(A)
    assert solve(A, np.ones(n), method="cg", maxiter=3).error_estimate is None


def test_factors_that_would_not_fit_are_refused_before_they_are_made():
    rng = np.random.default_rng(0)
    half = sp.random_array((20_000, 20_000), density=2e-4, rng=rng)
    A = half + half.T + 20 * sp.eye_array(20_000)
    with pytest.raises(ValueError, match="more than memory=100000000"):
        solve(A, np.ones(20_000), method="direct", memory=10**8)

"""The randomly pivoted Cholesky G, and the passes over a large symmetric matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from solvers import solve
from solvers._methods.factors.pivoted import rp_cholesky
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Entropy, Settings
from tests.solvers import problems


def kernel(n, shift=1e-3):
    points = np.random.default_rng(0).standard_normal((n, 3))
    return np.exp(-cdist(points, points, "sqeuclidean") / 8) + shift * np.eye(n)


def test_G_is_a_nystrom_approximation_of_the_kernel_plus_about_its_shift():
    A = kernel(300)
    G = rp_cholesky(Matrix(A), Settings(Entropy(0)))
    low_rank = G.times(np.eye(300)) - G.size * np.eye(300)
    pivots = np.argsort((A - low_rank).diagonal())[: G.rank]
    shift = (A - low_rank)[pivots[0], pivots[0]]
    K = A - shift * np.eye(300)
    assert G.rank > 20 and shift == pytest.approx(1e-3, rel=1e-3)
    assert_allclose(
        low_rank, K[:, pivots] @ np.linalg.solve(K[np.ix_(pivots, pivots)], K[pivots]), atol=1e-8
    )
    assert G.size == pytest.approx((A - low_rank).diagonal().mean(), rel=1e-4)
    assert_allclose(G.divide_rows(G.times(np.eye(300))), np.eye(300), atol=1e-8)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("method", ["cg", "steepest"])
def test_the_iterates_are_those_with_G_as_a_matrix(method, storage):
    A, b = kernel(200), np.cos(np.arange(200))
    G = rp_cholesky(Matrix(A), Settings(Entropy(1))).times(np.eye(200))
    options = {"method": method, "rtol": 0, "maxiter": 4, "seed": 1}
    named = solve(problems.stored(A, storage), b, G="rp_cholesky", **options)
    assert_allclose(named.x, solve(A, b, G=(G + G.T) / 2, **options).x, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("shift", [1e-2, 1e-5])
def test_auto_takes_it_for_a_large_kernel_matrix(shift):
    A, b = kernel(2001, shift), np.cos(np.arange(2001))
    result = solve(A, b, rtol=1e-6, seed=0)
    assert (result.status, result.preconditioner) == ("converged", "rp_cholesky")
    assert result.iterations < 40 and np.linalg.norm(A @ result.x - b) <= 1e-6 * np.linalg.norm(b)


def test_auto_goes_over_to_cholesky_where_the_spectrum_is_wide():
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((1100, 1100)))[0]
    A = Q * np.geomspace(1, 1e6, 1100) @ Q.T
    result = solve(A, A[0], seed=0)
    assert (result.status, result.preconditioner) == (
        "converged",
        "cholesky",
    ) and result.iterations < 30


@pytest.mark.parametrize("noise", [0, 1])
def test_a_singular_matrix_keeps_its_nearest_solution(noise):
    rng = np.random.default_rng(0)
    F, x0 = rng.standard_normal((2000, 30)), rng.standard_normal(2000)
    A = F @ F.T
    b = A @ rng.standard_normal(2000) + noise * rng.standard_normal(2000)
    inverse, result = np.linalg.pinv(F), solve(A, b, x0=x0, seed=0)
    assert result.solved
    assert_allclose(result.x, x0 + inverse.T @ (inverse @ (b - A @ x0)), atol=1e-6)


@pytest.mark.parametrize("n", [1024, 1027, 1030])
def test_half_of_a_large_symmetric_matrix_gives_the_same_steps(n):
    A, b = kernel(n, 1.0), np.cos(np.arange(n))
    x = b * (b @ b) / (b @ A @ b)
    r = b - A @ x
    assert_allclose(
        solve(A, b, method="steepest", rtol=0, maxiter=2).x, x + r * (r @ r) / (r @ A @ r)
    )


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        ((3, 900), 0.9, "not symmetric"),
        ((3, 900), np.nan, r"A\[3, 900\] is nan"),
        ((5, 5), np.inf, "is inf"),
        ((5, 5), -1, "not positive"),
    ],
)
def test_the_single_pass_that_checks_a_large_matrix_misses_nothing(place, value, cause):
    A = np.eye(1030)
    A[place] = value
    with pytest.raises(ValueError, match=cause):
        solve(A, np.ones(1030), method="cg")


def test_it_is_refused_where_A_need_not_be_definite():
    with pytest.raises(ValueError, match="stands for a positive definite A"):
        solve(np.eye(3, 2), np.ones(3), method="cg_ls", G="rp_cholesky")
    assert solve(np.eye(3), np.ones(3), G="rp_cholesky", memory=0).converged

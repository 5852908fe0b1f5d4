"""The literature's baselines, against their formulas taken literally and their published counts."""

from math import log

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import hadamard
from scipy.stats import chisquare

from solvers import BaiWu, Cyclic, RowNorm, solve
from solvers._problem.settings import Entropy
from storage import read_matrix
from tests.solvers import literal, problems

storages = pytest.mark.parametrize("storage", ["dense", "sparse"])


def system(shape="tall"):
    rng = np.random.default_rng(5)
    A = problems.matrix(shape, rng)
    if shape != "square":
        A *= rng.uniform(0.2, 5, (len(A), 1))
    return A, A @ rng.standard_normal(A.shape[1])


def far_rows(A, r, theta=0.5):
    squares = (A * A).sum(axis=1)
    g = np.divide(r**2, squares, out=np.zeros(len(r)), where=squares > 0)
    return g >= theta * g.max() + (1 - theta) * (r @ r) / squares.sum()


def averaged_step(A, r, rows):
    eta = np.zeros(len(r))
    eta[rows] = r[rows]
    return (eta @ r) / np.sum((A.T @ eta) ** 2) * (A.T @ eta)


@pytest.mark.slow
@pytest.mark.parametrize("theta", [0, 0.3])
def test_grk_draws_from_its_set_in_proportion_to_the_squared_residuals(theta):
    rng = np.random.default_rng(0)
    A, b = np.diag(rng.uniform(0.3, 3, 150)), rng.uniform(1, 2, 150)  # A step shows its row.
    options = {"method": "kaczmarz", "rule": BaiWu(theta), "rtol": 0, "maxiter": 1}
    rows = [np.abs(solve(A, b, seed=seed, **options).x).argmax() for seed in range(1500)]
    counts, chances = np.bincount(rows, minlength=150), b**2 * far_rows(A, b, theta)
    assert not counts[chances == 0].any() and (chances > 0).sum() > 10
    assert chisquare(counts[chances > 0], 1500 * chances[chances > 0] / chances.sum()).pvalue > 1e-3


@pytest.mark.first_case
@storages
@pytest.mark.parametrize("shape", ["tall", "wide", "deficient"])
@pytest.mark.parametrize(("omega", "gamma"), [(1, 0), (1.2, 0.3)])
def test_fdbk_is_the_literal_one(storage, shape, omega, gamma):
    A, b = system(shape)
    x = previous = np.zeros(A.shape[1])
    for _ in range(25):
        r = b - A @ x
        x, previous = x + omega * averaged_step(A, r, far_rows(A, r)) + gamma * (x - previous), x
    options = {"omega": omega, "gamma": gamma, "rtol": 0, "maxiter": 25}
    assert_allclose(
        solve(problems.stored(A, storage), b, method="fdbk", **options).x, x, atol=1e-10
    )


@pytest.mark.first_case
@storages
@pytest.mark.parametrize("gamma", [0, 0.3, "adaptive"])
def test_each_step_of_rabk_is_the_literal_one_on_some_block(storage, gamma):
    A, b = system()
    blocks, solution = [np.arange(i, 45, 6) for i in range(6)], np.linalg.lstsq(A, b)[0]
    options = {"method": "rabk", "blocks": blocks, "gamma": gamma, "rtol": 0, "seed": 0}
    iterates = [solve(problems.stored(A, storage), b, maxiter=k, **options).x for k in range(12)]
    for k, x in enumerate(iterates[:-1]):
        d, gaps = x - iterates[max(k - 1, 0)], []
        for rows in blocks:
            step = averaged_step(A, b - A @ x, rows)
            if gamma == "adaptive":
                plane = np.column_stack([step, d])
                step = plane @ np.linalg.lstsq(plane, solution - x)[0]
            else:
                step = step + gamma * d
            gaps.append(np.abs(x + step - iterates[k + 1]).max())
        assert min(gaps) < 1e-9


@pytest.mark.slow
def test_rabk_draws_a_block_in_proportion_to_its_squared_norm():
    A, blocks = np.diag([1.0, 1, 1, 2, 3, 1]), [[0, 1], [2, 3], [4, 5]]
    options = {"method": "rabk", "blocks": blocks, "rtol": 0, "maxiter": 1}
    drawn = [solve(A, np.ones(6), seed=seed, **options).x.argmax() // 2 for seed in range(850)]
    assert chisquare(np.bincount(drawn), [100, 250, 500]).pvalue > 1e-3


@pytest.mark.slow
def test_rabk_with_lazy_momentum_on_a_long_sparse_x():
    rng = np.random.default_rng(0)
    A = problems.thinned(rng, 8, 900, 0.0)
    A = np.roll(A, 400, axis=1)
    options = {"method": "rabk", "block_size": 2, "gamma": 0.3, "rtol": 0, "maxiter": 30, "seed": 0}
    dense, sparse = (
        solve(problems.stored(A, s), np.ones(8), **options).x for s in ("dense", "sparse")
    )
    assert_allclose(sparse, dense, atol=1e-12)


def literal_plus_plus(A, b, k, steps, seed, definite):
    m, n, entropy = len(A), min(A.shape), Entropy(seed).words
    size = 2 ** int(np.ceil(np.log2(m)))
    signs = np.random.default_rng(int(entropy[3])).choice([-1.0, 1.0], m)
    Q, draw = hadamard(size)[:, :m] * signs / size**0.5, np.random.default_rng(entropy[:1])
    A, b = Q @ A @ Q.T if definite else Q @ A, Q @ b
    M = A if definite else A @ A.T
    shift = (1e-8 if definite else 1e-6) * M.diagonal().mean()
    x, z, stored, squares = np.zeros(A.shape[1]), 0, [], []
    beta, eta, R, L = 1, 0, 0, round(n / k + 1)
    for t in range(1, steps + 1):
        if draw.random() < min(1, n * log(n) / (k * t)) or not stored:
            stored.append(S := np.sort(draw.choice(size, k, replace=False)))
        else:
            S = stored[draw.integers(len(stored))]
        r = A[S] @ x - b[S]
        w = (np.eye(size)[:, S] if definite else A[S].T) @ np.linalg.solve(
            M[S][:, S] + shift * np.eye(k), r
        )
        z = beta * (z + w)
        x = x - w - eta * z
        squares.append(r @ r)
        if t % (2 * L) == 0:
            i = t // (2 * L)
            c = i ** log(i) / (i + 1) ** log(i + 1)
            R = c * R + (1 - c) * min(1, sum(squares[-L:]) / sum(squares[-2 * L : -L]))
            rho = max(0, 1 - R ** (1 / L))
            beta, eta = (1 - rho) / (1 + rho), k / (2 * n)
    return Q.T @ x if definite else x


@storages
@pytest.mark.parametrize("shape", ["square", "tall", "wide"])
def test_the_plus_plus_methods_are_the_literal_ones(storage, shape):
    A, b = system(shape)
    method = "cd_plus_plus" if shape == "square" else "kaczmarz_plus_plus"
    result = solve(
        problems.stored(A, storage), b, method=method, block_size=3, rtol=0, maxiter=70, seed=2
    )
    assert_allclose(result.x, literal_plus_plus(A, b, 3, 70, 2, shape == "square"), atol=1e-9)


@pytest.mark.slow
@given(st.integers(1, 40), st.integers(1, 40), st.integers(-100, 100))
def test_the_block_methods_reach_the_nearest_solution_at_any_size_and_scale(m, n, exponent):
    rng = np.random.default_rng([m, n])
    A, x0 = problems.conditioned(rng, m, n, 5), rng.standard_normal(n)
    b, scale = A @ rng.standard_normal(n), 10.0**exponent
    for method in ("rabk", "fdbk", "kaczmarz_plus_plus"):
        result = solve(scale * A, scale * b, method=method, x0=x0, seed=0)
        assert_allclose(result.x, literal.projection(A, b, x0, np.eye(n)), atol=1e-7)
    K = A @ A.T + np.eye(m)
    result = solve(scale * K, scale * b, method="cd_plus_plus", seed=0)
    assert_allclose(result.x, np.linalg.solve(K, b), atol=1e-7)


def test_the_mixing_of_more_rows_than_fit_the_cache():
    A = np.random.default_rng(0).standard_normal((700, 90))
    result = solve(A, A[:, 0], method="kaczmarz_plus_plus", block_size=9, rtol=0, maxiter=9, seed=0)
    assert_allclose(result.x, literal_plus_plus(A, A[:, 0], 9, 9, 0, False), atol=1e-10)


def test_what_the_plus_plus_methods_refuse_and_how_they_keep_to_memory():
    A, b = system("square")
    with pytest.raises(ValueError, match="does not support blocks"):
        solve(A, b, method="cd_plus_plus", blocks=[range(23)])
    with pytest.raises(ValueError, match="The mixed A needs"):
        solve(A, b, method="cd_plus_plus", memory=8 * 32 * 32 - 1)
    assert solve(A, b, method="cd_plus_plus", memory=8 * 32 * 32, block_size=16, seed=0).converged
    with pytest.raises(ValueError, match="not positive definite"):
        solve(np.eye(8) + 5 * np.eye(8)[::-1], np.ones(8), method="cd_plus_plus", block_size=8)


def steps(A, rule, seeds, absolute=None):
    counts = []
    for seed in range(seeds):
        x = np.random.default_rng([seed, 9]).standard_normal(A.shape[1])
        if A.shape[0] < A.shape[1]:
            x = solve(A, A @ x, rtol=1e-13).x
        tolerance = absolute / np.linalg.norm(x) if absolute else 1e-3
        options = {"x_star": x, "error_tol": tolerance, "rtol": 0, "seed": seed}
        counts.append(solve(A, A @ x, method="kaczmarz", rule=rule, **options).iterations)
    return np.array(counts)


def assert_agrees(counts, published):
    """Within 5%, or within three standard errors of two means of this many runs."""
    noise = 3 * counts.std() * (2 / len(counts)) ** 0.5
    assert abs(counts.mean() - published) <= max(0.05 * published, noise)


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("shape", "rule", "published"),
    [
        ((2000, 100), RowNorm(), 2350),
        ((2000, 500), RowNorm(), 20_428),
        ((4000, 1000), RowNorm(), 43_024),
        ((4000, 1000), BaiWu(), 7458),
        ((4000, 1000), Cyclic(), 29_757),
    ],
    ids=str,
)
def test_the_published_counts_on_gaussian_matrices(shape, rule, published):
    """From the repository inesalfe/Review-Seq-Kaczmarz, until ‖x − x*‖² < 1e-8."""
    A = np.random.default_rng(0).standard_normal(shape)
    assert_agrees(steps(A, rule, 1 if rule == BaiWu() else 10, absolute=1e-4), published)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "literal_count"),
    [
        ("ash958", 793),
        ("WorldCities", 5315),
        ("bibd_16_8", 1070),
        ("crew1", 2954),
        ("df2177", 1588),
    ],
)
def test_grk_takes_the_steps_of_an_independent_one(data, name, literal_count):
    A = read_matrix(data(f"suitesparse/{name}.mtx"))
    assert_agrees(steps(A, BaiWu(), 10), literal_count)

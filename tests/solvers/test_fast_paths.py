"""Each fast path against the plain iteration, over long runs."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from solvers import Capped, Cyclic, Greedy, MaxDistance, Uniform, solve
from solvers._kernels.vectors import Lazy
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Entropy, Settings
from solvers.registry import METHODS


def plain(A, b, steps, gamma, method, greedy):
    """Cyclic or max-distance steps, with the residual recomputed for each."""
    x = previous = np.zeros(A.shape[1])
    product = sp.csr_array(A)
    squares = A.diagonal() if method == "cd" else (A * A).sum(axis=1)
    for k in range(steps):
        i = np.argmax((product @ x - b) ** 2 / squares) if greedy else k % len(b)
        direction = A[i] if method == "kaczmarz" else np.arange(len(b)) == i
        x, previous = x - (A[i] @ x - b[i]) / squares[i] * direction + gamma * (x - previous), x
    return x


def slow_system(n):
    rng = np.random.default_rng(0)
    off = -rng.uniform(0.5, 1, n - 1)
    A = np.diag(off, 1) + np.diag(off, -1)
    return A - np.diag(A.sum(axis=1) - 1e-4), rng.standard_normal(n)


@pytest.mark.first_case
@pytest.mark.parametrize("gamma", [1e-3, 0.3])
@pytest.mark.parametrize("method", ["kaczmarz", "cd"])
def test_lazy_momentum(method, gamma):
    A, b = slow_system(401)
    settings = Settings(Entropy(0), rule=Cyclic(), gamma=gamma)
    assert isinstance(
        METHODS[method]._preparation(Matrix(sp.csr_array(A)), settings).start().x, Lazy
    )
    options = {"method": method, "rule": Cyclic(), "gamma": gamma, "rtol": 0, "maxiter": 40_000}
    expected = plain(A, b, 40_000, gamma, method, greedy=False)
    assert_allclose(solve(sp.csr_array(A), b, **options).x, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
def test_lazy_momentum_in_blocks_matches_dense_storage():
    A, b = slow_system(900)
    options = {"block_size": 2, "rule": Greedy(2), "gamma": 0.3, "rtol": 0, "maxiter": 20_000}
    for method in ("block_kaczmarz", "block_cd"):
        dense, sparse = (
            solve(M, b, method=method, seed=0, **options) for M in (A, sp.csr_array(A))
        )
        assert_allclose(sparse.x, dense.x, rtol=1e-8, atol=1e-8)


@pytest.mark.first_case
@pytest.mark.parametrize("gamma", [0, 0.3])
@pytest.mark.parametrize("store", [np.array, sp.csr_array])
@pytest.mark.parametrize("method", ["kaczmarz", "cd"])
@pytest.mark.parametrize("n", [131, 401], ids=["cached_gram", "sparse_gram"])
def test_a_kept_residual_makes_the_literal_choices_in_any_memory(n, method, store, gamma):
    A, b = slow_system(n)
    options = {"method": method, "rule": MaxDistance(), "gamma": gamma, "rtol": 0}
    expected = plain(A, b, 20_000, gamma, method, greedy=True)
    for memory in (2**30, 30_000, 0):
        result = solve(store(A), b, maxiter=20_000, memory=memory, **options)
        assert_allclose(result.x, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("rule", [MaxDistance(), Capped()], ids=repr)
@pytest.mark.parametrize("largest", [1, 9], ids=["fits_a_byte", "does_not"])
def test_integer_gram_rows_are_exact(rule, largest):
    rng = np.random.default_rng(0)
    A = sp.csr_array(
        rng.integers(-largest, largest + 1, (203, 190)) * (rng.random((203, 190)) < 0.1)
    )
    b = A @ rng.standard_normal(190)
    options = {"method": "kaczmarz", "rule": rule, "rtol": 0, "maxiter": 5000, "seed": 0}
    expected = solve(A / 1024, b / 1024, **options).x  # The same bits, but never integers.
    assert np.array_equal(solve(A, b, **options).x, expected)
    assert np.array_equal(solve(A, b, memory=60_000, **options).x, expected)


@pytest.mark.slow
def test_64_bit_indices():
    A, b = slow_system(131)
    narrow, wide = sp.csr_array(A), sp.csr_array(A)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    options = {"method": "kaczmarz", "rule": Greedy(3), "rtol": 0, "maxiter": 999, "seed": 0}
    assert np.array_equal(solve(wide, b, **options).x, solve(narrow, b, **options).x)


def peak_memory(call):
    call()  # Compiling allocates too.
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_the_matrix_is_not_copied_and_the_cache_keeps_to_its_budget(store):
    A = store(np.random.default_rng(0).standard_normal((4000, 400)))
    b, budget = A @ np.ones(400), 2**20
    for rule in (Uniform(), MaxDistance()):
        options = {"method": "kaczmarz", "rule": rule, "maxiter": 100, "memory": budget}
        _, peak = peak_memory(lambda options=options: solve(A, b, **options))
        assert peak < budget + 20 * 8 * 4400


@pytest.mark.first_case
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (np.float64, {}),
        (np.float64, {"method": "kaczmarz", "rule": MaxDistance(), "rtol": 1e-2}),
        (np.float32, {"method": "kaczmarz", "gamma": 0.2, "trace": True}),
    ],
)
def test_a_memory_map_is_never_copied(tmp_path, kind, options):
    entries = np.random.default_rng(0).standard_normal((3000, 300)).astype(kind)
    np.save(tmp_path / "A.npy", entries)
    A, b = np.load(tmp_path / "A.npy", mmap_mode="r"), entries @ np.ones(300)
    result, peak = peak_memory(lambda: solve(A, b, seed=0, **options))
    assert result.converged
    assert_allclose(result.x, 1, atol=1e3 * options.get("rtol", 1e-10))
    assert peak < 8 * (20 * 3300 + 5 * 128 * 300 * options.get("trace", 0))
    with pytest.raises(ValueError, match="save it in C order"):
        solve(A.T, np.ones(300))


@pytest.mark.slow
@pytest.mark.parametrize("rule", [Cyclic(), Greedy(3)], ids=repr)
def test_long_sparse_rows_take_the_steps_of_dense_ones(rule):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 400)) * (
        rng.random((30, 400)) < np.linspace(0.05, 0.25, 30)[:, None]
    )
    options = {"method": "kaczmarz", "rule": rule, "rtol": 0, "maxiter": 90, "seed": 0, "memory": 0}
    dense, sparse = (solve(M, np.ones(30), **options).x for M in (A, sp.csr_array(A)))
    np.testing.assert_allclose(sparse, dense, atol=1e-13)

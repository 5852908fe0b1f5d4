"""`Kernel`, against scikit-learn's kernels and dense factorisations."""

import os
import pickle
import signal
import time
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import cg
from sklearn.metrics.pairwise import rbf_kernel
from threadpoolctl import threadpool_limits

from solvers import Greedy, Kernel, Solver, fit, solve
from solvers._points import products
from tests.solvers import random_kernels

POINTS = np.random.default_rng(0).standard_normal((3301, 3))
Y = np.sin(POINTS[:, 0]) + 0.1 * np.cos(100 * POINTS[:, 1])


def gaussian(u, v):
    return rbf_kernel(u, v, gamma=0.5)


@pytest.fixture
def counted(monkeypatch):
    """The number of vectors in each product with a whole kernel matrix."""
    calls, product = [], products.product

    def counting(tiles, rows, columns, vectors):
        calls.append(len(vectors))
        return product(tiles, rows, columns, vectors)

    monkeypatch.setattr(products, "product", counting)
    return calls


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 60, 15))
def test_entries_and_solutions_agree_with_the_references(first):
    assert list(map(random_kernels.judge, range(first, first + 15))).count("converged") > 5


def test_the_exponential_is_right_to_the_last_digits_and_ends_at_zero():
    distances = np.append(np.geomspace(1e-18, 700, 5000), [0, 800, 1e300])
    found = Kernel([0.0], "laplace").predict(distances, [1.0])
    assert (
        np.abs(found - np.exp(-distances)) <= 2.3e-16 * (2 + distances) * np.exp(-distances)
    ).all()
    assert found[-3:].tolist() == [1, 0, 0]


@pytest.mark.parametrize("kind", ["rbf", gaussian])
def test_products_over_many_blocks(kind):
    K, dense = Kernel(POINTS, kind, shift=0.5), gaussian(POINTS, POINTS)
    assert_allclose(K @ POINTS, dense @ POINTS + 0.5 * POINTS, atol=1e-10)
    assert_allclose(Y @ K, dense @ Y + 0.5 * Y, atol=1e-10)
    assert_allclose(K.predict(POINTS[:1500], Y), dense[:1500] @ Y, atol=1e-10)
    assert_allclose(K[7], dense[7] + 0.5 * (np.arange(Y.size) == 7), atol=1e-13)


def test_a_product_has_the_same_bits_on_any_threads_and_with_dask():
    K, lazy = Kernel(POINTS, shift=0.5), da.from_array(POINTS, (700, 2))
    with threadpool_limits(1):
        product, prediction = K @ POINTS, K.predict(POINTS[::2], Y)
    for threads in (2, 5):
        with threadpool_limits(threads):
            assert_array_equal(K @ POINTS, product)
    assert_array_equal(Kernel(lazy, shift=0.5) @ POINTS, product)
    assert_array_equal(K.predict(lazy[::2], Y), prediction)
    assert_array_equal(pickle.loads(pickle.dumps(K)) @ POINTS, product)


def test_products_use_the_threads_that_blas_may_use(monkeypatch):
    pools, pool = [], products.ThreadPoolExecutor
    monkeypatch.setattr(products, "ThreadPoolExecutor", lambda n: pools.append(n) or pool(n))
    for threads in (1, 2):
        with threadpool_limits(threads):
            Kernel(POINTS) @ Y
    assert pools == [2]


def test_solve_takes_a_few_products_and_little_memory(counted):
    K = Kernel(POINTS, shift=1e-2)
    solve(K, Y, maxiter=1, memory=0)  # Compiling takes memory too.
    counted.clear()
    tracemalloc.start()
    result = solve(K, Y, rtol=1e-8, seed=0, memory=12_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged and (result.method, result.preconditioner) == ("cg", "rp_cholesky")
    assert norm(gaussian(POINTS, POINTS) @ result.x + 1e-2 * result.x - Y) <= 1e-8 * norm(Y)
    assert len(counted) <= result.iterations + 2 < 20 and peak < 2 * 12_000_000


@pytest.mark.parametrize(("kind", "scale"), [("rbf", 0.2), ("laplace", 1.0)])
def test_neighbours_make_a_narrow_or_rough_kernel_quick(kind, scale):
    K, y = Kernel(POINTS[np.argsort(POINTS[:1500, 0])], kind, scale=scale, shift=1e-4), Y[:1500]
    options = {"method": "cg", "rtol": 1e-8, "maxiter": 40, "seed": 0}
    x = np.linalg.solve(K[:], y)
    result = solve(K, y, G="rp_cholesky", trace=True, x_star=x, **options)
    assert result.converged and result.trace.relative_error[-1] < 1e-6
    assert solve(K, y, **options).residual > 1e4 * result.residual


def test_several_right_hand_sides_share_each_product(counted):
    K, B = Kernel(POINTS, shift=1e-2), np.column_stack([Y, POINTS, 0 * Y])
    result = solve(K, B, rtol=1e-8, seed=0, memory=12_000_000, progress=True)
    assert result.converged and len(counted) < 20
    assert (norm(K @ result.x - B, axis=0) <= 1e-8 * norm(B, axis=0)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "cd", "rule": Greedy(3), "gamma": 0.3},
        {"method": "cd", "gamma": "adaptive"},
        {"method": "block_cd", "block_size": 7},
        {"method": "block_cd", "block_size": 7, "gamma": 0.3},
    ],
)
def test_coordinate_descent_takes_the_steps_that_it_takes_on_the_dense_matrix(options):
    K = Kernel(POINTS[:90], shift=1 + Y[:90] ** 2)
    ours, dense = (solve(A, Y[:90], seed=0, rtol=0, maxiter=40, **options) for A in (K, K[:]))
    assert_allclose(ours.x, dense.x, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [1, 2])
def test_a_singular_kernel_without_room_for_factors_ends_with_no_answer(columns):
    twice = np.vstack([POINTS[:150]] * 2)
    result = solve(Kernel(twice), np.column_stack([Y[:300]] * columns), memory=200_000, seed=0)
    assert not result.solved and result.iterations < 2000 * columns


def test_an_indefinite_function_is_solved_too():
    K = Kernel(POINTS[:200], lambda u, v: np.tanh(u @ v.T), shift=0.3)
    assert np.linalg.eigvalsh(K[:])[0] < 0
    for memory in (2**30, 100_000):
        assert_allclose(
            solve(K, Y[:200], memory=memory, seed=0).x, np.linalg.solve(K[:], Y[:200]), atol=1e-6
        )


def test_it_is_an_operator_for_scipy_a_solver_and_a_fit():
    K, y = Kernel(POINTS[:100], shift=1), Y[:100]
    x = np.linalg.solve(K[:], y)
    assert_allclose(cg(K, y, rtol=1e-12)[0], x, atol=1e-9)
    assert_allclose(Solver(K).solve(y).x, x, atol=1e-9)
    assert_allclose(fit(K, y, damp=2).x, fit(K[:], y, damp=2).x, atol=1e-7)


def test_an_error_in_a_function_reaches_the_caller():
    def failing(u, v):
        if len(u) == 1 and len(v) > 1:
            raise KeyError("mine")
        return gaussian(u, v)

    with pytest.raises(KeyError, match="mine"):
        solve(Kernel(POINTS[:300], failing), Y[:300], method="cd")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Kernel(POINTS, "laplacian"), "did you mean 'laplace'"),
        (lambda: Kernel(POINTS, scale=0), "a positive number"),
        (lambda: Kernel(POINTS, scale=[1, 2]), "each of the 3 features"),
        (lambda: Kernel(POINTS, shift=-1), "at least 0"),
        (lambda: Kernel(POINTS, nu=1.5), "only with the kind 'matern'"),
        (lambda: Kernel(POINTS, "matern", nu=2), "0.5, 1.5 or 2.5"),
        (lambda: Kernel([[1, np.nan]]), r"X\[0, 1\] is nan"),
        (lambda: Kernel(np.empty((0, 2))), "for each point"),
        (lambda: Kernel(POINTS, lambda u, v: v @ u.T), "a row for each point of its first"),
        (lambda: Kernel(POINTS, lambda u, v: u @ v.T + u[:, :1]), "not symmetric"),
        (lambda: Kernel(POINTS, lambda u, v: np.nan * u @ v.T), "function's result"),
        (lambda: Kernel(POINTS) @ Y[1:], "has 3301 points"),
        (lambda: Kernel(POINTS).predict(POINTS[:, :2], Y), "3 features"),
        (lambda: solve(Kernel(POINTS), 1j * Y), "two columns"),
        (lambda: solve(Kernel(POINTS), Y, method="kaczmarz"), "use method auto, cd,"),
        (lambda: solve(Kernel(POINTS), Y, method="cd", G="jacobi"), "takes no G with a Kernel"),
        (lambda: solve(Kernel(POINTS), Y, G="amg"), "with a Kernel"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


@pytest.mark.slow
def test_a_killed_worker_does_not_change_the_answer(counted):
    options = {"seed": 0, "rtol": 1e-8, "memory": 12_000_000}
    expected = solve(Kernel(POINTS, shift=1e-2), Y, **options)
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        victim, killed = min(client.run(os.getpid).values()), []

        def killing(graph, keys, **_):
            """Kill the worker while the third product is under way."""
            futures = client.get(graph, keys, sync=False)
            if len(counted) == 3:
                time.sleep(0.02)
                os.kill(victim, signal.SIGKILL)
                killed.append(victim)
            return client.gather(futures)

        K = Kernel(da.from_array(POINTS, (1000, 3)), shift=1e-2)
        counted.clear()
        with dask.config.set(scheduler=killing):
            result = solve(K, Y, **options)
    assert killed and result.converged
    assert_array_equal(result.x, expected.x)


def test_new_points_must_have_their_columns_in_the_same_order():
    frame = pd.DataFrame(POINTS[:9], columns=[*"abc"])
    assert_array_equal(
        Kernel(frame).predict(frame, Y[:9]), Kernel(frame).predict(POINTS[:9], Y[:9])
    )
    with pytest.raises(ValueError, match=r"pass X\[\['a', 'b', 'c'\]\]"):
        Kernel(frame).predict(frame[[*"cab"]], Y[:9])

"""Kernel systems from their points, and the estimators, beside NumPy, SciPy and scikit-learn."""

import time
from functools import partial

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from scipy.sparse.linalg import LinearOperator, cg
from sklearn import kernel_ridge, linear_model
from threadpoolctl import threadpool_limits

from benchmarks.harness import Comparison, added_memory, dataset, duration, medians, print_table
from benchmarks.literature import protein_table
from solvers import Kernel, solve
from solvers._methods.factors.pivoted import rp_cholesky
from solvers._problem.kernel_matrix import KernelMatrix
from solvers._problem.settings import Entropy, Settings
from solvers.estimators import KernelRidge, Ridge

SCALE, SHIFT, RTOL, TILE = 3.0, 1e-3, 1e-6, 256
HEADER = ["Work", "Beside", "Ours", "Theirs", "Ratio"]


def table() -> None:
    print_table(
        HEADER, (measure().cells() for measure in (_product, _protein, _kernel_ridge, _ridge))
    )


def _factors(X):
    """U and V with UVᵀ = −‖u − v‖²/2ℓ², so that a tile's exponents take one matrix product."""
    X = (X - X.mean(axis=0)) / SCALE
    halves, ones = -(X * X).sum(axis=1, keepdims=True) / 2, np.ones((len(X), 1))
    return np.hstack([X, halves, ones]), np.hstack([X, ones, halves])


def numpy_product(X, v):
    (U, V), out, room = _factors(X), SHIFT * v, np.empty(TILE * TILE)
    for i in range(0, len(X), TILE):
        rows = slice(i, i + TILE)
        for j in range(0, i + 1, TILE):
            left, right = U[rows], V[j : j + TILE]
            tile = room[: len(left) * len(right)].reshape(len(left), -1)
            np.exp(np.matmul(left, right.T, out=tile), out=tile)
            out[rows] += tile @ v[j : j + TILE]
            if j < i:
                out[j : j + TILE] += v[rows] @ tile
    return out


def _product():
    X, y = protein_table(10_000)
    K = Kernel(X, scale=SCALE, shift=SHIFT)
    np.testing.assert_allclose(K @ y, numpy_product(X, y), atol=1e-9)
    times = medians(lambda: K @ y, partial(numpy_product, X, y), repeats=9)
    return Comparison("A product, n = 10,000", "NumPy on tiles of one triangle", *times)


def _timed(call):
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def _protein():
    """The peer is charged the set-up of our preconditioner, and applies that."""
    X, y = protein_table()
    K = Kernel(X, scale=SCALE, shift=SHIFT)
    solve(Kernel(X[:4000], scale=SCALE, shift=SHIFT), y[:4000], memory=10**7, seed=0)
    found = []
    size = added_memory(lambda: found.extend(_timed(partial(solve, K, y, rtol=RTOL, seed=0))))
    result, ours = found

    def by_scipy():
        G = rp_cholesky(KernelMatrix(K), Settings(Entropy(0)))
        A = LinearOperator(K.shape, partial(numpy_product, X), dtype=float)
        M = LinearOperator(K.shape, lambda v: G.divide_rows(v[None])[0], dtype=float)
        return cg(A, y, rtol=RTOL, M=M)

    (_, failed), theirs = _timed(by_scipy)
    assert result.converged and not failed
    work = f"The protein table, n = {len(X):,}: {result.iterations} steps, {size / 1e9:.2f} GB"
    return Comparison(work, "SciPy's `cg` with those tiles and our preconditioner", ours, theirs)


def _kernel_ridge():
    X, y = protein_table(11_000)
    options = {"alpha": SHIFT, "kernel": "rbf", "gamma": 1 / (2 * SCALE**2)}
    models = KernelRidge(**options), kernel_ridge.KernelRidge(**options)
    times = medians(
        *(partial(one.fit, X[:10_000], y[:10_000]) for one in models), repeats=3, warm_up=False
    )
    ours, theirs = (one.predict(X[10_000:]) for one in models)
    work = f"`KernelRidge.fit`, n = 10,000: predictions within {np.abs(ours - theirs).max():.0e}"
    return Comparison(work, "scikit-learn's", *times)


def _ridge():
    X = dataset("a9a")
    rng = np.random.default_rng(0)
    y = np.sign(X @ rng.standard_normal(X.shape[1]) + rng.standard_normal(X.shape[0]))
    models = (
        Ridge(tol=1e-10),
        *(linear_model.Ridge(tol=1e-10, solver=s) for s in ("sparse_cg", "lsqr")),
    )
    ours, *theirs = medians(*(partial(one.fit, X, y) for one in models), repeats=9)
    np.testing.assert_allclose(models[0].coef_, models[1].coef_, atol=1e-5)
    return Comparison("`Ridge.fit` on a9a", "scikit-learn's at `tol=1e-10`", ours, min(theirs))


def _grown(n):
    """Beyond the table's size, its rows are drawn again and moved by a tenth of their spread."""
    X, y = protein_table()
    moves, rows = np.random.default_rng(0).standard_normal((n, X.shape[1])), np.arange(n) % len(X)
    return X[rows] + 0.1 * moves * (np.arange(n) >= len(X))[:, None], y[rows]


def parallel() -> None:
    (X, y), (more, z) = protein_table(), _grown(100_000)

    def row(name, placed=np.asarray):
        K, large = (Kernel(placed(points), scale=SCALE, shift=SHIFT) for points in (X, more))
        products = medians(lambda: K @ y, lambda: large @ z, repeats=3)
        result, seconds = _timed(partial(solve, K, y, rtol=RTOL, seed=0))
        assert result.converged
        return [name, *map(duration, (seconds, *products))]

    rows = [row("One thread")]
    with threadpool_limits(2):
        rows.append(row("Two threads"))
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        rows.append(row("Two Dask workers", lambda X: da.from_array(X, (5000, -1)).persist()))
    print_table(["On", "The protein solve", "One of its products", "A product, n = 100,000"], rows)


def growth() -> None:
    def row(n, gibibytes):
        X, y = _grown(n)
        K, found = Kernel(X, scale=SCALE, shift=SHIFT), []
        (product,) = medians(lambda: K @ y, repeats=1, warm_up=n < 20_000)
        call = partial(solve, K, y, rtol=RTOL, seed=0, memory=gibibytes * 2**30)
        size = added_memory(lambda: found.extend(_timed(call)))
        result, seconds = found
        assert result.converged
        times = duration(product), str(result.iterations), duration(seconds)
        return [f"{n:,}", f"{gibibytes} GiB", *times, f"{size / 1e6:,.0f} MB"]

    cases = (10_000, 1), (20_000, 1), (50_000, 1), (100_000, 1), (100_000, 8), (200_000, 8)
    header = ["n", "`memory`", "A product", "Steps", "The solve", "Its peak"]
    print_table(header, (row(*case) for case in cases))


def rough() -> None:
    """Each method gets a minute. One that has not converged by then shows its relative residual."""
    X, y = protein_table(20_000)
    ways = {
        "`auto`": {},
        "`block_cd`, conjugate, blocks of 500": {
            "method": "block_cd",
            "block_size": 500,
            "gamma": "conjugate",
        },
    }

    def cell(K, options):
        result, seconds = _timed(partial(solve, K, y, rtol=RTOL, time_limit=60, seed=0, **options))
        if result.converged:
            return f"{duration(seconds)}, {result.iterations:,} steps"
        return f"{result.residual / np.linalg.norm(y):.0e} after 60 s"

    def row(name, kind, scale):
        K = Kernel(X, kind, scale=scale, shift=SHIFT)
        return [f"{name}, ℓ = {scale:g}", *(cell(K, options) for options in ways.values())]

    kernels = [
        ("Gaussian", "rbf", 1),
        ("Gaussian", "rbf", 0.3),
        ("Laplace", "laplace", 9),
        ("Laplace", "laplace", 1),
    ]
    print_table(["Kernel, n = 20,000", *ways], (row(*one) for one in kernels))

"""Steps and solves beside their peers. Our times are of whole calls, checks and set-up included."""

from collections.abc import Iterator
from functools import partial

import kaczmarz
import numpy as np
import scipy.sparse as sp
from pyamg.gallery import poisson
from pyamg.relaxation.relaxation import gauss_seidel_ne
from scipy.sparse.linalg import lsqr

from benchmarks.harness import Comparison, consistent_side, dataset, gaussian, medians
from solvers import Capped, Cyclic, Greedy, MaxDistance, Result, Uniform, solve


def steps(A: np.ndarray | sp.csr_array, count: int, **options: object) -> partial[None]:
    """A call that takes `count` Kaczmarz steps. Its b is random, so it never runs out of work."""
    b = np.random.default_rng(1).standard_normal(A.shape[0])

    def run() -> None:
        result = solve(A, b, method="kaczmarz", rtol=0, maxiter=count, seed=0, **options)
        assert result.iterations == count, result

    return partial(run)


def paper_run(A: sp.csr_array, **options: object) -> Result:
    """A solve in the paper's setting."""
    x0 = np.full(A.shape[1], 1000.0)
    result = solve(
        A, consistent_side(A), method="kaczmarz", x0=x0, rtol=0, atol=1e-10, seed=0, **options
    )
    assert result.status in ("converged", "precision_floor"), result
    return result


def uniform() -> Iterator[Comparison]:
    A, many, few = gaussian(2000, 100), 5_000_000, 10_000
    peer = partial(kaczmarz.UniformRandom.solve, A, consistent_side(A), tol=None, maxiter=few)
    ours, theirs = medians(steps(A, many, rule=Uniform()), peer)
    work, beside = "Uniform step, dense 2000 × 100", "kaczmarz-algorithms `UniformRandom`"
    yield Comparison(work, beside, ours / many, theirs / few)


def greedy() -> Iterator[Comparison]:
    for m, n, count, products in [(2000, 100, 2_000_000, 5000), (20_000, 500, 300_000, 50)]:
        A, x, out = gaussian(m, n), np.ones(n), np.empty(m)

        def gemv(A=A, x=x, out=out, products=products) -> None:
            for _ in range(products):
                np.dot(A, x, out=out)

        ours, theirs = medians(steps(A, count, rule=Greedy(5), gamma=0.3), gemv)
        work, beside = f"Greedy τ = 5 step, γ = 0.3, dense {m} × {n}", "6 rows of BLAS `gemv`"
        yield Comparison(work, beside, ours / count, 6 * theirs / products / m)


def max_distance() -> Iterator[Comparison]:
    for name in ("mushrooms", "a9a"):
        A, few = dataset(name), 1000
        solves = [partial(paper_run, A, rule=rule) for rule in (MaxDistance(), Capped())]
        # Stepping a prepared iterator leaves the peer's own set-up out of its time.
        iterators = [
            iter(kaczmarz.MaxDistance.iterates(M, consistent_side(A), tol=None, maxiter=10**9))
            for M in (sp.csr_matrix(A), A.toarray())
        ]
        peers = [lambda it=it, few=few: [next(it) for _ in range(few)] for it in iterators]
        greatest, capped, *theirs = medians(*solves, *peers, repeats=3)
        greatest, capped = greatest / solves[0]().iterations, capped / solves[1]().iterations
        work, beside = f"step, whole solve of {name}", "kaczmarz-algorithms `MaxDistance`"
        yield Comparison(f"Max-distance {work}", beside, greatest, min(theirs) / few)
        yield Comparison(f"Capped {work}", "our max-distance step", capped, greatest)


def cyclic() -> Iterator[Comparison]:
    A, sweeps = poisson((300, 300), format="csr"), 200
    b = np.random.default_rng(1).standard_normal(A.shape[0])
    ours, theirs = medians(
        steps(A, sweeps * len(b), rule=Cyclic()),
        lambda: gauss_seidel_ne(A, np.zeros(len(b)), b, iterations=sweeps),
    )
    work, beside = "Cyclic sweep, Poisson 300 × 300", "PyAMG `gauss_seidel_ne`"
    yield Comparison(work, beside, ours / sweeps, theirs / sweeps)


def scattered(n: int, per_row: int) -> sp.csr_array:
    rng = np.random.default_rng(0)
    columns = rng.integers(n, size=n * per_row, dtype=np.int32)
    starts = np.arange(0, n * per_row + 1, per_row, dtype=np.int32)
    A = sp.csr_array((rng.standard_normal(n * per_row), columns, starts), shape=(n, n))
    A.sum_duplicates()
    return A


def sparse_momentum() -> Iterator[Comparison]:
    A, count = scattered(10**6, 10), 10_000_000
    calls = [steps(A, count, rule=Uniform(), gamma=gamma) for gamma in (0.3, 0.0)]
    heavy, plain = medians(*calls, repeats=3)
    work = "Sparse step, γ = 0.3, n = 10⁶, 10 non-zeros a row"
    yield Comparison(work, "the same with γ = 0", heavy / count, plain / count)


def whole_call() -> Iterator[Comparison]:
    A = gaussian(200_000, 500)
    b = consistent_side(A)

    def peer() -> np.ndarray:
        return lsqr(A, b, atol=0, btol=1e-10)[0]

    assert np.linalg.norm(A @ peer() - b) <= 1e-10 * np.linalg.norm(b)
    assert solve(A, b, seed=0).converged
    ours, theirs = medians(lambda: solve(A, b, seed=0), peer)
    yield Comparison("`solve(A, b)`, Gaussian 200000 × 500", "SciPy `lsqr`", ours, theirs)


def trace() -> Iterator[Comparison]:
    A = dataset("a9a")
    traced, plain = medians(
        *(partial(paper_run, A, rule=Greedy(5), trace=t) for t in (True, False))
    )
    work = "Solve of a9a with `trace=True`, τ = 5"
    yield Comparison(work, "the same without", traced, plain)

"""Time and peak memory at ten times the usual size."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import scipy.sparse as sp

from benchmarks.harness import consistent_side, dataset, duration, print_table
from benchmarks.peers import scattered
from solvers import Greedy, MaxDistance, Uniform, solve


def _positive_definite(n: int) -> sp.csr_array:
    half = scattered(n, 5)
    off = half + half.T
    return sp.csr_array(off + sp.diags_array(abs(off).sum(axis=1) + 1))


def _rows(name: str, A: sp.csr_array, settings: dict[str, dict]) -> Iterator[list[str]]:
    b = consistent_side(A)
    size = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
    for label, options in settings.items():
        call = partial(solve, A, b, seed=0, **options)
        call(maxiter=1)  # Loads the kernels.
        tracemalloc.start()  # It counts a cache at its full size, touched or not.
        result = call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds = result.setup_time + result.solve_time
        outcome = [result.status, f"{result.iterations:,}", duration(seconds), f"{peak / 1e6:.0f}"]
        yield [f"{name} ({size / 1e6:.0f} MB)", label, *outcome]


def table() -> None:
    tall = sp.vstack([dataset("a9a")] * 10, format="csr")
    for_tall = {
        "auto": {},
        "kaczmarz, τ = 50, γ = 0.4": {"method": "kaczmarz", "rule": Greedy(50), "gamma": 0.4},
        "kaczmarz, max-distance": {"method": "kaczmarz", "rule": MaxDistance()},
    }
    for_definite = {
        "auto": {},
        "cd, uniform": {"method": "cd", "rule": Uniform()},
        "cd, τ = 5, γ = 0.3": {"method": "cd", "rule": Greedy(5), "gamma": 0.3},
    }
    rows = [
        *_rows("a9a × 10", tall, for_tall),
        *_rows("sparse definite, n = 10⁶", _positive_definite(10**6), for_definite),
    ]
    print_table(["Matrix", "Setting", "Status", "Steps", "CPU time", "Peak allocated (MB)"], rows)

"""The literature's baselines: compiled beside NumPy, and CD++ beside CG."""

import os
from collections import deque
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.harness import Comparison, consistent_side, duration, gaussian, medians, print_table
from pipeline._work.numpy_methods import METHODS
from solvers import BaiWu, Greedy, RowNorm, solve

BASELINES = {
    "RK": ("kaczmarz", {"rule": RowNorm()}, 20_000),
    "GK": ("kaczmarz", {"rule": Greedy(5)}, 8000),
    "GRK": ("kaczmarz", {"rule": BaiWu()}, 2000),
    "FDBK": ("fdbk", {}, 200),
    "RABK": ("rabk", {}, 1500),
}


def tables() -> None:
    A = gaussian(2000, 500)
    b, rows = consistent_side(A), []
    for name, (method, options, steps) in BASELINES.items():

        def in_numpy(method=method, options=options, steps=steps):
            iterates = METHODS[method](A, b, np.zeros(500), 0, 0.0, 1.0, **options)
            deque(islice(iterates, steps), maxlen=0)

        compiled = partial(solve, A, b, method=method, rtol=0, maxiter=steps, seed=0, **options)
        ours, theirs = medians(compiled, in_numpy)
        rows.append(Comparison(name, f"{steps:,}", ours / steps, theirs / steps).cells())
    print_table(["Method", "Steps", "Compiled", "NumPy", "Ratio"], rows)
    print_table(["Method", "rtol", "Steps", "Work", "Time"], _plus_plus())


def protein_table(n: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The features and targets of n random rows of UCI's protein set, or of all, standardised."""
    path = Path(os.environ["SKETCHSOLVE_DATA"], "measured", "protein.csv.gz")
    rows = np.random.default_rng(0).permutation(np.loadtxt(path, delimiter=","))[:n]
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    return rows[:, :-1].copy(), rows[:, -1].copy()


def protein_kernel(n: int) -> tuple[np.ndarray, np.ndarray]:
    """exp(−‖u − v‖²/18) + 10⁻³ I on n rows of the protein table, and their targets."""
    X, y = protein_table(n)
    K = cdist(X, X, "sqeuclidean")
    np.exp(np.divide(K, -18, out=K), out=K)
    K[np.diag_indices(n)] += 1e-3
    return K, y


def _plus_plus():
    K, b = protein_kernel(4096)
    for rtol in (1e-4, 1e-8):
        for method in ("cg", "cd_plus_plus"):
            result = solve(K, b, method=method, rtol=rtol, seed=0)
            assert result.converged
            time = duration(result.setup_time + result.solve_time)
            yield [f"`{method}`", f"{rtol:g}", f"{result.iterations:,}", f"{result.work:.2e}", time]

"""Inequalities beside `linprog`, and a step of sparse Kaczmarz beside one in NumPy."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import linprog

from benchmarks.harness import Comparison, gaussian, medians
from solvers import RowNorm, solve


def inequalities() -> Iterator[Comparison]:
    A, rng = gaussian(20_000, 100), np.random.default_rng(1)
    b = A @ rng.standard_normal(100) + abs(rng.standard_normal(len(A)))
    call = partial(solve, A, b, inequalities=True, seed=0)
    assert call().converged
    methods = "highs-ipm", "highs-ds"
    peers = [partial(linprog, np.zeros(100), A, b, bounds=(None, None), method=m) for m in methods]
    ours, *theirs = medians(call, *peers, repeats=3, warm_up=False)
    beside = f"`linprog`, {methods[np.argmin(theirs)]}"
    yield Comparison("Ax ≤ b, Gaussian 20000 × 100", beside, ours, min(theirs))


def _in_numpy(A: np.ndarray, b: np.ndarray, steps: int, gamma: float) -> np.ndarray:
    squares, (z, x, move) = np.einsum("ij,ij->i", A, A), np.zeros((3, A.shape[1]))
    for i in np.random.default_rng(0).choice(len(b), steps, p=squares / squares.sum()):
        step = (b[i] - A[i] @ x) / squares[i] * A[i]
        move = gamma * move + step if gamma else step
        z += move
        x = z - np.minimum(np.maximum(z, -5), 5)
    return x


def sparse_kaczmarz() -> Iterator[Comparison]:
    A, steps = gaussian(200, 500), 50_000
    b = A[:, :10] @ np.random.default_rng(1).standard_normal(10)
    for gamma in (0.0, 0.8):
        options = {"l1": 5, "rule": RowNorm(), "gamma": gamma, "rtol": 0, "maxiter": steps}
        call = partial(solve, A, b, seed=0, **options)
        assert call().iterations == steps
        ours, theirs = medians(call, partial(_in_numpy, A, b, steps, gamma))
        work = f"A step of sparse Kaczmarz, 200 × 500, γ = {gamma:g}"
        yield Comparison(work, "NumPy", ours / steps, theirs / steps)

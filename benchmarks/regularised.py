"""Damped tomography and kernel matrices, beside the best call of SciPy."""

import os
from bisect import bisect_left
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.linalg import cho_factor, cho_solve, circulant
from scipy.optimize import Bounds, minimize
from scipy.sparse.linalg import lsqr

from benchmarks.harness import duration, medians, print_table
from benchmarks.literature import protein_kernel
from examples.tomography import read_scan
from solvers import solve

GRADIENT = 1e-7
HEADER = ["Work", "Ran", "Beside", "Ours", "Theirs", "Ratio"]


def table() -> None:
    print_table(HEADER, chain(tooth(10), definite()))


def _row(work, ours, beside, theirs, repeats=3):
    result = ours()
    assert result.solved
    mine, others = medians(ours, theirs, repeats=repeats, warm_up=False)
    ran = " + ".join(filter(None, [result.method, result.preconditioner]))
    ratio = f"{others / mine:.1f}× faster" if mine < others else f"{mine / others:.2f}× its time"
    return [work, ran, beside, duration(mine), duration(others), ratio]


def tooth(damp, *, with_bounds=True):
    """The peers are told beforehand the fewest steps that reach the gradient."""
    A, b = read_scan(str(Path(os.environ["SKETCHSOLVE_DATA"], "measured", "tooth.h5")))
    transposed, target = A.T, GRADIENT * np.linalg.norm(A.T @ b)

    def objective(x):
        r = A @ x - b
        return (r @ r + damp**2 * (x @ x)) / 2, transposed @ r + damp**2 * x

    def is_done(x, bounded):
        g = objective(x)[1]
        return bool(np.linalg.norm(g[(x > 0) | (g < 0)] if bounded else g) <= target)

    def by_lsqr(steps):
        return lsqr(A, b, damp, atol=0, btol=0, conlim=0, iter_lim=steps)[0]

    def by_lbfgs(steps, callback=None):
        options = {"maxiter": steps, "ftol": 0, "gtol": 0}
        arguments = {"jac": True, "bounds": Bounds(0, np.inf), "callback": callback}
        minimize(objective, np.zeros(A.shape[1]), method="L-BFGS-B", options=options, **arguments)

    lsqr_steps = bisect_left(range(256), True, key=lambda k: is_done(by_lsqr(k), False))
    peers = [(None, "`lsqr`", by_lsqr, lsqr_steps)]
    if with_bounds:
        done = []
        by_lbfgs(200, lambda x: done.append(is_done(x, True)))
        peers.append(((0, None), "L-BFGS-B", by_lbfgs, done.index(True) + 1))
    for bounds, beside, peer, steps in peers:
        ours = partial(solve, A, b, damp=damp, bounds=bounds, rtol=GRADIENT, seed=0)
        assert is_done(ours().x, bool(bounds))
        work = f"The tooth, {A.shape[0]} × {A.shape[1]}, damp = {damp}" + ", x ≥ 0" * bool(bounds)
        yield _row(work, ours, f"{beside}, {steps} steps", partial(peer, steps), repeats=7)


def _beside_cholesky(work, A, b):
    def cholesky():
        return cho_solve(cho_factor(A.T, lower=True, check_finite=False), b, check_finite=False)

    return _row(work, partial(solve, A, b, rtol=1e-8, seed=0), "Cholesky", cholesky)


def definite():
    yield _beside_cholesky("The protein kernel, n = 10,000", *protein_kernel(10_000))
    # A circulant matrix has eigenvectors without a preferred coordinate, and any spectrum.
    n, rng = 6000, np.random.default_rng(0)
    for name, values in {
        "evenly from 1 to 10⁶": np.linspace(1, 1e6, n // 2 + 1),
        "geometrically from 1 to 10⁶": np.geomspace(1, 1e6, n // 2 + 1),
    }.items():
        A = circulant(np.fft.irfft(rng.permutation(values)))
        yield _beside_cholesky(f"n = 6,000, eigenvalues {name}", A, rng.standard_normal(n))

"""The fastest SciPy call that gets the answer to a system, chosen with hindsight."""

import math
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import cg, lsqr, splu

Call = Callable[[], np.ndarray]
_DENSE_WORK = 2e10
"""A dense solver that takes more operations could not be the fastest on these matrices."""
_MOST_STEPS = 20_000


def jacobi_cg(A: sp.csr_array, b: np.ndarray) -> np.ndarray:
    return cg(A, b, rtol=1e-10, M=sp.diags_array(1 / A.diagonal()), maxiter=_MOST_STEPS)[0]


def tight_lsqr(A: sp.csr_array, b: np.ndarray) -> np.ndarray:
    atol = 1e-10 if A.shape[0] > A.shape[1] else 0
    return lsqr(A, b, atol=atol, btol=1e-10, conlim=0, iter_lim=_MOST_STEPS)[0]


def _calls(A: sp.csr_array, b: np.ndarray) -> Iterator[tuple[str, Call]]:
    """Each gets A in the storage that it wants, for free."""
    m, n = A.shape
    definite = m == n and abs(A - A.conj().T).max() == 0 and (A.diagonal().real > 0).all()
    if m == n:
        columns = A.tocsc()
        yield "splu", lambda: splu(columns).solve(b)
    if definite:
        mode = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0}
        mode["options"] = {"SymmetricMode": True}
        yield "splu, symmetric", lambda: splu(columns, **mode).solve(b)
        yield "Jacobi cg", lambda: jacobi_cg(A, b)
    if m * n * min(m, n) <= _DENSE_WORK:
        dense, quick = A.toarray(), {"check_finite": False}
        if definite:
            yield (
                "Cholesky",
                lambda: scipy.linalg.cho_solve(scipy.linalg.cho_factor(dense, **quick), b),
            )
        elif m == n:
            yield "LU", lambda: scipy.linalg.lu_solve(scipy.linalg.lu_factor(dense, **quick), b)
        else:
            options = {"cond": 1e-13, "lapack_driver": "gelsy", **quick}
            yield "lstsq", lambda: scipy.linalg.lstsq(dense, b, **options)[0]
    if m != n:  # On the square ones it is never near splu.
        yield "lsqr", lambda: tight_lsqr(A, b)


def fastest(A: sp.csr_array, b: np.ndarray, least: float) -> tuple[str, Call] | None:
    """`least` is the least residual that is known."""
    best, winner = math.inf, None
    for name, call in _calls(A, b):
        with warnings.catch_warnings(action="ignore"):
            try:
                x, seconds = _timed(call)
            except (RuntimeError, np.linalg.LinAlgError):
                continue
        if seconds < best and norm(A @ x - b) <= max(2e-10 * norm(b), least * (1 + 1e-9)):
            best, winner = seconds, (name, call)
    return winner


def _timed(call: Call) -> tuple[np.ndarray, float]:
    times = []
    while len(times) < 3 and sum(times) < 0.1:
        started = time.perf_counter()
        x = call()
        times.append(time.perf_counter() - started)
    return x, min(times)

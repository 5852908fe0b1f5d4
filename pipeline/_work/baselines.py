"""SciPy's solvers as runs of a sweep."""

import math
import warnings
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import bicgstab, cg, lsmr, lsqr, splu

from pipeline._work.facts import dense
from pipeline._work.monitor import ConvergenceMonitor, SolverStopwatch, Spent, norm
from solvers._inspection import dense_lu_work, krylov_step_work, qr_work, sparse_lu_work
from storage._store import RunRecord

_RESTARTS = 3
_GROWTH, _CAREFUL_GROWTH = 1.5, 1.05
"""The ratio of one checkpoint's step to the last: usually, and if the error may rise again."""
_LEAST_SQUARES_TOLERANCE = 1e-15
"""`atol` for LSQR and LSMR. It also loosens their residual test, so it stays at rounding level."""

# (A, r, target, most steps) -> (d with A d ≈ r, steps taken)
Krylov = Callable[[Any, np.ndarray, float, int], tuple[np.ndarray, int]]


def _lsqr(
    A: Any, r: np.ndarray, target: float, limit: int, damp: float = 0.0
) -> tuple[np.ndarray, int]:
    d, _, steps, *_ = lsqr(
        A, r, damp, atol=_LEAST_SQUARES_TOLERANCE, btol=target / norm(r), conlim=0, iter_lim=limit
    )
    return d, steps


def _lsmr(
    A: Any, r: np.ndarray, target: float, limit: int, damp: float = 0.0
) -> tuple[np.ndarray, int]:
    d, _, steps, *_ = lsmr(
        A, r, damp, atol=_LEAST_SQUARES_TOLERANCE, btol=target / norm(r), conlim=0, maxiter=limit
    )
    return d, steps


def _cg(
    A: Any,
    r: np.ndarray,
    target: float,
    limit: int,
    watch: Callable[[np.ndarray], None] | None = None,
    *,
    jacobi: bool = False,
) -> tuple[np.ndarray, int]:
    calls: list[Any] = []  # SciPy's cg reports no count. Each call passes the same array.
    floor = np.finfo(float).eps  # Keeps cg from going on to 0/0 when the target is zero.
    M = sparse.diags_array(1 / A.diagonal()) if jacobi else None
    d = cg(A, r, rtol=floor, atol=target, maxiter=limit, M=M, callback=watch or calls.append)[0]
    return d, len(calls)


_jacobi_cg = partial(_cg, jacobi=True)


def _bicgstab(A: Any, r: np.ndarray, target: float, limit: int) -> tuple[np.ndarray, int]:
    calls: list[Any] = []
    floor = np.finfo(float).eps
    d, _ = bicgstab(A, r, rtol=floor, atol=target, maxiter=limit, callback=calls.append)
    return d, min(len(calls) + 1, limit)  # A last step that ends halfway is not reported.


def _splu(A: Any, r: np.ndarray, definite: bool) -> tuple[np.ndarray, float]:
    mode = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0,
        "options": {"SymmetricMode": True},
    }
    columns = sparse.csc_array(A, dtype=np.result_type(A.dtype, r.dtype))
    lu = splu(columns, **(mode if definite else {}))
    return lu.solve(r), sparse_lu_work(lu.nnz, r.size) + lu.nnz


def _lu(A: Any, r: np.ndarray, _: bool) -> tuple[np.ndarray, float]:
    work = dense_lu_work(r.size, symmetric=False) + r.size**2
    return linalg.lu_solve(linalg.lu_factor(dense(A)), r), work


def _cholesky(A: Any, r: np.ndarray, _: bool) -> tuple[np.ndarray, float]:
    work = dense_lu_work(r.size, symmetric=True) + r.size**2
    return linalg.cho_solve(linalg.cho_factor(dense(A)), r), work


def _lstsq(A: Any, r: np.ndarray, _: bool) -> tuple[np.ndarray, float]:
    n, m = sorted(A.shape)
    return linalg.lstsq(dense(A), r, 1e-13, lapack_driver="gelsy")[0], qr_work(m, n) + 2 * m * n


_ITERATIVE: dict[str, Krylov] = {
    "scipy_lsqr": _lsqr,
    "scipy_lsmr": _lsmr,
    "scipy_cg": _cg,
    "scipy_pcg": _jacobi_cg,
    "scipy_bicgstab": _bicgstab,
}
# (A, r, whether A is definite) -> (d with A d ≈ r, work)
_DIRECT: dict[str, Callable[[Any, np.ndarray, bool], tuple[np.ndarray, float]]] = {
    "scipy_splu": _splu,
    "scipy_lu": _lu,
    "scipy_cholesky": _cholesky,
    "scipy_lstsq": _lstsq,
}


def run_baseline(name: str, monitor: ConvergenceMonitor, *, definite: bool) -> RunRecord:
    if name in _ITERATIVE:
        return _run_iterative(name, monitor)
    x, work = monitor.system.x0, math.nan
    steps = 0 if monitor.is_accurate(0, x) else min(monitor.maxiter, 1)
    r, watch = monitor.system.b - monitor.A @ x, SolverStopwatch()
    # On a singular matrix these solvers raise, warn or give infinities. x then stays as it was.
    with suppress(RuntimeError, linalg.LinAlgError), warnings.catch_warnings(action="ignore"):
        if steps:
            step, work = _DIRECT[name](monitor.A, r, definite)
            x = x + step if np.isfinite(step).all() else x
    return monitor.finish(steps, watch.read(work), x)


def _run_iterative(name: str, monitor: ConvergenceMonitor) -> RunRecord:
    """Run one of SciPy's iterations, with a separate call from the start for each checkpoint.

    LSQR and LSMR show no iterates. The recorded time is thus that of one undisturbed call.
    """
    krylov, limit = _ITERATIVE[name], min(1, monitor.maxiter)
    step_work = krylov_step_work(monitor.A, normal=krylov in (_lsqr, _lsmr, _bicgstab))
    growth = _CAREFUL_GROWTH if monitor.may_pass_its_goal else _GROWTH

    def timed(limit: int) -> tuple[int, Spent, np.ndarray]:
        watch = SolverStopwatch()
        x, steps = _solve(krylov, monitor, limit)
        return steps, watch.read(steps * step_work), x

    missed = -1
    while True:
        steps, spent, x = timed(limit)
        if monitor.has_arrived(steps, x):
            return monitor.finish(*timed(_first_arrival(krylov, monitor, missed, steps)))
        if steps < limit or monitor.note(steps, spent, x):
            return monitor.finish(steps, spent, x)
        missed, limit = steps, min(math.ceil(growth * limit), monitor.maxiter)


def _first_arrival(krylov: Krylov, monitor: ConvergenceMonitor, missed: int, known: int) -> int:
    """The first step that meets the goal, given a step that `missed` it and a `known` later one."""
    if krylov is _jacobi_cg:  # Of these methods, only Jacobi CG's error can rise again.
        x0, accurate = monitor.system.x0, [monitor.is_accurate(0, monitor.system.x0)]
        r = monitor.system.b - monitor.A @ x0
        _jacobi_cg(
            monitor.A,
            r,
            monitor.target,
            known,
            lambda d: accurate.append(monitor.is_accurate(len(accurate), x0 + d)),
        )
        if any(accurate):
            return accurate.index(True)

    def has_arrived(k: int) -> bool:
        return monitor.has_arrived(k, _solve(krylov, monitor, k)[0])

    return bisect_left(range(known), True, lo=min(missed + 1, known), key=has_arrived)


def _solve(krylov: Krylov, monitor: ConvergenceMonitor, limit: int) -> tuple[np.ndarray, int]:
    """Run a SciPy iteration for at most `limit` steps, and return x and the steps taken.

    SciPy stops on an estimate of the residual. Where the true one is larger, the solver restarts.
    """
    A, b, x, total = monitor.A, monitor.system.b, monitor.system.x0, 0
    r, before = b - A @ x if x.any() else b, math.inf
    damp = monitor.system.damp
    krylov = partial(krylov, damp=damp) if damp else krylov  # type: ignore[call-arg]
    for _ in range(1 if damp else 1 + _RESTARTS):  # A restart would move the penalty's centre.
        if not monitor.target < norm(r) < before / 2 or total == limit:
            break
        with np.errstate(all="ignore"):
            step, steps = krylov(A, r, monitor.target, limit - total)
        x, total, before = x + step, total + steps, norm(r)
        r = b - A @ x
    return x, total

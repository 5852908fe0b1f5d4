"""SciPy's solvers as runs of a sweep."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import thread_time
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import cg, lsmr, lsqr, splu

from pipeline._work.facts import dense
from pipeline._work.monitor import ConvergenceMonitor, norm
from storage._store import RunRecord

_RESTARTS = 3
_GROWTH = 1.5

# (A, r, target, least-squares tolerance, most steps) -> (d with A d ≈ r, steps taken)
Krylov = Callable[[Any, np.ndarray, float, float, int], tuple[np.ndarray, int]]


def _lsqr(A: Any, r: np.ndarray, target: float, atol: float, limit: int) -> tuple[np.ndarray, int]:
    d, _, steps, *_ = lsqr(A, r, atol=atol, btol=target / norm(r), conlim=0, iter_lim=limit)
    return d, steps


def _lsmr(A: Any, r: np.ndarray, target: float, atol: float, limit: int) -> tuple[np.ndarray, int]:
    d, _, steps, *_ = lsmr(A, r, atol=atol, btol=target / norm(r), conlim=0, maxiter=limit)
    return d, steps


def _cg(
    A: Any, r: np.ndarray, target: float, _: float, limit: int, *, jacobi: bool = False
) -> tuple[np.ndarray, int]:
    calls: list[Any] = []  # It reports no count. Each call passes the same array.
    floor = np.finfo(float).eps  # Or it would go on to 0/0 when the target is zero.
    M = sparse.diags_array(1 / A.diagonal()) if jacobi else None
    d = cg(A, r, rtol=floor, atol=target, maxiter=limit, M=M, callback=calls.append)[0]
    return d, len(calls)


def _splu(A: Any, r: np.ndarray, definite: bool) -> np.ndarray:
    mode = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0,
        "options": {"SymmetricMode": True},
    }
    columns = sparse.csc_array(A, dtype=np.result_type(A.dtype, r.dtype))
    return splu(columns, **(mode if definite else {})).solve(r)


_ITERATIVE: dict[str, Krylov] = {
    "scipy_lsqr": _lsqr,
    "scipy_lsmr": _lsmr,
    "scipy_cg": _cg,
    "scipy_pcg": partial(_cg, jacobi=True),
}
_DIRECT: dict[str, Callable[[Any, np.ndarray, bool], np.ndarray]] = {
    "scipy_splu": _splu,
    "scipy_lu": lambda A, r, _: linalg.lu_solve(linalg.lu_factor(dense(A)), r),
    "scipy_cholesky": lambda A, r, _: linalg.cho_solve(linalg.cho_factor(dense(A)), r),
    "scipy_lstsq": lambda A, r, _: linalg.lstsq(dense(A), r, 1e-13, lapack_driver="gelsy")[0],
}


def run_baseline(name: str, monitor: ConvergenceMonitor, *, definite: bool) -> RunRecord:
    if name in _ITERATIVE:
        return _run_iterative(name, monitor)
    x = monitor.system.x0
    r, start = monitor.system.b - monitor.A @ x, thread_time()
    # On a singular matrix they raise, warn or give infinities. x then stays as it was.
    with suppress(RuntimeError, linalg.LinAlgError), warnings.catch_warnings(action="ignore"):
        if monitor.maxiter and np.isfinite(step := _DIRECT[name](monitor.A, r, definite)).all():
            x = x + step
    return monitor.finish(min(monitor.maxiter, 1), thread_time() - start, x)


def _run_iterative(name: str, monitor: ConvergenceMonitor) -> RunRecord:
    """LSQR and LSMR show no iterates, so each checkpoint is a call of its own, from the start.

    The recorded time is thus that of one undisturbed call.
    """
    # Their test for a least-squares solution also loosens the one for the residual.
    atol = monitor.rtol if monitor.is_inconsistent() else 0.0
    limit = min(1, monitor.maxiter)
    while True:
        start = thread_time()
        x, steps = _solve(_ITERATIVE[name], monitor, atol, limit)
        seconds = thread_time() - start
        if steps < limit or monitor.note(steps, seconds, x):
            return monitor.finish(steps, seconds, x)
        limit = min(math.ceil(_GROWTH * limit), monitor.maxiter)


def _solve(
    krylov: Krylov, monitor: ConvergenceMonitor, atol: float, limit: int
) -> tuple[np.ndarray, int]:
    """They stop on an estimate of the residual. Where the true one is larger, they may go on."""
    A, b, x, total = monitor.A, monitor.system.b, monitor.system.x0, 0
    r, before = b - A @ x if x.any() else b, math.inf
    for _ in range(1 + _RESTARTS):
        if not monitor.target < norm(r) < before / 2 or total == limit:
            break
        with np.errstate(all="ignore"):
            step, steps = krylov(A, r, monitor.target, atol, limit - total)
        x, total, before = x + step, total + steps, norm(r)
        if atol:
            break
        r = b - A @ x
    return x, total

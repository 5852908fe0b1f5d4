"""Follow a solver that is not ours, by the measures that `solve` applies to itself."""

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pipeline._config.schema import SolverConfig
from pipeline._work.problem import System
from solvers import Status
from solvers.registry import CHECKPOINTS
from storage._store import RunRecord

_EPS = np.finfo(float).eps
_DEFAULT_MAXITER = 10**6
_BLOW_UP = 1e12


class ConvergenceMonitor:
    """Recomputes every residual from A and b, and keeps the trace. No solver's word is taken."""

    def __init__(
        self, A: Any, system: System, limits: SolverConfig, maxiter: int | None, in_A_norm: bool
    ) -> None:
        self.A, self.system, self.rtol, self._in_A_norm = A, system, limits.rtol, in_A_norm
        self.target = max(limits.rtol * norm(system.b), limits.atol)
        self.maxiter = _DEFAULT_MAXITER if maxiter is None else maxiter
        self.time_limit = limits.time_limit or math.inf
        self._size = norm(A.data if sparse.issparse(A) else A.ravel())
        self._first_error = self._error(system.x0)
        self._points: list[tuple[int, float, float, float]] = []
        self.stride = 1
        self.note(0, 0.0, system.x0)

    def residual(self, x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return norm(self.A @ x - self.system.b)

    def note(self, iteration: int, seconds: float, x: np.ndarray) -> Status | None:
        """Add a checkpoint, and return the reason to stop there, if there is one."""
        if self._points and self._points[-1][0] == iteration:
            self._points.pop()
        if len(self._points) == CHECKPOINTS:
            self._points, self.stride = self._points[::2], 2 * self.stride
        residual = self.residual(x)
        error = self._error(x) / self._first_error if self._first_error else math.nan
        self._points.append((iteration, seconds, residual, error))
        if residual <= self.target:
            return Status.CONVERGED
        if not residual <= _BLOW_UP * max(self._points[0][2], norm(self.system.b)):
            return Status.DIVERGED
        if iteration >= self.maxiter:
            return Status.MAXITER
        return Status.TIME_LIMIT if seconds >= self.time_limit else None

    def finish(self, iterations: int, seconds: float, x: np.ndarray) -> RunRecord:
        status = self.note(iterations, seconds, x)
        if status not in (Status.CONVERGED, Status.DIVERGED):
            status = self._best_possible(x) or status or Status.STOPPED
        names = ("iteration", "time", "residual", "relative_error")
        trace = dict(zip(names, zip(*self._points, strict=True), strict=True))
        return RunRecord(status, iterations, seconds, 0.0, self._points[-1][2], trace=trace)

    def is_inconsistent(self) -> bool:
        x = self.system.x_star
        return x is not None and self.residual(x) > max(self.target, 1e3 * self._floor(x))

    def _best_possible(self, x: np.ndarray) -> Status | None:
        r = self.A @ x - self.system.b
        floor = self._floor(x)
        if norm(r) <= floor:
            return Status.PRECISION_FLOOR
        gradient = norm(self.A.T @ r.conj())
        # On an ill-conditioned system a small gradient alone proves nothing.
        may_be_inconsistent = self.system.x_star is None or self.is_inconsistent()
        if may_be_inconsistent and gradient <= self._size * max(self.rtol * norm(r), floor):
            return Status.LEAST_SQUARES
        return None

    def _floor(self, x: np.ndarray) -> float:
        """The rounding error of computing Ax − b."""
        return 8 * _EPS * (norm(abs(self.A) @ abs(x)) + norm(self.system.b))

    def _error(self, x: np.ndarray) -> float:
        if self.system.x_star is None:
            return math.nan
        with np.errstate(all="ignore"):
            e = x - self.system.x_star
            return math.sqrt(abs(np.vdot(e, self.A @ e))) if self._in_A_norm else norm(e)


def norm(vector: np.ndarray) -> float:
    return float(linalg.norm(vector, check_finite=False))  # BLAS scales, so 1e200 is no overflow.

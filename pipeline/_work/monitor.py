"""Follow a solver that is not ours, by the measures that `solve` applies to itself."""

import math
from time import perf_counter, thread_time
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from pipeline._config.schema import SolverConfig
from pipeline._work.metrics import Metrics
from pipeline._work.problem import DrawnSystem
from solvers import Status
from solvers._inspection import TESTED_STEPS, Even, OutsideCriteria, Spacing, Tolerance
from solvers.registry import CHECKPOINTS
from storage._store import CURVES, RunRecord

_DEFAULT_MAXITER = 10**6


class Spent(NamedTuple):
    """What a run has spent. As in `solve`, CPU time is recorded, and the wall clock is limited."""

    cpu: float = 0.0
    wall: float = 0.0
    work: float = math.nan


class SolverStopwatch:
    def __init__(self) -> None:
        self.resume(Spent())

    def read(self, work: float = math.nan) -> Spent:
        return Spent(thread_time() - self._cpu, perf_counter() - self._wall, work)

    def resume(self, at: Spent) -> None:
        self._cpu, self._wall = thread_time() - at.cpu, perf_counter() - at.wall


class ConvergenceMonitor:
    """Keeps a run's trace. It trusts no solver's residuals, and recomputes them from A and b."""

    def __init__(
        self,
        A: Any,
        system: DrawnSystem,
        limits: SolverConfig,
        maxiter: int | None,
        in_A_norm: bool,
        metrics: Metrics,
        spacing: Spacing,
        setup_work: float,
        bounds: tuple[float | None, float | None] | None = None,
        method_alone: bool = False,
    ) -> None:
        self.A, self.system, self._in_A_norm = A, system, in_A_norm
        self._metrics, self.spacing, self.setup_work = metrics, spacing, setup_work
        self.bounds = bounds
        self.rtol, self._atol = limits.rtol, limits.atol
        self._demands = system.residual(A, np.zeros(A.shape[1]))  # −b, except on inequalities.
        size = 0.0 if system.damp else norm(self._demands)
        self.target = max(self.rtol * size, limits.atol)
        self.maxiter = _DEFAULT_MAXITER if maxiter is None else maxiter
        self._time_limit = limits.time_limit or math.inf
        is_on_residual = limits.rtol or limits.atol or limits.gtol
        has_goal = is_on_residual or limits.error_tol is not None or metrics.can_stop
        self.tested = TESTED_STEPS if is_on_residual else Even(2**62)
        """The steps between the checkpoints at which the residual is to be judged too."""
        tolerance = Tolerance(
            limits.rtol, limits.atol, not has_goal and maxiter is not None, limits.gtol or 0.0
        )
        self._criteria = OutsideCriteria(
            A, system.b, system.x0, tolerance, system.damp, system.inequalities, bounds
        )
        if method_alone:
            self._criteria.stop_waiting()
        self._first_errors = self._errors(system.x0)
        self._radius = (
            None if limits.error_tol is None else limits.error_tol * self._first_errors[1]
        )
        self._points: list[tuple[float, ...]] = []
        self.status_at_start = self.note(0, Spent(work=setup_work), system.x0)

    @property
    def checks_every_step(self) -> bool:
        return self._radius is not None or self._metrics.can_stop

    @property
    def may_pass_its_goal(self) -> bool:
        """Whether a goal that has been met can be left again, as when the error rises."""
        return self._metrics.can_stop or self.system.has_true_x

    def is_accurate(self, k: int, x: np.ndarray) -> bool:
        """Whether the iterate of step k meets `error_tol` or, on a tested step, a metric's goal."""
        if not self._criteria.allows(x):
            return False
        if self._radius is not None and norm(x - self.system.x_star) <= self._radius:
            return True
        return self._metrics.can_stop and k in TESTED_STEPS and self._metrics.is_reached(k, x)

    def has_arrived(self, k: int, x: np.ndarray) -> bool:
        """Whether x meets a goal that SciPy's solvers cannot be given."""
        if self._metrics.is_reached(k, x):
            return True
        return self.is_accurate(k, x) or self._criteria.is_optimum(k, x)

    def note(
        self, iteration: int, spent: Spent, x: np.ndarray, *, is_last: bool = False
    ) -> Status | None:
        """Add a checkpoint, and return the reason to stop there, if there is one."""
        if self._points and self._points[-1][0] == iteration:
            self._points.pop()
        while len(self._points) >= CHECKPOINTS:
            self.spacing = self.spacing.thinned()
            self._points = [point for point in self._points if int(point[0]) in self.spacing]
        with np.errstate(all="ignore"):
            residual = norm(misfit := self.system.residual(self.A, x))
            errors = self._errors(x) / self._first_errors
        self._points.append((iteration, spent.cpu, spent.work, residual, *errors))
        self._metrics.see(iteration, x)
        return self.judge(iteration, spent, x, misfit, is_last=is_last)

    def judge(
        self,
        iteration: int,
        spent: Spent,
        x: np.ndarray,
        misfit: np.ndarray | None = None,
        *,
        is_last: bool = False,
    ) -> Status | None:
        """The reason to stop at x, if there is one. `misfit` is its residual, if that is known."""
        if self.is_accurate(iteration, x):
            return Status.ACCURATE
        if self._rejects_outliers(x, misfit):
            return Status.OUTLIERS_REJECTED
        if status := self._criteria.status(iteration, x, is_last=is_last):
            return status
        if iteration >= self.maxiter:
            return Status.MAXITER
        return Status.TIME_LIMIT if spent.wall >= self._time_limit else None

    def finish(
        self, iterations: int, spent: Spent, x: np.ndarray, reason: Status | None = None
    ) -> RunRecord:
        """The record of a run that ended at x: for this `reason`, or else of itself."""
        last = self.note(iterations, spent, x, is_last=True)
        status = reason if reason and reason.solved else last
        status = status or self._criteria.status_of_answer(x) or Status.STOPPED
        trace = dict(zip(CURVES, zip(*self._points, strict=True), strict=True))
        residual = trace["residual"][-1]
        record = RunRecord(
            status, iterations, spent.cpu, 0.0, residual, trace=trace, total_work=spent.work
        )
        return self._metrics.added_to(record, x)

    def _rejects_outliers(self, x: np.ndarray, misfit: np.ndarray | None) -> bool:
        """Whether the tolerance is met on the equations that the sweep has not corrupted."""
        sound = self.system.sound_rows
        if sound is None or self.system.damp or not sound.size or not self._criteria.allows(x):
            return False
        misfit = self.system.residual(self.A, x) if misfit is None else misfit
        return norm(misfit[sound]) <= max(self.rtol * norm(self._demands[sound]), self._atol)

    def _errors(self, x: np.ndarray) -> np.ndarray:
        """The error of x in the method's norm, and in the Euclidean one."""
        if self.system.x_star is None:
            return np.full(2, math.nan)
        e = x - self.system.x_star
        own = math.sqrt(abs(np.vdot(e, self.A @ e))) if self._in_A_norm else norm(e)
        return np.array([own, norm(e)])


def norm(vector: np.ndarray) -> float:
    return float(linalg.norm(vector, check_finite=False))  # BLAS scales, so 1e200 is no overflow.

"""The verdict on a run, from its true residual."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers._certificate import least_squares_residual
from solvers._matrix import Matrix, norm, reciprocal
from solvers._result import Status
from solvers._rules import Quantile
from solvers._stages import Stage
from solvers._types import EPSILON, Floats

GROWTH = 1e10
"""A run has diverged once its distances to the equations have grown by this factor."""
_NEAR_FLOOR = 50
_OUTLYING = 1e4


@dataclass(frozen=True)
class Goal:
    b: Floats
    rtol: float
    atol: float
    counts_steps: bool
    """With no tolerance and a `maxiter`, only a zero residual or divergence ends a run early."""

    def target(self, rows: slice | np.ndarray = slice(None)) -> float:
        return max(self.rtol * norm(self.b[rows]), self.atol)


class Judge:
    """Follows one stage of a run. Its steps are counted from that stage's start."""

    def __init__(
        self,
        stage: Stage,
        goal: Goal,
        x: Floats,
        residual: Floats,
        out_of_time: Callable[[], bool],
    ) -> None:
        self._A: Matrix = stage.A
        self._stage, self._goal, self._out_of_time = stage, goal, out_of_time
        self._pace = stage.plan.pace
        self._x0, self._first_residual = x, residual
        self._target = goal.target()
        self._first = self._mark = self.size = norm(residual)
        self._marked_at = 0
        self._next_proof: float = 0
        self._first_cosine = self._cosine(residual) if stage.method.finds_least_squares else 0.0
        self._least_cosine = min(max(goal.rtol, 1e-12), 1e-10)
        self.patience = stage.patience * self._A.pass_cost / self._pace.step_cost
        """The stage's patience, in steps."""
        self.remaining = self._target / self.size if self.size else 1.0
        """The factor by which the residual must yet fall before the verdict can change."""
        self.fallen = 1.0
        """The factor by which it has fallen so far."""
        if self._first_cosine:
            self.remaining = max(self.remaining, self._least_cosine / self._first_cosine)

    def verdict(self, k: int, x: Floats, residual: Floats) -> Status | None:
        size = self.size = norm(residual)
        if size <= self._target:
            return Status.CONVERGED
        self._A.check_entries()
        if not math.isfinite(size) or self._has_diverged(residual):
            return Status.DIVERGED
        if self._goal.counts_steps:
            self.remaining, self.fallen = 0.0, size / self._first
            return None

        target = self._target
        rows: slice | np.ndarray = slice(None)
        if isinstance(rule := self._stage.plan.rule, Quantile):
            rows = self._inliers(residual, rule.quantile)
            size, target = norm(residual[rows]), self._goal.target(rows)
            if size <= target:
                return Status.OUTLIERS_REJECTED
        if size < self._mark / 2:
            self._mark, self._marked_at = size, k
        floor = self._floor(self._x0 if self._has_run_off(x, residual) else x, size, rows)
        self.remaining, self.fallen = max(target, floor) / size, size / self._first

        idle = k - self._marked_at
        stalled = idle >= self._marked_at + 5 * self._pace.sweep
        halving_time = k / max(math.log2(self._first / size), 8)
        at_floor = size <= floor and idle >= 4 * halving_time + self._pace.sweep
        near_floor = size <= _NEAR_FLOOR * floor and stalled
        # Solving Ax = 0 has no floor of its own if x shrinks with the residual.
        vanished = target == 0 and size <= floor and not self._goal.b.any()
        if at_floor or near_floor or vanished:
            return Status.PRECISION_FLOOR
        if isinstance(rule, Quantile):
            return None
        if self._stage.method.finds_least_squares:
            return self._least_squares_verdict(k, residual, floor, stalled)
        empty_rows_disagree = norm(self._goal.b[self._A.row_squares == 0]) > target
        if empty_rows_disagree or (stalled and self._proof(k, residual, floor) is not None):
            return Status.INCONSISTENT
        return Status.MAXITER if idle > self.patience else None

    def _least_squares_verdict(
        self, k: int, residual: Floats, floor: float, stalled: bool
    ) -> Status | None:
        cosine, noise = self._cosine(residual), floor / self.size
        if cosine <= self._least_cosine and noise < 1 / _NEAR_FLOOR:
            return Status.LEAST_SQUARES
        self.remaining = max(self.remaining, max(self._least_cosine, noise) / (cosine or 1))
        self.fallen = min(self.fallen, cosine / (self._first_cosine or 1))
        # Rounding in a small residual hides its cosine. Compare it with the least one instead.
        if cosine <= noise and stalled:
            least = self._proof(k, residual, floor)
            if least is not None and norm(residual - least) <= _NEAR_FLOOR * floor:
                return Status.LEAST_SQUARES
        return None

    def _cosine(self, residual: Floats) -> float:
        """The root mean square of the cosines between the residual and the columns of A."""
        gradient = self._A.transposed_times(residual / (norm(residual) or 1))
        cosines = gradient * np.sqrt(reciprocal(self._A.column_squares))
        return norm(cosines) / math.sqrt(cosines.size)

    def _distances(self, residual: Floats) -> Floats:
        return np.abs(residual) * np.sqrt(reciprocal(self._A.row_squares))

    def _has_diverged(self, residual: Floats) -> bool:
        # With rows of very different lengths, the residual itself can grow in a sound run.
        return self.size > GROWTH * self._first and norm(self._distances(residual)) > GROWTH * norm(
            self._distances(self._first_residual)
        )

    def _has_run_off(self, x: Floats, residual: Floats) -> bool:
        """Whether x has moved along the null space of a semidefinite A, with no solution to find.

        Such an x grows until any residual looks like its rounding error.
        """
        if not self._stage.method.needs_positive_definite:
            return False
        length = norm(x - self._x0) or 1.0
        direction = (x - self._x0) / length
        curvature = direction @ (residual - self._first_residual) / length
        return bool(abs(curvature) < 1e-11 * (self._A.array.diagonal() @ direction**2))

    def _inliers(self, residual: Floats, quantile: float) -> np.ndarray:
        distances = self._distances(residual)
        typical = np.quantile(distances, quantile, method="lower")
        empty = self._A.row_squares == 0
        return np.where(empty, residual == 0, distances <= _OUTLYING * typical)

    def _floor(self, x: Floats, size: float, rows: slice | np.ndarray) -> float:
        """ε‖|A||x| + |b|‖, the rounding error of a residual; far from it, a cheaper upper bound."""
        b = self._goal.b[rows]
        if not b.any():
            x = np.maximum(np.abs(x), np.abs(self._x0))
        floor = EPSILON * (self._A.frobenius * norm(x) + norm(b))
        if size <= _NEAR_FLOOR * floor:
            floor = EPSILON * norm(self._A.absolute_times(x)[rows] + np.abs(b))
        # Beyond this, x is too large for its residual to say anything about it.
        return min(floor, 1e-4 * (self._A.frobenius * norm(self._x0) + norm(b)))

    def _proof(self, k: int, residual: Floats, floor: float) -> Floats | None:
        """The least residual, if it is provably too large. Spends a fraction of the work so far."""
        steps = int(k * self._pace.step_cost / (8 * self._A.pass_cost + 100))
        if k < self._next_proof or steps < 20:
            return None
        enough = max(self._target, 10 * floor)
        least = least_squares_residual(self._A, residual, enough, steps, self._out_of_time)
        solvable = least is not None and norm(least) <= enough
        self._next_proof = math.inf if solvable else 2 * k
        return None if solvable else least

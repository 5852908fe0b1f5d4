"""The stopping criteria of an iteration on a damped problem, from its true gradient g."""

import math

from solvers._problem.damping import Penalty
from solvers._problem.matrix import norm
from solvers._result import Status
from solvers._run.goal import NEAR_FLOOR, Assessment, Goal
from solvers._run.stage import Stage
from solvers._run.stopping import DIVERGENT_GROWTH, Halvings, long_after
from solvers._types import EPSILON, Floats

_ERROR_SLACK = 1e3
"""‖x − x*‖ ≤ ‖g‖/damp². While it gains, a run goes on until that is this many times rtol."""


class DampedCriteria:
    """As `StoppingCriteria`."""

    def __init__(
        self, stage: Stage, goal: Goal, penalty: Penalty, x: Floats, residual: Floats
    ) -> None:
        self._stage, self._goal, self._penalty = stage, goal, penalty
        self._first_size = norm(residual)
        gradient = penalty.gradient(x, residual)
        self._target = penalty.rtol * norm(gradient)
        self._first = norm(penalty.projected(x, gradient))
        self._first_misfit = norm(penalty.misfit(x, residual))
        self._halvings = Halvings(self._first, stage.plan.costs.sweep)
        self.error_estimate: float | None = None

    def at_start(self) -> Assessment:
        remaining = self._target / self._first if self._first else 1.0
        return Assessment(
            None, self._first, max(remaining, self._penalty.atol / (self._first_misfit or 1))
        )

    def _sure(self, x: Floats) -> float:
        penalty = self._penalty
        allowed = _ERROR_SLACK * penalty.rtol * norm(x - penalty.x0)
        return min(self._target, allowed * penalty.form.damp**2)

    def is_met(self, x: Floats, residual: Floats) -> bool:
        """Whatever came before, for the stacked form without bounds."""
        return norm(self._penalty.gradient(x, residual)) <= self._sure(x)

    def assess_last(self, k: int, x: Floats, residual: Floats) -> Assessment:
        latest = self.assess(k, x, residual)
        return latest if latest.status else self.assess(long_after(k, x), x, residual)

    def assess(self, k: int, unknowns: Floats, residual: Floats) -> Assessment:
        penalty, A = self._penalty, self._stage.A.base
        x, misfit = unknowns[: A.shape[1]], norm(penalty.misfit(unknowns, residual))
        if not norm(residual) <= DIVERGENT_GROWTH * self._first_size:
            self.error_estimate = None
            return Assessment(Status.DIVERGED)
        size = norm(penalty.projected(unknowns, penalty.gradient(unknowns, residual)))
        curvature = penalty.form.damp**2
        rounding = A.frobenius * (A.frobenius * norm(x) + norm(self._goal.b[: A.shape[0]]))
        floor = EPSILON * (rounding + curvature * (norm(x) + norm(penalty.x0)))
        self.error_estimate = (size + floor) / curvature / norm(x) if x.any() else None
        if misfit <= penalty.atol:
            return Assessment(Status.CONVERGED)
        self._halvings.note(k, size)
        sure = self._sure(x)
        has_stalled = self._halvings.stalled(k) and not self._goal.counts_steps
        if size <= sure or (has_stalled and size <= max(self._target, NEAR_FLOOR * floor)):
            return Assessment(Status.LEAST_SQUARES)
        if self._halvings.idle(k) > self._stage.patience_in_steps:
            return Assessment(Status.MAXITER)
        aim = sure if self._goal.counts_steps else max(sure, floor)
        remaining = max(aim / size, penalty.atol / misfit)
        return Assessment(None, size, remaining, size / self._first if self._first else math.inf)

"""The stopping criteria of an iteration on a damped problem, from its true gradient g."""

import math

from solvers._plan.resources import Iterative
from solvers._problem.damping import WidenedMatrix
from solvers._problem.norms import norm
from solvers._problem.problem import NEAR_FLOOR
from solvers._result import Status
from solvers._run.certificate import Clock, least_squares_residual
from solvers._run.checking.verdict import allowed_gap
from solvers._run.criteria.goal import Assessment, Goal
from solvers._run.criteria.stopping import DIVERGENT_GROWTH, Halvings, StoppingCriteria, long_after
from solvers._types import Floats

_SHORTEST_PROOF = 100
"""To measure the gap, CG may take this many steps, or as much work as the iteration has taken."""


def criteria_for(
    means: Iterative, goal: Goal, x: Floats, residual: Floats, patience: float, out_of_time: Clock
) -> "StoppingCriteria | DampedCriteria":
    criteria = DampedCriteria if goal.penalty else StoppingCriteria
    return criteria(means, goal, x, residual, patience, out_of_time)


class DampedCriteria:
    """The counterpart of `StoppingCriteria` for a damped problem.

    A gradient that has stopped falling is no proof of the optimum.
    """

    waits_for_stall = True
    """Has no effect: an optimum by the gradient alone is accepted at once."""

    def __init__(
        self,
        means: Iterative,
        goal: Goal,
        x: Floats,
        residual: Floats,
        patience: float,
        out_of_time: Clock,
    ) -> None:
        assert goal.penalty
        self._form, self._costs, self._goal = means.A, means.preparation.costs, goal
        self._penalty = penalty = goal.penalty
        self._patience, self._out_of_time, self._next_proof = patience, out_of_time, 0
        self._first_size = norm(residual)
        gradient = penalty.gradient(x, residual)
        self._first_gradient = norm(gradient)
        self._target = penalty.rtol * self._first_gradient
        self._first = norm(penalty.projected(x, gradient))
        self._first_misfit = norm(penalty.misfit(x, residual))
        self._halvings = Halvings(self._first, self._costs.sweep)
        self.error_estimate: float | None = None

    def at_start(self) -> Assessment:
        remaining = self._target / self._first if self._first else 1.0
        return Assessment(
            None, self._first, max(remaining, self._penalty.atol / (self._first_misfit or 1))
        )

    def _sure(self, x: Floats) -> float:
        penalty = self._penalty
        objective = penalty.side.problem.objective
        return objective.tolerated_slope(x, penalty.x0, self._first_gradient, penalty.rtol)

    def is_met(self, x: Floats, residual: Floats) -> bool:
        """Whether x is optimal by its gradient alone, in the stacked form without bounds."""
        return norm(self._penalty.gradient(x, residual)) <= self._sure(x)

    def assess_last(self, k: int, x: Floats, residual: Floats) -> Assessment:
        latest = self.assess(k, x, residual)
        return latest if latest.status else self.assess(long_after(k, x), x, residual)

    def assess(self, k: int, unknowns: Floats, residual: Floats) -> Assessment:
        penalty, A = self._penalty, self._form.base
        x, misfit = unknowns[: A.shape[1]], norm(penalty.misfit(unknowns, residual))
        if not norm(residual) <= DIVERGENT_GROWTH * self._first_size:
            self.error_estimate = None
            return Assessment(Status.DIVERGED)
        size = norm(penalty.projected(unknowns, penalty.gradient(unknowns, residual)))
        curvature = penalty.form.damp**2
        rounding = A.frobenius * (A.frobenius * norm(x) + norm(self._goal.b[: A.shape[0]]))
        floor = A.epsilon * (rounding + curvature * (norm(x) + norm(penalty.x0)))
        self.error_estimate = (size + floor) / curvature / norm(x) if x.any() else None
        if misfit <= penalty.atol:
            return Assessment(Status.CONVERGED)
        self._halvings.note(k, size)
        sure = self._sure(x)
        has_stalled = self._halvings.stalled(k) and not self._goal.counts_steps
        gap: float | None = size / penalty.form.damp
        if size > sure:
            may_be_optimal = has_stalled and size <= max(self._target, NEAR_FLOOR * floor)
            gap = self._proven_gap(k, x, residual, misfit, size) if may_be_optimal else None
        if gap is not None:
            return Assessment(Status.LEAST_SQUARES, gap=gap)
        if self._halvings.idle(k) > self._patience:
            return Assessment(Status.MAXITER)
        is_below_floor = self._goal.counts_steps or self._next_proof
        aim = sure if is_below_floor else max(sure, floor)
        remaining = max(aim / size, penalty.atol / misfit)
        return Assessment(None, size, remaining, size / self._first if self._first else math.inf)

    def _proven_gap(
        self, k: int, x: Floats, residual: Floats, misfit: float, slope: float
    ) -> float | None:
        """A bound on the root of value(x)² − value(x*)², if one is small enough for an optimum."""
        side, damp = self._penalty.side, self._form.damp
        value = math.hypot(misfit, damp * norm(x - self._penalty.x0))
        allowed = allowed_gap(side, value, side.floor(x, exact=True))
        # The widened system's residual is the duality gap, and the stacked one's is the value.
        if (gap := min(slope / damp, norm(residual))) <= allowed:
            return gap
        if isinstance(self._form, WidenedMatrix) or k < self._next_proof:
            self._next_proof = self._next_proof or k
            return None
        self._next_proof = 2 * k
        steps = max(int(k * self._costs.step_cost / (2 * self._form.pass_cost)), _SHORTEST_PROOF)
        least = least_squares_residual(self._form, residual, 0.0, steps, self._out_of_time)
        gap = math.inf if least is None else norm(residual - least)
        return gap if gap <= allowed else None

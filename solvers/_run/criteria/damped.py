"""The criterion for the optimum of a damped problem, from its true gradient."""

import math

import numpy as np

from solvers._problem.norms import norm
from solvers._problem.objective import Damped
from solvers._problem.problem import NEAR_FLOOR
from solvers._result import Status
from solvers._run.certificate import least_squares_fit
from solvers._run.checking.verdict import allowed_gap
from solvers._run.criteria.criterion import Assessment, Course, Criterion, Iterate
from solvers._run.criteria.residual import DIVERGENT_GROWTH, Halvings
from solvers._types import Floats

_SHORTEST_PROOF = 100
"""To measure the gap, CG may take this many steps, or as much work as the iteration has taken."""


class DampedOptimum(Criterion):
    """The gradient bounds the error of x. One that has merely stopped falling proves nothing."""

    def __init__(self, objective: Damped, course: Course) -> None:
        self._objective, self._course, self._side = objective, course, course.goal.side
        self._form, self._x0, first = course.goal.A, self._side.x0, course.first
        self._rtol, self._atol = self._side.problem.tolerance[:2]
        self._next_proof = 0
        misfit = self._form.misfit(first.x, first.residual)
        gradient = self._gradient(x := first.x[: self._x0.size], misfit)
        self._first_gradient, self._first_misfit = norm(gradient), norm(misfit)
        self._target, self._first = self._rtol * self._first_gradient, self._slope(x, gradient)
        self.halvings = Halvings(self._first, course.sweep)

    def at_start(self, so_far: Assessment) -> Assessment:
        remaining = self._target / self._first if self._first else 1.0
        return Assessment(None, self._first, max(remaining, self._atol / (self._first_misfit or 1)))

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        if not now.size <= DIVERGENT_GROWTH * self._course.first.size:
            return Assessment(Status.DIVERGED)
        x, misfits = now.x[: self._x0.size], self._form.misfit(now.x, now.residual)
        size, misfit = self._slope(x, self._gradient(x, misfits)), norm(misfits)
        least = self._objective.least_singular_value
        floor = self._objective.slope_rounding(self._form.base, x, self._x0, self._side.b)
        error = (size + floor) / least**2 / norm(x) if x.any() else None
        if misfit <= self._atol:
            return Assessment(Status.CONVERGED, error_estimate=error)
        self.halvings.note(now.k, size)
        sure = self._objective.tolerated_slope(x, self._x0, self._first_gradient, self._rtol)
        counts_steps = self._course.goal.counts_steps
        has_stalled = self.halvings.stalled(now.k) and not counts_steps
        gap: float | None = size / least
        if size > sure:
            may_be_optimal = has_stalled and size <= max(self._target, NEAR_FLOOR * floor)
            gap = self._proven_gap(now, x, misfit, size) if may_be_optimal else None
        if gap is not None:
            return Assessment(Status.LEAST_SQUARES, gap=gap, error_estimate=error)
        aim = sure if counts_steps or self._next_proof else max(sure, floor)
        remaining = max(aim / size, self._atol / misfit)
        achieved = size / self._first if self._first else math.inf
        return Assessment(None, size, remaining, achieved, error_estimate=error)

    def _gradient(self, x: Floats, misfit: Floats) -> Floats:
        return self._objective.gradient(self._form.base, x, self._x0, misfit)

    def _slope(self, x: Floats, gradient: Floats) -> float:
        """The gradient's norm, without what the bounds hold back within the rounding of x."""
        if not (room := self._objective.room(x)):
            return norm(gradient)
        for side in room:
            side[np.abs(side) <= 4 * np.spacing(np.abs(x))] = 0
        curvature = self._form.frobenius**2
        return norm(np.clip(gradient, curvature * room[0], curvature * room[1]))

    def _proven_gap(self, now: Iterate, x: Floats, misfit: float, slope: float) -> float | None:
        """A bound on the root of value(x)² − value(x*)², if one is small enough for an optimum."""
        side, course, form = self._side, self._course, self._form
        value = self._objective.value(misfit, x, self._x0)
        allowed = allowed_gap(side, value, side.allowance(x, exact=True))
        # The widened system's residual is the duality gap, and the stacked one's is the value.
        if (gap := min(slope / self._objective.least_singular_value, now.size)) <= allowed:
            return gap
        if now.x.size > x.size or now.k < self._next_proof:
            self._next_proof = self._next_proof or now.k
            return None
        self._next_proof = 2 * now.k
        steps = max(int(now.k * course.step_cost / (2 * form.pass_cost)), _SHORTEST_PROOF)
        fit = least_squares_fit(form, now.residual, 0.0, steps, course.out_of_time)
        gap = norm(now.residual - fit.residual) if fit else math.inf
        return gap if gap <= allowed else None

"""What decides, during one stage, when to check a run and whether it ends there."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from solvers._kernels.loop import Thresholds
from solvers._methods.engine import COST_PER_SECOND, Origin
from solvers._methods.factors.inverse import Inverse
from solvers._methods.refinement import FactoredEngine
from solvers._problem.matrix import norm
from solvers._result import Status
from solvers._run.certificate import Clock
from solvers._run.damped import DampedCriteria
from solvers._run.goal import NEAR_FLOOR, Assessment, Goal
from solvers._run.schedule import Schedule
from solvers._run.stage import Stage
from solvers._run.stopping import StoppingCriteria
from solvers._types import EPSILON, Floats

_OPTIMISM = 2
"""Krylov methods slow down after their first steps, and take about this many times the forecast."""
_TRUSTED_FORECAST, _BOLDNESS = COST_PER_SECOND / 10, 8
"""A plateau forecasts no end. So beyond 0.1 s, a rival may cost only this many times the past."""
_GRADIENT_NOISE = 4
"""The rounding of Aᵀr with unit columns is below this many times √n (ε‖r‖ + floor)."""
_GAP_NOISE = 0.1
"""Times ε‖r‖‖R⁻¹‖_F, about the error in ‖A(x − x*)‖ that LAPACK's own solvers leave."""
_SAFETY = 4
"""An error estimate from a random probe is raised by this, so that it is seldom too low."""
_MARGIN = 4
"""A round aims this far beyond the tolerance, as a sketch distorts its estimate."""
_LONGEST_ROUND = 100
"""Steps of CG. With a sound G, a round takes under 50."""


class Monitor(Protocol):
    @property
    def error_estimate(self) -> float | None:
        """As `Result.error_estimate`, at the last check."""

    def next_check(self, k: int, estimate: float, alarmed: bool) -> tuple[Thresholds, int]:
        """As `Schedule.next`."""

    def assess(
        self, k: int, x: Floats, residual: Floats, restart: Callable[[], float]
    ) -> Assessment:
        """`restart` moves the engine's origin to x, if that is not done yet."""


def criteria_for(
    stage: Stage, goal: Goal, x: Floats, residual: Floats, out_of_time: Clock
) -> StoppingCriteria | DampedCriteria:
    if goal.penalty:
        return DampedCriteria(stage, goal, goal.penalty, x, residual)
    return StoppingCriteria(stage, goal, x, residual, out_of_time)


class IterationMonitor:
    """The stopping criteria on their schedule and, if the stage has a rival, a forecast for it."""

    def __init__(
        self, stage: Stage, goal: Goal, start: Origin, k: int, last_step: int, out_of_time: Clock
    ) -> None:
        self._stage, self._first_step, self._last_step = stage, k, last_step
        residual = start.residual * start.unit
        self._criteria = criteria_for(stage, goal, start.x, residual, out_of_time)
        # No engine's estimate follows ‖Ax − b‖ of a damped problem.
        self._longest_gap = stage.plan.sketches if goal.penalty and goal.penalty.atol else math.inf
        self._schedule = Schedule(stage, k)
        self._latest = self._criteria.at_start()
        self._review_step = k + stage.first_review if stage.rival else last_step
        self._reviewed = k, self._latest.remaining

    def next_check(self, k: int, estimate: float, alarmed: bool) -> tuple[Thresholds, int]:
        thresholds, step = self._schedule.next(k, estimate, self._latest, alarmed)
        return thresholds, int(min(step, max(self._review_step, k + 1), k + self._longest_gap))

    @property
    def error_estimate(self) -> float | None:
        return self._criteria.error_estimate

    def assess(
        self, k: int, x: Floats, residual: Floats, restart: Callable[[], float]
    ) -> Assessment:
        self._latest = self._criteria.assess(k - self._first_step, x, residual)
        review_is_due = not self._latest.status and k >= self._review_step
        return Assessment(Status.MAXITER) if review_is_due and self._gives_way(k) else self._latest

    def _gives_way(self, k: int) -> bool:
        """Compare the rate since the last review with the rival. Reviews come at doubling steps."""
        steps, remaining = k - self._first_step, self._latest.remaining
        earlier, self._reviewed = self._reviewed, (k, remaining)
        self._review_step = k + steps
        if not self._stage.rival or not (0 < remaining < 1 and earlier[1] > 0):
            return False
        rate = math.log(remaining / earlier[1]) / (k - earlier[0])
        forecast = _OPTIMISM * -math.log(remaining) / rate if rate > 0 else math.inf
        if forecast > self._last_step - k:
            forecast = math.inf
        step_cost = self._stage.plan.costs.step_cost
        trusted = max(_BOLDNESS * steps * step_cost, _TRUSTED_FORECAST)
        return self._stage.rival(min(forecast * step_cost, trusted))


class RefinementMonitor:
    """With a factorisation, the distance to x* is known whatever the condition number.

    A round of refinement aims at what rounding allows. The run ends there, or when a round fails.
    """

    def __init__(self, inverse: Inverse, engine: FactoredEngine, goal: Goal, start: Origin) -> None:
        self._inverse, self._engine, self._goal = inverse, engine, goal
        self._x0, self._unit, self._target = start.x, start.unit, goal.target()
        self._excess = self._error = math.inf
        self._aim = max(self._target / _MARGIN, EPSILON * start.unit)
        self.error_estimate: float | None = None

    def next_check(self, k: int, estimate: float, alarmed: bool) -> tuple[Thresholds, int]:
        low = (self._aim / self._unit) ** 2
        return Thresholds(low, math.inf, 0, 1, np.empty(0)), k + _LONGEST_ROUND

    def assess(
        self, k: int, x: Floats, residual: Floats, restart: Callable[[], float]
    ) -> Assessment:
        size, b, inverse = norm(residual), self._goal.b, self._inverse
        if not math.isfinite(size):
            return Assessment(Status.DIVERGED)
        restart()
        gap = self._engine.gap()
        homogeneous = not b.any()
        floor = inverse.floor(np.maximum(np.abs(x), np.abs(self._x0)) if homogeneous else x, b)
        noise = floor + EPSILON * size * max(_GAP_NOISE * inverse.gap_sensitivity, _GRADIENT_NOISE)
        gradient_noise = _GRADIENT_NOISE * math.sqrt(x.size) * (EPSILON * size + floor)
        excess = max(gap.residual / noise, gap.gradient / gradient_noise)
        stagnant = not (excess < self._excess / 2 or gap.error < self._error / 2)
        settled = excess <= 1 or (stagnant and excess <= NEAR_FLOOR)
        first_round = self._excess == math.inf
        self._excess, self._error = min(excess, self._excess), min(gap.error, self._error)
        # A step of CG spreads the gap over all directions, so both tests need it to go that low.
        wanted = min(noise, gradient_noise / 2) if gap.gradient else noise
        self._aim = min(wanted, gap.residual) / 2
        if first_round and not inverse.is_exact:  # It is too early to tell if there is a solution.
            self._aim = max(self._aim, min(self._target, gap.residual) / _MARGIN)

        # A small residual can hide a wrong x, which one more step with exact factors mends.
        length, rounding = norm(x), _SAFETY * inverse.rounding_error(x, residual, b)
        of_x = norm(x[: inverse.A.base.shape[1]])
        self.error_estimate = (gap.error + rounding) / of_x if of_x else 0.0
        worth_polishing = inverse.is_exact and gap.error > max(self._goal.rtol * length, rounding)
        converged = size <= self._target and (stagnant or not worth_polishing)
        if converged or size == 0:
            return Assessment(Status.CONVERGED)
        if self._goal.counts_steps or size <= self._target:
            return Assessment(None)
        near_floor = size <= NEAR_FLOOR * floor
        if settled and near_floor and (stagnant or homogeneous):
            return Assessment(Status.PRECISION_FLOOR)
        unreachable = not near_floor and gap.residual < size / _MARGIN
        if settled and unreachable:
            return Assessment(Status.LEAST_SQUARES)
        return Assessment(Status.MAXITER if stagnant else None)

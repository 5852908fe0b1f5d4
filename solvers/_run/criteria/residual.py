"""The criteria on the size of the residual: it meets the target, is at its floor, or stalls."""

import math

import numpy as np

from solvers._problem.norms import norm
from solvers._problem.objective import ALL_ROWS, Rows
from solvers._problem.problem import MEANINGFUL_FLOOR, NEAR_FLOOR
from solvers._result import Status
from solvers._run.criteria.criterion import Assessment, Course, Criterion, Iterate
from solvers._run.criteria.growth import RUN_OFF, Growth
from solvers._types import Floats

DIVERGENT_GROWTH = 1e10
"""A run has diverged once its distances to the equations have grown by this factor."""
_STALLED_SWEEPS = 5
"""A stall takes at least this many sweeps without progress. Fewer can be bad luck in the draws."""
_MISSED_HALVINGS = 4
"""At the floor, a run waits as long as this many halvings took, in case one more comes."""
_FEWEST_HALVINGS = 8
"""The halvings that a run is taken to have made at least. Otherwise a run that began near its floor
would wait for ever."""


class Halvings:
    """A record of when the residual last halved, which is what counts as progress."""

    def __init__(self, first: float, sweep: int) -> None:
        self._first = self._level = first
        self._sweep, self._step = sweep, 0

    def note(self, k: int, size: float) -> None:
        if size < self._level / 2:
            self._level, self._step = size, k

    def idle(self, k: int) -> int:
        return k - self._step

    def stalled(self, k: int) -> bool:
        """Whether the residual has not halved in the second half of the run."""
        return self.idle(k) >= self._step + _STALLED_SWEEPS * self._sweep

    def overdue(self, k: int, size: float) -> bool:
        """Whether the residual has not halved for several times as long as a halving takes."""
        mean_steps = k / max(math.log2(self._first / size), _FEWEST_HALVINGS)
        return self.idle(k) >= _MISSED_HALVINGS * mean_steps + self._sweep


class Target(Criterion):
    """The residual meets the tolerance."""

    def __init__(self, course: Course, floor: "RoundingFloor") -> None:
        self._goal, self._first, self._floor = course.goal, course.first.size, floor
        self._target, self._can_run_off = course.goal.target(), bool(course.witness)

    def at_start(self, so_far: Assessment) -> Assessment:
        return Assessment(None, self._first, self._target / self._first)

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        if now.size <= self._target and not self._goal.side.hides_violation(now.x, now.size):
            if self._can_run_off and self._floor.has_grown_past(self._target, now):
                return Assessment(Status.MAXITER, objection=RUN_OFF)  # It is luck in the rounding.
            return Assessment(Status.CONVERGED)
        self._goal.A.check_entries()
        return Assessment(None, now.size, self._target / now.size, now.size / self._first)


class RoundingFloor(Criterion):
    """The residual has stopped falling, and is as small as rounding allows."""

    def __init__(self, course: Course, growth: Growth) -> None:
        self._goal, self._first, self._growth = course.goal, course.first, growth
        self._x0_size = norm(course.first.x)
        self.halvings = Halvings(course.first.size, course.sweep)

    def assess(self, now: Iterate, so_far: Assessment, rows: Rows = ALL_ROWS) -> Assessment:
        """Judge the equations `rows` alone."""
        k, halvings = now.k, self.halvings
        size, target = norm(now.residual[rows]), self._goal.target(rows)
        halvings.note(k, size)
        self._growth.note(now)
        floor = self.of(self._growth.sound_iterate(now), size, rows)
        if self._is_reached(k, size, floor) and rows is ALL_ROWS:
            floor = self.confirmed(now)
        # Solving Ax = 0 has no floor of its own if x shrinks with the residual.
        vanished = target == 0 and size <= floor and not self._goal.b.any()
        status = Status.PRECISION_FLOOR if self._is_reached(k, size, floor) or vanished else None
        remaining = max(target, floor) / size
        return Assessment(status, size, remaining, size / self._first.size, floor=floor)

    def _is_reached(self, k: int, size: float, floor: float) -> bool:
        at_floor = size <= floor and self.halvings.overdue(k, size)
        return at_floor or (size <= NEAR_FLOOR * floor and self.halvings.stalled(k))

    def confirmed(self, now: Iterate) -> float:
        """The floor that a status may rest on. Finding it may take another solve."""
        self._growth.question(now, self.of(self._first.x))
        return self.exact(now)

    def has_grown_past(self, level: float, now: Iterate) -> bool:
        """Whether the rounding error of x exceeds `level`, and a far shorter x would have done."""
        A, b = self._goal.A, self._goal.b
        is_short = A.epsilon * A.frobenius * norm(now.x) <= level  # This needs no pass over A.
        if is_short or self._goal.objective.rounding(A, now.x, b) <= level:
            return False
        self._growth.question(now, self.of(self._first.x))
        return self._growth.is_refuted(now)

    def exact(self, now: Iterate) -> float:
        return self.of(self._growth.sound_iterate(now))

    def of(self, x: Floats, size: float = 0.0, rows: Rows = ALL_ROWS) -> float:
        """The rounding error ε‖|A||x| + |b|‖, or a cheaper upper bound if `size` is far larger."""
        A, b_size = self._goal.A, self._goal.size(rows)
        if not b_size:
            x = np.maximum(np.abs(x), np.abs(self._first.x))
        floor = A.epsilon * (A.frobenius * norm(x) + b_size)
        if size <= NEAR_FLOOR * floor:
            floor = self._goal.objective.rounding(A, x, self._goal.b, rows)
        return min(floor, MEANINGFUL_FLOOR * (A.frobenius * self._x0_size + b_size))


class EveryRow(Criterion):
    """The tolerance is met with rows of unit length too, so that long rows hide no error."""

    def __init__(self, course: Course) -> None:
        self._goal = goal = course.goal
        self._target = goal.target() / goal.size(ALL_ROWS) * norm(goal.distances(goal.b))
        self._first = norm(goal.distances(course.first.residual))
        self.halvings = Halvings(self._first, course.sweep)

    def at_start(self, so_far: Assessment) -> Assessment:
        return Assessment(None, self._first, self._target / self._first)

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        goal, size = self._goal, norm(self._goal.distances(now.residual))
        if not size <= DIVERGENT_GROWTH * self._first:
            return Assessment(Status.DIVERGED)
        self.halvings.note(now.k, size)
        is_met = size <= self._target
        if not is_met and self.halvings.stalled(now.k):
            terms = goal.A.absolute_times(now.x) + np.abs(goal.b)
            is_met = size <= NEAR_FLOOR * goal.A.epsilon * norm(goal.distances(terms))
        if is_met and now.size <= goal.target():
            return Assessment(Status.CONVERGED)
        remaining = min(self._target / size, goal.target() / now.size)
        return Assessment(None, size, remaining, size / self._first)


class Patience(Criterion):
    """The iteration has taken too many steps without progress."""

    def __init__(self, halvings: Halvings, steps: float) -> None:
        self._halvings, self._steps = halvings, steps

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        if self._halvings.idle(now.k) > self._steps:
            return Assessment(Status.MAXITER, error_estimate=so_far.error_estimate)
        return so_far

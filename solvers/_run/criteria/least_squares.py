"""The criteria for a least-squares solution, at which the residual is orthogonal to the columns."""

import math

from solvers._methods.krylov.descent import least_cosine
from solvers._problem.norms import norm
from solvers._problem.problem import NEAR_FLOOR
from solvers._result import Status
from solvers._run.certificate import cosines
from solvers._run.criteria.criterion import SHORTEST_PROOF, Assessment, Course, Criterion, Iterate
from solvers._run.criteria.no_solution import Proof
from solvers._run.criteria.residual import Halvings, RoundingFloor
from solvers._types import EPSILON, Floats

SAME_RESIDUAL = 1e-10
"""A residual that is this near to the least one, relatively, counts as the least."""
_LATE = 10
"""In exact arithmetic, CG would have ended this many times over before a stall counts as final."""


class LeastSquares(Criterion):
    """The residual is the least one, as far as rounding can tell."""

    def __init__(self, course: Course, floor: RoundingFloor, proof: Proof) -> None:
        self._A, self._floor, self._proof = course.goal.A, floor, proof
        self._sweep, self._first_cosine = course.sweep, cosines(self._A, course.first.residual)
        self._least_cosine = least_cosine(self._A)
        self._first_optimal, self._cosines = math.inf, Halvings(self._first_cosine, course.sweep)
        self._least: Floats | None = None
        """The least residual of any x, once a proof has found it."""

    def at_start(self, so_far: Assessment) -> Assessment:
        remaining = self._first_cosine and self._least_cosine / self._first_cosine
        return so_far._replace(remaining=max(so_far.remaining, remaining))

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        size, floor, cosine = now.size, so_far.floor, cosines(self._A, now.residual)
        most_noise = NEAR_FLOOR * math.sqrt(now.x.size)
        if cosine * size <= most_noise * floor:  # `floor` may be a bound that is far too high.
            floor = self._floor.exact(now)
        noise = floor / size
        orthogonal = cosine <= self._least_cosine and noise < 1 / NEAR_FLOOR
        # Rounding in a small residual hides its cosines. Compare it with the least one instead.
        has_waited = not now.waits_for_stall or self._floor.halvings.stalled(now.k)
        hidden = cosine <= noise or (cosine <= most_noise * noise and has_waited)
        if hidden and not orthogonal and self._least is None:
            self._least = self._proof.least_residual(now, floor, sure=True)
        least = self._least if hidden else None
        allowed = max(NEAR_FLOOR * floor, SAME_RESIDUAL * size)
        gap = 0.0 if orthogonal else math.inf if least is None else norm(now.residual - least)
        if SAME_RESIDUAL * size < gap <= allowed:
            allowed = NEAR_FLOOR * self._floor.confirmed(now)
        if gap <= allowed and self._has_lasted(now.k):
            return Assessment(Status.LEAST_SQUARES, gap=gap)
        self._cosines.note(now.k, cosine)
        is_noise = cosine <= most_noise * noise and self._cosines.stalled(now.k)
        if is_noise and self._A.epsilon > EPSILON:  # In single precision, no proof gets further.
            return Assessment(Status.LEAST_SQUARES)
        if self._A.epsilon > EPSILON and self._is_stuck(now):
            return Assessment(Status.MAXITER, objection="it has stalled in single precision")
        aim = max(self._least_cosine, noise if now.waits_for_stall else most_noise * noise)
        return so_far._replace(
            remaining=max(so_far.remaining, aim / (cosine or 1)),
            achieved=min(so_far.achieved, cosine / (self._first_cosine or 1)),
        )

    def _is_stuck(self, now: Iterate) -> bool:
        """Whether neither the residual nor its cosines halve, long after CG should have ended."""
        is_late = now.k > _LATE * (now.x.size + SHORTEST_PROOF) * self._sweep
        return is_late and self._cosines.stalled(now.k) and self._floor.halvings.stalled(now.k)

    def _has_lasted(self, k: int) -> bool:
        """Whether x has looked optimal for long enough to be believed.

        In single precision, an x can look optimal while CG still has digits to gain.
        """
        self._first_optimal = min(self._first_optimal, k)
        return self._A.epsilon == EPSILON or k >= 2 * self._first_optimal + SHORTEST_PROOF


class SmallGradient(Criterion):
    """The gradient is at most `gtol` times ‖A‖ times the value, which is LSQR's second test."""

    def __init__(self, course: Course) -> None:
        self._goal, self._first = course.goal, course.first

    def at_start(self, so_far: Assessment) -> Assessment:
        return self.assess(self._first, so_far)._replace(status=None)

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        side = self._goal.side
        point = side.evaluate(now.x[: side.start.x.size], self._goal.A.misfit(now.x, now.residual))
        if (remaining := side.gradient_to_go(point, now.k)) >= 1:
            return so_far._replace(status=Status.LEAST_SQUARES)
        return so_far._replace(remaining=max(so_far.remaining, remaining))


class BoundedOptimum(Criterion):
    """The residual is orthogonal to every column whose unknown the bounds leave free to gain."""

    def __init__(self, course: Course) -> None:
        self._side, self._least_cosine = course.goal.side, least_cosine(course.goal.A)

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        slope = norm(self._side.slopes(self._side.evaluate(now.x, now.residual)))
        is_flat = slope <= self._least_cosine * now.size + so_far.floor
        is_optimum = is_flat and now.size > NEAR_FLOOR * so_far.floor
        return Assessment(Status.LEAST_SQUARES) if is_optimum else so_far

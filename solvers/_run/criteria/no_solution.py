"""The criteria for a run that finds no solution: it has diverged, or there is none to find."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from solvers._methods.catalogue.table import Method
from solvers._plan.attempt import Finding
from solvers._problem.norms import norm
from solvers._problem.problem import NEAR_FLOOR
from solvers._result import Status
from solvers._run.certificate import least_squares_fit, null_part
from solvers._run.criteria.criterion import SHORTEST_PROOF, Assessment, Course, Criterion, Iterate
from solvers._run.criteria.growth import RUN_OFF, Growth
from solvers._run.criteria.residual import DIVERGENT_GROWTH, RoundingFloor
from solvers._types import Floats

_PROOF_PASSES, _PROOF_OVERHEAD = 8, 100
"""What a step of the proof is charged, in passes and multiply-adds. It takes two passes, so this
keeps the proof to a quarter of the work."""
_SURE_PROOF = 16
"""Where a proof is all but sure to succeed, it may take this many times as long."""
_HARMLESS_NOISE = 1e-2
"""Noise in b below this share of the tolerance does not keep conjugate momentum from meeting it."""


class Proof:
    """A separate run of CG for the least residual, at a cost in proportion to the iteration's."""

    def __init__(self, course: Course, method: Method, floor: RoundingFloor) -> None:
        self._course, self._method, self._floor = course, method, floor
        self._next: float = 0

    def least_residual(self, now: Iterate, floor: float, *, sure: bool) -> Floats | None:
        """The least residual of any x, if CG proves it too large for a solution; else None."""
        course, A, method = self._course, self._course.goal.A, self._method
        steps = int(now.k * course.step_cost / (_PROOF_PASSES * A.pass_cost + _PROOF_OVERHEAD))
        if sure:
            steps = _SURE_PROOF * max(steps, SHORTEST_PROOF)
        is_early = now.k < self._next and not now.is_last
        if is_early or steps < SHORTEST_PROOF or not A.has_adjoint:
            return None
        is_square = method.needs_square or method.needs_positive_definite
        if is_square and A.sparse and (null := A.graph.null_space) and not null.dimension:
            self._next = math.inf  # A is not singular, so every b has a solution.
            return None
        enough, first = max(course.goal.target(), NEAR_FLOOR * floor), course.first
        if method.needs_positive_definite:
            least = null_part(A, first.residual, enough, steps, course.out_of_time)
            # Rounding can feed CG a null vector that b does not have.
            if least is not None and norm(least) > enough:
                along = least / norm(least)
                least = least if abs(along @ first.residual) > enough else 0 * least
        else:
            # If x can run off, its residual may be the rounding error of its length.
            origin = first if course.witness else now
            fit = least_squares_fit(A, origin.residual, enough, steps, course.out_of_time)
            least = fit and fit.residual
            if fit and course.witness:
                enough = max(enough, NEAR_FLOOR * self._floor.of(origin.x + fit.move))
        solvable = least is not None and norm(least) <= enough
        self._next = math.inf if solvable else 2 * now.k
        return None if solvable else least


class Divergence(Criterion):
    """The distances to the equations have grown without limit."""

    def __init__(self, course: Course, growth: Growth, floor: RoundingFloor, proof: Proof) -> None:
        self._goal, self._first, self._can_run_off = course.goal, course.first, bool(course.witness)
        self._growth, self._floor, self._proof = growth, floor, proof

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        if not self._has_diverged(now):
            return so_far
        # Only on a semidefinite A does x itself show whether it has run off, or just diverged.
        growth = self._growth
        if growth.has_run_off(now) if growth.is_semidefinite else self._can_run_off:
            last = now._replace(is_last=True)
            least = self._proof.least_residual(last, self._floor.of(self._first.x), sure=True)
            if least is not None:
                return Assessment(Status.INCONSISTENT, least_residual=least)
        return Assessment(Status.DIVERGED)

    def _has_diverged(self, now: Iterate) -> bool:
        if not math.isfinite(now.size):
            return True
        if now.size <= DIVERGENT_GROWTH * self._first.size:
            return False
        # With rows of very different lengths, the residual itself can grow in a sound run.
        first, last = (norm(self._goal.distances(one.residual)) for one in (self._first, now))
        return last > DIVERGENT_GROWTH * first


class EmptyRows(Criterion):
    """A row of zeros asks for something else than zero."""

    def __init__(self, course: Course) -> None:
        self._goal = course.goal

    @cached_property
    def _rows(self) -> np.ndarray:
        return np.flatnonzero(self._goal.A.row_squares == 0)

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        if not norm(now.residual[self._rows]) > self._goal.target():
            return so_far
        on_empty_rows = np.where(self._goal.A.row_squares == 0, now.residual, 0)
        return Assessment(Status.INCONSISTENT, least_residual=on_empty_rows)


class Inconsistency(Criterion):
    """The residual has stalled or x has run off, and a proof shows that there is no solution."""

    def __init__(self, growth: Growth, floor: RoundingFloor, proof: Proof) -> None:
        self._growth, self._halvings, self._proof = growth, floor.halvings, proof

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        has_run_off = self._growth.has_run_off(now)
        if not (has_run_off or self._halvings.stalled(now.k)):
            return so_far
        now = now._replace(is_last=now.is_last or self._growth.is_refuted(now))
        least = self._proof.least_residual(now, so_far.floor, sure=has_run_off)
        if least is not None:
            return Assessment(Status.INCONSISTENT, least_residual=least)
        is_lost = self._growth.is_refuted(now)  # The rounding of its own length now holds x back.
        return Assessment(Status.MAXITER, objection=RUN_OFF) if is_lost else so_far


class Noise(Criterion):
    """Conjugate momentum has stalled on a system with no solution, though one meets the tolerance.

    Its search follows the noise in b, so it may never come as near as plain steps would.
    """

    def __init__(self, course: Course, method: Method, floor: RoundingFloor) -> None:
        goal, share = course.goal, _HARMLESS_NOISE
        finer = replace(goal, rtol=share * goal.rtol, atol=share * goal.atol)
        self._proof = Proof(replace(course, goal=finer), method, floor)
        self._halvings = floor.halvings

    def assess(self, now: Iterate, so_far: Assessment) -> Assessment:
        is_stalled = self._halvings.stalled(now.k)
        if is_stalled and self._proof.least_residual(now, so_far.floor, sure=False) is not None:
            return Assessment(Status.MAXITER, objection=Finding.STRAYED.value)
        return so_far

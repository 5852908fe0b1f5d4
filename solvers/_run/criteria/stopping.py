"""The stopping criteria: the status of an iteration, from its true residual."""

import math
from functools import cached_property

import numpy as np

from solvers._methods.krylov.descent import least_cosine
from solvers._plan.resources import Iterative
from solvers._problem.norms import norm, reciprocal
from solvers._problem.problem import MEANINGFUL_FLOOR, NEAR_FLOOR
from solvers._result import Status
from solvers._rules import Quantile
from solvers._run.certificate import (
    Clock,
    cosines,
    determines_the_rest,
    least_squares_residual,
    null_part,
)
from solvers._run.criteria.goal import ALL_ROWS, Assessment, Goal, Rows
from solvers._types import EPSILON, Floats

DIVERGENT_GROWTH = 1e10
"""A run has diverged once its distances to the equations have grown by this factor."""
_OUTLYING = 1e4
"""An equation this many times farther than the quantile is corrupted, not just slow."""
_NULL_CURVATURE = 1e-11
"""A direction with less curvature, relative to the diagonal, counts as in the null space."""
_STALLED_SWEEPS = 5
"""A stall takes at least this many sweeps without progress. Fewer can be bad luck in the draws."""
_MISSED_HALVINGS = 4
"""At the floor, a run waits as long as this many halvings took, in case one more comes."""
_FEWEST_HALVINGS = 8
"""The halvings that a run is taken to have made at least. Otherwise a run that began near its floor
would wait for ever."""
_PROOF_PASSES, _PROOF_OVERHEAD = 8, 100
"""What a step of the proof is charged, in passes and multiply-adds. It takes two passes, so this
keeps the proof to a quarter of the work."""
_SHORTEST_PROOF = 20
"""The fewest steps that a proof is tried with, because CG settles nothing in fewer."""
_PROOF_MARGIN = 10
"""A least residual within this many floors could be rounding alone."""
_SURE_PROOF = 16
"""Where a proof is all but sure to succeed, it may take this many times as long."""
_SAME_RESIDUAL = 1e-10
"""A residual that is this near to the least one, relatively, counts as the least."""
_LONG_AFTER = 4
"""A run that has not moved by this many times its length is stalled by every test."""
_IDLE_GROWTH = 100
"""If x has grown by this factor since the residual last halved, it has moved in a null space."""


def long_after(k: int, x: Floats) -> int:
    return _LONG_AFTER * (k + x.size + _SHORTEST_PROOF)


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


class StoppingCriteria:
    """The stopping criteria of one iteration, whose steps are counted from its own start."""

    error_estimate = None
    waits_for_stall = True
    """Whether a residual must have stalled before it is compared with the least one. That saves a
    proof, but makes the step of the answer depend on when the earlier checks were made."""

    def __init__(
        self,
        means: Iterative,
        goal: Goal,
        x: Floats,
        residual: Floats,
        patience: float,
        out_of_time: Clock,
    ) -> None:
        """The iteration ends as `maxiter` after `patience` steps without halving the residual."""
        self._A, self._method, self._preparation = means.A, means.method, means.preparation
        self._goal, self._patience, self._out_of_time = goal, patience, out_of_time
        self._x0, self._first_residual, self._first = x, residual, norm(residual)
        self._target, self._x0_size = goal.target(), norm(x)
        self._halvings = Halvings(self._first, means.preparation.costs.sweep)
        self._has_inequalities = means.settings.floors is not None
        self._next_proof: float = 0
        self._least: Floats | None = None
        """The least residual of any x, once a proof has found it."""
        self._first_optimal = math.inf
        self._x_at_halving = x
        self._examined: tuple[Floats | None, bool] = None, False
        self._first_cosine = cosines(self._A, residual) if means.method.finds_least_squares else 0.0
        self._least_cosine = least_cosine(self._A)

    @cached_property
    def _empty_rows(self) -> np.ndarray:
        return np.flatnonzero(self._A.row_squares == 0)

    def at_start(self) -> Assessment:
        remaining = self._target / self._first
        if self._first_cosine:
            remaining = max(remaining, self._least_cosine / self._first_cosine)
        return Assessment(None, self._first, remaining)

    def assess(self, k: int, x: Floats, residual: Floats) -> Assessment:
        size = norm(residual)
        converged = size <= self._target
        if converged:
            return Assessment(Status.CONVERGED)
        self._A.check_entries()
        if self._has_diverged(residual, size):
            if not self._has_run_off(x, residual):
                return Assessment(Status.DIVERGED)
            floor = self._floor(self._x0, 0.0, ALL_ROWS)
            return self._inconsistency(k, x, residual, floor) or Assessment(Status.DIVERGED)
        if self._goal.counts_steps:
            return Assessment(None, size, self._target / size, size / self._first)
        if isinstance(rule := self._preparation.rule, Quantile):
            return self._assess_inliers(k, x, residual, rule.quantile)
        progress, floor = self._assess_rows(k, x, residual, ALL_ROWS)
        if progress.status:
            return progress
        if self._method.finds_least_squares:
            return self._assess_least_squares(k, x, residual, floor, progress)

        empty_rows_disagree = norm(residual[self._empty_rows]) > self._target
        if empty_rows_disagree:
            on_empty_rows = np.where(self._A.row_squares == 0, residual, 0)
            return Assessment(Status.INCONSISTENT, least_residual=on_empty_rows)
        if self._has_inequalities:  # A least residual of Ax = b proves nothing about Ax ≤ b.
            return progress
        if inconsistent := self._inconsistency(k, x, residual, floor):
            return inconsistent
        out_of_patience = self._halvings.idle(k) > self._patience
        return Assessment(Status.MAXITER) if out_of_patience else progress

    def assess_last(self, k: int, x: Floats, residual: Floats) -> Assessment:
        """Assess an x that will improve no further, and so counts as stalled."""
        latest = self.assess(k, x, residual)
        if latest.status:
            return latest
        self._next_proof = 0
        return self.assess(long_after(k, x), x, residual)

    def _assess_rows(
        self, k: int, x: Floats, residual: Floats, rows: Rows
    ) -> tuple[Assessment, float]:
        """The progress on the equations `rows`, and the rounding floor at which it ends."""
        size, target = norm(residual[rows]), self._goal.target(rows)
        self._halvings.note(k, size)
        if self._halvings.idle(k) == 0:
            self._x_at_halving = x
        floor = self._floor(self._sound_iterate(x, residual), size, rows)
        at_floor = size <= floor and self._halvings.overdue(k, size)
        stalled_near_floor = size <= NEAR_FLOOR * floor and self._halvings.stalled(k)
        # Solving Ax = 0 has no floor of its own if x shrinks with the residual.
        vanished = target == 0 and size <= floor and not self._goal.b.any()
        status = Status.PRECISION_FLOOR if at_floor or stalled_near_floor or vanished else None
        return Assessment(status, size, max(target, floor) / size, size / self._first), floor

    def _assess_inliers(self, k: int, x: Floats, residual: Floats, quantile: float) -> Assessment:
        distances = self._distances(residual)
        typical = np.quantile(distances, quantile, method="lower")
        empty = self._A.row_squares == 0
        inliers = np.where(empty, residual == 0, distances <= _OUTLYING * typical)
        if norm(residual[inliers]) > self._goal.target(inliers):
            progress, floor = self._assess_rows(k, x, residual, inliers)
            all_at_floor = norm(residual) <= NEAR_FLOOR * floor
            if not progress.status or all_at_floor:
                return progress
        # Equations that alone carry a direction stay far off too, and the rule never takes them.
        contradicted = determines_the_rest(self._A, inliers)
        return Assessment(Status.OUTLIERS_REJECTED if contradicted else Status.MAXITER)

    def _assess_least_squares(
        self, k: int, x: Floats, residual: Floats, floor: float, progress: Assessment
    ) -> Assessment:
        size, cosine = progress.residual, cosines(self._A, residual)
        most_noise = NEAR_FLOOR * math.sqrt(x.size)
        if cosine * size <= most_noise * floor:  # `floor` may be a bound that is far too high.
            floor = self._floor(self._sound_iterate(x, residual), 0.0, ALL_ROWS)
        noise = floor / size
        orthogonal = cosine <= self._least_cosine and noise < 1 / NEAR_FLOOR
        # Rounding in a small residual hides its cosines. Compare it with the least one instead.
        has_waited = not self.waits_for_stall or self._halvings.stalled(k)
        hidden = cosine <= noise or (cosine <= most_noise * noise and has_waited)
        if hidden and not orthogonal and self._least is None:
            self._least = self._proof(k, residual, floor, sure=True)
        least = self._least if hidden else None
        allowed = max(NEAR_FLOOR * floor, _SAME_RESIDUAL * size)
        gap = 0.0 if orthogonal else math.inf if least is None else norm(residual - least)
        if gap <= allowed and self._has_lasted(k):
            return Assessment(Status.LEAST_SQUARES, gap=gap)
        aim = max(self._least_cosine, noise if self.waits_for_stall else most_noise * noise)
        return progress._replace(
            remaining=max(progress.remaining, aim / (cosine or 1)),
            achieved=min(progress.achieved, cosine / (self._first_cosine or 1)),
        )

    def _has_lasted(self, k: int) -> bool:
        """Whether x has looked optimal for long enough to be believed.

        In single precision, an x can look optimal while CG still has digits to gain.
        """
        self._first_optimal = min(self._first_optimal, k)
        return self._A.epsilon == EPSILON or k >= 2 * self._first_optimal + _SHORTEST_PROOF

    def _inconsistency(
        self, k: int, x: Floats, residual: Floats, floor: float
    ) -> Assessment | None:
        run_off = self._has_run_off(x, residual)
        suspected = run_off or self._halvings.stalled(k)
        least = self._proof(k, residual, floor, sure=run_off) if suspected else None
        return None if least is None else Assessment(Status.INCONSISTENT, least_residual=least)

    def _sound_iterate(self, x: Floats, residual: Floats) -> Floats:
        """x, or an earlier one if x has grown until any residual looks like its rounding error."""
        if self._has_run_off(x, residual):
            return self._x0
        if x is self._x_at_halving:
            return x
        moved = norm(self._x_at_halving - self._x0)
        grew_idly = moved > 0 and norm(x - self._x0) > _IDLE_GROWTH * moved
        return self._x_at_halving if grew_idly else x

    def _distances(self, residual: Floats) -> Floats:
        return np.abs(residual) * np.sqrt(reciprocal(self._A.row_squares))

    def _has_diverged(self, residual: Floats, size: float) -> bool:
        if not math.isfinite(size):
            return True
        if size <= DIVERGENT_GROWTH * self._first:
            return False
        # With rows of very different lengths, the residual itself can grow in a sound run.
        first, now = (norm(self._distances(r)) for r in (self._first_residual, residual))
        return now > DIVERGENT_GROWTH * first

    def _has_run_off(self, x: Floats, residual: Floats) -> bool:
        """Whether x has moved along the null space of a semidefinite A, finding no solution."""
        if not self._method.needs_positive_definite:
            return False
        if x is not self._examined[0]:
            direction = x - self._x0
            length = norm(direction) or 1.0
            direction /= length
            curvature = (direction @ residual - direction @ self._first_residual) / length
            scale = (self._A.diagonal * direction) @ direction
            self._examined = x, bool(abs(curvature) < _NULL_CURVATURE * scale)
        return self._examined[1]

    def _floor(self, x: Floats, size: float, rows: Rows) -> float:
        """The rounding error ε‖|A||x| + |b|‖, or a cheaper upper bound if `size` is far larger."""
        b_size = self._goal.size(rows)
        if not b_size:
            x = np.maximum(np.abs(x), np.abs(self._x0))
        floor = self._A.epsilon * (self._A.frobenius * norm(x) + b_size)
        if size <= NEAR_FLOOR * floor:
            floor = self._A.epsilon * norm(
                self._A.absolute_times(x)[rows] + np.abs(self._goal.demands[rows])
            )
        return min(floor, MEANINGFUL_FLOOR * (self._A.frobenius * self._x0_size + b_size))

    def _proof(self, k: int, residual: Floats, floor: float, *, sure: bool) -> Floats | None:
        """The least residual of any x, if CG proves it too large for a solution; else None."""
        work = k * self._preparation.costs.step_cost
        steps = int(work / (_PROOF_PASSES * self._A.pass_cost + _PROOF_OVERHEAD))
        if sure:
            steps = _SURE_PROOF * max(steps, _SHORTEST_PROOF)
        if k < self._next_proof or steps < _SHORTEST_PROOF or not self._A.has_adjoint:
            return None
        is_square = self._method.needs_square or self._method.needs_positive_definite
        if (
            is_square
            and self._A.sparse
            and (null := self._A.graph.null_space)
            and not null.dimension
        ):
            self._next_proof = math.inf  # A is not singular, so every b has a solution.
            return None
        enough = max(self._target, _PROOF_MARGIN * floor)
        if self._method.needs_positive_definite:  # The latest residual may have blown up.
            least = null_part(self._A, self._first_residual, enough, steps, self._out_of_time)
        else:
            least = least_squares_residual(self._A, residual, enough, steps, self._out_of_time)
        solvable = least is not None and norm(least) <= enough
        self._next_proof = math.inf if solvable else 2 * k
        return None if solvable else least

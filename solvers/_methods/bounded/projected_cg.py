"""Projected CG, after Moré and Toraldo (1991). It needs only products with A and Aᵀ.

CG runs on the variables that no bound holds back. Once it has left the bounds, a search along the
projection of its move finds the next face.
"""

import math

import numpy as np

from solvers._methods.bounded.rounds import BoundedFactors, BoundedRounds, Steps
from solvers._methods.factors.correctors import Gaps
from solvers._methods.krylov.descent import iteration_cutoff, least_cosine
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm
from solvers._problem.objective import Damped
from solvers._problem.problem import Side
from solvers._problem.residuals import Residuals
from solvers._problem.work import krylov_step_work
from solvers._types import Floats

_SUFFICIENT_DECREASE = 0.1
"""A search takes a point that gains this share of what the slope promises."""
_HALVINGS = 30
_SAFELY_BELOW = 0.999
"""A recurred residual meets the target at this share of it, so that the true one does too."""
_HIDDEN_CONDITION = 1e6
"""The condition number assumed when allowing for rounding, as CG cannot tell the true one."""


def step_cost(A: Matrix) -> float:
    """The cost of a step: two products, some twenty vector operations, and Python's overhead."""
    return 2 * A.pass_cost + 40 * sum(A.shape) + 2e5


class ProjectedCG(BoundedFactors):
    name = "projected_cg"
    is_exact = False
    gap_sensitivity = _HIDDEN_CONDITION

    def __init__(self, A: Matrix) -> None:
        A.check_entries()
        self.A, self.lengths = A, np.sqrt(A.column_squares)
        self.cutoff = iteration_cutoff(A)
        self.setup_work, self.solve_work = float(A.size), krylov_step_work(A, normal=True)

    def start(self, side: Side) -> BoundedRounds:
        return _ProjectedRounds(self, side)


class _ProjectedRounds(BoundedRounds):
    def __init__(self, factors: ProjectedCG, side: Side) -> None:
        super().__init__(factors, side)
        self._A, self._cosine = factors.A, least_cosine(factors.A)
        gradient, unit = side.start.gradient()
        self._first_gradient, self._taken = unit * norm(gradient), 0

    def step(self, aims: Floats) -> bool:
        has_ended = super().step(aims)
        self._taken += 1
        return has_ended

    def begin(self, X: Floats, residuals: Residuals) -> Gaps:
        gaps, g = super().begin(X, residuals), self.gradient(residuals)
        slope = g * self._may_move(g)
        if norm(slope) <= self._cosine * residuals.norms[0] / self.unit:
            return Gaps.of(np.zeros(1), np.zeros(1))
        if not (damp := self._A.damp):
            return gaps
        # With damping, the slope bounds the gap, and the caller's tolerance limits the slope.
        bound = np.minimum(gaps.residual, self.unit * norm(slope * self.lengths) / damp)
        return Gaps.of(bound, np.minimum(gaps.error, bound / damp), self._tolerated_slope() / damp)

    def _tolerated_slope(self) -> float:
        objective, rtol = self.side.problem.objective, self.side.problem.tolerance.rtol
        assert isinstance(objective, Damped)
        x = self.x + self.y * self.scale * self.unit
        return objective.tolerated_slope(x, self.side.x0, self._first_gradient, rtol)

    def _may_move(self, g: Floats) -> np.ndarray:
        return np.where(g > 0, self.y > self.low, self.y < self.high)

    def _is_optimal(self, slope: Floats, residual: Floats, aim: float) -> bool:
        size, misfit = norm(residual), norm(self._A.misfit(self.y, residual))
        if self.unit * misfit <= _SAFELY_BELOW * self.side.target:
            return True
        problem = self.side.problem
        if gtol := problem.tolerance.gtol:
            allowed = _SAFELY_BELOW * gtol * problem.norm_after(self._taken) * size
            if norm(slope * self.lengths) <= allowed:
                return True
        if not (norm(slope) > self._cosine / 2 * size and size > aim):
            return True
        is_damped = self._A.damp > 0
        return is_damped and 2 * self.unit * norm(slope * self.lengths) <= self._tolerated_slope()

    def steps(self, residuals: Residuals, aim: float) -> Steps:
        A, scale, low, high = self._A, self.scale, self.low, self.high
        first = residual = residuals.vectors[:, 0] / self.unit
        g, patience = self.gradient(residuals), 1
        while not self._is_optimal(g * (face := self._may_move(g)), residual, aim):
            move, new_residual, new_g = np.zeros(g.size), residual, g
            slope = g * face
            direction, square, taken, is_inside = -slope, slope @ slope, 0, True
            while is_inside or taken < patience:
                image = A.times(scale * direction)
                alpha = square / (image @ image)
                move, new_residual = move + alpha * direction, new_residual + alpha * image
                new_g, taken = scale * A.transposed_times(new_residual), taken + 1
                slope, moved = new_g * face, self.y + move
                is_inside = bool((moved >= low).all() and (moved <= high).all())
                yield
                released = new_g * (self._may_move(new_g) & ~face)
                if norm(released) > norm(slope) or self._is_optimal(slope, new_residual, aim):
                    break
                direction, square = slope @ slope / square * direction - slope, slope @ slope
            if is_inside:
                self.y, residual, g = moved, new_residual, new_g
                continue
            # CG may stay outside the bounds for longer while projection keeps most of its gain.
            gain, image = self._search(move, g)
            patience = 2 * taken if gain > -(g @ move) / 4 else max(taken // 2, 1)
            if not gain and taken == 1:
                return math.inf
            residual = residual + image
            g = scale * A.transposed_times(residual)
            yield
        return norm(residual - first)

    def _search(self, move: Floats, g: Floats) -> tuple[float, Floats]:
        """Halve the projected move until it gains enough. Return the gain, and A times the step."""
        for halvings in range(_HALVINGS):
            y = np.clip(self.y + move / 2**halvings, self.low, self.high)
            image, promise = self._A.times(self.scale * (y - self.y)), -(g @ (y - self.y))
            if (gain := promise - image @ image / 2) >= _SUFFICIENT_DECREASE * promise > 0:
                self.y = y
                return gain, image
        return 0.0, np.zeros(image.size)

"""The system that an iteration runs on, with its tolerance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, reciprocal
from solvers._problem.objective import ALL_ROWS, Objective, Rows
from solvers._problem.problem import Side
from solvers._types import Floats


@dataclass(frozen=True)
class Goal:
    side: Side
    A: Matrix
    """The problem's matrix, or the form of it that the objective gives the method."""
    b: Floats
    rtol: float
    atol: float
    heeds_short_rows: bool = False
    """Whether the tolerance must be met with rows of unit length too."""

    @property
    def objective(self) -> Objective:
        return self.side.problem.objective

    @property
    def counts_steps(self) -> bool:
        """Whether the run never ends for lack of progress, as in `Tolerance`."""
        return self.side.problem.tolerance.counts_steps

    def residual(self, product: Floats) -> Floats:
        """The part of Ax − b that counts, given Ax."""
        return self.objective.violations(product - self.b)

    def is_met(self, x: Floats, residual: Floats) -> bool:
        """Whether the residual alone ends a run."""
        is_small = norm(residual) <= self.target() and not self.heeds_short_rows
        return is_small and not self.side.hides_violation(x, norm(residual))

    def distances(self, residual: Floats) -> Floats:
        """The residuals as they would be with rows of unit length."""
        return np.abs(residual) * np.sqrt(reciprocal(self.A.row_squares))

    @cached_property
    def demands(self) -> Floats:
        """The part of b that sets the scale of a residual, as in `Objective.demands`."""
        return self.objective.demands(self.b)

    def target(self, rows: Rows = ALL_ROWS) -> float:
        return max(self.rtol * self.size(rows), self.atol)

    def size(self, rows: Rows) -> float:
        return self._size if rows is ALL_ROWS else norm(self.demands[rows])

    @cached_property
    def _size(self) -> float:
        return norm(self.demands)


def goal_of(side: Side, form: Matrix) -> Goal:
    """The goal of an iteration on `form`. The tolerance is for the caller's own equations alone."""
    problem = side.problem
    rtol, atol = problem.tolerance[:2] if form is problem.A else (0.0, 0.0)
    return Goal(side, form, problem.objective.right_side(side.b, side.x0, form), rtol, atol)

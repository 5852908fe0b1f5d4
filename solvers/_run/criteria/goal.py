"""The system that an iteration runs on, with its tolerance, and the outcome of a check on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers._problem.damping import StackedMatrix
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm
from solvers._problem.objective import Objective
from solvers._problem.problem import Side
from solvers._result import Status
from solvers._types import Floats

Rows = slice | np.ndarray
ALL_ROWS = slice(None)


class Penalty:
    """A view of a damped problem, from the unknowns and the residual of one of its two forms."""

    def __init__(self, form: Matrix, side: Side) -> None:
        self.form, self.side, self.x0 = form, side, side.x0
        self.rtol, self.atol, _ = side.problem.tolerance

    def misfit(self, unknowns: Floats, residual: Floats) -> Floats:
        """The caller's Ax − b, without the terms of damping."""
        m, n = self.form.base.shape
        return residual[:m] if unknowns.size == n else residual - self.form.damp * unknowns[n:]

    def gradient(self, unknowns: Floats, residual: Floats) -> Floats:
        """The gradient of half the objective."""
        pull = self.form.damp * (self.form.damp * (unknowns[: self.x0.size] - self.x0))
        return self.form.base.transposed_times(self.misfit(unknowns, residual)) + pull

    def projected(self, unknowns: Floats, gradient: Floats) -> Floats:
        """The gradient without what the bounds hold back. An x within rounding of a bound is on
        it."""
        if not (bounds := self.side.problem.objective.bounds):
            return gradient
        x, curvature = unknowns[: gradient.size], self.form.frobenius**2
        room = [x - bounds[1], x - bounds[0]]
        for side in room:
            side[np.abs(side) <= 4 * np.spacing(np.abs(x))] = 0
        return np.clip(gradient, curvature * room[0], curvature * room[1])


@dataclass(frozen=True)
class Goal:
    b: Floats
    rtol: float
    atol: float
    counts_steps: bool
    """Whether the run never ends for lack of progress, as in `Tolerance`."""
    penalty: Penalty | None = None
    """The damped problem, if the system is a form of one. The penalty then holds the tolerances."""
    objective: Objective | None = None

    @cached_property
    def demands(self) -> Floats:
        """The part of b that sets the scale of a residual, as in `Objective.demands`."""
        return self.objective.demands(self.b) if self.objective else self.b

    def target(self, rows: Rows = ALL_ROWS) -> float:
        return max(self.rtol * self.size(rows), self.atol)

    def size(self, rows: Rows) -> float:
        return self._size if rows is ALL_ROWS else norm(self.demands[rows])

    @cached_property
    def _size(self) -> float:
        return norm(self.demands)


def goal_of(side: Side, form: Matrix) -> Goal:
    """The goal of an iteration on `form`, which is the problem's A or a damped form of it."""
    tolerance = side.problem.tolerance
    if not form.damp:
        return Goal(side.b, *tolerance, objective=side.problem.objective)
    b = np.append(side.b, form.damp * side.x0) if isinstance(form, StackedMatrix) else side.b
    return Goal(b, 0, 0, tolerance.counts_steps, Penalty(form, side))


class Assessment(NamedTuple):
    """The outcome of a check: a status that ends the iteration, or else how far it has come."""

    status: Status | None
    residual: float = math.nan
    remaining: float = 1.0
    """The factor by which the residual must yet fall before the status can change."""
    achieved: float = 1.0
    """The factor by which the residual has fallen so far."""
    least_residual: Floats | None = None
    """With `inconsistent`, a part of every residual that no x can remove."""
    gap: float = 0.0
    """With `least_squares`, an estimate of the root of value(x)² − value(x*)²."""

"""Step 1 of a solve: the matrix, the right-hand sides and the objective, all checked and real."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, norms, reciprocal
from solvers._problem.objective import Objective
from solvers._problem.residuals import Columns, Residuals
from solvers._types import Floats

NEAR_FLOOR = 50
"""Momentum and long rows keep a residual up to this many times above its own rounding error."""
MEANINGFUL_FLOOR = 1e-4
"""Rounding error is allowed up to this share of the data. Beyond that, x is too large to judge."""
_POWER_STEPS = 3
"""This many steps of the power method come within a small factor of ‖A‖."""


class Tolerance(NamedTuple):
    rtol: float
    atol: float
    counts_steps: bool
    """Whether a run never ends for lack of progress: with `sweeps`, or `maxiter` and no
    tolerance."""
    gtol: float = 0.0


class Point(NamedTuple):
    """An x, with its residual computed from the caller's A and b."""

    x: Floats
    misfit: float
    """‖Ax − b‖."""
    value: float
    """The objective's value, which is `misfit` unless there is damping."""
    residuals: Residuals
    column: int
    """The column of `residuals` that belongs to this x."""

    def gradient(self) -> tuple[Floats, float]:
        """The gradient of half the squared value, as a vector and the unit that it is in."""
        return self.residuals.gradients[:, self.column], float(self.residuals.units[self.column])


class Points(NamedTuple):
    """The columns of X, with their residuals."""

    X: Floats
    residuals: Residuals

    def each(self) -> list[Point]:
        residuals = self.residuals
        sizes = zip(
            self.X.T, residuals.misfits.norms.tolist(), residuals.norms.tolist(), strict=True
        )
        return [Point(*own, residuals, column) for column, own in enumerate(sizes)]


class Problem:
    """The checked matrix, right-hand sides, starts, objective and tolerance of a call.

    B and X0 have a column for each right-hand side. B is a Dask array if A is one.
    """

    def __init__(
        self, A: Matrix, B: Any, X0: Floats, objective: Objective, tolerance: Tolerance
    ) -> None:
        self.A, self.B, self.X0, self.objective, self.tolerance = A, B, X0, objective, tolerance
        self._everything = list(range(X0.shape[1]))
        self._start = start = self.evaluate(objective.start(X0), self._everything)
        if not math.isfinite(start.residuals.norms.max()):
            A.check_entries()
            raise ValueError("A @ x0 - b overflows: scale b and x0 down")
        b_sizes = start.residuals.misfits.side_norms
        if b_sizes is None or not objective.is_of_equations:
            b_sizes = norms(objective.demands(B))
        self._b_sizes = b_sizes.tolist()

    def sides(self) -> list["Side"]:
        """A new `Side` for each column. Kept here, they would form a cycle that holds A."""
        each = zip(self._everything, self._b_sizes, self._start.each(), strict=True)
        return [Side(self, *own) for own in each]

    def start(self, columns: Columns) -> Points:
        """x0, moved within the bounds, for some of the right-hand sides."""
        if columns == self._everything:
            return self._start
        return Points(self._start.X[:, columns], self._start.residuals.select(columns))

    def evaluate(self, X: Floats, columns: Columns, misfits: Residuals | None = None) -> Points:
        """X with its residuals, for the right-hand sides `columns`. Pass `misfits` if known."""
        is_whole = columns == self._everything
        if misfits is None:
            misfits = self.A.residuals(X, self.B if is_whole else self.B[:, columns])
        X0 = self.X0 if is_whole else self.X0[:, columns]
        return Points(X, self.objective.residuals(misfits, X, X0))

    @cached_property
    def lengths(self) -> Floats:
        """How far a unit step in each unknown moves the objective's residual."""
        return self.objective.lengths(self.A)

    def norm_after(self, steps: float) -> float:
        """‖A‖ for `gtol`. As in LSQR, it grows with the steps, up to the Frobenius norm."""
        spectral, frobenius = self._norms
        return min(spectral * math.sqrt(max(steps / 2, 1)), frobenius)

    @cached_property
    def _norms(self) -> tuple[float, float]:
        form = self.objective.form(self.A, stacked=True)
        vector = np.random.default_rng(0).standard_normal(form.shape[1])
        for _ in range(_POWER_STEPS):
            vector = form.normal_times(vector / (norm(vector) or 1))
        return math.sqrt(norm(vector)), norm(self.lengths)


class Side:
    """One right-hand side of a problem."""

    __slots__ = ("b_size", "column", "problem", "start", "target")

    def __init__(self, problem: Problem, column: int, b_size: float, start: Point) -> None:
        self.problem, self.column, self.b_size, self.start = problem, column, b_size, start
        self.target = problem.objective.target(b_size, *problem.tolerance[:2])
        """The ‖Ax − b‖ at which this right-hand side has converged."""

    @property
    def aim(self) -> float:
        """The residual that a solve with factors aims for."""
        return self.problem.objective.aim(self.target)

    @property
    def b(self) -> Floats:
        return np.ascontiguousarray(self.problem.B[:, self.column])

    @property
    def x0(self) -> Floats:
        """The caller's x0 as it was given, not moved within the bounds."""
        return self.problem.X0[:, self.column].copy()

    @property
    def reference(self) -> Floats:
        """The point whose error the errors of the iterates are relative to."""
        return self.problem.objective.reference(self.x0, self.start.x)

    def is_met(self, x: Floats, misfit: float) -> bool:
        """Whether x has converged, given ‖Ax − b‖."""
        return misfit <= self.target and not self.hides_violation(x, misfit)

    def hides_violation(self, x: Floats, misfit: float) -> bool:
        problem = self.problem
        if problem.objective.is_of_equations:
            return False
        return problem.objective.hides_violation(
            problem.A, x, self.b, misfit, problem.tolerance[:2]
        )

    def evaluate(self, x: Floats, misfit: Floats | None = None) -> Point:
        """The point x with its residual. Pass `misfit` if Ax − b is known."""
        known = None if misfit is None else Residuals(self.problem.A, misfit[:, None])
        return self.problem.evaluate(x[:, None], [self.column], known).each()[0]

    def slopes(self, point: Point) -> Floats:
        """The objective's `slopes` at a point."""
        (gradient, unit), lengths = point.gradient(), self.problem.lengths
        return self.problem.objective.slopes(
            point.x, gradient * reciprocal(lengths) * unit, lengths
        )

    def gradient_to_go(self, point: Point, steps: float) -> float:
        """The factor by which the gradient must yet fall to meet `gtol`. From 1 on, it does."""
        problem, size = self.problem, norm(self.slopes(point) * self.problem.lengths)
        allowed = problem.tolerance.gtol * problem.norm_after(steps) * point.value
        return allowed / size if size else math.inf

    def rounding(self, x: Floats, *, exact: bool = False) -> float:
        """ε‖|A||x| + |b|‖, the rounding error of the objective's value.

        Without `exact`, the error is estimated from below, which needs no pass over A.
        """
        problem, A = self.problem, self.problem.A
        if not self.b_size:  # With b = 0, the error would shrink as x goes to the solution 0.
            x = np.maximum(np.abs(x), np.abs(self.start.x))
        error = A.epsilon * (norm(problem.lengths * x) + self.b_size)
        if exact and not A.is_chunked:
            error = max(error, problem.objective.rounding(A, np.array(x), self.b))
        return error

    def floor(self, x: Floats, *, exact: bool = False) -> float:
        """The rounding error that x is granted. It stops growing at a share of the data."""
        return min(self.rounding(x, exact=exact), self._most_rounding())

    def allowance(self, x: Floats, *, exact: bool = False) -> float:
        """The largest residual that is put down to rounding: some floors, within the same cap."""
        return min(NEAR_FLOOR * self.rounding(x, exact=exact), self._most_rounding())

    def _most_rounding(self) -> float:
        return MEANINGFUL_FLOOR * (self.b_size + norm(self.problem.lengths * self.start.x))

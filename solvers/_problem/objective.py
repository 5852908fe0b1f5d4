"""What counts as an answer: a class for each objective, which may be confined to bounds.

An objective owns its value at x, its slopes, its target and the forms of A that methods run on.
The plan and the run ask it. Only the methods read its numbers, to hand them to their kernels.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from solvers._problem.damping import damped_form, padded
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm, reciprocal
from solvers._problem.residuals import DampedResiduals, Residuals
from solvers._result import Status
from solvers._types import Floats

Bounds = tuple[Floats, Floats]
Rows = slice | np.ndarray
ALL_ROWS = slice(None)

ERROR_PER_RTOL = 1e3
"""A damped iteration aims at a relative error in x of this many times `rtol`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Objective:
    """A solution of Ax = b or, if there is none, the x that minimises the *value* ‖Ax − b‖."""

    bounds: Bounds | None = None
    damp: float = 0.0
    floors: Floats | None = None
    """With inequalities, the least residual that counts: 0 for each, and −∞ for an equation."""
    l1: float = 0.0

    has_one_answer: ClassVar[bool] = False
    """Whether the optimum is unique whatever A is, so that a null space cannot mislead a method."""
    needs_rows: ClassVar[bool] = False
    """Whether only Kaczmarz's steps reach the answer."""
    is_of_equations: ClassVar[bool] = True
    """Whether all of Ax − b counts, so that a least residual proves that there is no solution."""
    relaxation: ClassVar[float | None] = None
    """The ω that "auto" gives to Kaczmarz's steps, if not 1."""

    @property
    def is_linear(self) -> bool:
        """Whether the optimum solves a linear system, so that factors or CG can find it."""
        return self.bounds is None and not self.needs_rows

    @property
    def is_plain(self) -> bool:
        """Whether that system is Ax = b itself, in the sense of least squares."""
        return self.is_linear and not self.has_one_answer

    @property
    def least_singular_value(self) -> float:
        """A lower bound on the singular values of either `form`, whatever A is."""
        return self.damp

    def form(self, A: Matrix, *, stacked: bool) -> Matrix:
        """The matrix that a method runs on: one that fits if `stacked`, else one that projects."""
        return damped_form(A, self.damp, stacked=stacked)

    def right_side(self, b: Floats, x0: Floats, form: Matrix) -> Floats:
        """The right-hand side that goes with a `form`."""
        return b if form.shape[0] == b.size else np.append(b, self.damp * x0)

    def on(self, form: Matrix) -> Self:
        """The objective for the unknowns of a `form`, of which only those of x have bounds."""
        if not self.bounds:
            return self
        lower, upper = self.bounds
        return replace(self, bounds=(padded(lower, form, -np.inf), padded(upper, form, np.inf)))

    def start(self, X0: Floats) -> Floats:
        """The first iterates, for the columns of x0."""
        return self.project(X0)

    def reference(self, x0: Floats, start: Floats) -> Floats:
        """The point whose error the errors of the iterates are relative to."""
        return start

    def project(self, X: Floats) -> Floats:
        """The nearest point within the bounds, for each column."""
        return np.clip(X.T, *self.bounds).T if self.bounds else X

    def room(self, x: Floats) -> Bounds | None:
        """The least and the greatest d for which x − d is within the bounds, if there are any."""
        return (x - self.bounds[1], x - self.bounds[0]) if self.bounds else None

    def violations(self, residuals: Floats) -> Floats:
        """The part of Ax − b that counts, for one or several right-hand sides."""
        return residuals

    def demands(self, B: Floats) -> Floats:
        """The part of b that sets the scale of a residual, which is what x = 0 leaves unmet."""
        return B

    def residuals(self, misfits: Residuals, X: Floats, X0: Floats) -> Residuals:
        """The residuals whose norms are the objective's values, from those of Ax = b."""
        return misfits

    def value(self, misfit: float, x: Floats, x0: Floats) -> float:
        """The value at x, given the norm of the part of Ax − b that counts."""
        return misfit

    def rounding(self, A: Matrix, x: Floats, b: Floats, rows: Rows = ALL_ROWS) -> float:
        """ε‖|A||x| + |b|‖, the rounding error of the residual in these rows."""
        return A.epsilon * norm(A.absolute_times(x)[rows] + np.abs(self.demands(b)[rows]))

    def lengths(self, A: Matrix) -> Floats:
        """How far a unit step in each unknown moves those residuals."""
        return A.column_lengths

    def target(self, b_size: float, rtol: float, atol: float) -> float:
        """The ‖Ax − b‖ at which a run has converged."""
        return max(rtol * b_size, atol)

    def hides_violation(
        self, A: Matrix, x: Floats, b: Floats, misfit: float, tolerance: tuple[float, float]
    ) -> bool:
        """Whether x plainly fails in one row, however small its residual is beside all of b."""
        return False

    def aim(self, target: float) -> float:
        """The residual that a solve with factors aims for, given the run's target."""
        return target

    def tolerated_gap(self, rtol: float) -> float:
        """The share of the value by which the caller's `rtol` lets an optimum be missed."""
        return 0.0

    def slopes(self, x: Floats, scaled_gradient: Floats, lengths: Floats) -> Floats:
        """How far the residual would move if each unknown alone went to its best value.

        The gradient is divided by the `lengths` of the columns. The slopes are zero at the
        optimum x*, and none exceeds the root of value(x)² − value(x*)².
        """
        if not (room := self.room(x)):
            return scaled_gradient
        least, most = (np.where(lengths > 0, lengths * side, 0) for side in room)
        return np.clip(scaled_gradient, least, most)

    def status_of_fit(self, status: Status) -> Status:
        """The status for the caller's problem, given a method's status on the system it ran on."""
        return status


class Damped(Objective):
    """The x that minimises ‖Ax − b‖² + damp²‖x − x0‖². The value is the root of that sum."""

    has_one_answer = True

    def residuals(self, misfits: Residuals, X: Floats, X0: Floats) -> Residuals:
        return DampedResiduals(misfits, self.damp * (X - X0), self.damp)

    def value(self, misfit: float, x: Floats, x0: Floats) -> float:
        return math.hypot(misfit, self.damp * norm(x - x0))

    def gradient(self, A: Matrix, x: Floats, x0: Floats, misfit: Floats) -> Floats:
        """The gradient of half the squared value, given Ax − b."""
        return A.transposed_times(misfit) + self.damp * (self.damp * (x - x0))

    def slope_rounding(self, A: Matrix, x: Floats, x0: Floats, b: Floats) -> float:
        """A bound on the rounding error of that gradient."""
        of_misfit = A.frobenius * (A.frobenius * norm(x) + norm(b))
        return A.epsilon * (of_misfit + self.damp**2 * (norm(x) + norm(x0)))

    def lengths(self, A: Matrix) -> Floats:
        return np.hypot(A.column_lengths, self.damp)

    def target(self, b_size: float, rtol: float, atol: float) -> float:
        return atol  # `rtol` is the gradient's.

    def aim(self, target: float) -> float:
        return 0.0

    def tolerated_gap(self, rtol: float) -> float:
        return ERROR_PER_RTOL * rtol

    def tolerated_slope(self, x: Floats, x0: Floats, first_gradient: float, rtol: float) -> float:
        """The norm of the slope at which an iteration may end.

        The gradient must have fallen by `rtol`. The error of x is at most the slope over damp², and
        that bound must be small too.
        """
        error = ERROR_PER_RTOL * rtol * norm(x - x0)
        return min(rtol * first_gradient, error * self.damp**2)

    def status_of_fit(self, status: Status) -> Status:
        """A method that has solved the equations of a form has found the optimum."""
        is_fit = status in (Status.CONVERGED, Status.PRECISION_FLOOR)
        return Status.LEAST_SQUARES if is_fit else status


class Inequalities(Objective):
    """An x with Ax ≤ b, in the rows whose `floors` are 0. The value is the violation's norm."""

    needs_rows, is_of_equations = True, False
    relaxation = 1.6  # Steps past a half-space's boundary reach its interior much sooner.
    floors: Floats

    def violations(self, residuals: Floats) -> Floats:
        return np.maximum(residuals.T, self.floors).T

    def demands(self, B: Floats) -> Floats:
        """An inequality with a huge bᵢ holds for any sensible x, and must not loosen the target."""
        return -self.violations(-B)

    def residuals(self, misfits: Residuals, X: Floats, X0: Floats) -> Residuals:
        return misfits.replaced(self.violations(misfits.vectors))

    def hides_violation(
        self, A: Matrix, x: Floats, b: Floats, misfit: float, tolerance: tuple[float, float]
    ) -> bool:
        """Each row must hold to half the digits of `rtol`, on the scale of its own terms.

        As those may all be 0, the scale includes the least distance of any boundary from 0.
        """
        lengths = np.sqrt(A.row_squares)
        distances = np.abs(b) * reciprocal(lengths)
        least = distances[distances > 0].min(initial=math.inf)
        share, atol = math.sqrt(max(tolerance[0], A.epsilon)), tolerance[1]
        scale = np.abs(b) + lengths * least
        if misfit <= max(share * scale.min(), atol):  # No row can fail, so spare two passes.
            return False
        allowed = np.maximum(share * (A.absolute_times(np.array(x)) + scale), atol)
        return bool((np.abs(self.violations(A.times(x) - b)) > allowed).any())


class Sparsest(Objective):
    """The solution that minimises l1·‖x‖₁ + ½‖x − x0‖², as any that its method finds does."""

    needs_rows = True

    def start(self, X0: Floats) -> Floats:
        return X0 - np.clip(X0, -self.l1, self.l1)

    def reference(self, x0: Floats, start: Floats) -> Floats:
        return x0


def objective_of(
    damp: float = 0.0, bounds: Bounds | None = None, floors: Floats | None = None, l1: float = 0.0
) -> Objective:
    """The objective for a caller's arguments. `check_support` refuses more than one kind."""
    kind = Inequalities if floors is not None else Sparsest if l1 else Damped if damp else Objective
    return kind(bounds=bounds, damp=damp, floors=floors, l1=l1)

"""What counts as an answer: the x within the bounds that minimises ‖Ax − b‖² + damp²‖x − x0‖².

Without damping and bounds, that is a solution of Ax = b or, if there is none, a least-squares one.
With inequalities, only the violated part of Ax − b counts. With `l1`, the answer is the solution
that minimises l1·‖x‖₁ + ½‖x − x0‖², which its method ensures for any solution that it finds.
The objective's *value* at x is the root of the first sum.
"""

from dataclasses import dataclass

import numpy as np

from solvers._problem.norms import norm
from solvers._problem.residuals import DampedResiduals, Residuals
from solvers._result import Status
from solvers._types import Floats

Bounds = tuple[Floats, Floats]

ERROR_PER_RTOL = 1e3
"""A damped iteration aims at a relative error in x of this many times `rtol`."""


@dataclass(frozen=True)
class Objective:
    damp: float = 0.0
    bounds: Bounds | None = None
    floors: Floats | None = None
    """With inequalities, the least residual that counts: 0 for each, and −∞ for an equation."""
    l1: float = 0.0

    def start(self, X0: Floats) -> Floats:
        """The first iterates, for the columns of x0."""
        return self.project(X0 - np.clip(X0, -self.l1, self.l1) if self.l1 else X0)

    def violations(self, residuals: Floats) -> Floats:
        """The part of Ax − b that violates the constraints, for one or several right-hand sides."""
        return residuals if self.floors is None else np.maximum(residuals.T, self.floors).T

    def demands(self, B: Floats) -> Floats:
        """The part of b that sets the scale of a residual, which is what x = 0 leaves unmet.

        An inequality with a huge bᵢ holds for any sensible x, and must not loosen the tolerance.
        """
        return B if self.floors is None else -self.violations(-B)

    def project(self, X: Floats) -> Floats:
        """The nearest point within the bounds, for each column."""
        return np.clip(X.T, *self.bounds).T if self.bounds else X

    def residuals(self, misfits: Residuals, X: Floats, X0: Floats) -> Residuals:
        """The residuals whose norms are the objective's values, from those of Ax = b."""
        if self.floors is not None:
            return misfits.replaced(self.violations(misfits.vectors))
        return DampedResiduals(misfits, self.damp * (X - X0), self.damp) if self.damp else misfits

    def target(self, b_size: float, rtol: float, atol: float) -> float:
        """The ‖Ax − b‖ at which a run has converged. With damping, `rtol` is the gradient's."""
        return atol if self.damp else max(rtol * b_size, atol)

    def slopes(self, x: Floats, scaled_gradient: Floats, lengths: Floats) -> Floats:
        """How far the residual would move if each unknown alone went to its best value.

        The gradient is divided by the `lengths` of the columns. The slopes are zero at the
        optimum x*, and none exceeds the root of value(x)² − value(x*)².
        """
        if not self.bounds:
            return scaled_gradient
        most, least = (np.where(lengths > 0, lengths * (x - bound), 0) for bound in self.bounds)
        return np.clip(scaled_gradient, least, most)

    def tolerated_slope(self, x: Floats, x0: Floats, first_gradient: float, rtol: float) -> float:
        """The norm of the slope at which a damped iteration may end.

        The gradient must have fallen by `rtol`. The error of x is at most the slope over damp², and
        that bound must be small too.
        """
        error = ERROR_PER_RTOL * rtol * norm(x - x0)
        return min(rtol * first_gradient, error * self.damp**2)

    def status_of_fit(self, status: Status) -> Status:
        """The status for the caller's problem, given a method's status on the system it ran on.

        A method that has solved the equations of a damped problem has found its optimum.
        """
        is_fit = status in (Status.CONVERGED, Status.PRECISION_FLOOR)
        return Status.LEAST_SQUARES if self.damp and is_fit else status

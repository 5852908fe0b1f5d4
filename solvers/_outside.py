"""The criteria and the check of `solve`, applied to the iterates of another library's solver."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from solvers._methods.catalogue.table import METHODS
from solvers._methods.krylov.descent import iteration_cutoff
from solvers._plan.resources import Iterative
from solvers._problem.matrix import Matrix
from solvers._problem.norms import norm
from solvers._problem.objective import ERROR_PER_RTOL, Bounds, objective_of
from solvers._problem.problem import NEAR_FLOOR, Point, Problem, Tolerance
from solvers._problem.residuals import Residuals
from solvers._problem.settings import Entropy, Settings
from solvers._problem.system import System, checked_bounds, checked_floors
from solvers._result import Result, Status
from solvers._rules import Uniform
from solvers._run.checking.verdict import allowed_gap, verdict
from solvers._run.criteria.choice import criteria_for
from solvers._run.criteria.criterion import Iterate
from solvers._run.criteria.goal import goal_of
from solvers._run.criteria.least_squares import SAME_RESIDUAL
from solvers._run.outcome import Met, Outcome, Producer
from solvers._solve import solve
from solvers._types import Floats

_SOURCE = Producer("another solver")


class OutsideCriteria:
    """The judge of one run of a solver that is not ours.

    Its criteria are those for a method that may find a least-squares solution, and may run off.
    """

    def __init__(
        self,
        A: Any,
        b: Any,
        x0: Any,
        tolerance: Tolerance,
        damp: float,
        inequalities: Any,
        bounds: Any = None,
    ) -> None:
        """`inequalities` is a mask of rows, or None. `bounds` is as for `solve`."""
        system = System(A, b, x0, None)
        self._given = {"A": A, "b": b, "x0": x0, "damp": damp, "bounds": bounds}
        floors = None if inequalities is None else checked_floors(inequalities, A.shape[0])
        objective = objective_of(damp, bounds and checked_bounds(bounds, A.shape[1]), floors)
        form = objective.form(system.A, stacked=True)
        self._objective, self._kind = objective, complex if system.paired else float
        settings = Settings(Entropy(0), memory=0, rule=Uniform(), objective=objective)
        means = Iterative(form, METHODS["cg_ls" if floors is None else "kaczmarz"], settings)
        self._waits = True
        self._least: Met | None = None
        with np.errstate(all="ignore"):
            problem = Problem(system.A, system.right_sides, system.starts, objective, tolerance)
            self._goal = goal = goal_of(problem.sides()[0], form)
            x, residual = self._at(x0)
            witness = self._own_answer if objective.is_plain else None
            first = Iterate(0, x, residual, norm(residual))
            self._criteria = criteria_for(means, goal, first, math.inf, lambda: False, witness)

    def stop_waiting(self) -> None:
        """Accept a least-squares solution at once, as a study of one of our methods alone does."""
        self._waits = False

    def allows(self, x: Any) -> bool:
        """Whether x lies within the bounds."""
        bounds = self._objective.bounds
        return not bounds or bool(((bounds[0] <= x) & (x <= bounds[1])).all())

    def is_optimum(self, k: int, x: Any) -> bool:
        """Whether x is known to be a least-squares solution, whatever the iterates before it."""
        is_judged = (
            self._objective.has_one_answer
            or not self._waits
            or self._goal.side.problem.tolerance.gtol > 0
        )
        return is_judged and self.status(k, x, is_last=False) is Status.LEAST_SQUARES

    def status(self, k: int, x: Any, *, is_last: bool) -> Status | None:
        """The status that ends the run at x, once it has passed the check, or None."""
        assess = self._criteria.assess_last if is_last else self._criteria.assess
        goal, is_allowed = self._goal, self.allows(x)
        with np.errstate(all="ignore"):
            real, residual = self._at(x)
            found = assess(k, real, residual, waits_for_stall=self._waits)
            misfit, status = goal.A.misfit(real, residual), found.status
            if status and status.solved:
                status = self._checked(status, goal.side.evaluate(real, misfit), found.gap)
                return status if status.solved and is_allowed else None
            if is_allowed and norm(residual) < (self._least.value if self._least else math.inf):
                self._least = Met(norm(residual), norm(misfit), real, _SOURCE)
        return status

    def status_of_answer(self, x: Any) -> Status | None:
        """`least_squares` if a solver's last x has the residual of our own fit, up to rounding.

        Our factorisations prove their own answers. This is that proof for those of others.
        """
        if self._objective.needs_rows or not self.allows(x):
            return None
        if (fit := self._own_result).status is not Status.LEAST_SQUARES:
            return None
        goal, (real, residual), (best, least) = self._goal, self._at(x), self._at(fit.x)
        with np.errstate(all="ignore"):
            gap, point = norm(residual - least), goal.side.evaluate(real)
            rounding = goal.side.rounding(best, exact=True)
            is_same = gap <= max(NEAR_FLOOR * rounding, SAME_RESIDUAL * norm(least))
            status = self._checked(Status.LEAST_SQUARES, point, gap)
        return status if is_same and status.solved else None

    def _checked(self, status: Status, point: Point, gap: float) -> Status:
        """The status that the one check gives to a claim about the point."""
        claim = Outcome(status, point, _SOURCE, gap, iteration_cutoff(self._goal.A))
        return verdict(self._goal.side, claim, self._least).status

    @cached_property
    def _own_result(self) -> Result:
        with warnings.catch_warnings(action="ignore"):
            return solve(**self._given, seed=0)

    def _own_answer(self, _: Iterate) -> Floats:
        return self._at(self._own_result.x)[0]

    def _at(self, x: Any) -> tuple[Floats, Floats]:
        real = np.array(x if self._kind is complex else np.real(x), self._kind).view(float)
        return real, self._goal.residual(self._goal.A.times(real))


class _Sums(Matrix):
    """A system of which only a few sums over its rows are known, at one x."""

    is_chunked = True

    def __init__(
        self, value: float, gradient: Floats, b_size: float, lengths: Floats, epsilon: float
    ) -> None:
        self.column_lengths, self.epsilon = lengths, epsilon
        self._known = known = Residuals(self, np.array([[value]]))
        known.gradients, known.side_norms = gradient[:, None] / known.units, np.array([b_size])

    def residuals(self, X: Floats, B: Floats) -> Residuals:
        return self._known


def status_of_sums(
    x: Floats,
    value: float,
    gradient: Floats,
    b_size: float,
    lengths: Floats,
    epsilon: float,
    bounds: Bounds | None,
    rtol: float,
) -> Status:
    """The one check's status for the claim that x is a least-squares solution of a system.

    The system is given by the norm `value` of its residual r at x, the `gradient` Aᵀr, the norms of
    b and of the columns, and the relative rounding error of its products.
    """
    if not math.isfinite(value):
        return Status.DIVERGED
    A = _Sums(value, gradient, b_size, lengths, epsilon)
    tolerance = Tolerance(0.0, 0.0, counts_steps=False)
    (side,) = Problem(A, None, x[:, None], objective_of(bounds=bounds), tolerance).sides()
    gap = min(ERROR_PER_RTOL * max(rtol, epsilon) * value, allowed_gap(side, value, 0))
    return verdict(side, Outcome(Status.LEAST_SQUARES, side.start, _SOURCE, gap), None).status

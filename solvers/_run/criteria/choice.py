"""Which criteria end an iteration, in the order in which they are asked."""

from functools import singledispatch

from solvers._plan.resources import Iterative
from solvers._problem.objective import Damped, Objective
from solvers._rules import Quantile
from solvers._run.certificate import Clock
from solvers._run.criteria.criterion import Course, Criteria, Criterion, Iterate, Witness
from solvers._run.criteria.damped import DampedOptimum
from solvers._run.criteria.goal import Goal
from solvers._run.criteria.growth import Growth
from solvers._run.criteria.least_squares import BoundedOptimum, LeastSquares, SmallGradient
from solvers._run.criteria.no_solution import Divergence, EmptyRows, Inconsistency, Noise, Proof
from solvers._run.criteria.outliers import Inliers
from solvers._run.criteria.residual import EveryRow, Patience, RoundingFloor, Target

_SWEEPS_IN_DOUBT = 1000
"""Work on a doubted x ends after this many sweeps without progress."""


def criteria_for(
    means: Iterative,
    goal: Goal,
    first: Iterate,
    patience: float,
    out_of_time: Clock,
    witness: Witness | None,
) -> Criteria:
    """The criteria for an iteration, which may go `patience` steps without progress."""
    costs = means.preparation.costs
    course = Course(goal, first, costs.step_cost, costs.sweep, out_of_time, witness)
    members = _members(goal.objective, course, means, patience)
    return Criteria(
        [*members, SmallGradient(course)] if goal.side.problem.tolerance.gtol else members
    )


@singledispatch
def _members(
    objective: Objective, course: Course, means: Iterative, patience: float
) -> list[Criterion]:
    method, rule = means.method, means.preparation.rule
    if course.goal.heeds_short_rows:
        every_row, longest = EveryRow(course), _SWEEPS_IN_DOUBT * course.sweep
        return [every_row, Patience(every_row.halvings, min(patience, longest))]
    growth = Growth(course, is_semidefinite=method.needs_positive_definite)
    floor = RoundingFloor(course, growth)
    proof = Proof(course, method, floor)
    always = [Target(course, floor), Divergence(course, growth, floor, proof)]
    if course.goal.counts_steps:
        return always
    if isinstance(rule, Quantile):
        return [*always, Inliers(course, floor, rule.quantile)]
    if method.finds_least_squares and not objective.is_linear:
        return [*always, floor, BoundedOptimum(course)]
    if method.finds_least_squares:
        return [*always, floor, LeastSquares(course, floor, proof)]
    if not objective.is_of_equations:
        return [*always, floor, EmptyRows(course)]
    noise = [Noise(course, method, floor)] if means.settings.conjugate else []
    failures = [Inconsistency(growth, floor, proof), *noise, Patience(floor.halvings, patience)]
    return [*always, floor, EmptyRows(course), *failures]


@_members.register
def _(objective: Damped, course: Course, means: Iterative, patience: float) -> list[Criterion]:
    optimum = DampedOptimum(objective, course)
    return [optimum, Patience(optimum.halvings, patience)]

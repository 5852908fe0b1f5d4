"""Step 4 of a solve: the one check, after which no status changes.

An attempt ends with a claim. The `verdict` judges its x on the caller's own problem, and the
doubts here are those that rest on how x was found.
"""

import math
from collections.abc import Callable

from solvers._methods.factors.reference import Reference
from solvers._plan.attempt import Attempt, Finding
from solvers._plan.resources import Resources
from solvers._problem.problem import Side
from solvers._result import Status
from solvers._run.checking.confirmation import neglects_short_rows
from solvers._run.checking.rank import leaves_rank_in_doubt
from solvers._run.checking.verdict import verdict
from solvers._run.outcome import Met, Outcome
from solvers._run.run import Run

_CLEARLY_BETTER = 2
"""An earlier iterate replaces the last of an unfinished run if it is this many times better."""
_UNFINISHED = Status.MAXITER, Status.TIME_LIMIT, Status.INCONSISTENT, Status.DIVERGED


def check(
    attempt: Attempt,
    run: Run,
    claim: Outcome,
    resources: Resources,
    may_be_singular: Callable[[], bool] | None = None,
) -> Outcome:
    """The outcome of an attempt. An iteration passes its test for a null space."""
    outcome = verdict(run.side, claim, run.least)
    status, side = outcome.status, run.side
    if may_be_singular and status.solved and status is not Status.ACCURATE and _has_stepped(run):
        if attempt.needs_full_rank and may_be_singular():
            # Without an adjoint, there may be no other attempt to follow this one.
            run.reserve = run.reserve if side.problem.A.has_adjoint else outcome
            run.least = None  # The iterates so far lead to the wrong one of many solutions.
            objection = Finding.SINGULAR.value
            return Outcome(Status.MAXITER, side.start, outcome.source, objection=objection)
        can_factor = attempt.budget < math.inf and not side.problem.objective.has_one_answer
        if can_factor and status is Status.CONVERGED and neglects_short_rows(side, outcome.point):
            run.reserve, run.findings = outcome, run.findings | {Finding.DOUBT}
            return outcome._replace(status=Status.MAXITER, objection=Finding.DOUBT.value)
    if status is Status.LEAST_SQUARES and Finding.OUTLIERS in run.findings:
        run.is_over = True
        return outcome._replace(status=Status.MAXITER, objection="its x fits the outliers too")
    reference = None if isinstance(attempt.means, Reference) else resources.reference
    if reference and not run.is_spent and leaves_rank_in_doubt(side, outcome, reference):
        run.reserve, run.findings = outcome, run.findings | {Finding.RANK}
        return outcome._replace(status=Status.MAXITER, objection=Finding.RANK.value)
    return outcome


def _has_stepped(run: Run) -> bool:
    return bool(run.k) and not run.is_spent


def final_outcome(run: Run, cut_short_by: Status | None) -> tuple[Outcome, Met]:
    """The outcome of a whole run, and the x to return with it.

    An answer stands as it was checked. Without one, the best x that the run has met is returned.
    """
    last = run.last
    assert last
    outcome = last._replace(status=cut_short_by) if cut_short_by else last
    outcome = run.reserve if run.reserve and not outcome.status.solved else outcome
    if outcome.status in _UNFINISHED and (better := _better_than(outcome, run.side, run.least)):
        status = Status.CONVERGED if better.misfit <= run.side.target else outcome.status
        return outcome._replace(status=status, error_estimate=None), better
    point = outcome.point
    return outcome, Met(point.value, point.misfit, point.x, outcome.source)


def _better_than(outcome: Outcome, side: Side, best: Met | None) -> Met | None:
    """An earlier x to return in place of the last one of an unfinished run."""
    if side.problem.tolerance.counts_steps or outcome.source.rejects_outliers:
        return None
    start = side.start
    # The residual can grow while the error falls, so x0 only replaces a failure.
    has_failed = outcome.objection or outcome.status in (Status.DIVERGED, Status.INCONSISTENT)
    if has_failed and not (best and best.value < start.value):
        best = Met(start.value, start.misfit, start.x, outcome.source)
    margin = 1 if outcome.objection else _CLEARLY_BETTER
    return best if best and not outcome.point.value <= margin * best.value else None

"""Step 4 of a solve: the one check, after which no status changes.

An attempt ends with a claim. The `verdict` judges its x on the caller's own problem, and the
doubts here are those that rest on how x was found.
"""

from collections.abc import Callable

import numpy as np

from solvers._plan.attempt import Attempt, Finding
from solvers._plan.resources import Resources
from solvers._problem.problem import Side
from solvers._result import Status
from solvers._run.checking.confirmation import has_overwhelming_rows, neglect
from solvers._run.checking.rank import leaves_rank_in_doubt
from solvers._run.checking.verdict import verdict
from solvers._run.outcome import Met, Outcome
from solvers._run.run import Run

_ROW_SLACK = 1e4
"""With unit rows, a residual may be this many times the tolerance before it casts doubt."""
_SHORT_ROWS = (
    "A few long rows make up nearly all of A or b, and the short rows could not be solved, so x "
    "may be wrong. Divide each row of A and b by the row's length, or raise maxiter, time_limit "
    "or memory"
)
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
    if (
        may_be_singular
        and attempt.needs_full_rank
        and _is_examined(status, run)
        and may_be_singular()
    ):
        # Without an adjoint, there may be no other attempt to follow this one.
        run.reserve = run.reserve if side.problem.A.has_adjoint else outcome
        run.least = None  # The iterates so far lead to the wrong one of many solutions.
        return Outcome(Status.MAXITER, side.start, outcome.source, objection=Finding.SINGULAR.value)
    if run.k and resources.is_free and _is_doubtful(side, outcome):
        reserve = run.reserve if Finding.DOUBT in run.findings else None
        if not reserve or neglect(side, outcome.point) < neglect(side, reserve.point):
            run.reserve = outcome._replace(doubt=_SHORT_ROWS)
        run.findings |= {Finding.DOUBT}
        return outcome._replace(status=Status.MAXITER, objection=Finding.DOUBT.value)
    if status is Status.CONVERGED:
        return outcome
    if status is Status.LEAST_SQUARES and Finding.OUTLIERS in run.findings:
        run.is_over = True
        return outcome._replace(status=Status.MAXITER, objection="its x fits the outliers too")
    is_open = not (attempt.settles_rank or run.is_spent)
    if is_open and leaves_rank_in_doubt(side, outcome, resources.reference):
        run.reserve, run.findings = outcome, run.findings | {Finding.RANK}
        return outcome._replace(status=Status.MAXITER, objection=Finding.RANK.value)
    return outcome


def _is_doubtful(side: Side, outcome: Outcome) -> bool:
    """Whether long rows may hide an error in x. Whoever sets `atol` has judged that already."""
    problem, (status, point, source) = side.problem, outcome[:3]
    objective, A, inverse = problem.objective, problem.A, source.inverse
    is_exact = source.method in ("direct", "block_pivoting")
    if is_exact or objective.has_one_answer or objective.needs_rows or A.is_chunked:
        return False
    if source.method == "active_set":  # It estimates no condition number that could warn.
        return (
            status.solved
            and not point.misfit <= problem.tolerance.atol
            and has_overwhelming_rows(A)
        )
    if status is Status.LEAST_SQUARES and source.method in ("cg_ls", "projected_cg"):
        return not inverse and has_overwhelming_rows(A)
    if status is not Status.CONVERGED or point.misfit <= problem.tolerance.atol:
        return False
    if inverse and (outcome.error_estimate or 0) <= _ROW_SLACK * problem.tolerance.rtol:
        return False
    # If every row is right by itself, the lengths of the rows are not worth a pass over A.
    allowed = _ROW_SLACK * problem.tolerance.rtol * np.abs(side.b)
    is_plain = (np.abs(point.residuals.vectors[:, point.column]) <= allowed).all()
    return not is_plain and neglect(side, point) > _ROW_SLACK


def _is_examined(status: Status, run: Run) -> bool:
    """Whether steps have led to an answer, and there is room to test it for a null space."""
    return status.solved and status is not Status.ACCURATE and bool(run.k) and not run.is_spent


def final_outcome(run: Run, cut_short_by: Status | None) -> tuple[Outcome, Met]:
    """The outcome of a whole run, and the x to return with it.

    An answer stands as it was checked. Without one, the best x that the run has met is returned.
    """
    last = run.last
    assert last
    outcome = last._replace(status=cut_short_by) if cut_short_by else last
    outcome = run.reserve if run.reserve and not outcome.status.solved else outcome
    is_unfinished = outcome.status in _UNFINISHED or outcome.is_left_for(Finding.STRAYED)
    if is_unfinished and (better := _better_than(outcome, run)):
        status = Status.CONVERGED if run.side.is_met(better.x, better.misfit) else outcome.status
        return outcome._replace(status=status, error_estimate=None), better
    point = outcome.point
    return outcome, Met(point.value, point.misfit, point.x, outcome.source)


def _better_than(outcome: Outcome, run: Run) -> Met | None:
    """An earlier x to return in place of the last one of an unfinished run."""
    side, best, has_strayed = run.side, run.least, Finding.STRAYED in run.findings
    if (side.problem.tolerance.counts_steps and not has_strayed) or outcome.source.rejects_outliers:
        return None
    start = side.start
    # The residual can grow while the error falls, so x0 only replaces a failure.
    has_failed = outcome.objection or outcome.status in (Status.DIVERGED, Status.INCONSISTENT)
    if (has_failed or has_strayed) and not (best and best.value < start.value):
        best = Met(start.value, start.misfit, start.x, outcome.source)
    margin = 1 if outcome.objection or has_strayed else _CLEARLY_BETTER
    return best if best and not outcome.point.value <= margin * best.value else None

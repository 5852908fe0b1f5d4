"""The executor of a plan: it runs each attempt for the right-hand sides that lack an answer."""

import math
from collections.abc import Iterable, Iterator

from solvers._checks import Breakdown, Singular
from solvers._methods.engine import unchanged
from solvers._methods.factors.options import Factorisation
from solvers._plan.attempt import Attempt, Finding
from solvers._plan.resources import Iterative, Resources
from solvers._result import Status
from solvers._rules import Quantile
from solvers._run.checking.confirmation import may_have_null_space, neglects_short_rows
from solvers._run.checking.verdict import verdict
from solvers._run.iterating.iteration import Iteration
from solvers._run.outcome import Outcome, Producer
from solvers._run.refining.refinement import refine, source_of
from solvers._run.run import Run

_FINDINGS = {Status.INCONSISTENT: Finding.NO_SOLUTION, Status.DIVERGED: Finding.DIVERGED}
_PAUSED = "the next attempt was expected to cost less"


def execute(plan: Iterable[Attempt], runs: list[Run], resources: Resources) -> None:
    """Run the plan, and leave each run with its last outcome.

    Raises `Breakdown` if no attempt could be set up.
    """
    waiting, breakdown, call = runs, None, runs[0].call
    for attempt in plan:
        due = [run for run in waiting if _is_due(attempt, run, resources)]
        if isinstance(means := attempt.means, Iterative):
            for run in due:
                breakdown = _iterate(attempt, means, run, resources) or breakdown
        elif due:
            breakdown = _factor(attempt, means, due, resources) or breakdown
        waiting = [run for run in waiting if not (run.is_over or (run.last and run.is_spent))]
        if not waiting:
            break
        if call.options.out_of_time() and all(run.last for run in waiting):
            call.interruption = Status.TIME_LIMIT
            waiting = [run for run in runs if not run.is_over]
            for run in waiting:
                run.last = run.last and run.last._replace(status=Status.TIME_LIMIT)
            break
    for run in runs:
        if run.last is None:
            raise resources.dead_end(breakdown)
        if run.paused and call.interruption and not run.is_over:
            run.last = run.last._replace(status=call.interruption)
        run.start_trace(unchanged)


def _is_due(attempt: Attempt, run: Run, resources: Resources) -> bool:
    findings = run.findings | {Finding.SINGULAR} if resources.may_be_singular else run.findings
    if attempt.only_if and attempt.only_if not in findings:
        return False
    return (
        findings.isdisjoint(attempt.unless) and (attempt.means, attempt.deflates) not in run.ended
    )


def _iterate(
    attempt: Attempt, means: Iterative, run: Run, resources: Resources
) -> Breakdown | None:
    key, before = (means, attempt.deflates), run.k
    # What has been found since may have ruled out a paused iteration.
    run.paused = {k: one for k, one in run.paused.items() if _is_due(one.attempt, run, resources)}
    if run.paused and not (key in run.paused or attempt.is_rival):
        return None
    source = Producer(means.method.name, means.settings.preconditioner)
    if attempt.is_too_slow:
        _forgo(attempt, run, source)
        return None
    run.call.begin(means.name, means.setup_cost)
    try:
        with run.call.stopwatch.in_method():
            preparation = means.preparation
        if work := resources.unpaid(means, preparation.setup_work):
            run.work.add(run.k, work)
        iteration = run.paused.pop(key, None) or Iteration(attempt, means, run)
        claim = iteration.go_on(attempt.budget)
    except Breakdown as error:
        run.findings |= {Finding.DIVERGED}
        _leave(attempt, run, source, run.k - before, str(error))
        return Breakdown(*error.args)
    if iteration.is_paused:
        run.paused[key], run.last = iteration, claim
        if run.k > before:
            run.report(claim.source, run.k - before, _PAUSED)
    else:
        outcome = verdict(run.side, claim, run.least)
        _conclude(
            attempt, run, _confirmed(attempt, iteration, run, outcome, resources), run.k - before
        )
    run.charge(run.call.stopwatch.lap())
    return None


def _confirmed(
    attempt: Attempt, iteration: Iteration, run: Run, outcome: Outcome, resources: Resources
) -> Outcome:
    """Withdraw the answer of an iteration if its residual is right although x may not be."""
    if not outcome.status.solved or outcome.status is Status.ACCURATE or run.is_spent or not run.k:
        return outcome
    if attempt.needs_full_rank:
        means = iteration.means
        if resources.may_be_singular is None:
            affordable = attempt.budget / means.preparation.costs.step_cost
            resources.may_be_singular = may_have_null_space(means, run, iteration.steps, affordable)
        if resources.may_be_singular:
            # Without an adjoint, there may be no other attempt to follow this one.
            run.reserve = run.reserve if means.A.has_adjoint else outcome
            run.least = None  # The iterates so far lead to the wrong one of many solutions.
            return Outcome(
                Status.MAXITER, run.side.start, outcome.source, objection=Finding.SINGULAR.value
            )
    can_factor = attempt.budget < math.inf and not resources.damp
    if (
        can_factor
        and outcome.status is Status.CONVERGED
        and neglects_short_rows(run.side, outcome.point)
    ):
        run.reserve, run.findings = outcome, run.findings | {Finding.DOUBT}
        return outcome._replace(status=Status.MAXITER, objection=Finding.DOUBT.value)
    return outcome


def _factor(
    attempt: Attempt, means: Factorisation, runs: list[Run], resources: Resources
) -> Breakdown | None:
    stopwatch = runs[0].call.stopwatch
    if attempt.is_too_slow:
        for run in runs:
            _forgo(attempt, run, source_of(means))
        return None
    runs[0].call.begin(means.name, 0 if means.forecast or means.is_ready else means.cost)
    try:
        with stopwatch.in_method():
            factors = means.build()
        if attempt.needs_full_rank and factors.rank < resources.A.shape[1]:
            raise Singular(
                "A has a null space, and factors would not find the x nearest in G's norm"
            )
    except Breakdown as error:
        if isinstance(error, Singular):
            resources.may_be_singular = True
        for run in runs:
            _leave(attempt, run, source_of(means), 0, str(error))
        return Breakdown(*error.args)
    if work := resources.unpaid(means, factors.setup_work):
        runs[0].work.add(runs[0].k, work)
    for group in _groups(runs):
        group[0].charge(stopwatch.lap())
        before = [run.k for run in group]
        with stopwatch.in_method():
            claims = refine(factors, group, attempt.budget)
        for run, k, claim in zip(group, before, claims, strict=True):
            _conclude(attempt, run, verdict(run.side, claim, run.least), run.k - k)
            run.is_over |= means.is_last_resort
        share = stopwatch.lap() / len(group)
        for run in group:
            run.charge(share)
    return None


def _groups(runs: list[Run]) -> Iterator[list[Run]]:
    """The runs to refine together: all at once, or singly if there are bounds or watched steps."""
    if runs[0].call.options.watches_steps or runs[0].side.problem.objective.bounds:
        yield from ([run] for run in runs)
    else:
        yield runs


def _conclude(attempt: Attempt, run: Run, outcome: Outcome, steps: int) -> None:
    status, reserve = outcome.status, run.reserve
    if status is Status.LEAST_SQUARES and reserve and isinstance(reserve.source.rule, Quantile):
        run.is_over = True
        outcome = outcome._replace(status=Status.MAXITER, objection="its x fits the outliers too")
    run.last, ending = outcome, outcome.objection or outcome.status.value
    if outcome.status.solved:
        run.is_over = True
        run.report(outcome.source, steps, ending)
        return
    if isinstance(outcome.source.rule, Quantile):
        # The rule cannot reach equations that alone carry a direction. They may all be sound.
        run.reserve = outcome
    if status in _FINDINGS:
        run.findings |= {_FINDINGS[status]}
    is_out_of_budget = isinstance(attempt.means, Factorisation) and attempt.budget < math.inf
    if is_out_of_budget and not outcome.objection and not run.is_spent:
        run.report(outcome.source, steps, _PAUSED)
    else:
        _leave(attempt, run, outcome.source, steps, ending)


def _forgo(attempt: Attempt, run: Run, source: Producer) -> None:
    claim = Outcome(Status.TIME_LIMIT, run.side.start, source)
    run.last = run.last or verdict(run.side, claim, None)
    _leave(attempt, run, source, 0, "it was predicted to overrun time_limit")


def _leave(attempt: Attempt, run: Run, source: Producer, steps: int, reason: str) -> None:
    run.ended += ((attempt.means, attempt.deflates),)
    run.report(source, steps, reason)

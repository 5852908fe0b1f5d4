"""The executor of a plan: it runs each attempt for the right-hand sides that lack an answer."""

import math
from collections.abc import Iterable, Iterator

from solvers._checks import Breakdown, Singular
from solvers._costs import COST_PER_SECOND, SPARSE_ENTRY_COST
from solvers._deadline import OutOfTime, afford, check_time, in_force
from solvers._methods.engine import unchanged
from solvers._methods.factors.inverse import Factors
from solvers._methods.factors.options import Factorisation
from solvers._methods.factors.reference import Reference
from solvers._methods.preconditioners.named import is_factored
from solvers._plan.attempt import Attempt, Finding
from solvers._plan.resources import Iterative, Joint, Projected, Resources
from solvers._result import Result, Status
from solvers._run.checking.check import check, final_outcome
from solvers._run.checking.rank import best_claim
from solvers._run.iterating.iteration import Iteration
from solvers._run.limits import default_maxiter
from solvers._run.outcome import Outcome, Producer
from solvers._run.refining.refinement import refine, source_of
from solvers._run.run import Run

_FINDINGS = {Status.INCONSISTENT: Finding.NO_SOLUTION, Status.DIVERGED: Finding.DIVERGED}
_PAUSED = "the next attempt was expected to cost less"
_WITHOUT_G = (
    "A is so ill-conditioned that no attempt with G found an answer. Of the solutions, x is the "
    "nearest to x0 in the Euclidean norm and not in G's, and it may have no correct digit. Pass "
    "damp, or use a better conditioned basis"
)


def execute(plan: Iterable[Attempt], runs: list[Run], resources: Resources) -> list[Result]:
    """Run the plan, and return the result of each run.

    Raises `Breakdown` if no attempt could be set up.
    """
    waiting, breakdown, call, is_late = runs, None, runs[0].call, False
    for attempt in plan:
        if due := [run for run in waiting if _is_due(attempt, run, resources)]:
            try:
                with in_force(call.options.deadline):
                    breakdown = _carry_out(attempt, due, resources) or breakdown
            except OutOfTime as error:
                for run in due:
                    _forgo(attempt, run, str(error), resources)
        waiting = [run for run in waiting if not (run.is_over or (run.last and run.is_spent))]
        if not waiting:
            break
        if is_late := call.options.out_of_time() and all(run.last for run in waiting):
            call.interruption = Status.TIME_LIMIT
            break
    results = []
    for run in runs:
        if run.last is None:
            raise resources.dead_end(breakdown)
        run.start_trace(unchanged)
        lacks_plain_run = run.last.is_left_for(Finding.STRAYED)
        is_cut_short = (is_late or run.paused or lacks_plain_run) and not run.is_over
        results.append(run.result(*final_outcome(run, call.interruption if is_cut_short else None)))
        if run.paused:  # Each refers back to the run, and would keep its set-up alive.
            run.paused = {}
    return results


def _carry_out(attempt: Attempt, runs: list[Run], resources: Resources) -> Breakdown | None:
    """Run an attempt for these runs. Return why it could not be set up, if it could not."""
    if isinstance(means := attempt.means, Factorisation):
        return _factor(attempt, means, runs, resources)
    if isinstance(means, Projected | Joint):
        _in_rounds(attempt, means, runs, resources)
        return None
    if isinstance(means, Reference):
        return _compare(attempt, means, runs, resources)
    breakdown = None
    for place, run in enumerate(runs):
        if place:
            check_time()
        breakdown = _iterate(attempt, means, run, resources) or breakdown
    return breakdown


def _is_due(attempt: Attempt, run: Run, resources: Resources) -> bool:
    findings = run.findings | {Finding.SINGULAR} if resources.may_be_singular else run.findings
    if Finding.RANK in findings:
        return attempt.settles_rank and (attempt.means, False) not in run.ended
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
    run.call.begin(means.name, means.setup_cost)
    try:
        with run.call.stopwatch.in_method():
            preparation = means.preparation
        if work := resources.unpaid(means, preparation.setup_work):
            run.work.add(run.k, work)
        iteration = run.paused.pop(key, None) or Iteration(attempt, means, run, resources)
        iteration.attempt = attempt  # A paused one has a larger budget now.
        outcome = _to_its_end(iteration, run, resources)
        if outcome.is_left_for(Finding.DOUBT) and iteration.heed_short_rows():
            outcome = _to_its_end(iteration, run, resources)
    except Breakdown as error:
        run.findings |= {Finding.DIVERGED}
        _leave(attempt, run, _source(attempt), run.k - before, str(error))
        return Breakdown(*error.args)
    if iteration.is_paused:
        run.paused[key], run.last = iteration, outcome
        if run.k > before:
            run.report(outcome.source, run.k - before, _PAUSED)
    else:
        _conclude(attempt, run, outcome, run.k - before)
    run.charge(run.call.stopwatch.lap())
    return None


def _to_its_end(iteration: Iteration, run: Run, resources: Resources) -> Outcome:
    """Iterate to a pause, or to an end that is then checked."""
    claim = iteration.go_on(iteration.attempt.budget)
    if iteration.is_paused:
        return claim
    return check(iteration.attempt, run, claim, resources, iteration.may_be_singular)


def _in_rounds(
    attempt: Attempt, means: Projected | Joint, runs: list[Run], resources: Resources
) -> None:
    call, most = runs[0].call, attempt.budget / means.costs.step_cost
    call.begin(means.name, 0)
    if call.options.maxiter is None and attempt.budget == math.inf:
        most = default_maxiter(means.costs, means.A.shape[1])
    with call.stopwatch.in_method():
        rounds = means.rounds
    _refine(attempt, rounds, most, runs, resources)


def _factor(
    attempt: Attempt, means: Factorisation, runs: list[Run], resources: Resources
) -> Breakdown | None:
    stopwatch = runs[0].call.stopwatch
    cost = 0 if means.sparse or means.built else means.cost
    afford(cost)
    resources.make_room(means)
    runs[0].call.begin(means.name, cost)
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
            _leave(attempt, run, _source(attempt), 0, str(error))
        return Breakdown(*error.args)
    _refine(attempt, factors, math.inf, runs, resources)
    for run in runs if means.is_last_resort else ():
        run.findings |= {Finding.RANK}
    return None


def _compare(
    attempt: Attempt, means: Reference, runs: list[Run], resources: Resources
) -> Breakdown | None:
    """Find the reference's x, and give each run the better of that and its own."""
    call, problem, source = runs[0].call, runs[0].side.problem, _source(attempt)
    afford(means.cost)
    resources.make_room(means)
    call.begin(means.name, means.cost)
    start = problem.start(columns := [run.side.column for run in runs])
    try:
        with call.stopwatch.in_method():
            found = means.solve(start.residuals.vectors)
    except Breakdown as error:
        return Breakdown(*error.args)
    for run, point in zip(
        runs, problem.evaluate(start.X - found.solutions, columns).each(), strict=True
    ):
        run.start_trace(unchanged)
        run.time()
        run.k += 1
        run.sum = run.sum + run.side.start.x[: run.sum.size]
        run.work.add(run.k, means.work / len(runs), check=means.A.size)
        if claim := best_claim(run, point, found):
            if resources.asked.G and not (run.reserve or is_factored(resources.asked.G)):
                claim = claim._replace(doubt=_WITHOUT_G)
            run.least = None  # The claim has been weighed against it, with its rounding error.
            _conclude(attempt, run, check(attempt, run, claim, resources), 1)
        else:
            run.last, run.is_over = run.reserve, True
            run.report(source, 1, "its x is no better")
        run.time()
    return None


def _refine(
    attempt: Attempt, factors: Factors, most: float, runs: list[Run], resources: Resources
) -> None:
    stopwatch, sweeps = runs[0].call.stopwatch, runs[0].call.options.sweeps
    if work := resources.unpaid(attempt.means, factors.setup_work):
        runs[0].work.add(runs[0].k, work)
    source = source_of(factors)
    for place, group in enumerate(_groups(runs, factors)):
        if place:
            check_time()
        group[0].charge(stopwatch.lap())
        before = [run.k for run in group]
        with stopwatch.in_method():
            claims = refine(factors, source, group, math.ceil(sweeps) if sweeps else most)
        for run, k, claim in zip(group, before, claims, strict=True):
            outcome = check(attempt, run, claim, resources)
            is_open = not (outcome.status.solved or outcome.objection or run.is_spent)
            if is_open and attempt.budget < math.inf:
                run.last = outcome
                run.report(outcome.source, run.k - k, _PAUSED)
            else:
                _conclude(attempt, run, outcome, run.k - k)
        share = stopwatch.lap() / len(group)
        for run in group:
            run.charge(share)


def _groups(runs: list[Run], factors: Factors) -> Iterator[list[Run]]:
    """The runs to refine together: singly if there are bounds or watched steps, and else at once.

    Under a time limit, the steps of a group take only a small share of it.
    """
    options, size = runs[0].call.options, 1
    if runs[0].side.problem.objective.is_linear and not options.watches_steps:
        step = 2 * factors.A.pass_cost + SPARSE_ENTRY_COST * factors.solve_work
        most = options.deadline.seconds * COST_PER_SECOND / step
        size = len(runs) if factors.A.is_chunked else math.ceil(min(max(most / 4, 1), len(runs)))
    return (runs[first : first + size] for first in range(0, len(runs), size))


def _conclude(attempt: Attempt, run: Run, outcome: Outcome, steps: int) -> None:
    run.last, ending = outcome, outcome.objection or outcome.status.value
    if outcome.status.solved:
        run.is_over = True
        run.report(outcome.source, steps, ending)
        return
    if outcome.source.rejects_outliers:
        # The rule cannot reach equations that alone carry a direction. They may all be sound.
        run.reserve, run.findings = outcome, run.findings | {Finding.OUTLIERS}
    if outcome.status in _FINDINGS:
        run.findings |= {_FINDINGS[outcome.status]}
    _leave(attempt, run, outcome.source, steps, ending)


def _forgo(attempt: Attempt, run: Run, reason: str, resources: Resources) -> None:
    """Leave an attempt that has no time, unless it has ended for this run before that."""
    if run.is_over or (attempt.means, attempt.deflates) in run.ended:
        return
    status = run.status_at_start()
    claim = Outcome(
        status if status and status.solved else Status.TIME_LIMIT, run.side.start, _source(attempt)
    )
    if claim.status.solved:
        _conclude(attempt, run, check(attempt, run, claim, resources), 0)
    else:
        run.last = run.last or claim
        _leave(attempt, run, claim.source, 0, reason)


def _source(attempt: Attempt) -> Producer:
    return Producer(*attempt.names)


def _leave(attempt: Attempt, run: Run, source: Producer, steps: int, reason: str) -> None:
    run.ended += ((attempt.means, attempt.deflates),)
    run.report(source, steps, reason)

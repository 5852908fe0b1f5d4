"""An attempt with factors: rounds that each correct x from its true residual.

All right-hand sides of a group go through a round together. The factors tell how far each x is from
the optimum, whatever the condition number.
"""

import math

import numpy as np

from solvers._kernels.clock import cpu_time
from solvers._methods.bounded.projected_cg import ProjectedCG
from solvers._methods.bounded.rounds import BoundedFactors
from solvers._methods.engine import unchanged
from solvers._methods.factors.correctors import Corrector, Gaps, corrector_for
from solvers._methods.factors.gram import GramFactors
from solvers._methods.factors.inverse import Direct, Factors, Inverse, uneven_signs
from solvers._plan.attempt import Finding, names_of
from solvers._problem.norms import norm, norms, reciprocal
from solvers._problem.problem import NEAR_FLOOR, Point, Points
from solvers._problem.residuals import Residuals
from solvers._result import Status
from solvers._run.outcome import Conditioning, Outcome, Producer
from solvers._run.refining.settling import Gap, Settling
from solvers._run.run import Run
from solvers._types import Floats

_SAFETY = 4
"""An error estimate from a random probe is multiplied by this, so that it is seldom too low."""


def source_of(factors: Factors) -> Producer:
    source = Producer(*names_of(factors.name))
    if isinstance(factors, Inverse):
        return source._replace(inverse=Conditioning(factors.name, factors.rank, factors.condition))
    return source


def refine(factors: Factors, source: Producer, runs: list[Run], most: float) -> list[Outcome]:
    """Refine the runs with these factors for at most `most` steps, and return their claims.

    With bounds, or when the steps are watched, `runs` must hold a single run.
    """
    outcomes = {}
    for run in runs:
        run.start_trace(factors.A.normal_times if isinstance(factors, GramFactors) else unchanged)
        run.has_begun = True
        if status := run.status_at_start():
            outcomes[run] = Outcome(status, run.side.start, source)
    if len(outcomes) < len(runs):
        rest = [run for run in runs if run not in outcomes]
        outcomes |= _Refinement(factors, source, rest).go(most)
    return [outcomes[run] for run in runs]


class _Refinement:
    def __init__(self, factors: Factors, source: Producer, runs: list[Run]) -> None:
        self._factors, self._runs, self._source = factors, runs, source
        self._problem, self._call = runs[0].side.problem, runs[0].call
        self._objective = self._problem.objective
        self._n, self._steps = self._problem.A.shape[1], 0
        self._settling: dict[Run, Settling] = {}
        self._rounding: float | None = None
        self._corrector: Corrector
        if isinstance(factors, BoundedFactors):
            self._corrector = factors.start(runs[0].side)
        elif isinstance(factors, Corrector):
            self._corrector = factors
        else:
            assert isinstance(factors, Inverse)
            self._corrector = corrector_for(factors)

    def go(self, most: float) -> dict[Run, Outcome]:
        A, problem, outcomes = self._factors.A, self._problem, {}
        points = self._start()
        X = A.unknowns(points.X)
        self._corrector.begin(X, A.own_residuals(points.residuals, X))
        aims = np.array([Settling.first_aim(run.side) for run in self._runs])
        while True:
            X, interruption = self._round(X, aims, most)
            # Factors that know nothing of the bounds can only show that none of them binds.
            unbounded, X = X, self._inside(X)
            is_outside = X is not unbounded
            points = problem.evaluate(X[: self._n], [run.side.column for run in self._runs])
            own = A.own_residuals(points.residuals, X)
            for run, claim in zip(self._runs, self._assess(X, points, own), strict=True):
                ending = interruption
                if not ending and (run.is_spent or self._steps >= most):
                    ending = Status.SWEPT if self._call.options.sweeps else Status.MAXITER
                if ending is Status.ACCURATE or (ending and claim.status is Status.MAXITER):
                    outcomes[run] = claim._replace(status=ending, objection=None)
                elif is_outside:
                    run.findings |= {Finding.BOUNDS_BIND}
                    reason = Finding.BOUNDS_BIND.value
                    outcomes[run] = Outcome(
                        Status.MAXITER, claim.point, self._source, objection=reason
                    )
                elif claim.status is not Status.MAXITER or claim.objection:
                    outcomes[run] = claim
            going = [place for place, run in enumerate(self._runs) if run not in outcomes]
            if not going:
                return outcomes
            if len(going) < len(self._runs):
                self._runs, X = [self._runs[place] for place in going], X[:, going]
                self._corrector.begin(X, own.select(going))
            aims = np.array([self._settling[run].aim for run in self._runs])

    def _inside(self, X: Floats) -> Floats:
        """X itself if it is within the bounds, and else its projection."""
        projected = self._objective.project(X)
        return X if projected is X or np.array_equal(projected, X) else projected

    def _start(self) -> Points:
        """The points to start from: x0 or, with bounds, the best x so far.

        With bounds, the answer need not be the solution nearest to x0, so any start will do.
        """
        run = self._runs[0]
        if run.least and run.least.value < run.side.start.value and not self._objective.is_linear:
            return self._problem.evaluate(run.least.x[:, None], [run.side.column])
        return self._problem.start([run.side.column for run in self._runs])

    def _round(self, X: Floats, aims: Floats, most: float) -> tuple[Floats, Status | None]:
        """Run a round. Return the unknowns after it, and the status that cut it short, if any."""
        corrector, runs, options = self._corrector, self._runs, self._call.options
        room = min(corrector.longest_round, most - self._steps)
        if options.maxiter is not None:
            room = min(room, options.maxiter - max(run.k for run in runs))
        taken, has_ended, interruption = 0, False, None
        while not (has_ended or interruption or taken >= max(room, 1)):
            has_ended, taken = corrector.step(aims), taken + 1
            if options.watches_steps:
                before, X = X, self._inside(corrector.iterate())
                interruption = _watch(runs[0], taken, before[: self._n, 0], X[: self._n, 0])
            elif options.out_of_time():
                interruption = self._call.interruption = Status.TIME_LIMIT
            elif self._call.display and not self._problem.A.is_chunked:
                first = runs[0]
                self._call.show(
                    first.k + taken,
                    first.side,
                    lambda: corrector.iterate()[: self._n, 0],
                    corrector.misfit,
                )
        self._steps += taken
        for run in runs:
            run.k += taken
            run.work.add(run.k, taken * corrector.step_work, check=self._factors.A.size)
        return corrector.iterate(), interruption

    def _assess(self, X: Floats, points: Points, own: Residuals) -> list[Outcome]:
        """The claim of each run. `maxiter` without an objection asks for another round."""
        factors, source, each = self._factors, self._source, points.each()
        for run, point in zip(self._runs, each, strict=True):
            run.meet(point.value, point.misfit, point.x, source)
        lengths = norms(X)
        rounding, joint_error = self._relative_errors(X, lengths, own, each)
        if joint_error <= max(self._problem.tolerance.rtol, rounding):
            estimate = joint_error + rounding
            return [Outcome(Status.CONVERGED, p, source, error_estimate=estimate) for p in each]
        gaps: Gaps = self._corrector.begin(X, own)
        columns = (own.norms, lengths, gaps.residual, gaps.error, gaps.gradient)
        claims = []
        for run, point, *values in zip(
            self._runs, each, *(c.tolist() for c in columns), strict=True
        ):
            size, length, *parts = values
            if run not in self._settling:
                self._settling[run] = Settling(run.side, factors)
            gap = Gap(*parts, gaps.tolerated)  # type: ignore[call-arg]
            status = self._settling[run].assess(point.x, size, gap, length, rounding)
            if point.misfit <= self._problem.tolerance.atol:
                status = Status.CONVERGED
            elif self._meets_gtol(run, point) and status in (None, Status.MAXITER):
                status = Status.LEAST_SQUARES
            objection = "refinement has stopped gaining" if status is Status.MAXITER else None
            if _leaves_a_residual(status, run, point, gap) and factors.overlooks(own, point.column):
                status, objection = Status.MAXITER, "its factors have lost a direction of A"
            claims.append(
                Outcome(
                    self._objective.status_of_fit(status or Status.MAXITER),
                    point,
                    source,
                    max(min(gap.residual, size), gap.tolerated),
                    factors.cutoff,
                    self._error_estimate(run, point, gap, rounding * length),
                    objection,
                )
            )
        return claims

    def _meets_gtol(self, run: Run, point: Point) -> bool:
        """Whether `gtol` ends the rounds of an iteration. Factors solve to rounding regardless."""
        is_asked = self._problem.tolerance.gtol and isinstance(self._factors, ProjectedCG)
        return bool(is_asked and run.side.gradient_to_go(point, self._steps) >= 1)

    def _relative_errors(
        self, X: Floats, lengths: Floats, own: Residuals, each: list[Point]
    ) -> tuple[float, float]:
        """The part of ‖x − x*‖/‖x‖ due to rounding, and that whole error if all runs have
        converged.

        One random combination of the right-hand sides stands for them all, at the cost of one.
        """
        inverse = self._factors
        if not isinstance(inverse, Inverse):
            return 0.0, math.inf
        weights = uneven_signs(len(each)) * reciprocal(lengths) if len(each) > 1 else np.ones(1)
        if self._rounding is None or not isinstance(inverse, Direct):  # x still changes much.
            is_sound = np.isfinite(lengths + own.norms)
            x = X @ weights if is_sound.all() else X[:, is_sound] @ weights[is_sound]
            error = inverse.rounding_error(x, norm((own.norms * weights)[is_sound]))
            self._rounding = _SAFETY * error / (norm(x) or 1.0)
        rounding = self._rounding
        if len(each) == 1:
            return rounding, math.inf
        is_met = all(p.misfit <= run.side.target for run, p in zip(self._runs, each, strict=True))
        if not (is_met and isinstance(inverse, Direct)) or self._objective.has_one_answer:
            return rounding, math.inf
        return rounding, norm(inverse.solve_roughly(own.vectors @ weights))

    def _error_estimate(self, run: Run, point: Point, gap: Gap, rounding: float) -> float | None:
        least, length = self._objective.least_singular_value, norm(point.x)
        if isinstance(self._factors, Inverse):
            return (gap.error + rounding) / length if length else 0.0
        if not (least and length and gap.residual < math.inf):
            return None
        return (gap.residual + NEAR_FLOOR * run.side.rounding(point.x)) / least / length


def _leaves_a_residual(status: Status | None, run: Run, point: Point, gap: Gap) -> bool:
    """Whether an answer has a residual above rounding that the factors take to be out of reach."""
    if status is not Status.CONVERGED:
        return status is Status.LEAST_SQUARES
    is_judged = run.side.problem.tolerance.atol < point.misfit and 2 * gap.residual < point.value
    return is_judged and point.value > NEAR_FLOOR * run.side.floor(point.x)


def _watch(run: Run, taken: int, before: Floats, x: Floats) -> Status | None:
    """Show one step to the average, the trace, `error_tol` and the callback."""
    k, call, seconds = run.k + taken, run.call, run.time()
    with call.stopwatch.paused():
        rows = x[None]
        if run.sum.size:
            run.sum = run.sum + before
            rows = np.array([x, run.sum / k])
        if run.recorder and k in run.recorder.spacing:
            run.recorder.add(np.array([k]), np.array([seconds]), rows[None])
        began = cpu_time()
        if run.wanted and run.wanted.is_met(k, x):
            return Status.ACCURATE
        call.options.deadline.postpone(cpu_time() - began)
    return call.interrupted(k, run.side, lambda: x)

"""An attempt by an iterative method: batches of kernel steps, with true residuals in between."""

import math
from dataclasses import replace
from functools import partial
from weakref import proxy

import numpy as np

from solvers._kernels.clock import wall_time
from solvers._kernels.loop import Thresholds
from solvers._methods.engine import Engine, Origin
from solvers._methods.krylov.descent import iteration_cutoff
from solvers._methods.krylov.square import KrylovEngine
from solvers._plan.attempt import Attempt, Finding
from solvers._plan.resources import Iterative, Resources
from solvers._problem.damping import padded
from solvers._problem.norms import norm, norms
from solvers._problem.problem import NEAR_FLOOR
from solvers._result import Status
from solvers._run.checking.confirmation import may_have_null_space, shortest_like
from solvers._run.criteria.choice import criteria_for
from solvers._run.criteria.criterion import Assessment, Iterate
from solvers._run.criteria.goal import Goal, goal_of
from solvers._run.iterating.arrival import ANSWERS, Kept, RecentIterates
from solvers._run.iterating.error_stop import ErrorStop
from solvers._run.iterating.forecast import Forecast
from solvers._run.iterating.observer import Observer
from solvers._run.iterating.schedule import Schedule
from solvers._run.iterating.straying import Straying
from solvers._run.limits import BatchSize, default_maxiter
from solvers._run.outcome import Outcome, Producer
from solvers._run.run import Run
from solvers._types import Floats

_DRIFT = 1e-6
"""An x that moves by this share of its way from x0, while its residual only grows, is following
rounding errors."""
_DEFLATED_RTOL, _DEFLATED_SHARE = 1e-10, 1e-4
"""A deflated system is solved at least to these shares of ‖b‖ and of the least residual."""


class Iteration:
    """An iterative method's run from x0. If it pauses, a larger budget can resume it."""

    def __init__(self, attempt: Attempt, means: Iterative, run: Run, resources: Resources) -> None:
        self._resources = resources
        self.attempt, self.means, self._run, self._A = attempt, means, run, means.A
        self._preparation, settings, side = means.preparation, means.settings, run.side
        self._source = Producer(
            means.method.name,
            settings.preconditioner,
            self._preparation.rule,
            self._preparation.conjugate or settings.gamma,
            settings.omega,
        )
        self._own_goal = goal = goal_of(side, self._A)
        self._x = self._x0 = padded(side.start.x, self._A)
        self._product = self._A.times(self._x) if self._x.any() else np.zeros(goal.b.size)
        self._objective, self._given_x0 = side.problem.objective, side.x0
        self._unit = math.ldexp(0.5, math.frexp(norm(goal.residual(self._product)))[1])
        run.start_trace(self._preparation.times_B, self._preparation)
        study, self._recent = run.call.options.study, None
        if study and study.method_alone and not (run.wanted or goal.counts_steps):
            self._recent = RecentIterates(self._x.size, self._preparation.costs.step_cost)
        self._observer = Observer(run, self._x.size, self._unit, self._recent)
        self.is_paused = False
        least = run.least_residual if attempt.deflates else None
        if null := self._preparation.null_space:
            least = null.part(self._product - goal.b)
            if norm(least) <= max(goal.target(), NEAR_FLOOR * side.rounding(self._x)):
                least = None
        self._least = least
        goal = goal if least is None else self._deflated(goal, least)
        self._aim_at(
            replace(goal, heeds_short_rows=True) if Finding.DOUBT in run.findings else goal
        )

    def heed_short_rows(self) -> bool:
        """Aim to solve the short rows too, from the present x. False if that was the aim."""
        if self._goal.heeds_short_rows:
            return False
        self._aim_at(replace(self._goal, heeds_short_rows=True))
        return True

    def _deflated(self, goal: Goal, least: Floats) -> Goal:
        """The goal with the least residual taken off b: a consistent system, for any method."""
        rtol = min(goal.rtol, _DEFLATED_RTOL, _DEFLATED_SHARE * norm(least) / (norm(goal.b) or 1))
        # If nearly all of b is in the null space, the rest is the rounding error of taking it off.
        atol = NEAR_FLOOR * self._A.epsilon * norm(least)
        return replace(goal, b=goal.b + least, rtol=rtol, atol=atol)

    def _aim_at(self, goal: Goal) -> None:
        """Start a fresh engine from the present x."""
        run, preparation, options = self._run, self._preparation, self._run.call.options
        self._goal, self._residual = goal, goal.residual(self._product)
        self._bare, self._first_step = preparation.start(), run.k
        self._engine: Engine = self._bare
        self._straying = Straying(self._bare, self.means.method, goal)
        self.steps, self._counted_work, self._alarmed = 0, 0.0, False
        self._lowest = math.inf, self._x, self._product
        self._status = run.status_at_start() if self._x is self._x0 else None
        if self._status is not Status.ACCURATE and goal.is_met(self._x, self._residual):
            self._status = Status.CONVERGED
        self._criteria = None
        if self._status:
            return
        self._most_steps = (
            math.inf if options.maxiter else default_maxiter(preparation.costs, self._x.size)
        )
        if options.sweeps:
            self._most_steps = math.ceil(options.sweeps * preparation.sketches)
        patience = self.attempt.patience / preparation.costs.step_cost
        method, first = self.means.method, Iterate(0, self._x, self._residual, norm(self._residual))
        # Only "auto" makes greedy_block tentative, which then refuses an ill-conditioned block.
        factors_blocks = method.name == "greedy_block" and not self.means.settings.tentative
        can_run_off = method.needs_square or method.needs_positive_definite or factors_blocks
        # The references back to this iteration are weak, so that its set-up is freed with it.
        witness = partial(Iteration._witness, proxy(self), first) if can_run_off else None
        self._criteria = criteria_for(
            self.means, goal, first, patience, options.out_of_time, witness
        )
        self._latest = self._criteria.at_start()
        self._schedule = Schedule(self.means, patience)
        self._forecast = Forecast(preparation.costs, self._latest.remaining)
        self._batch = BatchSize(preparation.costs, is_guess=self._A.is_operator)
        if run.wanted:
            iterate = partial(Iteration._iterate, proxy(self))
            self._engine = ErrorStop(self._engine, self.means, run.wanted, iterate, run.call.excuse)

    def may_be_singular(self) -> bool:
        """Whether A may have a null space. The first iteration to ask tests that for all."""
        resources, affordable = (
            self._resources,
            self.attempt.budget / self._preparation.costs.step_cost,
        )
        if resources.may_be_singular is None:
            found = may_have_null_space(self.means, self._run, self.steps, affordable)
            resources.may_be_singular = found
        return resources.may_be_singular

    def _witness(self, first: Iterate, now: Iterate) -> Floats:
        """x itself if it cannot have grown along a null space, and else an x that has not."""
        if self._preparation.null_space or not self.may_be_singular():
            return now.x
        if not self._A.has_adjoint:
            return first.x
        return shortest_like(self.means, first, now, self._run.call.options.out_of_time)

    def go_on(self, budget: float) -> Outcome:
        """Iterate to the end, or until the rest is expected to cost more than `budget`."""
        status, run = self._status or self._loop(budget), self._run
        self.is_paused = status is None
        if status is Status.INCONSISTENT:
            least = run.least_residual = self._latest.least_residual
            if (
                least is not None
                and self._goal is self._own_goal
                and not least[self._A.row_squares > 0].any()
            ):
                # Only empty rows are at fault so far, and the other equations may have a solution.
                self._aim_at(replace(self._goal, b=self._goal.b + least))
                rest = self._status or self._loop(budget)
                status = (
                    rest if rest in (Status.STOPPED, Status.DIVERGED, Status.ACCURATE) else status
                )
        claim = self._claim(status or Status.MAXITER)
        if (best := self._straying.best(claim)) is not None:
            run.work.add(run.k, 0.0, check=self._A.size)
            residual = self._own_goal.residual(self._A.times(best))
            self._meet(best, norm(self._A.misfit(best, residual)))
        if self.is_paused or not self._straying.has_failed(claim):
            return claim
        run.findings |= {Finding.STRAYED}
        return claim._replace(objection=Finding.STRAYED.value)

    def _meet(self, unknowns: Floats, misfit: float) -> None:
        x = unknowns[: self._given_x0.size]
        self._run.meet(self._objective.value(misfit, x, self._given_x0), misfit, x, self._source)

    def _loop(self, budget: float) -> Status | None:
        run, options, status = self._run, self._run.call.options, None
        steps_left = min(self._most_steps - self.steps, (options.maxiter or math.inf) - run.k)
        last_step = run.k + int(steps_left)
        review = self._straying.review_step(run.k, last_step)
        self._observer.resume()
        while not (status := status or run.call.interruption) and run.k < last_step:
            if self._forecast.exceeds(budget, self.steps):
                break
            thresholds, check_step = self._next_check(budget)
            before = run.k
            until = min(check_step, review if before < review else last_step)
            interruption = self._advance(thresholds, until)
            self.steps += run.k - before
            status = self._check(budget, last_step - run.k)
            if self._recent and status and status in ANSWERS:
                status = self._at_first_arrival(self._recent, status, run.k < last_step)
            if not status and run.k == review and self._straying.is_astray():
                status = Status.MAXITER
            if not interruption and status is not Status.ACCURATE:
                interruption = self._interrupted(is_between_checks=False)
            if interruption and status in (None, Status.MAXITER):
                status = interruption
        self._observer.suspend()
        is_judged = status is Status.ACCURATE or self._latest.objection
        if not is_judged and self._goal.is_met(self._x, self._residual):
            return Status.CONVERGED
        if status or run.k < last_step:
            return status
        return Status.SWEPT if options.sweeps and run.k else Status.MAXITER

    def _next_check(self, budget: float) -> tuple[Thresholds, int]:
        """Move the engine's origin to x. Return its alarm, and the step of the next check."""
        k, problem = self._run.k, self._run.side.problem
        origin = Origin(self._x, (self._product - self._goal.b) / self._unit, self._unit)
        if not (self.steps or self._objective.is_plain):
            x0 = padded(self._given_x0, self._A)
            origin = origin._replace(excess=(x0 - self._x) / self._unit)
        with self._run.call.stopwatch.in_method():
            estimate = self._engine.restart(origin)
        thresholds, step = self._schedule.next(k, self.steps, estimate, self._latest, self._alarmed)
        if self._recent:
            self._recent.is_wanted = self._schedule.may_arrive(estimate, self._latest)
        gap = self._forecast.steps_to_review(budget, self.steps)
        if self._A is not problem.A and problem.tolerance.atol:  # No estimate follows ‖Ax − b‖.
            gap = min(gap, self._preparation.sketches)
        if self._recent and self._latest.status:  # The answer came between two tested steps.
            gap = self._recent.next_step(k + 1) - k
        return thresholds, int(min(step, k + gap))

    def _advance(self, thresholds: Thresholds, check_step: int) -> Status | None:
        """Step to the next check, in batches. Return the status of an interruption, or None."""
        run, observer = self._run, self._observer
        while True:
            start, started, began = run.k, run.time(), wall_time()
            until = min(check_step, start + self._batch.steps, observer.full_at(start))
            snapshots = observer.snapshots()
            if start == self._first_step:
                run.call.stopwatch.calibrate(
                    partial(self._bare.advance, thresholds, snapshots, start, start)
                )
            with run.call.stopwatch.in_kernel():
                run.k, self._alarmed = self._engine.advance(thresholds, snapshots, start, until)
                observer.excuse_copies(start)
            seconds = run.time() - started
            self._batch.adapt(run.k - start, wall_time() - began)  # An operator may wait.
            observer.record(start, seconds, self._x, self._iterate)
            if self._alarmed or run.k == check_step:
                return None
            if interruption := self._interrupted(is_between_checks=True):
                return interruption

    def _check(self, budget: float, steps_left: int) -> Status | None:
        """Compute the true residual, and ask the stopping criteria."""
        run, engine = self._run, self._engine
        work, counted = engine.work(self.steps), self._counted_work
        if isinstance(engine, ErrorStop) and engine.has_arrived:
            with (
                run.call.stopwatch.paused()
            ):  # This residual is for the result, and decides nothing.
                self._move_origin()
            run.work.add(run.k, work - counted)
            return Status.ACCURATE
        self._move_origin()
        run.work.add(run.k, work - counted, check=self._A.size)
        self._counted_work = work
        assert self._criteria
        self._latest = latest = self._criteria.assess(self.steps, self._x, self._residual)
        if display := run.call.display:
            display.expect(latest.remaining)
        if not latest.status:
            self._forecast.review(budget, self.steps, latest.remaining, steps_left)
        return latest.status

    def _at_first_arrival(
        self, recent: RecentIterates, status: Status, may_go_on: bool
    ) -> Status | None:
        """Go back to the first tested step with this answer. None asks for the next such step."""
        run, criteria, first_step = self._run, self._criteria, self._run.k - self.steps
        assert criteria

        def assess(kept: Kept) -> Assessment:
            if kept.k == run.k:
                return self._latest
            k, residual = kept.k - first_step, self._goal.residual(self._A.times(kept.unknowns))
            return criteria.assess(k, kept.unknowns, residual, waits_for_stall=False)

        def screen(iterates: Floats) -> Floats:
            residuals = self._objective.violations((self._A.times(iterates.T).T - self._goal.b).T)
            return self._goal.target() / norms(residuals)

        is_by_residual = status is Status.CONVERGED and self._A is self._A.base
        if not (first := recent.first_with(status, assess, screen if is_by_residual else None)):
            is_between = recent.next_step(run.k) != run.k
            return None if is_between and may_go_on and self._residual.any() else status
        kept, self._latest = first
        if kept.k < run.k:
            self._observer.rewind(kept)
            self.steps, self._x = kept.k - first_step, kept.unknowns
            self._product = self._A.times(self._x)
            self._residual = self._goal.residual(self._product)
        return status

    def _move_origin(self) -> None:
        self._observer.move_origin(self._x)
        x = self._x = self._iterate(self._engine.correction())
        self._product = self._A.times(x)
        self._residual = self._goal.residual(self._product)
        if (size := norm(self._residual)) < self._lowest[0]:
            self._lowest = size, x, self._product
        is_own = self._goal is self._own_goal and self._A is self._A.base
        self._meet(x, size if is_own else norm(self._misfit()))

    def _iterate(self, z: Floats) -> Floats:
        return self.means.settings.objective.project((self._x + self._unit * z).T).T

    def _misfit(self) -> Floats:
        """The caller's Ax − b, at the origin."""
        return self._A.misfit(self._x, self._own_goal.residual(self._product))

    def _interrupted(self, *, is_between_checks: bool) -> Status | None:
        run, n = self._run, self._run.side.start.x.size
        if is_between_checks:
            is_kept = isinstance(self._bare, KrylovEngine) and self._A.is_kernel
            estimate = self._unit * self._bare.size if is_kept else None  # type: ignore[attr-defined]
            return run.call.interrupted(
                run.k,
                run.side,
                lambda: self._iterate(self._engine.correction())[:n],
                estimate=estimate,
            )
        return run.call.interrupted(run.k, run.side, lambda: self._x[:n], self._misfit)

    def _claim(self, status: Status) -> Outcome:
        side, gap = self._run.side, 0.0
        _, lowest, product = self._lowest
        if status is Status.PRECISION_FLOOR and norm(self._x - lowest) > _DRIFT * norm(
            lowest - self._x0
        ):
            self._x, self._product = lowest, product
        if self._least is not None and status in (Status.CONVERGED, Status.PRECISION_FLOOR):
            # What rounding has left of the least residual in b draws x along that null vector.
            null = self._least / norm(self._least)
            self._x = self._x - (null @ (self._x - self._x0)) * null
            self._product = self._A.times(self._x)
            status, gap = Status.LEAST_SQUARES, norm(self._product - self._goal.b)
        elif status is Status.LEAST_SQUARES:
            gap = self._latest.gap
        point = side.evaluate(self._x[: side.start.x.size], self._misfit())
        status, cutoff = (
            side.problem.objective.status_of_fit(status),
            iteration_cutoff(self._A),
        )
        latest = self._latest if self._criteria else Assessment(None)
        return Outcome(
            status, point, self._source, gap, cutoff, latest.error_estimate, latest.objection
        )

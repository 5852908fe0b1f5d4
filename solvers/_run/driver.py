"""One run for one right-hand side: batches of kernel steps, with checks in between."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from solvers._kernels.loop import Snapshots, Thresholds
from solvers._methods.engine import Engine, Origin
from solvers._methods.refinement import FactoredEngine
from solvers._problem.damping import padded
from solvers._problem.matrix import Matrix, norm
from solvers._result import Progress, Result, Status
from solvers._rules import Quantile
from solvers._run.clock import cpu_time
from solvers._run.error_stop import ErrorStop, Neighbourhood
from solvers._run.goal import Goal
from solvers._run.limits import BatchSize, RunOptions, default_maxiter
from solvers._run.measures import Measures
from solvers._run.monitors import IterationMonitor, Monitor, RefinementMonitor
from solvers._run.stage import Stage
from solvers._run.trace import Recorder, WorkLog, no_snapshots
from solvers._types import Floats

_VANISHED = 1e-8
"""With b = 0, an x at its floor that has shrunk by this factor is the solution 0."""
_CLEARLY_BETTER = 2
"""An earlier iterate replaces the last of an unfinished run if its residual is so much smaller."""
_DRIFT = 1e-6
"""An x that moves so far while its residual only grows is following rounding errors."""
_DEFLATED_RTOL = 1e-10
"""A least-squares solution is at least this accurate, however loose the tolerance."""
_UNFINISHED = Status.MAXITER, Status.TIME_LIMIT, Status.INCONSISTENT, Status.DIVERGED
_Iterate = tuple[float, Floats, Stage]
"""The norm of its residual, x, and the stage that found it."""


class _Arrived(Exception):
    """The error is small enough, whatever other stages were planned."""


class Run:
    """Stages take turns, each from x0. They share the budget, the clock and the trace."""

    def __init__(
        self,
        A: Matrix,
        bounds: tuple[Floats, Floats] | None,
        goal: Goal,
        x0: Floats,
        x_star: Floats | None,
        options: RunOptions,
    ) -> None:
        self._A, self._bounds, self.goal, self.options = A, bounds, goal, options
        self._x0, self._x_star = x0, x_star
        self.k = self._origin_step = 0
        self.x = x0
        self._first_residual = self.residual = self._residual_at(x0) if x0.any() else -goal.b
        self._first_size = norm(self.residual)
        if not math.isfinite(self._first_size):
            A.check_entries()
            raise ValueError("A @ x0 - b overflows: scale b and x0 down")
        self.least_residual: Floats | None = None
        """What the last stage that ended as `inconsistent` proved to be out of reach."""
        self._unit = math.ldexp(0.5, math.frexp(self._first_size)[1])
        self._best: _Iterate | None = None
        self._error_estimate: float | None = None
        self._sum = np.zeros(x0.size if options.cesaro else 0)
        """x_0 + x_1 + … up to the engine's origin."""
        self._blank = no_snapshots(x0.size, average=options.cesaro)
        self._recorder: Recorder | None = None
        self._zero_time: float | None = None
        self._idle = self._stepped_until = 0.0
        self._work = WorkLog()
        if A.is_operator:
            self._work.add(0, math.nan)
        self._wanted: Neighbourhood | None = None
        self._starts_accurate = False
        if x_star is not None and options.error_tol is not None:
            first = norm(x0[: x_star.size] - x_star)
            self._wanted = Neighbourhood(x_star, options.error_tol * first)
            self._starts_accurate = first <= self._wanted.radius

    def follow(self, course: Callable[["Run"], Status]) -> Status:
        try:
            return course(self)
        except _Arrived:
            return Status.ACCURATE

    @property
    def starts_solved(self) -> bool:
        return self._misfit(self._x0, self._first_residual) <= self._target

    @property
    def _target(self) -> float:
        return self.goal.penalty.atol if self.goal.penalty else self.goal.target()

    def _misfit(self, x: Floats, residual: Floats) -> float:
        """The caller's ‖Ax − b‖, also where the run is on a damped form of the system."""
        return norm(self.goal.penalty.misfit(x, residual) if self.goal.penalty else residual)

    def _shown(self, x: Floats) -> Floats:
        return x[: self._A.base.shape[1]].copy()

    def attempt(self, stage: Stage) -> Status:
        self._enter(stage)
        status = self._run(stage, self.goal)
        least = self.least_residual
        if (
            status is Status.INCONSISTENT
            and least is not None
            and not least[self._A.row_squares > 0].any()
        ):
            # Only empty rows are at fault so far, and the other equations may have a solution.
            rest = self._run(stage, replace(self.goal, b=self.goal.b + least))
            return rest if rest in (Status.STOPPED, Status.DIVERGED) else status
        return status

    def attempt_least_squares(self, stage: Stage) -> Status:
        """With the least residual taken off b, the system is consistent, and any method will do."""
        assert self.least_residual is not None
        rtol = min(self.goal.rtol, _DEFLATED_RTOL)
        goal = replace(self.goal, b=self.goal.b + self.least_residual, rtol=rtol, atol=0.0)
        self._enter(stage)
        status = self._run(stage, goal)
        return Status.LEAST_SQUARES if status.solved else status

    def save(self) -> tuple[Floats, Floats, Stage]:
        return self.x, self.residual, self._stage

    def restore(self, saved: tuple[Floats, Floats, Stage]) -> None:
        self.x, self.residual, self._stage = saved
        self._error_estimate = None

    def discard(self) -> None:
        """Forget the iterates so far, because they lead to the wrong one of many solutions."""
        self._best = None

    def _enter(self, stage: Stage) -> None:
        costs = stage.plan.costs  # A stage that cannot be set up leaves the run as it was.
        self._stage, self._error_estimate = stage, None
        self.x, self.residual = self._x0, self._first_residual
        set_up = stage.inverse or stage
        if not any(set_up is other for other in self.options.paid_for):
            self.options.paid_for.append(set_up)
            self._work.add(self.k, stage.plan.setup_work)
        if self.options.trace and not self._recorder:
            with self._off_the_clock():
                measures = Measures(
                    stage, self.goal.b, self._x0, self._x_star, self._unit, self.options
                )
                expected = int(min(costs.fewest_steps, self.options.maxiter or math.inf))
                memory = 0 if self._A.on_disk else stage.settings.memory
                self._recorder = Recorder(self._blank, measures, expected, memory)
                self._recorder.add(np.zeros(1, int), np.zeros(1), self._point()[None])

    def _run(self, stage: Stage, goal: Goal) -> Status:
        """`goal` is the run's own, or that with the least residual taken off b."""
        if self._starts_accurate:
            raise _Arrived
        plan, engine = stage.plan, stage.plan.start()
        residual = self.residual if goal is self.goal else self._A.times(self.x) - goal.b
        already_solved = norm(residual) <= goal.target() or (goal.penalty and self.starts_solved)
        if already_solved:
            return Status.CONVERGED
        last_step, sweeps = self.options.maxiter, self.options.sweeps
        if last_step is None and sweeps:
            last_step = math.ceil(sweeps * plan.sketches)
        if last_step is None:
            last_step = self.k + default_maxiter(plan.costs, self.x.size)
        origin = Origin(self.x, residual / self._unit, self._unit)
        if goal.penalty:
            origin = origin._replace(
                excess=(padded(goal.penalty.x0, self._A) - self.x) / self._unit
            )
        monitor: Monitor
        if plan.inverse and isinstance(engine, FactoredEngine):
            monitor = RefinementMonitor(plan.inverse, engine, goal, origin)
        else:
            out_of_time = self.options.out_of_time
            monitor = IterationMonitor(stage, goal, origin, self.k, last_step, out_of_time)
        if self._wanted:
            engine = ErrorStop(engine, stage, self._wanted, self._iterate, self._excuse)
        restart, batch = _once(engine, origin), BatchSize(plan.costs)
        status, alarmed, lowest = None, False, (math.inf, self.x)
        first_step, counted = self.k, 0.0
        began = self._stepped_until = 0.0 if self._zero_time is None else self._time()
        while status is None and self.k < last_step:
            thresholds, check_step = monitor.next_check(self.k, restart(), alarmed)
            until = min(check_step, last_step)
            alarmed, interruption = self._advance(engine, thresholds, until, batch)
            work = engine.work(self.k - first_step)
            if isinstance(engine, ErrorStop) and engine.has_arrived:
                with self._off_the_clock():  # This residual is for the result, and decides nothing.
                    self._move_origin(engine, goal)
                self._work.add(self.k, work - counted)
                status = Status.ACCURATE
                break
            residual = self._move_origin(engine, goal)
            self._work.add(self.k, work - counted + self._A.size)
            counted = work
            if (size := norm(residual)) < lowest[0]:
                lowest = size, self.x
            restart = _once(engine, Origin(self.x, residual / self._unit, self._unit))
            latest = monitor.assess(self.k, self.x, residual, restart)
            interruption = interruption or self._interruption(None)
            status, self.least_residual = latest.status or interruption, latest.least_residual
            if interruption and status is Status.MAXITER:  # No other stage may follow.
                status = interruption
        if self._recorder and self._stepped_until > began:
            factor = (self._time() - began) / (self._stepped_until - began)
            with self._off_the_clock():
                self._recorder.stretch(first_step, began, factor)
        if status is Status.ACCURATE:
            raise _Arrived
        if norm(residual) <= goal.target():
            status = Status.CONVERGED
        at_floor = status is Status.PRECISION_FLOOR and not plan.inverse
        if at_floor and norm(self.x - lowest[1]) > _DRIFT * norm(lowest[1] - self._x0):
            self.x, self.residual = lowest[1], self._residual_at(lowest[1])
        self._error_estimate = monitor.error_estimate
        return status or (Status.SWEPT if sweeps and self.k else Status.MAXITER)

    def _advance(
        self, engine: Engine, thresholds: Thresholds, check_step: int, batch: BatchSize
    ) -> tuple[bool, Status | None]:
        """Step to the next check. Return whether an alarm brought it on, and any interruption."""
        while True:
            start, started = self.k, self._time()
            until = min(check_step, start + batch.steps)
            if self._recorder:
                until = min(until, self._recorder.full_at(start))
            self.k, alarmed = engine.advance(thresholds, self._snapshots(), start, until)
            ended = self._time()
            batch.adapt(self.k - start, ended - started)
            self._record(start, ended - started)
            check_is_due = alarmed or self.k == check_step
            if check_is_due:
                return alarmed, None
            if interruption := self._interruption(engine):
                return False, interruption

    def _snapshots(self) -> Snapshots:
        return self._recorder.snapshots if self._recorder else self._blank

    def _residual_at(self, x: Floats) -> Floats:
        return self._A.times(x) - self.goal.b

    def _iterate(self, z: Floats) -> Floats:
        x = self.x + self._unit * z
        return np.clip(x, *self._bounds) if self._bounds else x

    def _summed(self, steps: np.ndarray | int, z_sum: Floats) -> Floats:
        return self._sum + (steps - self._origin_step) * self.x + self._unit * z_sum

    def _move_origin(self, engine: Engine, goal: Goal) -> Floats:
        """Return the residual for this goal."""
        if self.options.cesaro:
            self._sum = self._summed(self.k, self._blank.running_sum)
            self._blank.running_sum[:] = 0
        self.x, self._origin_step = self._iterate(engine.correction()), self.k
        product = self._A.times(self.x)
        self.residual = product - self.goal.b
        if (size := norm(self.residual)) < (self._best[0] if self._best else math.inf):
            self._best = size, self.x, self._stage
        return self.residual if goal is self.goal else product - goal.b

    def _point(self) -> Floats:
        """As rows, x at the origin and, if it is wanted, the average of the iterates before it."""
        if not self.options.cesaro:
            return self.x[None]
        return np.array([self.x, self._sum / self.k if self.k else self.x])

    def _record(self, start: int, seconds: float) -> None:
        """The times are those of the steps alone, until the stage's end stretches them."""
        if not self._recorder:
            return
        started = self._stepped_until
        self._stepped_until += seconds
        if start // self._recorder.snapshots.stride == self.k // self._recorder.snapshots.stride:
            return
        with self._off_the_clock():
            steps, snapshots = (
                self._recorder.steps_between(start, self.k),
                self._recorder.snapshots,
            )
            points = self._iterate(snapshots.iterates[: steps.size])[:, None]
            if self.options.cesaro:
                column = steps[:, None]
                averages = self._summed(column, snapshots.sums[: steps.size]) / column
                points = np.concatenate([points, averages[:, None]], axis=1)
            times = started + (steps - start) * (seconds / (self.k - start))
            self._recorder.add(steps, times, points)

    def _interruption(self, engine: Engine | None) -> Status | None:
        """Ask the callback and the clock. `engine` is None if the iterate is at its origin."""
        options = self.options
        if options.callback:
            with self._off_the_clock():
                x = self._iterate(engine.correction()) if engine else self.x
                known = None if engine else self.residual

                def residual() -> float:
                    return self._misfit(x, self._residual_at(x) if known is None else known)

                if options.callback(Progress(self.k, self._shown(x), self._target, residual)):
                    return Status.STOPPED
        return Status.TIME_LIMIT if options.out_of_time() else None

    def _time(self) -> float:
        """CPU seconds on the clock since the first step."""
        now = cpu_time() - self._idle
        if self._zero_time is None:
            self._zero_time = now
        return now - self._zero_time

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        paused = cpu_time()
        yield
        self._idle += cpu_time() - paused

    def _excuse(self, seconds: float) -> None:
        self._idle += seconds
        self.options.deadline.postpone(seconds)

    def result(self, status: Status, called_at: float) -> Result:
        """`called_at` is the CPU time from which set-up is counted."""
        if self.k == 0:
            self._A.check_entries()
        if status is Status.PRECISION_FLOOR and self._is_nearly_zero():
            self.x, self.residual, status = 0 * self.x, 0 * self.residual, Status.CONVERGED
        last = norm(self.residual), self.x, self._stage
        size, x, stage = self._best_iterate(status, last) if status in _UNFINISHED else last
        ends = self._misfit(self._x0, self._first_residual), self._misfit(self.x, self.residual)
        if self.goal.penalty:
            size = ends[1] if x is self.x else self._misfit(x, self._residual_at(x))
            is_optimal = status in (Status.CONVERGED, Status.PRECISION_FLOOR)
            status = Status.LEAST_SQUARES if is_optimal else status
        has_converged = size <= self._target and status is not Status.ACCURATE
        inverse = stage.plan.inverse
        condition = inverse.condition if inverse else None
        solve_time, point, trace = self._time(), self._point(), None
        if self._recorder:
            trace = self._recorder.finish(self.k, solve_time, point, ends, self._work)
        return Result(
            x=self._shown(x),
            status=Status.CONVERGED if has_converged else status,
            iterations=self.k,
            residual=size,
            method=stage.method.name,
            rule=stage.plan.rule,
            gamma=stage.settings.gamma,
            omega=stage.settings.omega,
            setup_time=(self._zero_time or called_at) - called_at,
            solve_time=solve_time,
            trace=trace,
            x_average=self._shown(point[1]) if self.options.cesaro else None,
            preconditioner=inverse.name if inverse else stage.settings.preconditioner,
            condition=condition,
            error_estimate=self._error_estimate if x is self.x else None,
            work=self._work.total,
        )

    def _is_nearly_zero(self) -> bool:
        """Whether b = 0 and x is on its way to the exact solution 0."""
        unconstrained = not (self._bounds or self.goal.penalty or self.goal.b.any())
        return unconstrained and norm(self.x) <= _VANISHED * norm(self._x0)

    def _best_iterate(self, status: Status, last: _Iterate) -> _Iterate:
        # Under the quantile rule, the least residual belongs to an x that fits the outliers.
        if self.goal.counts_steps or isinstance(self._stage.plan.rule, Quantile):
            return last
        best = self._best
        # The residual can grow while the error falls, so x0 only replaces a failure.
        has_failed = status in (Status.DIVERGED, Status.INCONSISTENT)
        if has_failed and not (best and best[0] < self._first_size):
            best = self._first_size, self._x0, self._stage
        return best if best and not last[0] <= _CLEARLY_BETTER * best[0] else last


def _once(engine: Engine, origin: Origin) -> Callable[[], float]:
    """`engine.restart`, put off until someone needs it."""
    estimates: list[float] = []

    def restart() -> float:
        if not estimates:
            estimates.append(engine.restart(origin))
        return estimates[0]

    return restart

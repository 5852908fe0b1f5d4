"""One run for one right-hand side: batches of kernel steps, with checks in between."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from solvers._kernels.loop import Snapshots, Thresholds
from solvers._methods.engine import CostModel, Engine, Origin
from solvers._problem.matrix import norm
from solvers._result import Progress, Result, Status
from solvers._run.clock import cpu_time, wall_time
from solvers._run.measures import Measures
from solvers._run.schedule import Schedule
from solvers._run.stage import Stage
from solvers._run.stopping import Goal, StoppingCriteria
from solvers._run.trace import Recorder, no_snapshots
from solvers._types import Floats

_BATCH_SECONDS = 0.025
"""Ctrl-C, callbacks and time limits act between batches, which grow to about this long."""
_FIRST_BATCH_COST = 1e7
"""A few milliseconds, in multiply-adds."""
_DEFAULT_WORK, _DEFAULT_SWEEPS, _DEFAULT_STEPS_PER_UNKNOWN = 5e10, 1000, 20
"""The default budget is the most of these: some ten seconds, or what a large system may need."""
_VANISHED = 1e-8
"""With b = 0, an x at its floor that has shrunk by this factor is the solution 0."""
_UNFINISHED = Status.MAXITER, Status.TIME_LIMIT, Status.STOPPED


@dataclass(frozen=True)
class RunOptions:
    """What limits a run from outside, and what is to be recorded of it."""

    maxiter: int | None
    deadline: float
    callback: Callable[[Progress], object] | None
    trace: bool
    loss: bool
    cesaro: bool

    def out_of_time(self) -> bool:
        return wall_time() >= self.deadline


def default_maxiter(costs: CostModel, n: int) -> int:
    by_work = _DEFAULT_WORK / costs.step_cost
    return int(max(by_work, _DEFAULT_SWEEPS * costs.sweep, _DEFAULT_STEPS_PER_UNKNOWN * n))


class _BatchSize:
    """The steps of one kernel call. It follows the clock, which the iterates never notice."""

    def __init__(self, costs: CostModel) -> None:
        self.steps = math.ceil(_FIRST_BATCH_COST / costs.step_cost)

    def adapt(self, taken: int, seconds: float) -> None:
        if taken == self.steps and seconds < _BATCH_SECONDS / 2:
            self.steps *= 2
        elif seconds > 2 * _BATCH_SECONDS:
            self.steps = max(taken // 2, 1)


class Run:
    def __init__(
        self,
        stages: list[Stage],
        goal: Goal,
        x0: Floats,
        x_star: Floats | None,
        options: RunOptions,
    ) -> None:
        self._stages, self._goal, self._x0, self._options = stages, goal, x0, options
        self._A, self._bounds = stages[0].A, stages[0].settings.bounds
        self._k = self._origin_step = 0
        self._x = x0
        self._first_residual = self._residual = self._residual_at(x0) if x0.any() else -goal.b
        self._first_size = norm(self._residual)
        if not math.isfinite(self._first_size):
            self._A.check_entries()
            raise ValueError("A @ x0 - b overflows: scale b and x0 down")
        self._unit = math.ldexp(0.5, math.frexp(self._first_size)[1])
        self._sum = np.zeros(x0.size if options.cesaro else 0)
        """x_0 + x_1 + … up to the engine's origin."""
        self._blank = no_snapshots(x0.size, average=options.cesaro)
        self._recorder: Recorder | None = None
        self._zero_time: float | None = None
        self._idle = 0.0
        if options.trace:
            self._start_trace(x_star)

    def _start_trace(self, x_star: Floats | None) -> None:
        stage, options = self._stages[0], self._options
        with self._off_the_clock():
            measures = Measures(
                stage, self._goal.b, self._x0, x_star, self._unit, loss=options.loss
            )
            expected = min(stage.plan.costs.fewest_steps, options.maxiter or math.inf)
            self._recorder = Recorder(self._blank, measures, int(expected), stage.settings.memory)
            self._recorder.add(np.zeros(1, int), np.zeros(1), self._point()[None])

    def solve(self, called_at: float) -> Result:
        """`called_at` is the CPU time from which set-up is counted."""
        stage = self._stages[0]
        status = self._run(stage)
        best = self._x0, self._first_residual
        for fallback in self._stages[1:]:
            if status in fallback.follows and self._k != self._options.maxiter:
                if norm(self._residual) < norm(best[1]):
                    best = self._x, self._residual
                # Coordinate steps move x along the null space too, away from the nearest solution.
                if stage.method.needs_positive_definite or not self._has_improved():
                    self._x, self._residual = self._x0, self._first_residual
                stage, status = fallback, self._run(fallback)
                if status in _UNFINISHED and norm(best[1]) < norm(self._residual):
                    self._x, self._residual = best
        if self._k == 0:
            self._A.check_entries()
        if status is Status.PRECISION_FLOOR and self._is_nearly_zero():
            self._x, self._residual, status = 0 * self._x, 0 * self._residual, Status.CONVERGED
        return self._result(stage, status, called_at)

    def _has_improved(self) -> bool:
        return norm(self._residual) < self._first_size

    def _is_nearly_zero(self) -> bool:
        """Whether b = 0 and x is on its way to the exact solution 0."""
        unconstrained = not self._bounds and not self._goal.b.any()
        return unconstrained and norm(self._x) <= _VANISHED * norm(self._x0)

    def _run(self, stage: Stage) -> Status:
        first_step, engine = self._k, stage.plan.start()
        already_solved = norm(self._residual) <= self._goal.target()
        if already_solved:
            return Status.CONVERGED
        last_step = self._options.maxiter
        if last_step is None:
            last_step = first_step + default_maxiter(stage.plan.costs, self._x.size)
        criteria = StoppingCriteria(
            stage, self._goal, self._x, self._residual, self._options.out_of_time
        )
        schedule, batch = Schedule(stage, first_step), _BatchSize(stage.plan.costs)
        latest, alarmed = criteria.at_start(), False
        while self._k < last_step:
            estimate = engine.restart(Origin(self._x, self._residual / self._unit, self._unit))
            thresholds, check_step = schedule.next(self._k, estimate, latest, alarmed)
            until = min(check_step, last_step)
            alarmed, interruption = self._advance(engine, thresholds, until, batch)
            self._move_origin(engine)
            latest = criteria.assess(self._k - first_step, self._x, self._residual)
            interruption = interruption or self._interruption(None)
            if status := latest.status or interruption:
                return status
        return Status.MAXITER

    def _advance(
        self, engine: Engine, thresholds: Thresholds, check_step: int, batch: _BatchSize
    ) -> tuple[bool, Status | None]:
        """Step to the next check. Return whether an alarm brought it on, and any interruption."""
        while True:
            start, started = self._k, self._time()
            until = min(check_step, start + batch.steps)
            if self._recorder:
                until = min(until, self._recorder.full_at(start))
            self._k, alarmed = engine.advance(thresholds, self._snapshots(), start, until)
            ended = self._time()
            batch.adapt(self._k - start, ended - started)
            self._record(start, started, ended)
            check_is_due = alarmed or self._k == check_step
            if check_is_due:
                return alarmed, None
            if interruption := self._interruption(engine):
                return False, interruption

    def _snapshots(self) -> Snapshots:
        return self._recorder.snapshots if self._recorder else self._blank

    def _residual_at(self, x: Floats) -> Floats:
        return self._A.times(x) - self._goal.b

    def _iterate(self, z: Floats) -> Floats:
        x = self._x + self._unit * z
        return np.clip(x, *self._bounds) if self._bounds else x

    def _summed(self, steps: np.ndarray | int, z_sum: Floats) -> Floats:
        return self._sum + (steps - self._origin_step) * self._x + self._unit * z_sum

    def _move_origin(self, engine: Engine) -> None:
        if self._options.cesaro:
            self._sum = self._summed(self._k, self._blank.running_sum)
            self._blank.running_sum[:] = 0
        self._x, self._origin_step = self._iterate(engine.correction()), self._k
        self._residual = self._residual_at(self._x)

    def _point(self) -> Floats:
        """As rows, x at the origin and, if it is wanted, the average of the iterates before it."""
        if not self._options.cesaro:
            return self._x[None]
        return np.array([self._x, self._sum / self._k if self._k else self._x])

    def _record(self, start: int, started: float, ended: float) -> None:
        if not self._recorder:
            return
        with self._off_the_clock():
            steps, snapshots = (
                self._recorder.steps_between(start, self._k),
                self._recorder.snapshots,
            )
            points = [self._iterate(snapshots.iterates[: steps.size])]
            if self._options.cesaro:
                column = steps[:, None]
                points.append(self._summed(column, snapshots.sums[: steps.size]) / column)
            times = np.interp(steps, (start, self._k), (started, ended))
            self._recorder.add(steps, times, np.stack(points, axis=1))

    def _interruption(self, engine: Engine | None) -> Status | None:
        """Ask the callback and the clock. `engine` is None if the iterate is at its origin."""
        options = self._options
        if options.callback:
            with self._off_the_clock():
                x = self._iterate(engine.correction()) if engine else self._x
                known = None if engine else self._residual

                def residual() -> float:
                    return norm(self._residual_at(x) if known is None else known)

                if options.callback(Progress(self._k, x.copy(), self._goal.target(), residual)):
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

    def _result(self, stage: Stage, status: Status, called_at: float) -> Result:
        solve_time, size, point = self._time(), norm(self._residual), self._point()
        trace = None
        if self._recorder:
            trace = self._recorder.finish(self._k, solve_time, point, (self._first_size, size))
        return Result(
            x=self._x.copy(),
            status=status,
            iterations=self._k,
            residual=size,
            method=stage.method.name,
            rule=stage.plan.rule,
            gamma=stage.settings.gamma,
            omega=stage.settings.omega,
            setup_time=(self._zero_time or called_at) - called_at,
            solve_time=solve_time,
            trace=trace,
            x_average=point[1] if self._options.cesaro else None,
        )

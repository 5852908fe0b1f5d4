"""One run for one right-hand side: batches of kernel steps, with checks in between."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from solvers._clock import cpu_time, wall_time
from solvers._engine import Engine, Origin, Pace
from solvers._judge import Goal, Judge
from solvers._kernels.loop import Film
from solvers._matrix import norm
from solvers._metrics import IterateMetrics
from solvers._result import Progress, Result, Status
from solvers._schedule import Schedule
from solvers._stages import Stage
from solvers._trace import Recorder, blank_film
from solvers._types import Floats

_BATCH_SECONDS = 0.025
"""Ctrl-C, callbacks and time limits act between batches, which grow to about this long."""
_FIRST_BATCH_COST = 1e7
_UNFINISHED = Status.MAXITER, Status.TIME_LIMIT, Status.STOPPED


@dataclass(frozen=True)
class Oversight:
    """What limits a run from outside, and what is to be recorded of it."""

    maxiter: int | None
    deadline: float
    callback: Callable[[Progress], object] | None
    trace: bool
    loss: bool
    cesaro: bool

    def out_of_time(self) -> bool:
        return wall_time() >= self.deadline


def default_maxiter(pace: Pace, n: int) -> int:
    """The most of: some ten seconds of arithmetic, 1000 sweeps, and 20 steps for each unknown."""
    return int(max(5e10 / pace.step_cost, 1000 * pace.sweep, 20 * n))


class Run:
    def __init__(
        self, stages: list[Stage], goal: Goal, x0: Floats, x_star: Floats | None, watch: Oversight
    ) -> None:
        self._stages, self._goal, self._x0, self._oversight = stages, goal, x0, watch
        self._A, self._bounds = stages[0].A, stages[0].settings.bounds
        self._k = self._origin_step = 0
        self._x = x0
        self._first_residual = self._residual = self._residual_at(x0) if x0.any() else -goal.b
        self._first_size = norm(self._residual)
        if not math.isfinite(self._first_size):
            self._A.check_entries()
            raise ValueError("A @ x0 - b overflows: scale b and x0 down")
        self._unit = math.ldexp(0.5, math.frexp(self._first_size)[1])
        self._sum = np.zeros(x0.size if watch.cesaro else 0)
        """x_0 + x_1 + … up to the engine's origin."""
        self._blank = blank_film(x0.size, average=watch.cesaro)
        self._recorder: Recorder | None = None
        self._zero_time: float | None = None
        self._idle = 0.0
        if watch.trace:
            self._start_trace(x_star)

    def _start_trace(self, x_star: Floats | None) -> None:
        stage, watch = self._stages[0], self._oversight
        with self._off_the_clock():
            metrics = IterateMetrics(
                stage, self._goal.b, self._x0, x_star, self._unit, loss=watch.loss
            )
            expected = min(stage.plan.pace.fewest_steps, watch.maxiter or math.inf)
            self._recorder = Recorder(self._blank, metrics, int(expected), stage.settings.memory)
            self._recorder.add(np.zeros(1, int), np.zeros(1), self._point()[None])

    def solve(self, called_at: float) -> Result:
        """`called_at` is the CPU time from which set-up is counted."""
        stage = self._stages[0]
        status = self._run(stage)
        best = self._x0, self._first_residual
        for fallback in self._stages[1:]:
            if status in fallback.follows and self._k != self._oversight.maxiter:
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
        return unconstrained and norm(self._x) <= 1e-8 * norm(self._x0)

    def _run(self, stage: Stage) -> Status:
        watch, pace, first_step = self._oversight, stage.plan.pace, self._k
        engine = stage.plan.start()
        if norm(self._residual) <= self._goal.target():
            return Status.CONVERGED
        last_step = watch.maxiter
        if last_step is None:
            last_step = first_step + default_maxiter(pace, self._x.size)
        judge = Judge(stage, self._goal, self._x, self._residual, watch.out_of_time)
        schedule = Schedule(pace, self._A.pass_cost, first_step)
        batch = math.ceil(_FIRST_BATCH_COST / pace.step_cost)
        alarmed, interruption = False, None
        while self._k < last_step:
            energy = engine.restart(Origin(self._x, self._residual / self._unit, self._unit))
            alarm, check_step = schedule.next(self._k, energy, judge, alarmed)
            check_step = min(check_step, last_step)
            while True:
                start, started = self._k, self._time()
                until = min(check_step, start + batch)
                if self._recorder:
                    until = min(until, self._recorder.full_at(start))
                self._k, alarmed = engine.advance(alarm, self._film(), start, until)
                ended = self._time()
                if self._k - start == batch and ended - started < _BATCH_SECONDS / 2:
                    batch *= 2
                elif ended - started > 2 * _BATCH_SECONDS:
                    batch = max((self._k - start) // 2, 1)
                self._record(start, started, ended)
                if alarmed or self._k == check_step:
                    break
                if interruption := self._interruption(engine):
                    break
            self._move_origin(engine)
            verdict = judge.verdict(self._k - first_step, self._x, self._residual)
            interruption = interruption or self._interruption(None)
            if status := verdict or interruption:
                return status
        return Status.MAXITER

    def _film(self) -> Film:
        return self._recorder.film if self._recorder else self._blank

    def _residual_at(self, x: Floats) -> Floats:
        return self._A.times(x) - self._goal.b

    def _iterate(self, z: Floats) -> Floats:
        x = self._x + self._unit * z
        return np.clip(x, *self._bounds) if self._bounds else x

    def _summed(self, steps: np.ndarray | int, z_sum: Floats) -> Floats:
        return self._sum + (steps - self._origin_step) * self._x + self._unit * z_sum

    def _move_origin(self, engine: Engine) -> None:
        if self._oversight.cesaro:
            self._sum = self._summed(self._k, self._blank.running_sum)
            self._blank.running_sum[:] = 0
        self._x, self._origin_step = self._iterate(engine.correction()), self._k
        self._residual = self._residual_at(self._x)

    def _point(self) -> Floats:
        """As rows, x at the origin and, if it is wanted, the average of the iterates before it."""
        if not self._oversight.cesaro:
            return self._x[None]
        return np.array([self._x, self._sum / self._k if self._k else self._x])

    def _record(self, start: int, started: float, ended: float) -> None:
        if not self._recorder:
            return
        with self._off_the_clock():
            steps, film = self._recorder.frames_between(start, self._k), self._recorder.film
            points = [self._iterate(film.frames[: steps.size])]
            if self._oversight.cesaro:
                column = steps[:, None]
                points.append(self._summed(column, film.sum_frames[: steps.size]) / column)
            times = np.interp(steps, (start, self._k), (started, ended))
            self._recorder.add(steps, times, np.stack(points, axis=1))

    def _interruption(self, engine: Engine | None) -> Status | None:
        """Ask the callback and the clock. `engine` is None if the iterate is at its origin."""
        watch = self._oversight
        if watch.callback:
            with self._off_the_clock():
                x = self._iterate(engine.correction()) if engine else self._x
                known = None if engine else self._residual

                def residual() -> float:
                    return norm(self._residual_at(x) if known is None else known)

                if watch.callback(Progress(self._k, x.copy(), self._goal.target(), residual)):
                    return Status.STOPPED
        return Status.TIME_LIMIT if watch.out_of_time() else None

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
            x_average=point[1] if self._oversight.cesaro else None,
        )

"""What the right-hand sides of one A share, and their runs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from solvers._auto.planner import Planner
from solvers._auto.routes import route
from solvers._call.arguments import Choices, Request
from solvers._methods.preconditioners import is_factored
from solvers._problem.damping import Bounds, Penalty, padded
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.matrix import Matrix
from solvers._problem.system import Coefficients, Kind, System, checked_bounds
from solvers._result import Progress, Result, Status
from solvers._rules import Shuffled
from solvers._run.clock import cpu_time
from solvers._run.driver import Run
from solvers._run.goal import Goal
from solvers._run.stage import Stage
from solvers._types import Floats


@dataclass(frozen=True)
class _Course:
    A: Matrix
    """The system's real matrix, or a damped form of it."""
    bounds: Bounds | None
    follow: Callable[[Run], Status]
    error_metric: Callable[[Floats], Floats] | None = None
    paid_for: list[object] = field(default_factory=list)


class Setup:
    def __init__(self, A: Any, choices: Choices, expected_sides: int = 1) -> None:
        self._A, self._choices, self._sides = Coefficients(A), choices, expected_sides
        n, G, bounds = self._A.shape[1], choices.G, choices.bounds
        with np.errstate(all="ignore"):
            self._settings = replace(
                choices.settings,
                G=None if G is None else DefiniteMatrix("G", G, n),
                bounds=None if bounds is None else checked_bounds(bounds, n),
            )
        self._courses: dict[tuple[Kind, bool], _Course] = {}

    def solve(self, b: Any, x0: Any, x_star: Any, request: Request, called_at: float) -> Result:
        if request.options.error_tol is not None and x_star is None:
            raise ValueError(
                "error_tol is given, but no x_star to measure the error from: pass both"
            )
        # A diverging run overflows, and that is reported as its status.
        with np.errstate(all="ignore"):
            system = System(self._A, b, x0, x_star, real_x=self._settings.bounds is not None)
            key = system.kind, bool(request.options.sweeps)
            if key not in self._courses:
                self._courses[key] = self._plan(system, by_sweeps=key[1])
            return combined(list(_solve_each(system, self._courses[key], request, called_at)))

    def _plan(self, system: System, *, by_sweeps: bool) -> _Course:
        method, damp, A = self._choices.method, self._choices.damp, system.A
        settings = replace(self._settings, paired=system.paired)
        sides = max(self._sides, len(system.right_sides))
        if system.paired and settings.G:
            raise ValueError("G is a matrix, but the system is complex: name a G, such as 'jacobi'")
        if method.name == "auto":
            method, A, settings = route(A, damp, settings, by_sweeps=by_sweeps, sides=sides)
        elif damp:
            A = method._damped(A, damp, settings)
        if by_sweeps:
            if method.name == "direct" or is_factored(settings):
                raise ValueError(
                    "sweeps stops an iteration early, and factors solve at once: use damp"
                )
            if method.takes_rule and not settings.rule:
                settings = replace(settings, rule=Shuffled())
        if settings.bounds:
            lower, upper = settings.bounds
            settings = replace(
                settings, bounds=(padded(lower, A, -np.inf), padded(upper, A, np.inf))
            )
        if method.name != "auto":
            return _Course(
                A, settings.bounds, partial(Run.attempt, stage=Stage(A, method, settings))
            )
        planner = Planner(A, settings, sides)
        return _Course(A, settings.bounds, planner.solve, planner.error_metric)


def _solve_each(
    system: System, course: _Course, request: Request, called_at: float
) -> Iterator[Result]:
    options = replace(request.options, error_metric=course.error_metric, paid_for=course.paid_for)
    if callback := options.callback:

        def restored(progress: Progress) -> object:
            progress.x = system.restore(progress.x)
            return callback(progress)

        options = replace(options, callback=restored)
    A, bounds, interruption = course.A, course.bounds, None
    for column, (b, x0) in enumerate(zip(system.right_sides, system.starts, strict=True)):
        goal = Goal(b, request.rtol, request.atol, request.counts_steps)
        if A.damp:
            penalty = Penalty(A, x0, bounds, request.rtol, request.atol)
            goal, x0 = Goal(penalty.right_side(b), 0, 0, goal.counts_steps, penalty), padded(x0, A)
        x_star = None if system.solutions is None else system.solutions[column]
        run = Run(A, bounds, goal, np.clip(x0, *bounds) if bounds else x0, x_star, options)
        result = run.result(run.follow(course.follow), called_at)
        if interruption and not result.solved:
            result = replace(result, status=interruption)
        elif result.status in (Status.STOPPED, Status.TIME_LIMIT):
            interruption, options = result.status, replace(options, maxiter=0)
        average = None if result.x_average is None else system.restore(result.x_average)
        yield replace(result, x=system.restore(result.x), x_average=average)
        called_at = cpu_time()


def combined(results: list[Result]) -> Result:
    """The worst column's status, with the solutions side by side and the work summed."""
    if len(results) == 1:
        return results[0]
    averages = [result.x_average for result in results if result.x_average is not None]
    errors = [result.error_estimate for result in results if result.error_estimate is not None]
    return replace(
        max(results, key=lambda result: list(Status).index(result.status)),
        x=np.column_stack([result.x for result in results]),
        iterations=sum(result.iterations for result in results),
        residual=math.hypot(*(result.residual for result in results)),
        setup_time=sum(result.setup_time for result in results),
        solve_time=sum(result.solve_time for result in results),
        work=sum(result.work for result in results),
        trace=None,
        x_average=np.column_stack(averages) if averages else None,
        columns=tuple(results),
        error_estimate=max(errors) if len(errors) == len(results) else None,
    )

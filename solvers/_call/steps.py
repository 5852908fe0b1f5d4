"""The way through a solve: a problem, a plan, its attempts with their checks, and the result."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from solvers._call.arguments import Choices, Request
from solvers._checks import warn_caller
from solvers._kernels.clock import wall_time
from solvers._methods.catalogue.combination import Combination
from solvers._methods.catalogue.support import check_support
from solvers._plan.estimates import Case
from solvers._plan.explanation import explained
from solvers._plan.policy import plan
from solvers._plan.resources import Resources
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.matrix import Matrix
from solvers._problem.operator import inverse_of
from solvers._problem.problem import Problem
from solvers._problem.system import Coefficients, Kind, System
from solvers._result import Plan, Result, Status
from solvers._rules import Quantile
from solvers._run.checking.doubts import warn_of
from solvers._run.executor import execute
from solvers._run.limits import Call
from solvers._run.run import Run
from solvers._run.watching.display import Display
from solvers._run.watching.stopwatch import MethodStopwatch, Stopwatch

_FROM_BEST_TO_WORST = {status: rank for rank, status in enumerate(Status)}


class Setup:
    """A matrix and the caller's choice of method, with all that has been built for them."""

    def __init__(self, A: Coefficients, choices: Choices, expected_sides: int = 1) -> None:
        self._A, self._choices, self._sides = A, choices, expected_sides
        with np.errstate(all="ignore"):
            G = None if choices.G is None else DefiniteMatrix("G", choices.G, A.shape[1])
            self._settings = replace(choices.settings, G=G, objective=choices.objective(*A.shape))
        self._resources: dict[tuple[Kind, bool], Resources] = {}

    def solve(self, b: Any, x0: Any, x_star: Any, request: Request, stopwatch: Stopwatch) -> Result:
        if not request.options.progress:
            return self._solve(b, x0, x_star, request, stopwatch, None)
        display, ending = Display(), "stopped"
        try:
            result = self._solve(b, x0, x_star, request, stopwatch, display)
            display.begin(" with G=".join(filter(None, [result.method, result.preconditioner])))
            ending = f"{result.status}, residual {result.residual:.1e},"
            return result
        finally:
            display.close(ending)

    def _solve(
        self,
        b: Any,
        x0: Any,
        x_star: Any,
        request: Request,
        stopwatch: Stopwatch,
        display: Display | None,
    ) -> Result:
        options, tolerance, settings = request.options, request.tolerance, self._settings
        objective = settings.objective
        if options.error_tol is not None and x_star is None:
            raise ValueError(
                "error_tol is given, but no x_star to measure the error from: pass both"
            )
        if tolerance.gtol and (objective.needs_rows or isinstance(settings.rule, Quantile)):
            raise ValueError(
                "gtol ends a least-squares fit, but inequalities, l1 and the Quantile rule seek "
                "another x: leave out gtol"
            )
        if options.study and options.study.method_alone:
            stopwatch = MethodStopwatch()
        # A diverging run overflows, and that is reported as its status.
        with np.errstate(all="ignore"):
            system = System(self._A, b, x0, x_star, real_x=objective.bounds is not None)
            if system.A.is_kernel and not options.study:  # Other threads or machines do the work.
                stopwatch = Stopwatch(wall_time)
            resources = self._resources_for(system, by_sweeps=bool(options.sweeps))
            problem = Problem(system.A, system.right_sides, system.starts, objective, tolerance)

            metric = resources.error_metric() if options.trace else None
            call = Call(
                options, stopwatch, system.restore, settings.memory, metric, display=display
            )
            runs = [Run(side, system.solution(side.column), call) for side in problem.sides()]
            is_idle = all(run.status_at_start() for run in runs)
            sides = max(self._sides, len(runs))
            case = Case(
                resources, sides, options.maxiter, tolerance.counts_steps, is_idle, len(runs)
            )

            result = combined(execute(plan(case), runs, resources))
        if not options.study:
            warn_of([run.doubt for run in runs])
        return result

    def explain(self, sides: int) -> Plan:
        """The plan for this many right-hand sides, which are real unless A is complex."""
        is_bounded = self._settings.objective.bounds is not None
        with np.errstate(all="ignore"):
            system = System(self._A, np.zeros(self._A.shape[0]), None, None, real_x=is_bounded)
            resources = self._resources_for(system, by_sweeps=False)
            case = Case(resources, sides, maxiter=None, counts_steps=False, is_idle=False)
            return explained(plan(case), resources)

    def _resources_for(self, system: System, *, by_sweeps: bool) -> Resources:
        """The resources for this system, made on first use.

        Raises an error if the method and the options cannot run together on the system.
        """
        key = system.kind, by_sweeps
        if key not in self._resources:
            settings = replace(self._settings, paired=True) if system.paired else self._settings
            asked = Combination.of(
                self._choices.method,
                system.A,
                settings,
                sweeps=by_sweeps,
                is_complex=system.kind != "real",
            )
            check_support(asked)
            if self._choices.M is not None:
                settings = replace(settings, M=self._inverse(system))
            self._resources[key] = Resources(system.A, asked, settings)
        return self._resources[key]

    def _inverse(self, system: System) -> Matrix:
        """The caller's M. One that does not suit the named method only warns, as it may work."""
        M = inverse_of(
            self._choices.M, system.A, paired=system.paired, is_complex=self._A.is_complex
        )
        if (name := self._choices.method.name) in ("cg", "minres") and M.positive_definite_fault:
            warn_caller(
                f"{name} needs a symmetric positive definite M, and may not converge with this "
                "one. Use method='bicgstab', or leave the method out"
            )
        return M


def combined(results: list[Result]) -> Result:
    """Merge the results of all columns: the worst status, each x, and the summed work."""
    if len(results) == 1:
        return results[0]
    averages = [result.x_average for result in results if result.x_average is not None]
    errors = [result.error_estimate for result in results if result.error_estimate is not None]
    return replace(
        max(results, key=lambda result: _FROM_BEST_TO_WORST[result.status]),
        x=np.array([result.x for result in results]).T.copy(),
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

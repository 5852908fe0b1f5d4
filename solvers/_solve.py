"""The entry point."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import Any, Literal, ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from solvers._auto.planner import Planner
from solvers._checks import check_integer, check_non_negative, check_number
from solvers._methods.preconditioners import find_preconditioner
from solvers._methods.recipes import Sketches
from solvers._methods.support import find_method
from solvers._problem.definite import DefiniteMatrix
from solvers._problem.settings import DEFAULT_MEMORY, Settings, entropy_of
from solvers._problem.system import System
from solvers._result import Progress, Result, Status
from solvers._rules import RULES, Rule
from solvers._run.clock import cpu_time
from solvers._run.driver import Run
from solvers._run.goal import Goal
from solvers._run.limits import Deadline, RunOptions
from solvers._run.stage import Stage
from solvers._types import Floats, Gamma

_Arguments = ParamSpec("_Arguments")
_SCIPY_HABITS = {
    "tol": "pass rtol for a tolerance relative to ‖b‖, or atol for an absolute one",
    "btol": "pass rtol",
    "iter_lim": "pass maxiter",
    "M": 'pass G="jacobi", G="sketch" or a matrix G ≈ A, which is the inverse of SciPy\'s M',
}


def _naming_remedies(function: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Result:
        for name in _SCIPY_HABITS.keys() & keywords.keys():
            raise TypeError(f"solve has no argument {name!r}: {_SCIPY_HABITS[name]}")
        return function(*arguments, **keywords)

    return call


@_naming_remedies
def solve(
    A: Any,
    b: ArrayLike,
    *,
    method: str | Sketches = "auto",
    rule: Rule | None = None,
    gamma: Gamma = 0.0,
    omega: float = 1.0,
    G: Any = None,
    x0: ArrayLike | None = None,
    rtol: float = 1e-10,
    atol: float = 0.0,
    maxiter: int | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    trace: bool | Literal["full"] = False,
    x_star: ArrayLike | None = None,
    error_tol: float | None = None,
    cesaro: bool = False,
    block_size: int | None = None,
    blocks: Sequence[ArrayLike] | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    memory: int = DEFAULT_MEMORY,
) -> Result:
    """Solve Ax = b by stochastic steepest descent: x⁺ = x − ωαg + γ(x − x⁻).

    Of all solutions, the iterates go to the one nearest to x0 in the G-norm.

    Args:
        A: An m × n array-like, memory map or SciPy sparse matrix. No argument is modified.
        b: m numbers, or an m × k array of right-hand sides that share one set-up. A single
            column gives a flat x.
        method: A name in `solvers.registry.METHODS`, or `Sketches(S, B)`. "auto" iterates,
            sketches or factors, whichever it predicts to be the cheapest.
        rule: How a sketch is chosen, such as `Greedy(5)`. None chooses a good rule.
        gamma: The momentum γ ≥ 0, or "adaptive" for the one that minimises the error.
        omega: The relaxation, 0 < ω < 2.
        G: A positive definite matrix, its diagonal, or a name in `registry.PRECONDITIONERS`, such
            as "jacobi" or "sketch". None is the method's own metric.
        x0: The start. The default is 0.
        rtol, atol: The run has converged once ‖Ax − b‖ ≤ max(rtol·‖b‖, atol).
        maxiter: The most steps. With rtol = atol = 0, the exact number of steps.
        time_limit: The most seconds by the wall clock, compilation aside.
        seed: The same seed gives the same bits on the same machine.
        callback: Called with a `Progress` many times a second. A true return stops the run.
        trace: Record a `Trace`. "full" adds the expected loss f(x).
        x_star: The solution, for the trace's relative error and for `error_tol`.
        error_tol: Also stop at the first step with ‖x − x*‖ ≤ error_tol·‖x0 − x*‖. The check is
            on no clock. With rtol=0, no residual ends the run before that.
        cesaro: Also average the iterates, at a cost of O(n) a step.
        block_size: The rows in a block of a seeded partition. The default is 16.
        blocks: Your own sets of row indices instead.
        bounds: (lower, upper) for Kaczmarz, each None, a number or n numbers.
        memory: The most bytes for a cache, a derived matrix or a factorisation.

    Returns:
        A `Result`. Its `status` says why the run ended, and `solved` whether x is an answer.
        Failing to converge raises no error.

    Raises:
        ValueError, TypeError: For a bad argument, or a combination that is not supported.

    Reference:
        Morshed, Ahmad and Noor-E-Alam, Stochastic Steepest Descent Methods for Linear Systems:
        Greedy Sampling & Momentum, arXiv:2012.13087.
    """
    called_at = cpu_time()
    chosen = find_method(method)
    rtol, atol = check_non_negative("rtol", rtol), check_non_negative("atol", atol)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback is {callback!r}: pass a function of one argument, or None")
    if trace not in (False, True, "full"):
        raise ValueError(f"trace is {trace!r}: pass False, True or 'full'")
    if error_tol is not None and x_star is None:
        raise ValueError("error_tol is given, but no x_star to measure the error from: pass both")
    unlimited = time_limit is None or time_limit == math.inf
    seconds = math.inf if unlimited else check_non_negative("time_limit", time_limit)
    options = RunOptions(
        maxiter=None if maxiter is None else check_integer("maxiter", maxiter, least=0),
        deadline=Deadline(seconds),
        callback=callback,
        trace=bool(trace),
        loss=trace == "full",
        cesaro=bool(cesaro),
        error_tol=None if error_tol is None else check_non_negative("error_tol", error_tol),
    )
    memory = check_integer("memory", memory, least=0)
    size = None if block_size is None else check_integer("block_size", block_size, least=1)
    settings = Settings(
        entropy=entropy_of(None if seed is None else check_integer("seed", seed, least=0)),
        rule=_checked_rule(rule),
        gamma=_checked_gamma(gamma),
        omega=check_number("omega", omega, "between 0 and 2, both excluded", lambda w: 0 < w < 2),
        block_size=size,
        blocks=blocks,
    )
    # A diverging run overflows, and that is reported as its status.
    with np.errstate(all="ignore"):
        system = System(A, b, x0, x_star)
        named = isinstance(G, str)
        if named:
            find_preconditioner(G)
        elif system.paired and G is not None:
            raise ValueError("G is a matrix, but the system is complex: name a G, such as 'jacobi'")
        settings = replace(
            settings,
            G=None if G is None or named else DefiniteMatrix("G", G, system.A.shape[1]),
            preconditioner=G if named else None,
            bounds=None if bounds is None else system.checked_bounds(bounds),
            memory=memory,
            paired=system.paired,
        )
        course: Callable[[Run], Status]
        if chosen.name == "auto":
            planner = Planner(system.A, settings, seconds, len(system.right_sides))
            course, options = planner.solve, replace(options, error_metric=planner.error_metric)
        else:
            course = partial(Run.attempt, stage=Stage(system.A, chosen, settings))
        counts_steps = rtol == atol == 0 and maxiter is not None and error_tol is None
        goals = [Goal(right_side, rtol, atol, counts_steps) for right_side in system.right_sides]
        results = list(_solve_each(system, course, settings.bounds, goals, options, called_at))
    return results[0] if len(results) == 1 else _combined(results)


def _checked_rule(rule: Any) -> Rule | None:
    if rule is not None and type(rule) not in RULES.values():
        raise TypeError(
            f"rule is {rule!r}: pass a rule such as Greedy(tau=5), or your own as Custom(choose)"
        )
    return rule


def _checked_gamma(gamma: Any) -> Gamma:
    if isinstance(gamma, str) and gamma == "adaptive":
        return "adaptive"
    return check_number("gamma", gamma, "of at least 0, or 'adaptive'", lambda value: value >= 0)


def _solve_each(
    system: System,
    course: Callable[[Run], Status],
    bounds: tuple[Floats, Floats] | None,
    goals: list[Goal],
    options: RunOptions,
    called_at: float,
) -> Iterator[Result]:
    callback = options.callback
    if callback:

        def restored(progress: Progress) -> object:
            progress.x = system.restore(progress.x)
            return callback(progress)

        options = replace(options, callback=restored)
    interruption = None
    for column, goal in enumerate(goals):
        x0 = np.clip(system.starts[column], *bounds) if bounds else system.starts[column]
        x_star = None if system.solutions is None else system.solutions[column]
        run = Run(system.A, bounds, goal, x0, x_star, options)
        result = run.result(run.follow(course), called_at)
        if interruption and not result.solved:
            result = replace(result, status=interruption)
        elif result.status in (Status.STOPPED, Status.TIME_LIMIT):
            interruption, options = result.status, replace(options, maxiter=0)
        average = None if result.x_average is None else system.restore(result.x_average)
        yield replace(result, x=system.restore(result.x), x_average=average)
        called_at = cpu_time()


def _combined(results: list[Result]) -> Result:
    """The worst column's status, with the solutions side by side and the work summed."""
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

"""Run a user's whole solver, which has SciPy's calling convention or yields its iterates."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pipeline._plugins.plugin import free_parameters, parameters_of, required_parameters
from pipeline._work.monitor import ConvergenceMonitor, SolverStopwatch, norm
from pipeline._work.numpy_methods import row_reader
from solvers import Status
from solvers._inspection import Spacing
from storage._store import RunRecord

_warm: set[tuple[Any, type]] = set()


class _Stop(BaseException):
    """Unwinds the user's loop, even through an `except Exception`."""


def solver_seed(seed: int) -> int:
    """The seed for a solver in the run with this seed, which its data set may have been given.

    With the same number, the solver's first random vector could be the true x.
    """
    return int(np.random.SeedSequence([seed, *b"solver"]).generate_state(1)[0] >> 1)


def run_own_solver(solver: Callable[..., Any], monitor: ConvergenceMonitor, seed: int) -> RunRecord:
    """Run a user's solver under the monitor. The clock stands still while the monitor works."""
    parameters = parameters_of(solver)
    # Copies, since a solver that writes to its arguments must not spoil the runs that follow.
    A, b, x0 = monitor.A.copy(), monitor.system.b.copy(), monitor.system.x0
    # A solver without x0 starts from zero, so it is asked for the correction to x0.
    offset = np.zeros_like(x0) if "x0" in parameters else x0
    b = b - A @ offset
    iterations, last, work = 0, x0, monitor.setup_work
    checks_every_step, due, tested = monitor.checks_every_step, 1, 1
    reason: Status | None = None
    lower, upper = monitor.bounds or (None, None)
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper

    def iterate(x: Any) -> np.ndarray:
        if np.shape(x) not in (x0.shape, (*x0.shape, 1)):
            shown = f"shape {np.shape(x)}" if np.ndim(x) else repr(x)
            raise ValueError(f"the solver must give an x of length {len(x0)}, but gave {shown}")
        x = np.ravel(x)
        if not monitor.bounds:
            return x + offset
        # An entry on its shifted bound must not leave the true one by the rounding of the sum.
        return np.select([x == lower - offset, x == upper - offset], [lower, upper], x + offset)

    def callback(x: Any, step_work: float = math.nan) -> None:
        nonlocal iterations, last, work, due, tested, reason
        iterations, work = iterations + 1, work + step_work
        if iterations in (due, tested) or checks_every_step:
            spent = watch.read(work)
            last = iterate(x)
            if iterations == due:
                reason = monitor.note(iterations, spent, last)
                due = min(_next_step(monitor.spacing, iterations), monitor.maxiter)
            elif iterations == tested or monitor.is_accurate(iterations, last):
                reason = monitor.judge(iterations, spent, last)
            tested = _next_step(monitor.tested, iterations)
            watch.resume(spent)
            if reason:
                raise _Stop

    offered: dict[str, Any] = {
        "rtol": monitor.target / (norm(b) or 1.0),
        "atol": monitor.target,
        "maxiter": monitor.maxiter,
        "seed": seed,
    }
    if damp := monitor.system.damp:
        offered |= {"damp": damp, "rtol": monitor.rtol}
    if (mask := monitor.system.inequalities) is not None:
        offered["inequalities"] = mask.copy()
    elif "inequalities" in required_parameters(solver):
        offered["inequalities"] = np.zeros(len(b), bool)
    if monitor.bounds or "bounds" in required_parameters(solver):
        offered["bounds"] = lower - offset, upper - offset
    free = free_parameters(solver)
    keywords = {name: value for name, value in offered.items() if name in free}
    if (solver, type(A)) not in _warm:
        _warm.add((solver, type(A)))
        brief = {**keywords, **({"maxiter": 1} if "maxiter" in keywords else {})}
        with suppress(_Stop):  # Whatever it compiles or imports stays off the clock.
            _call(solver, A.copy(), b.copy(), x0.copy(), _stop, brief)
    watch = SolverStopwatch()
    if monitor.status_at_start is None:
        with suppress(_Stop):
            last = iterate(_call(solver, A, b, x0.copy(), callback, keywords))
            iterations, work = (iterations, work) if iterations else (1, math.nan)
    return monitor.finish(iterations, watch.read(work), last, reason)


def _next_step(spacing: Spacing, k: int) -> int:
    stride = spacing.stride_after(k)
    return (k // stride + 1) * stride


def _stop(*_: Any) -> None:
    raise _Stop


def _call(
    solver: Callable[..., Any],
    A: Any,
    b: np.ndarray,
    x0: np.ndarray,
    callback: Callable[..., None],
    keywords: dict[str, Any],
) -> Any:
    extra = {"x0": x0, "callback": callback}
    if "row" in required_parameters(solver):
        keywords = keywords | {"row": row_reader(A)}
    result = solver(A, b, **keywords, **{k: extra[k] for k in extra.keys() & parameters_of(solver)})
    if not hasattr(result, "__next__"):
        return result[0] if isinstance(result, tuple) else getattr(result, "x", result)
    x = None
    for x in result:
        if type(x) is tuple and len(x) == 2 and isinstance(x[0], np.ndarray):
            x, work = x
            callback(x, work)
        else:
            callback(x)
    return x

"""Run a user's whole solver, which has SciPy's calling convention or yields its iterates."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pipeline._plugins.plugin import free_parameters, parameters_of, required_parameters
from pipeline._work.monitor import ConvergenceMonitor, SolverStopwatch, norm
from pipeline._work.numpy_methods import row_reader
from storage._store import RunRecord

_warm: set[tuple[Any, type]] = set()


class _Stop(BaseException):
    """Unwinds the user's loop, even through an `except Exception`."""


def run_own_solver(solver: Callable[..., Any], monitor: ConvergenceMonitor, seed: int) -> RunRecord:
    """Run a user's solver under the monitor. The clock stands still while the monitor works."""
    parameters = parameters_of(solver)
    # Copies, since a solver that writes to its arguments must not spoil the runs that follow.
    A, b, x0 = monitor.A.copy(), monitor.system.b.copy(), monitor.system.x0
    # A solver without x0 starts from zero, so it is asked for the correction to x0.
    offset = np.zeros_like(x0) if "x0" in parameters else x0
    b = b - A @ offset
    iterations, last, work = 0, x0, monitor.setup_work
    checks_every_step, due = monitor.checks_every_step, 1

    def iterate(x: Any) -> np.ndarray:
        if np.shape(x) not in (x0.shape, (*x0.shape, 1)):
            shown = f"shape {np.shape(x)}" if np.ndim(x) else repr(x)
            raise ValueError(f"the solver must give an x of length {len(x0)}, but gave {shown}")
        return np.ravel(x) + offset

    def callback(x: Any, step_work: float = math.nan) -> None:
        nonlocal iterations, last, work, due
        iterations, work = iterations + 1, work + step_work
        if iterations == due or checks_every_step:
            spent = watch.read(work)
            last = iterate(x)
            reason = None
            if iterations == due or monitor.is_accurate(iterations, last):
                reason = monitor.note(iterations, spent, last)
                stride = monitor.spacing.stride_after(iterations)
                due = min((iterations // stride + 1) * stride, monitor.maxiter)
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
    return monitor.finish(iterations, watch.read(work), last)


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

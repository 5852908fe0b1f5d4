"""What limits a run from outside: the caller's options, the default budget, the batch."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from solvers._costs import COST_PER_SECOND
from solvers._deadline import Deadline
from solvers._kernels.clock import wall_time
from solvers._methods.engine import CostModel
from solvers._problem.norms import norm
from solvers._problem.problem import Side
from solvers._result import Progress, Status
from solvers._run.watching.display import Display
from solvers._run.watching.stopwatch import Stopwatch
from solvers._run.watching.study import Study
from solvers._types import Floats

_BATCH_SECONDS = 0.025
"""Ctrl-C, callbacks and time limits act between batches, which grow to about this long."""
_TIME_PER_LOOK = 10
"""Products for the display take at most one part of the time in this many."""
_FIRST_BATCH_COST = 1e7
"""The cost of the first batch in multiply-adds, which is a few milliseconds."""
_DEFAULT_WORK, _DEFAULT_SWEEPS, _DEFAULT_STEPS_PER_UNKNOWN = 5e10, 1000, 20
"""The default budget is the largest of these: multiply-adds for some ten seconds, and the sweeps or
the steps for each unknown that a large system may need."""


@dataclass(frozen=True)
class RunOptions:
    """What limits a run from outside, and what is to be recorded of it."""

    maxiter: int | None
    deadline: Deadline
    callback: Callable[[Progress], object] | None
    trace: bool
    loss: bool
    cesaro: bool
    error_tol: float | None = None
    sweeps: float | None = None
    progress: bool = False
    study: Study | None = None

    @property
    def watches_steps(self) -> bool:
        """Whether the caller wants to see more than the last x."""
        return bool(self.callback or self.trace or self.cesaro or self.error_tol is not None)

    def out_of_time(self) -> bool:
        return self.deadline.has_passed()


@dataclass(slots=True)
class Call:
    """What the runs of one call share."""

    options: RunOptions
    stopwatch: Stopwatch
    restore: Callable[[Floats], Any]
    """A function that copies x into the form that the caller knows, which may be complex."""
    memory: int
    error_metric: Callable[[Floats], Floats] | None
    """The norm of a trace's errors, if several methods may run and must share one."""
    interruption: Status | None = None
    """Why the call was cut short. Once one run has been stopped or is out of time, all are."""
    display: Display | None = None
    next_look: float = 0.0
    """The time before which no product is spent on the display."""

    def begin(self, attempt: str, setup_cost: float) -> None:
        if self.display:
            self.display.begin(attempt, setup_cost / COST_PER_SECOND)

    def show(
        self, k: int, side: Side, iterate: Callable[[], Floats], misfit: float | None = None
    ) -> None:
        """Update the display. Unless ‖Ax − b‖ is given, that takes a product."""
        if (
            self.display
            and self.display.is_due
            and (misfit is not None or wall_time() >= self.next_look)
        ):
            with self.stopwatch.paused():
                began = wall_time()
                self.display.show(
                    k, side.evaluate(iterate()).misfit if misfit is None else misfit, side.target
                )
                self.next_look = began + _TIME_PER_LOOK * (wall_time() - began)

    def excuse(self, seconds: float) -> None:
        """Take these seconds off both the recorded time and the time limit."""
        self.stopwatch.excuse(seconds)
        self.options.deadline.postpone(seconds)

    def interrupted(
        self,
        k: int,
        side: Side,
        iterate: Callable[[], Floats],
        misfit: Callable[[], Floats] | None = None,
        estimate: float | None = None,
    ) -> Status | None:
        """Ask the callback and the clock. `misfit` gives Ax − b, if that needs no product.

        An `estimate` of its norm will do for the display.
        """
        self.show(k, side, iterate, norm(misfit()) if misfit and self.display else estimate)
        if callback := self.options.callback:
            with self.stopwatch.paused():
                x, known = iterate(), norm(misfit()) if misfit else None

                def residual() -> float:
                    return side.evaluate(x).misfit if known is None else known

                if callback(Progress(k, self.restore(x), side.target, residual)):
                    self.interruption = Status.STOPPED
        if not self.interruption and self.options.out_of_time():
            self.interruption = Status.TIME_LIMIT
        return self.interruption


def default_maxiter(costs: CostModel, n: int) -> int:
    by_work = _DEFAULT_WORK / (costs.step_cost + costs.overhead)
    return int(max(by_work, _DEFAULT_SWEEPS * costs.sweep, _DEFAULT_STEPS_PER_UNKNOWN * n))


class BatchSize:
    """The number of steps in a kernel call. It adapts to the clock, and changes no iterate."""

    def __init__(self, costs: CostModel, *, is_guess: bool) -> None:
        """`is_guess` says that a step may take any time, as with an operator."""
        self.steps = 1 if is_guess else math.ceil(_FIRST_BATCH_COST / costs.step_cost)

    def adapt(self, taken: int, seconds: float) -> None:
        if taken == self.steps and seconds < _BATCH_SECONDS / 2:
            self.steps *= 2
        elif seconds > 2 * _BATCH_SECONDS:
            self.steps = max(taken // 2, 1)

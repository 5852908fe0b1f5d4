"""What limits a run from outside: the caller's options, the default budget, the batch."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from solvers._methods.engine import CostModel
from solvers._result import Progress
from solvers._run.clock import wall_time
from solvers._types import Floats

_BATCH_SECONDS = 0.025
"""Ctrl-C, callbacks and time limits act between batches, which grow to about this long."""
_FIRST_BATCH_COST = 1e7
"""A few milliseconds, in multiply-adds."""
_DEFAULT_WORK, _DEFAULT_SWEEPS, _DEFAULT_STEPS_PER_UNKNOWN = 5e10, 1000, 20
"""The default budget is the most of these: some ten seconds, or what a large system may need."""


class Deadline:
    """One for all right-hand sides of a call."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._at = seconds, wall_time() + seconds

    def has_passed(self) -> bool:
        return wall_time() >= self._at

    def postpone(self, seconds: float) -> None:
        self._at += seconds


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
    paid_for: list[object] = field(default_factory=list)
    """The stages and factors whose set-up some earlier run has counted as its work."""
    error_metric: Callable[[Floats], Floats] | None = None
    """For the trace, in place of the first stage's own: times the matrix of the error's norm."""

    def out_of_time(self) -> bool:
        return self.deadline.has_passed()


def default_maxiter(costs: CostModel, n: int) -> int:
    by_work = _DEFAULT_WORK / (costs.step_cost + costs.overhead)
    return int(max(by_work, _DEFAULT_SWEEPS * costs.sweep, _DEFAULT_STEPS_PER_UNKNOWN * n))


class BatchSize:
    """The steps of one kernel call. It follows the clock, which the iterates never notice."""

    def __init__(self, costs: CostModel) -> None:
        self.steps = math.ceil(_FIRST_BATCH_COST / costs.step_cost)

    def adapt(self, taken: int, seconds: float) -> None:
        if taken == self.steps and seconds < _BATCH_SECONDS / 2:
            self.steps *= 2
        elif seconds > 2 * _BATCH_SECONDS:
            self.steps = max(taken // 2, 1)

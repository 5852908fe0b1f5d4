"""The time limit of a call, and how a set-up keeps to it.

Work that can be divided calls `check_time` between its parts. Work that cannot, such as a call to
LAPACK, first calls `afford` with its cost. Both refer to the deadline that is `in_force`.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from solvers._costs import COST_PER_SECOND, SHARE_OF_TIME
from solvers._kernels.clock import wall_time


class OutOfTime(Exception):
    """A set-up was left because of the time limit. A later call may have the time for it."""


class Deadline:
    """The end of the time limit, which all right-hand sides of a call share."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._at = seconds, wall_time() + seconds

    def seconds_left(self) -> float:
        return self._at - wall_time() if self._at < math.inf else math.inf

    def has_passed(self) -> bool:
        return self.seconds_left() <= 0

    def postpone(self, seconds: float) -> None:
        self._at += seconds


_UNLIMITED = Deadline(math.inf)
_current = ContextVar("deadline", default=_UNLIMITED)


@contextmanager
def in_force(deadline: Deadline) -> Iterator[None]:
    token = _current.set(deadline)
    try:
        yield
    finally:
        _current.reset(token)


def has_time_limit() -> bool:
    return _current.get().seconds < math.inf


def check_time(grace: float = 0.0) -> None:
    """Raise `OutOfTime` if the limit has passed by more than the share `grace` of its length."""
    deadline = _current.get()
    if (left := deadline.seconds_left()) <= 0 and -left >= grace * deadline.seconds:
        raise OutOfTime("it had not ended at time_limit")


def afford(cost: float) -> None:
    """Raise `OutOfTime` unless there is safely time for work of this cost."""
    if cost and cost > SHARE_OF_TIME * _current.get().seconds_left() * COST_PER_SECOND:
        raise OutOfTime("it was predicted to overrun time_limit")

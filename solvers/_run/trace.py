"""Checkpoints of a run whose length is not known beforehand.

The kernel copies the iterate every `stride` steps. When there are too many copies, every other one
is dropped and the stride doubles. They are measured at the end, for the survivors alone, unless
the copies would not fit in memory.
"""

from collections.abc import Callable

import numpy as np

from solvers._result import Trace
from solvers._types import Floats

CHECKPOINTS = 128
"""The most that a trace has. A run of more steps than this has at least half as many."""

Measure = Callable[[Floats], Floats]
"""For each iterate, a row of residual, relative error, loss and Euclidean error."""


class WorkLog:
    """The work at each residual check. Unlike the ends of batches, these follow no clock."""

    __slots__ = ("_totals", "total")

    def __init__(self, first: float) -> None:
        self.total, self._totals = first, {0: first}

    def add(self, k: int, work: float) -> None:
        self.total += work
        self._totals[k] = self.total

    def at(self, steps: np.ndarray) -> Floats:
        return np.interp(steps, list(self._totals), list(self._totals.values()))


class Recorder:
    def __init__(self, first: Floats, measure: Measure, expected_steps: int, memory: int) -> None:
        """`first` has as rows x0 and, if the trace is to have it, x0 again as the average."""
        self._measure = measure
        self._deferred = 8 * first.size * CHECKPOINTS <= max(memory // 2, 2**23)
        self.stride = max(expected_steps // CHECKPOINTS, 1)
        self._steps, self._times = np.zeros(CHECKPOINTS, np.int64), np.zeros(CHECKPOINTS)
        self._contents = np.empty(
            (CHECKPOINTS, len(first), first.shape[1] if self._deferred else 4)
        )
        """For each slot the iterate and perhaps its average, or else their measures."""
        self._slots, self._count = np.arange(CHECKPOINTS), 0
        """The first `_count` slots hold the checkpoints in order, and the others are free."""
        self.add(np.zeros(1, int), np.zeros(1), first[None])

    def full_at(self, k: int, room: int) -> int:
        """The step by which a kernel's copies must be collected, if it has room for so many."""
        return (k // self.stride + min(room, CHECKPOINTS - self._count)) * self.stride

    def steps_between(self, start: int, end: int) -> np.ndarray:
        """The steps after which the kernel took a snapshot, in a batch from `start` to `end`."""
        return np.arange(start // self.stride + 1, end // self.stride + 1) * self.stride

    def add(self, steps: np.ndarray, times: Floats, points: Floats) -> None:
        """`points[i]` holds as rows the iterate, and perhaps its average, after `steps[i]`."""
        slots = self._slots[self._count : self._count + steps.size]
        self._steps[slots], self._times[slots] = steps, times
        self._contents[slots] = points if self._deferred else list(map(self._measure, points))
        self._count += steps.size
        if self._count == CHECKPOINTS:  # One place stays free for the last iterate.
            self.stride *= 2
            self._slots = np.concatenate([self._slots[::2], self._slots[1::2]])
            self._count = CHECKPOINTS // 2

    def stretch(self, first_step: int, start: float, factor: float) -> None:
        """Lengthen the times since `start` of the checkpoints after `first_step`."""
        later = self._steps > first_step
        self._times[later] = start + factor * (self._times[later] - start)

    def finish(
        self, k: int, time: float, point: Floats, residuals: tuple[float, float], work: WorkLog
    ) -> Trace:
        """`residuals` are the solver's own first and last, which the trace repeats to the bit."""
        count = int((self._steps[self._slots[: self._count]] < k).sum())
        kept = self._slots[: count + 1]
        self._steps[kept[-1]], self._times[kept[-1]] = k, time
        self._contents[kept[-1]] = point if self._deferred else self._measure(point)
        table = self._contents[kept].reshape(-1, self._contents.shape[2])
        if self._deferred:
            table = self._measure(table)
        columns = np.full((8, kept.size), np.nan)
        columns[: 4 * len(point)] = table.reshape(kept.size, -1).T
        columns[0, 0], columns[0, -1] = residuals
        iterations, times = self._steps[kept], self._times[kept]
        residual, error, loss, euclidean, *averaged = columns
        return Trace(
            iterations,
            times,
            residual,
            error,
            loss,
            cesaro_residual=averaged[0],
            cesaro_error=averaged[1],
            cesaro_loss=averaged[2],
            euclidean_error=euclidean,
            work=work.at(iterations),
        )

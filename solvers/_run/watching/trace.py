"""Checkpoints of a run whose length is not known beforehand.

The kernel copies the iterate at the steps of a spacing. When there are too many copies, the spacing
is thinned, and about every other one is dropped. They are measured at the end, for the survivors
alone, unless the copies would not fit in memory.
"""

from collections.abc import Callable

import numpy as np

from solvers._result import Trace
from solvers._run.watching.spacing import Spacing
from solvers._types import Floats

CHECKPOINTS = 128
"""The most checkpoints that a `Trace` has. A run of more steps has at least half as many."""

Measure = Callable[[np.ndarray, Floats], Floats]
"""A function from steps and their points to the residual, relative error, loss and Euclidean error
of each row of each point."""


class WorkLog:
    """The total work at each residual check. Unlike the ends of batches, checks follow no clock."""

    __slots__ = ("_counts_checks", "_totals", "total")

    def __init__(self, first: float, counts_checks: bool) -> None:
        self.total, self._totals, self._counts_checks = first, {0: first}, counts_checks

    def add(self, k: int, work: float, check: float = 0.0) -> None:
        self.total += work + check * self._counts_checks
        self._totals[k] = self.total

    def rewind(self, k: int) -> None:
        """Forget the work after step k."""
        self.total = float(self.at(np.array(k)))
        self._totals = {step: total for step, total in self._totals.items() if step < k}
        self._totals[k] = self.total

    def at(self, steps: np.ndarray) -> Floats:
        return np.interp(steps, list(self._totals), list(self._totals.values()))


class Recorder:
    def __init__(self, first: Floats, measure: Measure, spacing: Spacing, memory: int) -> None:
        """`first` has as rows x0 and, if the trace is to have it, x0 again as the average."""
        self._measure = measure
        self._deferred = 8 * first.size * CHECKPOINTS <= max(memory // 2, 2**23)
        self.spacing = spacing
        self._steps, self._times = np.zeros(CHECKPOINTS, np.int64), np.zeros(CHECKPOINTS)
        self._contents = np.empty(
            (CHECKPOINTS, len(first), first.shape[1] if self._deferred else 4)
        )
        """What each slot holds: the iterate and perhaps its average, or else their measures."""
        self._slots, self._count = np.arange(CHECKPOINTS), 0
        """The first `_count` slots hold the checkpoints in order, and the others are free."""
        self.add(np.zeros(1, int), np.zeros(1), first[None])

    def full_at(self, k: int) -> int:
        """The step by which the spacing may change, as it is thinned or grows of itself."""
        stride = self.spacing.stride_after(k)
        full = (k // stride + CHECKPOINTS - self._count) * stride
        return min(full, self.spacing.changes_after(k))

    def add(self, steps: np.ndarray, times: Floats, points: Floats) -> None:
        """Add checkpoints. `points[i]` has the iterate after `steps[i]`, and any average."""
        slots = self._slots[self._count : self._count + steps.size]
        self._steps[slots], self._times[slots] = steps, times
        self._contents[slots] = points if self._deferred else self._measure(steps, points)
        self._count += steps.size
        if self._count == CHECKPOINTS:  # One place stays free for the last iterate.
            self.spacing = self.spacing.thinned()
            stays = np.array([k in self.spacing for k in self._steps[self._slots].tolist()])
            self._slots = np.concatenate([self._slots[stays], self._slots[~stays]])
            self._count = int(stays.sum())

    def stretch(self, first_step: int, start: float, factor: float) -> None:
        """Lengthen the times since `start` of the checkpoints after `first_step`."""
        later = self._steps > first_step
        self._times[later] = start + factor * (self._times[later] - start)

    def finish(
        self, k: int, time: float, point: Floats, residuals: tuple[float, float], work: WorkLog
    ) -> Trace:
        """Add the last point, and make the trace.

        `residuals` are the solver's own first and last, which the trace repeats to the bit.
        """
        count = int((self._steps[self._slots[: self._count]] < k).sum())
        kept = self._slots[: count + 1]
        self._steps[kept[-1]], self._times[kept[-1]] = k, time
        iterations, times = self._steps[kept], self._times[kept]
        if self._deferred:
            self._contents[kept[-1]] = point
            table = self._measure(iterations, self._contents[kept])
        else:
            self._contents[kept[-1:]] = self._measure(iterations[-1:], point[None])
            table = self._contents[kept]
        columns = np.full((8, kept.size), np.nan)
        columns[: 4 * len(point)] = table.reshape(kept.size, -1).T
        columns[0, 0], columns[0, -1] = residuals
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

"""Checkpoints of a run whose length is not known beforehand.

The kernel copies the iterate every `stride` steps. When there are too many copies, every other one
is dropped and the stride doubles. They are measured at the end, for the survivors alone, unless
the copies would not fit in memory.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers._kernels.loop import Snapshots
from solvers._result import Trace
from solvers._types import Floats

CHECKPOINTS = 128
"""The most that a trace has. A run of more steps than this has at least half as many."""

Measure = Callable[[Floats], Floats]
"""For each iterate, a row of residual, relative error, loss and Euclidean error."""


def no_snapshots(n: int, *, average: bool) -> Snapshots:
    """Room for no copies of the iterate."""
    summed = n if average else 0
    return Snapshots(2**62, np.empty((0, n)), np.zeros(summed), np.empty((0, summed)))


class WorkLog:
    """The work at each residual check. Unlike the ends of batches, these follow no clock."""

    def __init__(self) -> None:
        self.total = 0.0
        self._totals = {0: 0.0}

    def add(self, k: int, work: float) -> None:
        self.total += work
        self._totals[k] = self.total

    def at(self, steps: np.ndarray) -> Floats:
        return np.interp(steps, list(self._totals), list(self._totals.values()))


@dataclass
class _Checkpoint:
    iteration: int
    time: float
    content: Floats
    """As rows, the iterate and perhaps its average; or else their measures."""


class Recorder:
    def __init__(
        self, snapshots: Snapshots, measure: Measure, expected_steps: int, memory: int
    ) -> None:
        n, summed = snapshots.iterates.shape[1], snapshots.running_sum.size
        self._measure = measure
        self._deferred = 8 * (n + summed) * CHECKPOINTS <= max(memory // 2, 2**23)
        room = min(max(2**20 // n, 1), CHECKPOINTS)
        stride = max(expected_steps // CHECKPOINTS, 1)
        self.snapshots = Snapshots(
            stride, np.empty((room, n)), snapshots.running_sum, np.empty((room, summed))
        )
        self._checkpoints: list[_Checkpoint] = []

    def full_at(self, k: int) -> int:
        """The step by which the snapshots must be collected."""
        room = min(len(self.snapshots.iterates), CHECKPOINTS - len(self._checkpoints))
        return (k // self.snapshots.stride + room) * self.snapshots.stride

    def steps_between(self, start: int, end: int) -> np.ndarray:
        """The steps after which the kernel took a snapshot, in a batch from `start` to `end`."""
        stride = self.snapshots.stride
        return np.arange(start // stride + 1, end // stride + 1) * stride

    def add(self, steps: np.ndarray, times: Floats, points: Floats) -> None:
        """`points[i]` holds as rows the iterate, and perhaps its average, after `steps[i]`."""
        for step, time, point in zip(steps.tolist(), times.tolist(), points, strict=True):
            content = point if self._deferred else self._measure(point)
            self._checkpoints.append(_Checkpoint(step, time, content))
        if len(self._checkpoints) >= CHECKPOINTS:  # One place stays free for the last iterate.
            self.snapshots = self.snapshots._replace(stride=2 * self.snapshots.stride)
            self._checkpoints = self._checkpoints[::2]

    def stretch(self, first_step: int, start: float, factor: float) -> None:
        """Lengthen the times since `start` of the checkpoints after `first_step`."""
        for checkpoint in self._checkpoints:
            if checkpoint.iteration > first_step:
                checkpoint.time = start + factor * (checkpoint.time - start)

    def finish(
        self, k: int, time: float, point: Floats, residuals: tuple[float, float], work: WorkLog
    ) -> Trace:
        """`residuals` are the solver's own first and last, which the trace repeats to the bit."""
        kept = [checkpoint for checkpoint in self._checkpoints if checkpoint.iteration < k]
        kept.append(_Checkpoint(k, time, point if self._deferred else self._measure(point)))
        table = np.concatenate([checkpoint.content for checkpoint in kept])
        if self._deferred:
            table = self._measure(table)
        columns = np.full((8, len(kept)), np.nan)
        columns[: 4 * len(point)] = table.reshape(len(kept), -1).T
        columns[0, 0], columns[0, -1] = residuals
        iterations = np.array([checkpoint.iteration for checkpoint in kept])
        times = np.array([checkpoint.time for checkpoint in kept])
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

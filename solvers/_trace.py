"""Checkpoints of a run whose length is not known beforehand.

The kernel copies the iterate every `stride` steps. When there are too many copies, every other one
is dropped and the stride doubles. Metrics are computed at the end, for the survivors alone, unless
the copies would not fit in memory.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers._kernels.loop import Film
from solvers._result import Trace
from solvers._types import Floats

CHECKPOINTS = 128
"""The most that a trace has. A run of more steps than this has at least half as many."""

Metrics = Callable[[Floats], Floats]
"""From iterates as rows, to a row of residual, relative error and loss for each."""


def blank_film(n: int, *, average: bool) -> Film:
    """A film that takes no frames."""
    summed = n if average else 0
    return Film(2**62, np.empty((0, n)), np.zeros(summed), np.empty((0, summed)))


@dataclass
class _Checkpoint:
    iteration: int
    time: float
    content: Floats
    """As rows, the iterate and perhaps its average; or else their metrics."""


class Recorder:
    def __init__(self, film: Film, metrics: Metrics, expected_steps: int, memory: int) -> None:
        n, summed = film.frames.shape[1], film.running_sum.size
        self._metrics = metrics
        self._deferred = 8 * (n + summed) * CHECKPOINTS <= max(memory // 2, 2**23)
        frames = min(max(2**20 // n, 1), CHECKPOINTS)
        stride = max(expected_steps // CHECKPOINTS, 1)
        self.film = Film(
            stride, np.empty((frames, n)), film.running_sum, np.empty((frames, summed))
        )
        self._checkpoints: list[_Checkpoint] = []

    def full_at(self, k: int) -> int:
        """The step by which the film must be emptied."""
        room = min(len(self.film.frames), CHECKPOINTS - len(self._checkpoints))
        return (k // self.film.stride + room) * self.film.stride

    def frames_between(self, start: int, end: int) -> np.ndarray:
        """The steps after which the kernel took a frame, in a batch from `start` to `end`."""
        stride = self.film.stride
        return np.arange(start // stride + 1, end // stride + 1) * stride

    def add(self, steps: np.ndarray, times: Floats, points: Floats) -> None:
        """`points[i]` holds as rows the iterate, and perhaps its average, after `steps[i]`."""
        for step, time, point in zip(steps.tolist(), times.tolist(), points, strict=True):
            content = point if self._deferred else self._metrics(point)
            self._checkpoints.append(_Checkpoint(step, time, content))
        if len(self._checkpoints) >= CHECKPOINTS:  # One place stays free for the last iterate.
            self.film = self.film._replace(stride=2 * self.film.stride)
            self._checkpoints = self._checkpoints[::2]

    def finish(self, k: int, time: float, point: Floats, residuals: tuple[float, float]) -> Trace:
        """`residuals` are the solver's own first and last, which the trace repeats to the bit."""
        kept = [checkpoint for checkpoint in self._checkpoints if checkpoint.iteration < k]
        kept.append(_Checkpoint(k, time, point if self._deferred else self._metrics(point)))
        table = np.concatenate([checkpoint.content for checkpoint in kept])
        if self._deferred:
            table = self._metrics(table)
        columns = np.full((6, len(kept)), np.nan)
        columns[: 3 * len(point)] = table.reshape(len(kept), -1).T
        columns[0, 0], columns[0, -1] = residuals
        iterations = np.array([checkpoint.iteration for checkpoint in kept])
        return Trace(iterations, np.array([checkpoint.time for checkpoint in kept]), *columns)

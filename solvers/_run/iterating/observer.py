"""An observer that collects iterates between checks, for a trace, an average or a study."""

from collections.abc import Callable

import numpy as np

from solvers._kernels.clock import cpu_time
from solvers._kernels.loop import Snapshots
from solvers._methods.engine import no_snapshots
from solvers._run.iterating.arrival import Kept, RecentIterates
from solvers._run.run import Run
from solvers._run.watching.study import TESTED_STEPS
from solvers._run.watching.trace import CHECKPOINTS
from solvers._types import Floats


def _seconds_to_fill(array: Floats) -> float:
    array.fill(0.0)  # The first write makes the system map the memory, which is far slower.
    began = cpu_time()
    array.fill(1.0)
    return cpu_time() - began


class Observer:
    def __init__(self, run: Run, unknowns: int, unit: float, recent: RecentIterates | None) -> None:
        """The iterate is x + unit · z, and has more `unknowns` than x in a widened system."""
        self._run, self._unit, self._n = run, unit, run.side.start.x.size
        self._recent, self._copy_seconds = recent, 0.0
        self._snapshots = blank = no_snapshots(unknowns, average=bool(run.sum.size))
        if run.recorder:
            room = min(max(2**20 // unknowns, 1), CHECKPOINTS)
            iterates, sums = np.empty((room, unknowns)), np.empty((room, blank.running_sum.size))
            self._snapshots = blank._replace(iterates=iterates, sums=sums)
            if (study := run.call.options.study) and study.method_alone:
                self._copy_seconds = _seconds_to_fill(iterates) / room

    def excuse_copies(self, start: int) -> None:
        """Take the copies of z that a kernel has made since step `start` off a method's time."""
        stride = self._snapshots.stride
        copies = self._run.k // stride - start // stride
        self._run.call.stopwatch.excuse(copies * self._copy_seconds)

    def resume(self) -> None:
        run = self._run
        self._first_step = self._origin_step = run.k
        self._began = self._stepped_until = run.time() if run.has_begun else 0.0

    def snapshots(self) -> Snapshots:
        """The room for a kernel's copies of z."""
        if recorder := self._run.recorder:
            stride = recorder.spacing.stride_after(self._run.k)
            if self._recent and self._recent.is_wanted:
                stride = min(stride, self._recent.stride_after(self._run.k))
            if stride != self._snapshots.stride:
                self._snapshots = self._snapshots._replace(stride=stride)
        return self._snapshots

    def full_at(self, k: int) -> int:
        """The step by which the copies must be collected."""
        if not (recorder := self._run.recorder):
            return 2**62
        snapshots = self.snapshots()
        full = (k // snapshots.stride + len(snapshots.iterates)) * snapshots.stride
        if self._recent and self._recent.is_wanted:
            full = min(full, TESTED_STEPS.changes_after(k))
        return min(full, recorder.full_at(k))

    def record(
        self, start: int, seconds: float, x: Floats, iterate: Callable[[Floats], Floats]
    ) -> None:
        """Collect the copies of a batch. Their times omit the checks until `suspend` adds those."""
        run, recorder, started = self._run, self._run.recorder, self._stepped_until
        self._stepped_until += seconds
        stride = self._snapshots.stride
        if not recorder or start // stride == run.k // stride:
            return
        with run.call.stopwatch.paused():
            steps = np.arange(start // stride + 1, run.k // stride + 1) * stride
            times = started + (steps - start) * (seconds / (run.k - start))
            X, averages = iterate(self._snapshots.iterates[: steps.size]), None
            points = X[:, None, : self._n]
            if run.sum.size:
                column = steps[:, None]
                averages = self._summed(column, x, self._snapshots.sums[: steps.size]) / column
                points = np.concatenate([points, averages[:, None]], axis=1)
            if self._recent:
                self._recent.add(steps, times, X, averages)
                is_wanted = steps % recorder.spacing.stride_after(start) == 0
                steps, times, points = steps[is_wanted], times[is_wanted], points[is_wanted]
            if steps.size:
                recorder.add(steps, times, points)

    def rewind(self, to: Kept) -> None:
        """Take the run's steps, time, work and Cesàro sum back to those of an earlier iterate."""
        run = self._run
        run.solve_time = run.time() - (self._stepped_until - to.time)
        run.k, self._stepped_until = to.k, to.time
        run.work.rewind(to.k)
        if to.average is not None:
            run.sum = to.k * to.average

    def move_origin(self, x: Floats) -> None:
        """Add the steps since the last check to the Cesàro sum. `x` must be the old origin."""
        run = self._run
        if run.sum.size:
            run.sum = self._summed(run.k, x, self._snapshots.running_sum)
            self._snapshots.running_sum[:] = 0
        self._origin_step = run.k

    def _summed(self, steps: np.ndarray | int, x: Floats, z_sum: Floats) -> Floats:
        n = self._n
        return self._run.sum + (steps - self._origin_step) * x[:n] + self._unit * z_sum[..., :n]

    def suspend(self) -> None:
        """Spread the time of the checks evenly over the steps since `resume`."""
        run = self._run
        if run.recorder and self._stepped_until > self._began:
            factor = (run.time() - self._began) / (self._stepped_until - self._began)
            with run.call.stopwatch.paused():
                run.recorder.stretch(self._first_step, self._began, factor)

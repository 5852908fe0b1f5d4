"""The stopwatches that give a solve its set-up time and its solve time."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from solvers._kernels.clock import cpu_time


class Stopwatch:
    """A stopwatch that gives the time of a call in laps, without the parts that are excused."""

    def __init__(self, clock: Callable[[], float] = cpu_time) -> None:
        self._clock, self._mark = clock, clock()

    def lap(self) -> float:
        """The seconds since the last lap."""
        before, self._mark = self._mark, self._clock()
        return self._mark - before

    def excuse(self, seconds: float) -> None:
        self._mark += seconds

    @contextmanager
    def paused(self) -> Iterator[None]:
        began = self._clock()
        yield
        self.excuse(self._clock() - began)

    def in_method(self) -> AbstractContextManager[object]:
        """A context that marks the set-up or the steps of a method. All time counts here."""
        return _NO_CONTEXT

    def calibrate(self, empty_call: Callable[[], object]) -> None:
        """Learn what it costs to call a kernel for no step. That cost counts here too."""

    def in_kernel(self) -> AbstractContextManager[object]:
        """A context that marks one call of the kernel that `calibrate` was given."""
        return _NO_CONTEXT


_NO_CONTEXT = nullcontext()
_TICK = 1e-7
"""The least time of a batch of steps, in seconds. Ratios of times need it to be positive."""


class MethodStopwatch(Stopwatch):
    """A stopwatch that runs only during the set-up and the steps of a method.

    Handing a kernel its arguments takes as long as hundreds of short steps, and the driver decides
    how often that happens. So the time of a call for no step is taken off each call.
    """

    def __init__(self) -> None:
        self._total = self._empty_call = self._allowance = 0.0
        self._since: float | None = None
        """The CPU time at which the method was entered, while it is running."""
        super().__init__(self._read)

    def _read(self) -> float:
        return self._total + (0.0 if self._since is None else cpu_time() - self._since)

    def excuse(self, seconds: float) -> None:
        if self._since is not None:
            self._since += seconds

    def calibrate(self, empty_call: Callable[[], object]) -> None:
        times = []
        for _ in range(2):  # The first call may have to find the kernel.
            began = cpu_time()
            empty_call()
            times.append(cpu_time() - began)
        self._empty_call = min(times)

    def in_method(self) -> AbstractContextManager[object]:
        self._allowance = 0.0
        return self

    def in_kernel(self) -> AbstractContextManager[object]:
        self._allowance = self._empty_call
        return self

    def __enter__(self) -> None:
        self._since = cpu_time()

    def __exit__(self, *_: object) -> None:
        self._total += max(self._read() - self._total - self._allowance, _TICK)
        self._since = None

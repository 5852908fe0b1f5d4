"""The step at which a run first had its answer, so that a study can leave out the steps after it.

`solve` checks the residual rarely, and so overshoots. Another library's solver is checked at each
of `TESTED_STEPS`. To give ours the same count without the cost of all those checks, the recent
iterates at these steps are kept, and judged from the last one backwards once the run has ended.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from solvers._result import Status
from solvers._run.criteria.criterion import Assessment
from solvers._run.watching.study import TESTED_STEPS
from solvers._types import Floats

ANSWERS = Status.CONVERGED, Status.LEAST_SQUARES, Status.OUTLIERS_REJECTED
"""The statuses that an iterate has by itself, whatever came before it."""
_FAR = 10
"""The search ends at an iterate that misses the goal by this factor."""
_MOST_ENTRIES = 2**24
"""The most numbers in the kept iterates."""
_GROUP, _NEARLY = 16, 0.9
"""So many iterates are screened by one pass over A, and those at this share of the goal pass."""

Screen = Callable[[Floats], Iterable[float]]
"""A function that gives, for each row of iterates, roughly the target divided by its residual."""


class Kept(NamedTuple):
    """An iterate at one of the tested steps."""

    k: int
    time: float
    unknowns: Floats
    average: Floats | None
    """The Cesàro average of the iterates before it, if the run keeps one."""


class RecentIterates:
    """The iterates at the tested steps in the second half of a run."""

    def __init__(self, unknowns: int, step_cost: float) -> None:
        # Copying an iterate must not cost more than the steps since the last copy.
        self._least_stride = 1 << max(int(unknowns / step_cost).bit_length() - 1, 0)
        self._room = max(min(TESTED_STEPS.per_doubling, _MOST_ENTRIES // unknowns), 1)
        self._batches: deque[tuple[np.ndarray, Floats, Floats, Floats | None]] = deque()
        self.is_wanted = True
        """Whether the answer may come before the next check. No iterates are kept otherwise."""

    def stride_after(self, k: int) -> int:
        return max(TESTED_STEPS.stride_after(k), self._least_stride)

    def next_step(self, k: int) -> int:
        """The first step from k on whose iterate is kept."""
        return k + -k % self.stride_after(k)

    def add(self, steps: np.ndarray, times: Floats, X: Floats, averages: Floats | None) -> None:
        self._batches.append((steps, times, X, averages))
        while sum(len(batch[0]) for batch in self._batches) - len(self._batches[0][0]) > self._room:
            self._batches.popleft()

    def first_with(
        self, status: Status, assess: Callable[[Kept], Assessment], screen: Screen | None
    ) -> tuple[Kept, Assessment] | None:
        """The earliest kept iterate that has this status, with its assessment."""
        first, backwards = None, self._backwards()
        while group := list(islice(backwards, _GROUP)):
            shares = screen(np.array([one.unknowns for one in group])) if screen else repeat(1.0)
            for kept, share in zip(group, shares, strict=False):
                latest = assess(kept) if share >= _NEARLY else Assessment(None, remaining=share)
                if latest.status is status:
                    first = kept, latest
                elif _FAR * latest.remaining < 1:
                    return first
        return first

    def _backwards(self) -> Iterator[Kept]:
        for steps, times, X, averages in reversed(self._batches):
            for i in reversed(range(len(steps))):
                if (k := int(steps[i])) == self.next_step(k):
                    yield Kept(k, float(times[i]), X[i], None if averages is None else averages[i])

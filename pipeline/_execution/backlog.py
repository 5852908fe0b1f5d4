"""Which runs go next and how many at a time, from costs that are learnt along the way."""

import math
import random
import time
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

BATCH_SECONDS = 0.75  # A Dask task costs milliseconds, so about 1 % of a batch.
BATCH_RUNS = 256
STRIKES = 3  # A run fails after killing this many workers. One loss need not be its fault.
REPEAT_SECONDS = 2.0  # A shared core is slow for about this long at a time.
_SHORTEST = 1e-9
_PILOT_SHARE = 0.2
"""The share of the first round that goes ahead, from all matrices, to estimate the time left."""


class Death(NamedTuple):
    """The loss of a worker: its SLURM job, that job's count of restarts, and the time of loss."""

    job: str
    restarts: int
    time: float


@dataclass(eq=False, slots=True)
class Item:
    """One call of the work function. Items of a `group` should take about equally long."""

    index: int
    spec: Any
    matrix: Hashable
    cost: float
    group: Hashable
    round: int = 0
    settled: bool = False
    suspect: bool = False
    strikes: tuple[Death, ...] = ()
    """The deaths of workers that held only this item."""
    repeats: int | None = None
    """The index of the item that this one does again."""
    earlier_seconds: float = 0.0
    least_seconds: float = 0.0
    """How long the item had run when a walltime cut it short."""

    @property
    def task(self) -> int:
        return self.index if self.repeats is None else self.repeats


@dataclass(slots=True)
class _Mean:
    count: int = 0
    seconds: float = 0.0

    def add(self, seconds: float) -> None:
        self.count, self.seconds = self.count + 1, self.seconds + seconds


def _in_order(items: list[Item]) -> list[Item]:
    """Sort the items by round and then by matrix, and shuffle them within each matrix.

    Runs that will be compared thus meet the same state of the machine, and its drift is no bias.
    """
    shuffle, costs = random.Random(0), defaultdict[Hashable, float](float)
    for item in items:
        costs[item.matrix] += _guess(item)
    # The cheap matrices come last, so that a sweep ends with short runs.
    places = {matrix: i for i, matrix in enumerate(sorted(costs, key=lambda key: -costs[key]))}
    first_round = min((item.round for item in items), default=0)

    def place(item: Item) -> tuple[int, int, float]:
        is_pilot = item.round == first_round and shuffle.random() < _PILOT_SHARE
        return item.round, -1 if is_pilot else places[item.matrix], shuffle.random()

    return sorted(items, key=place)


def _guess(item: Item) -> float:
    return item.cost if _SHORTEST < item.cost < math.inf else _SHORTEST


class Backlog:
    """The unfinished items."""

    def __init__(self, items: Iterable[Item]) -> None:
        self._queue = deque(_in_order(list(items)))
        self._repeats: deque[tuple[float, Item]] = deque()
        self._left = Counter((item.matrix, item.group) for item in self._queue)
        self.unsettled = len(self._queue)
        self.suspects: deque[Item] = deque()
        self._of_group, self._of_matrix = (defaultdict[Hashable, _Mean](_Mean) for _ in range(2))
        self._of_all = _Mean()
        self._seconds_left = self._forecast_due = 0.0

    @property
    def waiting(self) -> int:
        return len(self._queue) + len(self._repeats)

    def take(self, workers: int, limit: int = BATCH_RUNS) -> list[Item]:
        """The next batch, small enough to leave each of the other workers a share."""
        while self.suspects:
            if not (suspect := self.suspects.popleft()).settled:
                return [suspect]
        limit = min(limit, math.ceil(self.waiting / (2 * workers)))
        batch: list[Item] = []
        seconds = 0.0
        while len(batch) < limit:
            if self._repeats and (not self._queue or self._repeats[0][0] <= time.monotonic()):
                self._queue.appendleft(self._repeats.popleft()[1])
            seconds += self.seconds([self._queue[0]])
            if batch and seconds > BATCH_SECONDS:
                break
            batch.append(self._queue.popleft())
        return batch

    def settle(self, item: Item, seconds: float | None) -> None:
        """Close an item. `seconds` is None if it failed, which says nothing about its cost."""
        item.settled = True
        self._left[item.matrix, item.group] -= 1
        self.unsettled -= 1
        if seconds is not None:
            seconds += item.earlier_seconds
            self._of_group[item.matrix, item.group].add(seconds)
            self._of_matrix[item.matrix].add(seconds)
            self._of_all.add(seconds)

    def repeat(self, item: Item, seconds: float | None, index: int) -> Item:
        """Close an item, and return a copy with this index, which goes out a little later."""
        earlier = item.earlier_seconds + (seconds or 0.0)
        again = replace(item, index=index, repeats=item.task, earlier_seconds=earlier)
        item.settled = True
        self._repeats.append((time.monotonic() + REPEAT_SECONDS, again))
        return again

    def put_back(self, items: Iterable[Item]) -> None:
        """Return the items that a worker did not start."""
        unsettled = [item for item in items if not item.settled]
        self.suspects.extend(item for item in unsettled if item.suspect)
        self._queue.extendleft(item for item in reversed(unsettled) if not item.suspect)

    def blame(self, items: Iterable[Item], death: Death) -> Item | None:
        """Take back a dead worker's items. Returns the item, if any, that has killed too many.

        Suspects run alone from here on, so that the next death points at exactly one of them.
        """
        held = [item for item in items if not item.settled]
        if len(held) == 1:
            held[0].strikes += (death,)
            if len(held[0].strikes) >= STRIKES:
                return held[0]
        for item in held:
            item.suspect = True
        self.suspects.extend(held)
        return None

    def excuse(self, items: Iterable[Item], seconds: float) -> None:
        """Take back, without a strike, the items held for `seconds` when a walltime ran out."""
        held = [item for item in items if not item.settled]
        for item in held:
            item.suspect, item.least_seconds = True, max(item.least_seconds, seconds)
        self.suspects.extend(held)

    def seconds(self, items: Iterable[Item]) -> float:
        return sum(self._measured(item.matrix, item.group) or _guess(item) for item in items)

    def known_seconds(self, items: Iterable[Item]) -> float:
        """The seconds that the longest of `items` takes, by measurements alone and not guesses."""
        return max(
            max(self._measured(item.matrix, item.group) or 0.0, 2 * item.least_seconds)
            for item in items
        )

    def seconds_left(self) -> float | None:
        """The seconds of work left, if one worker did it all. None until a run has been timed."""
        if not self._of_all.count:
            return None
        if (start := time.monotonic()) >= self._forecast_due:
            mean = self._of_all.seconds / self._of_all.count
            self._seconds_left = sum(
                count * (self._measured(*key) or mean) for key, count in self._left.items() if count
            )
            # Forecasts take at most 1 % of the time, however large the sweep.
            self._forecast_due = start + 100 * (time.monotonic() - start)
        return self._seconds_left

    def _measured(self, matrix: Hashable, group: Hashable) -> float | None:
        """The mean measured seconds of the group, or else of the matrix, or None.

        The order is random, so the runs done on a matrix are a fair sample of its others.
        """
        mean = self._of_group.get((matrix, group)) or self._of_matrix.get(matrix)
        return max(mean.seconds / mean.count, _SHORTEST) if mean else None

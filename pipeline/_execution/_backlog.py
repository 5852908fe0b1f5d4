"""Which runs go next and how many at a time, from costs that are learnt along the way."""

import math
import time
from collections import deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

BATCH_SECONDS = 0.75  # A Dask task costs milliseconds, so about 1 % of a batch.
BATCH_RUNS = 256
STRIKES = 3  # One lost worker is usually preemption, not the run's fault.
_LEARNING_RATE = 0.2
_SHORTEST = 1e-9


@dataclass(eq=False, slots=True)
class Item:
    """One call of the work function. Items of a `group` should take about equally long."""

    index: int
    spec: Any
    matrix: Hashable
    cost: float
    group: Hashable
    settled: bool = False
    suspect: bool = False
    strikes: int = 0


@dataclass(slots=True)
class _Group:
    matrix: Hashable
    guess: float
    waiting: list[Item] = field(default_factory=list)
    unsettled: int = 0
    measured: int = 0
    seconds: float = 0.0


class Backlog:
    """The unfinished items, longest first, so that the end of a sweep is short runs only."""

    def __init__(self, items: Iterable[Item]) -> None:
        self._groups: dict[Hashable, _Group] = {}
        for item in reversed(list(items)):
            guess = item.cost if _SHORTEST < item.cost < math.inf else _SHORTEST
            group = self._groups.setdefault((item.matrix, item.group), _Group(item.matrix, guess))
            group.waiting.append(item)
            group.unsettled += 1
        self.unsettled = self.waiting = sum(group.unsettled for group in self._groups.values())
        self.suspects: deque[Item] = deque()
        # log(measured / guessed), for each matrix and over all of them.
        self._log_ratios: dict[Hashable, float] = {}
        self._log_ratio: float | None = None
        self._order: list[_Group] = []
        self._measured = 0
        self._seconds = self._seconds_left = 0.0
        self._sort_due = 0.0

    def take(self, workers: int, limit: int = BATCH_RUNS) -> list[Item]:
        """The next batch, small enough to leave each of the other workers a share."""
        while self.suspects:
            if not (suspect := self.suspects.popleft()).settled:
                return [suspect]
        if self.waiting and not self._order:
            self._sort_due = 0.0
        self._sort_if_due()
        limit = min(limit, math.ceil(self.waiting / (2 * workers)))
        batch: list[Item] = []
        seconds = 0.0
        while self._order and len(batch) < limit:
            group = self._order[-1]
            seconds += self._estimate(group)
            if batch and seconds > BATCH_SECONDS:
                break
            batch.append(group.waiting.pop())
            if not group.waiting:
                self._order.pop()
        self.waiting -= len(batch)
        return batch

    def settle(self, item: Item, seconds: float | None) -> None:
        """Close an item. `seconds` is None if it failed, which says nothing about its cost."""
        group = self._group_of(item)
        item.settled = True
        group.unsettled -= 1
        self.unsettled -= 1
        self._seconds_left -= self._forecast(group)
        if seconds is not None:
            group.measured += 1
            group.seconds += seconds
            self._measured, self._seconds = self._measured + 1, self._seconds + seconds
            seen = math.log(max(seconds, _SHORTEST) / group.guess)
            self._log_ratios[group.matrix] = _blend(self._log_ratios.get(group.matrix), seen)
            self._log_ratio = _blend(self._log_ratio, seen)

    def put_back(self, items: Iterable[Item]) -> None:
        """Return the items that a worker did not start."""
        for item in items:
            if item.settled:
                continue
            if item.suspect:
                self.suspects.append(item)
                continue
            group = self._group_of(item)
            if not group.waiting:
                self._order.append(group)
            group.waiting.append(item)
            self.waiting += 1

    def blame(self, items: Iterable[Item]) -> Item | None:
        """Take back what a dead worker held. Returns the item, if any, that has killed too many.

        Suspects run alone from here on, so that the next death points at exactly one of them.
        """
        held = [item for item in items if not item.settled]
        if len(held) == 1:
            held[0].strikes += 1
            if held[0].strikes >= STRIKES:
                return held[0]
        for item in held:
            item.suspect = True
        self.suspects.extend(held)
        return None

    def seconds(self, items: Iterable[Item]) -> float:
        return sum(self._estimate(self._group_of(item)) for item in items)

    def seconds_left(self) -> float | None:
        """The work that remains for one worker; None until something has been measured."""
        self._sort_if_due()
        return None if self._log_ratio is None else max(self._seconds_left, 0.0)

    def _group_of(self, item: Item) -> _Group:
        return self._groups[item.matrix, item.group]

    def _estimate(self, group: _Group) -> float:
        if group.measured:
            return group.seconds / group.measured
        return group.guess * math.exp(self._log_ratios.get(group.matrix, self._log_ratio or 0.0))

    def _forecast(self, group: _Group) -> float:
        """For the time left. Guesses span decades more than real times do, so they are tempered."""
        if group.matrix in self._log_ratios or not self._measured:
            return self._estimate(group)
        return math.sqrt(self._estimate(group) * self._seconds / self._measured)

    def _sort_if_due(self) -> None:
        start = time.monotonic()
        if start < self._sort_due:
            return
        groups = self._groups.values()
        self._order = sorted((group for group in groups if group.waiting), key=self._estimate)
        self._seconds_left = sum(g.unsettled * self._forecast(g) for g in groups if g.unsettled)
        # Sorting takes at most 1 % of the time, however large the sweep.
        self._sort_due = start + 100 * (time.monotonic() - start)


def _blend(old: float | None, new: float) -> float:
    return new if old is None else old + _LEARNING_RATE * (new - old)

import heapq
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline._execution._backlog import BATCH_RUNS, Backlog, Item


def items(costs, seeds=1):
    pairs = [(group, cost) for group, cost in enumerate(costs) for _ in range(seeds)]
    return [Item(i, None, "A", cost, group) for i, (group, cost) in enumerate(pairs)]


def test_long_runs_go_first_and_alone_and_short_ones_in_bounded_batches():
    backlog = Backlog(items([1e-6] * 5000 + [3, 20, 1]))
    assert [[item.cost for item in backlog.take(2)] for _ in range(3)] == [[20], [3], [1]]
    assert len(backlog.take(2)) == BATCH_RUNS


def test_measured_times_overrule_guesses():
    backlog = Backlog(items([100, 50], seeds=2000))
    assert backlog.seconds_left() is None
    [first] = backlog.take(1)
    backlog.settle(first, 1 / 64)
    assert len(backlog.take(1)) == 48
    assert backlog.seconds(items([100, 50])) == pytest.approx(1 / 64 + 1 / 128)


def test_workers_stay_busy_on_a_sweep_with_rough_guesses():
    """Simulated: 9,500 runs of 0.2 ms to 20 s, guessed to a factor of ten in unknown units."""
    rng = random.Random(0)
    truth = [2e-4 * 1e5 ** (rng.random() ** 2) for _ in range(950)]
    backlog = Backlog(items([t * 1e3 * 10 ** rng.uniform(-1, 1) for t in truth], seeds=10))
    workers, overhead = 16, 0.01
    free = [(0.0, worker, []) for worker in range(workers)]
    while free:
        now, worker, batch = heapq.heappop(free)
        for item in batch:
            backlog.settle(item, truth[item.group])
        if batch := backlog.take(workers):
            end = now + overhead + sum(truth[item.group] for item in batch)
            heapq.heappush(free, (end, worker, batch))
    assert backlog.unsettled == 0
    assert now <= 1.1 * 10 * sum(truth) / workers


@given(st.lists(st.floats(), max_size=30), st.integers(1, 20), st.integers(0, 2**32))
def test_every_item_is_settled_once_whatever_happens_to_its_batches(costs, seeds, seed):
    rng, everything, settled = random.Random(seed), items(costs, seeds), []
    backlog = Backlog(everything)
    while backlog.unsettled:
        batch = backlog.take(rng.randint(1, 4))
        assert batch
        for item in batch[: rng.randint(0, len(batch))]:
            backlog.settle(item, rng.choice([None, 0.0, 1e-4, 30.0]))
            settled.append(item.index)
        if rng.random() < 0.8:
            backlog.put_back(batch)
        elif culprit := backlog.blame(batch):
            backlog.settle(culprit, None)
            settled.append(culprit.index)
    assert sorted(settled) == list(range(len(everything)))
    assert backlog.take(1) == []
